"""An optimal control problem for any dynamics."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, require
from ._direct import Direct
from ._free import Range, split_free
from ._method import AbstractMethod
from ._model import Model
from ._sets import AbstractControlSet, require_ordered
from ._solution import AbstractControlProblem, ControlSolution

_Function = Callable[..., Any]
_ALONG_THE_PATH = ("dynamics", "running_cost", "absolute_cost", "path")
_SIGNATURES = dict.fromkeys(_ALONG_THE_PATH, "(t, state, control, args)") | {
    "terminal_cost": "(duration, end, args)",
    "boundary": "(start, duration, end, args)",
}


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
    ) -> None:
        self.dynamics, self.control_set = dynamics, control_set
        self.start, self._start_room = split_free("start", start)
        target = [None] * len(self.start) if target is None else target
        self.target, self._target_room = split_free("target", target)
        self.duration, self.time_cost = as_floats(duration), as_floats(time_cost)
        self.running_cost, self.absolute_cost = running_cost, absolute_cost
        self.terminal_cost, self.path, self.boundary = terminal_cost, path, boundary
        self.args = jax.tree.map(lambda x: as_floats(x) if _is_real(x) else x, args)
        self.method = Direct() if method is None else method
        self.tolerance = as_floats(tolerance)

    def __check_init__(self) -> None:
        if not isinstance(self.control_set, AbstractControlSet):
            raise InputError("control_set must be a set such as jf.control.Box(lower, upper).")
        if not isinstance(self.method, AbstractMethod):
            raise InputError("method must be a method such as jf.control.Direct().")
        require("target", self.target, shape=self.start.shape)
        require("time_cost", self.time_cost, shape=())
        require("tolerance", self.tolerance, lambda x: x > 0, "positive", shape=())
        if self.duration.shape not in ((), (2,)):
            raise InputError("duration must be one number, or (shortest, longest).")
        require("duration", self.duration, lambda d: (d >= 0) & (d.max() > 0), "positive")
        if self.duration.ndim and concrete(self.duration):
            require_ordered("duration", *np.asarray(self.duration))
        self._check_functions()
        eqx.filter_eval_shape(lambda problem: problem.method.check(problem._model()), self)

    def _check_functions(self) -> None:
        def call(problem: ControlProblem, name: str) -> Array:
            model, x, t = problem._model(), problem.start, jnp.zeros(())
            along = (t, x, model.controls.lower)
            leading = {"terminal_cost": (t, x), "boundary": (x, t, x)}.get(name, along)
            return model.call(name, *leading, model.parameters.lower)

        expected = {"dynamics": self.start.shape, "running_cost": (), "terminal_cost": ()}
        for name, signature in _SIGNATURES.items():
            if getattr(self, name) is None and name != "dynamics":
                continue
            try:
                shape = eqx.filter_eval_shape(call, self, name).shape
            except (TypeError, ValueError, IndexError) as error:
                raise InputError(
                    f"{name}{signature} failed for {len(self.start)} states and "
                    f"{len(self.control_set.bounds()[0])} controls. It must be written with "
                    f"jax.numpy, and take these arguments. The error was: {error}"
                ) from error
            if shape != expected.get(name, shape):
                wanted = f"shape {expected[name]}, as start has" if expected[name] else "one number"
                raise InputError(f"{name} must return {wanted}, but returns shape {shape}.")

    def _model(self) -> Model:
        return Model(
            functions={name: getattr(self, name) for name in _SIGNATURES},
            args=self.args,
            control_set=self.control_set,
            start=Range(*(self.start + room for room in self._start_room)),
            target=Range(*(self.target + room for room in self._target_room)),
            duration=Range(*jnp.broadcast_to(self.duration, (2,))),
            time_cost=self.time_cost,
            tolerance=self.tolerance,
        )

    def _solve(self) -> ControlSolution:
        return ControlSolution._of(self, self.method.solve(self._model()))


def _is_real(leaf: Any) -> bool:
    return isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and leaf.dtype == np.float64)
