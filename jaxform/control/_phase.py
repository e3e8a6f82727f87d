"""One phase of a mission, and several as one system that runs them side by side."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, require
from ._checks import as_window
from ._free import Range, split_free
from ._guess import Guess
from ._model import Scalar, Vector
from ._sets import AbstractControlSet

_Function = Callable[..., Any]


class Phase(eqx.Module):
    """A stretch of a `MultiphaseProblem`, with its own dynamics, controls and duration.

    The arguments are those of `jf.ControlProblem`, and `t` counts from the first phase's start.
    A phase goes on from the state at which the one before it ends, unless it has a `jump` or a
    `joint`.

    **Arguments that differ:**

    - `control_set`: `None` for a coast, whose functions get an empty control.
    - `start`: needed in the first phase, and with a `joint`. Elsewhere it is one more condition.
    - `jump(t, end, args)`: this phase's first state, from the last one's end, as after an impulse
        or a stage's release. Its size may differ.
    - `joint(t, end, start, args)`: numbers that must be zero, in place of continuity.
    - `boundary(start, duration, end, args)`: on this phase's own ends and duration.
    - `integrand`: its integrals add up over the phases that have one.
    """

    dynamics: _Function
    duration: Float[Array, "2"]
    control_set: AbstractControlSet | None
    start: Range | None
    target: Range | None
    jump: _Function | None
    joint: _Function | None
    running_cost: _Function | None
    absolute_cost: _Function | None
    time_cost: Scalar
    path: _Function | None
    boundary: _Function | None
    integrand: _Function | None
    state_bounds: Any
    guess: Guess | None

    def __init__(
        self,
        *,
        dynamics: _Function,
        duration: ArrayLike | Sequence[ArrayLike],
        control_set: AbstractControlSet | None = None,
        start: ArrayLike | Sequence[Any] | None = None,
        target: ArrayLike | Sequence[Any] | None = None,
        jump: _Function | None = None,
        joint: _Function | None = None,
        running_cost: _Function | None = None,
        absolute_cost: _Function | None = None,
        time_cost: ArrayLike = 0.0,
        path: _Function | None = None,
        boundary: _Function | None = None,
        integrand: _Function | None = None,
        state_bounds: Any = None,
        guess: Guess | None = None,
    ) -> None:
        self.dynamics, self.control_set = dynamics, control_set
        self.duration = jnp.broadcast_to(as_window(duration), (2,))
        self.start, self.target = _as_range("start", start), _as_range("target", target)
        self.jump, self.joint, self.path, self.boundary = jump, joint, path, boundary
        self.running_cost, self.absolute_cost = running_cost, absolute_cost
        self.time_cost, self.integrand = as_floats(time_cost), integrand
        self.state_bounds, self.guess = state_bounds, guess

    def __check_init__(self) -> None:
        if not isinstance(self.control_set, AbstractControlSet | None):
            raise InputError("control_set must be a set such as jf.control.Box(lower, upper).")
        if not isinstance(self.guess, Guess | None):
            raise InputError("A phase's guess must be a jf.control.Guess.")
        if self.jump is not None and self.joint is not None:
            raise InputError("Give a phase a jump or a joint, not both.")
        require("time_cost", self.time_cost, shape=())

    @property
    def _controls(self) -> int:
        return 0 if self.control_set is None else len(self.control_set.bounds()[0])


def _as_range(name: str, state: Any) -> Range | None:
    if state is None:
        return None
    values, room = split_free(name, state)
    return Range(*(values + side for side in room))


def parts_of(vector: Array, sizes: Sequence[int]) -> list[Array]:
    """Along the last axis."""
    return jnp.split(vector, np.cumsum(sizes), axis=-1)[:-1]


class SideBySide(eqx.Module):
    """The phases on one clock from 0 to 1, with their states and controls end to end.

    Its `args` are the user's, the whole duration if that is bounded, and the phases' durations.
    """

    phases: tuple[Phase, ...]
    terminal: _Function | None
    conditions: _Function | None
    sizes: tuple[int, ...] = eqx.field(static=True)

    def _along(
        self, name: str, share: Scalar, x: Vector, u: Vector, args: tuple
    ) -> Iterator[tuple[Scalar, Vector]]:
        """Each phase's duration and the values of its function, if it has one."""
        (own, _, durations), t = args, jnp.zeros(())
        states, controls = parts_of(x, self.sizes), parts_of(u, [x._controls for x in self.phases])
        for phase, duration, *point in zip(self.phases, durations, states, controls, strict=True):
            if (function := getattr(phase, name)) is not None:
                yield duration, _vector(function(t + share * duration, *point, own))
            t += duration

    def dynamics(self, *point: Any) -> Vector:
        return _joined([span * x for span, x in self._along("dynamics", *point)])

    def running_cost(self, *point: Any) -> Scalar:
        costs = [span * x for span, x in self._along("running_cost", *point)]
        costs += [span * x.time_cost for span, x in zip(point[-1][-1], self.phases, strict=True)]
        return jnp.sum(_joined(costs))

    def absolute_cost(self, *point: Any) -> Vector:
        return _joined([span * x for span, x in self._along("absolute_cost", *point)])

    def path(self, *point: Any) -> Vector:
        return _joined([x for _, x in self._along("path", *point)])

    def integrand(self, *point: Any) -> Vector:
        return jnp.sum(
            jnp.stack([span * x for span, x in self._along("integrand", *point)]), axis=0
        )

    def terminal_cost(self, _: Scalar, end: Vector, args: tuple) -> Scalar:
        if self.terminal is None:
            return jnp.zeros(())
        return self.terminal(sum(args[-1]), end[-self.sizes[-1] :], args[0])

    def relink(self, start: Vector, end: Vector, args: tuple) -> Vector:
        """A phase with a `joint` keeps its start, as nothing says how to compute it."""
        (own, _, durations), starts = args, parts_of(start, self.sizes)
        for k, (phase, last) in enumerate(
            zip(self.phases[1:], parts_of(end, self.sizes), strict=False)
        ):
            if phase.joint is None:
                t = sum(durations[: k + 1])
                starts[k + 1] = last if phase.jump is None else _vector(phase.jump(t, last, own))
        return _joined(starts)

    def boundary(self, start: Vector, _: Scalar, end: Vector, args: tuple) -> Vector:
        own, whole, durations = args
        starts, ends = parts_of(start, self.sizes), parts_of(end, self.sizes)
        gaps = parts_of(start - self.relink(start, end, args), self.sizes)
        rows = [] if whole is None else [sum(durations) - whole]
        for k, phase in enumerate(self.phases):
            if phase.joint is not None:
                rows.append(phase.joint(sum(durations[:k]), ends[k - 1], starts[k], own))
            elif k:
                rows.append(gaps[k])
            if phase.boundary is not None:
                rows.append(phase.boundary(starts[k], durations[k], ends[k], own))
        if self.conditions is not None:
            rows.append(self.conditions(starts[0], sum(durations), ends[-1], own))
        return _joined(rows)


def _vector(values: Any) -> Vector:
    return jnp.ravel(jnp.asarray(values, float))


def _joined(parts: Sequence[Any]) -> Vector:
    return jnp.concatenate([jnp.zeros(0), *map(_vector, parts)])
