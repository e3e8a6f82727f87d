"""Continuation: from an easy problem to a hard one, each solution the guess for the next."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real

from ._trees import select


class Stage(NamedTuple):
    """A point, which is any pytree, and the level of the problem that it is meant to solve."""

    point: Any
    level: Real[Array, ""]


class StepControl(Protocol):
    """A pytree that chooses the levels."""

    def after(
        self, tried: Real[Array, ""], reached: Real[Array, ""], converged: Bool[Array, ""]
    ) -> tuple[Self, Real[Array, ""], Bool[Array, ""]]:
        """Its own next state, the next level, and whether to try that level."""


class Strides(NamedTuple):
    """Steps towards `end` that double after a success and shrink after a failure.

    No step passes a whole number, so a path may turn a corner at each.
    """

    end: Float[Array, ""] | float
    stride: Float[Array, ""] | float = 1.0
    shortest: Float[Array, ""] | float = 1e-3
    attempts_left: Int[Array, ""] | int = 100

    def after(
        self, tried: Float[Array, ""], reached: Float[Array, ""], converged: Bool[Array, ""]
    ) -> tuple["Strides", Float[Array, ""], Bool[Array, ""]]:
        stride = jnp.where(converged, jnp.minimum(2 * self.stride, 1), (tried - reached) / 3)
        level = jnp.minimum(reached + stride, jnp.minimum(jnp.floor(reached) + 1, self.end))
        going = (reached < self.end) & (stride >= self.shortest) & (self.attempts_left > 1)
        return self._replace(stride=stride, attempts_left=self.attempts_left - 1), level, going


_Control = TypeVar("_Control", bound=StepControl)


def continuation(
    solve: Callable[[Stage, _Control], tuple[Stage, Bool[Array, ""]]],
    first: Stage,
    origin: Stage,
    control: _Control,
) -> Stage:
    """The last stage that converged, or `origin` if none did. `solve` is traced once.

    **Arguments:**

    - `solve`: takes a guess with the level to solve at, and the control. It returns the stage that
        it came to, and whether that converged.
    - `first`: the first guess and level.
    - `origin`: what to go on from until a stage has converged.
    """

    def attempt(carry: tuple) -> tuple:
        trial, reached, control, _ = carry
        found, converged = solve(trial, control)
        reached = select(converged, found, reached)
        control, level, going = control.after(trial.level, reached.level, converged)
        return Stage(reached.point, level), reached, control, going

    return jax.lax.while_loop(lambda carry: carry[3], attempt, (first, origin, control, True))[1]
