"""What `jf.propagate` asks of a model."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float


class AbstractDynamics(eqx.Module):
    """A vector field for one craft. Subclass it, or pass a plain function of the same shape."""

    @abc.abstractmethod
    def __call__(self, t: Float[Array, ""], state: Float[Array, " n"]) -> Float[Array, " n"]:
        """The rate of `state` at `t` seconds from the epoch."""

    def switch_times(self) -> Float[Array, "..."]:
        """The times at which the rate jumps, in any shape. The integrator stops at each."""
        return jnp.zeros(0)


class AbstractChiefDynamics(AbstractDynamics):
    """Relative motion about a chief whose own motion is integrated alongside.

    The vector field acts on the craft's state followed by the chief's variables. `jf.propagate`
    appends those at the start and drops them from what it returns.
    """

    @abc.abstractmethod
    def chief_variables(self) -> Float[Array, " m"]:
        """The chief's variables at the epoch."""
