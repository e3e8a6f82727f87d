"""A control problem's functions and ranges in the one form that all methods read."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._candidate import Candidate
from ._free import Free, Range
from ._sets import AbstractControlSet

Scalar = Float[Array, ""]
Vector = Float[Array, " size"]

# Which arguments of a function are states, where that is not just the second.
_STATES_AT = {"boundary": (0, 2)}


def is_free(leaf: Any) -> bool:
    return isinstance(leaf, Free)


class Model(eqx.Module):
    """The problem in the user's units. `p` is the vector of the `Free` numbers in `args`.

    A function that the user left out gives zero, or an empty vector.

    **Attributes:**

    - `states`: their bounds along the way.
    - `guess`: NaN wherever it says nothing. One that is `successful` is an earlier solution.
    - `integrals`: how many states at the end are integrals, which the user's functions do not see.
    - `phases`: how many run side by side. Their durations are the last parameters.
    - `relink(start, end, args)`: the start, with each phase going on from the end of the last.
    """

    functions: dict[str, Callable[..., Any] | None]
    args: Any
    control_set: AbstractControlSet
    start: Range
    target: Range
    duration: Range
    time_cost: Scalar
    tolerance: Scalar
    states: Range | None = None
    guess: Candidate | None = None
    integrals: int = eqx.field(default=0, static=True)
    phases: int = eqx.field(default=0, static=True)
    relink: Callable[[Vector, Vector, Any], Vector] | None = None

    @property
    def parameters(self) -> Range:
        free = [leaf for leaf in jax.tree.leaves(self.args, is_leaf=is_free) if is_free(leaf)]
        return Range(
            *(jnp.array([getattr(x, side) for x in free], float) for side in Range._fields)
        )

    @property
    def controls(self) -> Range:
        return Range(*self.control_set.bounds())

    def with_integrals(self, bounds: Range | None) -> "Model":
        """With a state for each integral of `integrand`, which must end within its `bounds`."""
        if bounds is None:
            return self
        none = jnp.zeros(len(bounds.lower))
        return dataclasses.replace(
            self,
            start=Range.joined([self.start, Range(none, none)]),
            target=Range.joined([self.target, bounds]),
            states=self.states and Range.joined([self.states, Range.open(len(none))]),
            integrals=len(none),
        )

    def traced_once(self) -> "Model":
        """A solver calls each function in a dozen places, and would trace it for each."""

        def shared(name: str) -> Any:
            @jax.jit
            def function(leading: tuple[Array, ...], p: Vector) -> Array:
                return jnp.asarray(self.functions[name](*leading, self.args_with(p)), float)  # type: ignore[misc]

            return _OnParameters(function)

        functions = {
            name: given if isinstance(given, _OnParameters | None) else shared(name)
            for name, given in self.functions.items()
        }
        return dataclasses.replace(self, functions=functions)

    def args_with(self, p: Vector) -> Any:
        """The user's `args`, with numbers in place of its `Free` parts."""
        values = iter(p)
        return jax.tree.map(lambda x: next(values) if is_free(x) else x, self.args, is_leaf=is_free)

    def call(self, name: str, *arguments: Array) -> Array:
        """A user's function, with `p` as the last of `arguments`."""
        function, (*leading, p) = self.functions[name], arguments
        if function is None:
            return jnp.zeros(0)
        for place in _STATES_AT.get(name, (1,)) if self.integrals else ():
            leading[place] = leading[place][: -self.integrals]
        if isinstance(function, _OnParameters):
            return function.call(tuple(leading), p)
        return jnp.asarray(function(*leading, self.args_with(p)), float)

    def rates(self, t: Scalar, x: Vector, u: Vector, p: Vector) -> Vector:
        rates = self.call("dynamics", t, x, u, p)
        return jnp.append(rates, self.call("integrand", t, x, u, p)) if self.integrals else rates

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

    def beyond_bounds(self, x: Vector) -> Vector:
        """How far each state is outside its bounds; negative within them. Empty without any."""
        if self.states is None:
            return jnp.zeros(0)
        return jnp.maximum(self.states.lower - x, x - self.states.upper)

    def terminal_cost(self, duration: Scalar, end: Vector, p: Vector) -> Scalar:
        return jnp.sum(self.call("terminal_cost", duration, end, p))

    def boundary(self, start: Vector, duration: Scalar, end: Vector, p: Vector) -> Vector:
        """Zero where the ends are allowed."""
        return jnp.ravel(self.call("boundary", start, duration, end, p))

    def relinked(self, start: Vector, end: Vector, p: Vector) -> Vector:
        """The start of each phase that follows from the `end` of the one before."""
        if self.relink is None:
            return start
        own = len(start) - self.integrals
        return jnp.append(self.relink(start[:own], end[:own], self.args_with(p)), start[own:])

    def hamiltonian(self, t: Scalar, x: Vector, u: Vector, costate: Vector, p: Vector) -> Scalar:
        """What an optimal control minimises at each instant."""
        return self.running_cost(t, x, u, p) + costate @ self.rates(t, x, u, p)


@dataclasses.dataclass(frozen=True)
class _OnParameters:
    """A user's function that has its `args` already, and takes the parameters in their place."""

    call: Callable[[tuple[Array, ...], Vector], Array]
