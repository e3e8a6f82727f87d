"""A control problem's functions and ranges in the one form that all methods read."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._free import Free, Range
from ._sets import AbstractControlSet

Scalar = Float[Array, ""]
Vector = Float[Array, " size"]


def is_free(leaf: Any) -> bool:
    return isinstance(leaf, Free)


class Model(eqx.Module):
    """The problem in SI units. `p` is the vector of the `Free` numbers in the user's `args`.

    A function that the user left out gives zero, or an empty vector.
    """

    functions: dict[str, Callable[..., Any] | None]
    args: Any
    control_set: AbstractControlSet
    start: Range
    target: Range
    duration: Range
    time_cost: Scalar
    tolerance: Scalar

    @property
    def parameters(self) -> Range:
        free = [leaf for leaf in jax.tree.leaves(self.args, is_leaf=is_free) if is_free(leaf)]
        return Range(
            *(jnp.array([getattr(x, side) for x in free], float) for side in Range._fields)
        )

    @property
    def controls(self) -> Range:
        return Range(*self.control_set.bounds())

    def args_with(self, p: Vector) -> Any:
        """The user's `args`, with numbers in place of its `Free` parts."""
        values = iter(p)
        return jax.tree.map(lambda x: next(values) if is_free(x) else x, self.args, is_leaf=is_free)

    def call(self, name: str, *arguments: Array) -> Array:
        """A user's function, with `p` as the last of `arguments`."""
        function, (*leading, p) = self.functions[name], arguments
        if function is None:
            return jnp.zeros(0)
        return jnp.asarray(function(*leading, self.args_with(p)), float)

    def rates(self, t: Scalar, x: Vector, u: Vector, p: Vector) -> Vector:
        return self.call("dynamics", t, x, u, p)

    def smooth_cost(self, t: Scalar, x: Vector, u: Vector, p: Vector) -> Scalar:
        """The running cost without its absolute values."""
        return jnp.sum(self.call("running_cost", t, x, u, p)) + self.time_cost

    def absolute_terms(self, t: Scalar, x: Vector, u: Vector, p: Vector) -> Vector:
        """The terms whose absolute values add to the running cost."""
        return jnp.ravel(self.call("absolute_cost", t, x, u, p))

    def running_cost(self, t: Scalar, x: Vector, u: Vector, p: Vector) -> Scalar:
        return self.smooth_cost(t, x, u, p) + jnp.sum(jnp.abs(self.absolute_terms(t, x, u, p)))

    def path(self, t: Scalar, x: Vector, u: Vector, p: Vector) -> Vector:
        """At most zero where the path is allowed."""
        return jnp.ravel(self.call("path", t, x, u, p))

    def terminal_cost(self, duration: Scalar, end: Vector, p: Vector) -> Scalar:
        return jnp.sum(self.call("terminal_cost", duration, end, p))

    def boundary(self, start: Vector, duration: Scalar, end: Vector, p: Vector) -> Vector:
        """Zero where the ends are allowed."""
        return jnp.ravel(self.call("boundary", start, duration, end, p))

    def hamiltonian(self, t: Scalar, x: Vector, u: Vector, costate: Vector, p: Vector) -> Scalar:
        """What an optimal control minimises at each instant."""
        return self.running_cost(t, x, u, p) + costate @ self.rates(t, x, u, p)
