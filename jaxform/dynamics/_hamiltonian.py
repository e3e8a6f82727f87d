"""Hamilton's equations."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._base import AbstractDynamics


class Hamiltonian(AbstractDynamics):
    """The motion under a Hamiltonian. The state is the positions, followed by the momenta.

    **Attributes:**

    - `function`: `H(t, q, p)`, written in JAX. To vary its parameters with no recompilation, make
        it an `equinox.Module`.
    """

    function: Callable[[Float[Array, ""], Float[Array, " n"], Float[Array, " n"]], Array]

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 2*n"]) -> Float[Array, " 2*n"]:
        by_position, by_momentum = jax.grad(self.function, (1, 2))(t, *jnp.split(state, 2))
        return jnp.concatenate([by_momentum, -by_position])
