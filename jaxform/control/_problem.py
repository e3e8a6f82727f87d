"""An optimal control problem for any dynamics."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, require
from ._candidate import Candidate
from ._checks import SIGNATURES, as_args, as_window, count_free, require_paired, shape_of_result
from ._direct import Direct
from ._free import Range, as_bounds, require_overlap, split_free
from ._guess import Guess, as_candidate, check_earlier, with_integrals
from ._method import AbstractMethod
from ._model import Model
from ._sets import AbstractControlSet
from ._solution import AbstractControlProblem, ControlSolution

_Function = Callable[..., Any]


class ControlProblem(AbstractControlProblem):
    """Find the control that takes a system from `start` to `target` at the least cost.

    Write it in any consistent units: the solver scales it, and needs no guess.

    ```python
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, args: jnp.array([x[1], u[0]]),
        control_set=jf.control.Box(-1, 1),
        start=[1, 0],
        target=[0, 0],
        duration=(0.1, 10),
        time_cost=1,
    )
    ```

    **Arguments:**

    - `dynamics(t, state, control, args)`: the state's rate. Time starts at zero.
    - `control_set`: a `control.Box`, `Ball` or `Unbounded`, or your own.
    - `start`, `target`: states, in which a component may be `None` or `control.Free(lower, upper)`.
        With no `target` the whole final state is free.
    - `duration`: the final time, or `(shortest, longest)` to leave it free.
    - `running_cost(t, state, control, args)`: a smooth number whose integral is part of the cost.
    - `absolute_cost(t, state, control, args)`: numbers whose absolute values are integrated too.
    - `terminal_cost(duration, end, args)`: a number added to the cost.
    - `time_cost`: the cost of each unit of time; 1 for least time.
    - `path(t, state, control, args)`: numbers that must stay at or below zero.
    - `boundary(start, duration, end, args)`: numbers that must be zero.
    - `args`: any pytree. Its arrays can change without a recompile, and each `control.Free` in it
        is a parameter to optimise.
    - `method`: from `jf.control`; by default `Direct()`.
    - `tolerance`: how far the second flight may miss the ends or cross a path constraint, as a
        share of the states' sizes.
    - `state_bounds`: `(lower, upper)` along the whole way, each with `None` where there is none.
        They also keep the search near, and so away from where the dynamics are undefined.
    - `integrand(t, state, control, args)`, `integral_bounds`: numbers whose integrals must end
        within `(lower, upper)`. Equal bounds fix one.
    - `guess`: a `control.Guess`, or an earlier solution as a warm start. If it leads nowhere, the
        solver goes on to guesses of its own.
    """

    kind: ClassVar[str] = "control"

    dynamics: _Function
    control_set: AbstractControlSet
    start: Float[Array, " n"]
    target: Float[Array, " n"]
    duration: Float[Array, ""] | Float[Array, "2"]
    running_cost: _Function | None
    absolute_cost: _Function | None
    terminal_cost: _Function | None
    time_cost: Float[Array, ""]
    path: _Function | None
    boundary: _Function | None
    args: Any
    method: AbstractMethod
    tolerance: Float[Array, ""]
    state_bounds: Range | None
    integrand: _Function | None
    integral_bounds: Range | None
    _guess: Guess | Candidate | None = eqx.field(repr=False)
    _start_room: Range = eqx.field(repr=False)
    _target_room: Range = eqx.field(repr=False)

    def __init__(
        self,
        *,
        dynamics: _Function,
        control_set: AbstractControlSet,
        start: ArrayLike | Sequence[Any],
        duration: ArrayLike | Sequence[ArrayLike],
        target: ArrayLike | Sequence[Any] | None = None,
        running_cost: _Function | None = None,
        absolute_cost: _Function | None = None,
        terminal_cost: _Function | None = None,
        time_cost: ArrayLike = 0.0,
        path: _Function | None = None,
        boundary: _Function | None = None,
        args: Any = None,
        method: AbstractMethod | None = None,
        tolerance: ArrayLike = 1e-4,
        state_bounds: Any = None,
        integrand: _Function | None = None,
        integral_bounds: Any = None,
        guess: Guess | ControlSolution | None = None,
    ) -> None:
        self.dynamics, self.control_set = dynamics, control_set
        self.start, self._start_room = split_free("start", start)
        target = [None] * len(self.start) if target is None else target
        self.target, self._target_room = split_free("target", target)
        self.duration, self.time_cost = as_window(duration), as_floats(time_cost)
        self.running_cost, self.absolute_cost = running_cost, absolute_cost
        self.terminal_cost, self.path, self.boundary = terminal_cost, path, boundary
        self.args, self.integrand = as_args(args), integrand
        self.method = Direct() if method is None else method
        self.tolerance = as_floats(tolerance)
        if not isinstance(control_set, AbstractControlSet):
            raise InputError("control_set must be a set such as jf.control.Box(lower, upper).")
        sizes = len(self.start), len(control_set.bounds()[0])
        shapes = {
            name: shape_of_result(name, function, self.args, *sizes)
            for name in SIGNATURES
            if (function := getattr(self, name)) is not None or name == "dynamics"
        }
        require_paired(integrand is not None, integral_bounds)
        integrals = math.prod(shapes.get("integrand", (0,)))
        self.integral_bounds = as_bounds("integral_bounds", integral_bounds, integrals)
        self.state_bounds = as_bounds("state_bounds", state_bounds, len(self.start))
        self._guess = _checked_guess(guess, *sizes, count_free(self.args))

    def __check_init__(self) -> None:
        require("target", self.target, shape=self.start.shape)
        require("time_cost", self.time_cost, shape=())
        require("tolerance", self.tolerance, lambda x: x > 0, "positive", shape=())
        if self.state_bounds is not None:
            for name, end in zip(("start", "target"), self._ends(), strict=True):
                require_overlap(name, end, self.state_bounds)
        self._check_method()

    def _ends(self) -> tuple[Range, Range]:
        start = Range(*(self.start + room for room in self._start_room))
        return start, Range(*(self.target + room for room in self._target_room))

    def _model(self) -> Model:
        start, target = self._ends()
        model = Model(
            functions={name: getattr(self, name) for name in SIGNATURES},
            args=self.args,
            control_set=self.control_set,
            start=start,
            target=target,
            duration=Range(*jnp.broadcast_to(self.duration, (2,))),
            time_cost=self.time_cost,
            tolerance=self.tolerance,
            states=self.state_bounds,
        ).with_integrals(self.integral_bounds)
        if (guess := self._guess) is None:
            return model
        if isinstance(guess, Guess):
            sizes = len(self.start), len(model.controls.lower)
            guess = as_candidate([guess], [sizes], count_free(self.args))[0]
        return dataclasses.replace(model, guess=with_integrals(guess, len(model.start.lower)))

    def _solution(self, found: Candidate) -> ControlSolution:
        return ControlSolution._of(self, found)


def _checked_guess(guess: Any, *counts: int) -> Guess | Candidate | None:
    """Of an earlier solution only its numbers are kept, so that a chain of them has one shape."""
    if isinstance(guess, ControlSolution):
        check_earlier("guess", with_integrals(guess._candidate, guess.states.shape[-1]), *counts)
        return guess._candidate
    if isinstance(guess, Guess):
        guess._check("guess", *counts)
    elif guess is not None:
        raise InputError(
            "guess must be a jf.control.Guess(times, states, controls) or an earlier solution, "
            f"not {type(guess).__name__}."
        )
    return guess
