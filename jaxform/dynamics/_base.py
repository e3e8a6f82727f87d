"""What `jf.propagate` asks of a model."""

import abc
import functools
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float


class AbstractDynamics(eqx.Module):
    """A vector field for one craft. Subclass it, or pass a plain function of the same shape.

    Every subclass can also be called as `dynamics(t, state, args)`, so `diffrax.ODETerm(dynamics)`
    works. `args` is ignored unless its `__call__` has a third parameter.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        call = inspect.getattr_static(cls, "__call__")
        if inspect.isfunction(call) and not getattr(call, "__isabstractmethod__", False):
            cls.__call__ = _taking_args(call)  # type: ignore[method-assign]

    @abc.abstractmethod
    def __call__(self, t: Float[Array, ""], state: Float[Array, " n"]) -> Float[Array, " n"]:
        """The rate of `state` at `t` seconds from the epoch."""

    def switch_times(self) -> Float[Array, "..."]:
        """The times at which the rate jumps, in any shape. The integrator stops at each."""
        return jnp.zeros(0)


class AbstractChiefDynamics(AbstractDynamics):
    """Relative motion about a chief whose own motion is integrated alongside.

    The vector field acts on the craft's state followed by the chief's variables. `jf.propagate`
    appends those at the start and drops them from what it returns. With `diffrax.diffeqsolve`,
    append `chief_variables()` to `y0` yourself.
    """

    @abc.abstractmethod
    def chief_variables(self) -> Float[Array, " m"]:
        """The chief's variables at the epoch."""


def _taking_args(call: Callable[..., Array]) -> Callable[..., Array]:
    """A `__call__` that bears diffrax's third argument."""
    third = list(inspect.signature(call).parameters.values())[3:4]
    ignored = not any(parameter.kind == parameter.POSITIONAL_OR_KEYWORD for parameter in third)
    optional = any(parameter.default is not parameter.empty for parameter in third)

    @functools.wraps(call)
    def with_args(self: AbstractDynamics, *given: Any, **named: Any) -> Array:
        # diffrax passes None for no arguments, which must not replace a default.
        if len(given) == 3 and (ignored or (optional and given[2] is None)):
            given = given[:2]
        return call(self, *given, **named)

    return with_args
