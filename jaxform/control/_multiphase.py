"""An optimal control problem of several phases."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, require
from ._candidate import Candidate
from ._checks import (
    ALONG_THE_PATH,
    SIGNATURES,
    as_args,
    as_window,
    count_free,
    require_paired,
    shape_of_result,
    with_numbers,
)
from ._direct import Direct
from ._free import Free, Range, as_bounds, is_none, require_overlap
from ._guess import as_candidate, check_earlier, with_integrals
from ._method import AbstractMethod
from ._model import Model
from ._multiphase_solution import MultiphaseSolution
from ._phase import Phase, SideBySide
from ._roots import takes_length
from ._scaling import duration_range
from ._sets import Box, Product
from ._solution import AbstractControlProblem, ControlSolution

_Function = Callable[..., Any]


class MultiphaseProblem(AbstractControlProblem):
    """Find the controls and durations of several phases in a row, at the least cost.

    **Arguments:**

    - `phases`: a list of `Phase`. Their running costs add up.
    - `duration`: of all together, as one number or `(shortest, longest)`. Free by default.
    - `terminal_cost(duration, end, args)`, `boundary(start, duration, end, args)`: on the first
        phase's start, the whole duration and the last phase's end.
    - `integral_bounds`: `(lower, upper)` for the integrals of the phases' `integrand`.
    - `guess`: an earlier solution. A `Guess` goes to its phase.
    - `args`, `method`, `tolerance`: as for `jf.ControlProblem`. Each phase gets the whole mesh.
    """

    kind: ClassVar[str] = "multiphase-control"

    phases: tuple[Phase, ...]
    duration: Float[Array, "*ends"] | None
    terminal_cost: _Function | None
    boundary: _Function | None
    integral_bounds: Range | None
    args: Any
    method: AbstractMethod
    tolerance: Float[Array, ""]
    _earlier: Candidate | None = eqx.field(repr=False)
    _sizes: tuple[int, ...] = eqx.field(static=True, repr=False)
    _polar: tuple[bool, ...] = eqx.field(static=True, repr=False)

    def __init__(
        self,
        phases: Sequence[Phase],
        *,
        duration: ArrayLike | Sequence[ArrayLike] | None = None,
        terminal_cost: _Function | None = None,
        boundary: _Function | None = None,
        integral_bounds: Any = None,
        args: Any = None,
        guess: MultiphaseSolution | None = None,
        method: AbstractMethod | None = None,
        tolerance: ArrayLike = 1e-4,
    ) -> None:
        listed = isinstance(phases, list | tuple) and all(isinstance(x, Phase) for x in phases)
        if not listed or not phases:
            raise InputError("phases must be a list of one or more jf.control.Phase.")
        if not isinstance(guess, MultiphaseSolution | None):
            raise InputError("guess must be an earlier solution. Give a Guess to its Phase.")
        self.args, checked, sizes, integrals = as_args(args), [], [0], set[int]()
        for k, phase in enumerate(phases):
            size, counts = _checked_size(f"phases[{k}].", phase, sizes[-1], self.args)
            bounds = as_bounds(f"phases[{k}].state_bounds", phase.state_bounds, size)
            checked.append(eqx.tree_at(lambda x: x.state_bounds, phase, bounds, is_leaf=is_none))
            sizes, integrals = [*sizes, size], integrals | counts
        require_paired(integrals, integral_bounds)
        if len(integrals) > 1:
            raise InputError("Each phase's integrand must return as many numbers as the others.")
        self.integral_bounds = as_bounds(
            "integral_bounds", integral_bounds, max(integrals, default=0)
        )
        self.phases, self._sizes = tuple(checked), tuple(sizes[1:])
        self._polar = tuple(map(_is_polar, phases, self._sizes, [self.args] * len(phases)))
        self.duration = None if duration is None else as_window(duration)
        self.terminal_cost, self.boundary = terminal_cost, boundary
        self._earlier = None if guess is None else guess._candidate
        self.method = Direct() if method is None else method
        self.tolerance = as_floats(tolerance)

    def __check_init__(self) -> None:
        require("tolerance", self.tolerance, lambda x: x > 0, "positive", shape=())
        for k, phase in enumerate(self.phases):
            for end in ("start", "target"):
                if (allowed := getattr(phase, end)) is not None:
                    require_overlap(end, allowed, phase.state_bounds, f"phases[{k}].state_bounds")
            if k and phase.jump is None and phase.joint is None:
                _require_meeting(k, self.phases[k - 1], phase, self._sizes[k])
        if self.terminal_cost is not None:
            shape_of_result("terminal_cost", self.terminal_cost, self.args, self._sizes[-1])
        if self.duration is not None and concrete(self.duration, self.phases):
            least, most = sum(np.asarray(x.duration) for x in self.phases)  # type: ignore[misc]
            if least > self.duration.max() * (1 + 1e-12) or most < self.duration.min() * (
                1 - 1e-12
            ):
                raise InputError(
                    f"The phases take from {least:g} to {most:g} in all, which duration excludes. "
                    "Widen one of them."
                )
        if self.boundary is not None:
            eqx.filter_eval_shape(_try_boundary, self)
        if self._earlier is not None:
            integrals = len(self.integral_bounds.lower) if self.integral_bounds else 0
            free = count_free(self.args) + (self.duration is not None) + len(self.phases)
            controls = max(sum(x._controls for x in self.phases), 1)
            check_earlier("guess", self._earlier, sum(self._sizes) + integrals, controls, free)
        self._check_method()

    def _model(self) -> Model:
        phases, sizes = self.phases, self._sizes
        system = SideBySide(phases, self.terminal_cost, self.boundary, sizes)
        used = {"boundary", "terminal_cost", "running_cost"}
        used |= {name for name in ALONG_THE_PATH for x in phases if getattr(x, name) is not None}
        # A method needs a control, so a mission of coasts gets one that is fixed.
        steered = [(x.control_set, polar) for x, polar in zip(phases, self._polar, strict=True)]
        sets, polar = zip(*[x for x in steered if x[0]] or [(Box(0, 0), False)], strict=True)

        def ranges(name: str) -> Range:
            parts = zip((getattr(phase, name) for phase in phases), sizes, strict=True)
            return Range.joined([given or Range.open(size) for given, size in parts])

        whole = None if self.duration is None else Free(*jnp.broadcast_to(self.duration, (2,)))
        durations = [Free(*duration_range(Range(*x.duration))) for x in phases]
        bounded = any(x.state_bounds is not None for x in phases)
        model = Model(
            functions={
                name: getattr(system, name) if name in used else None for name in SIGNATURES
            },
            args=(self.args, whole, durations),
            control_set=Product(sets, polar),
            start=ranges("start"),
            target=ranges("target"),
            duration=Range(jnp.ones(()), jnp.ones(())),
            time_cost=jnp.zeros(()),
            tolerance=self.tolerance,
            states=ranges("state_bounds") if bounded else None,
            phases=len(phases),
            relink=system.relink,
        ).with_integrals(self.integral_bounds)
        guess = self._earlier or self._guess()
        return dataclasses.replace(
            model, guess=guess and with_integrals(guess, len(model.start.lower))
        )

    def _guess(self) -> Candidate | None:
        guesses = [x.guess for x in self.phases]
        if not any(guesses):
            return None
        sizes = [(size, x._controls) for size, x in zip(self._sizes, self.phases, strict=True)]
        idle = [(0, 1)] * (not any(x._controls for x in self.phases))
        guess, durations = as_candidate(
            guesses + [None] * len(idle), sizes + idle, count_free(self.args)
        )
        whole, durations = (
            jnp.full(int(self.duration is not None), jnp.nan),
            durations[: len(sizes)],
        )
        parameters = jnp.concatenate([guess.parameters, whole, durations])
        return guess._replace(duration=jnp.ones(()), parameters=parameters)

    def _solution(self, found: Candidate) -> MultiphaseSolution:
        controls = [x._controls for x in self.phases]
        return MultiphaseSolution._of(ControlSolution._of(self, found), self._sizes, controls)


def _checked_size(owner: str, phase: Phase, before: int, args: Any) -> tuple[int, set[int]]:
    """How many states the phase has, and integrals, once its functions are tried."""
    if not before and (phase.start is None or phase.jump or phase.joint):
        raise InputError(f"{owner}start is needed, and no jump or joint: it is the first phase.")
    if phase.joint is not None and phase.start is None:
        raise InputError(f"{owner}joint needs a start too, if only a None for each state.")
    size = len(phase.start.lower) if phase.start and (phase.joint or not before) else before
    if phase.jump is not None:
        size = math.prod(shape_of_result("jump", phase.jump, args, 0, before=before, owner=owner))
    for end in ("start", "target"):
        if (given := getattr(phase, end)) is not None and len(given.lower) != size:
            source = "its jump gives" if phase.jump else "the phase starts with"
            remedy = " For another size, give it a jump or a joint." * (
                before > 0 and not phase.jump
            )
            raise InputError(
                f"{owner}{end} has {len(given.lower)} states, but {source} {size}.{remedy}"
            )
    shapes = {
        name: shape_of_result(
            name, function, args, size, phase._controls, before=before, owner=owner
        )
        for name in (*ALONG_THE_PATH, "boundary", "joint")
        if (function := getattr(phase, name)) is not None or name == "dynamics"
    }
    if phase.guess is not None:
        phase.guess._check(f"{owner}guess", size, phase._controls, count_free(args))
    return size, {math.prod(shapes["integrand"])} if "integrand" in shapes else set()


def _is_polar(phase: Phase, size: int, args: Any) -> bool:
    def values(control: Array) -> list[Any]:
        functions = (phase.dynamics, phase.running_cost, phase.absolute_cost)
        return [
            f(jnp.ones(()), jnp.ones(size), control, with_numbers(args)) for f in functions if f
        ]

    return takes_length(values, phase._controls)


def _require_meeting(k: int, last: Phase, phase: Phase, size: int) -> None:
    if not concrete(last, phase):
        return
    anywhere = Range.open(size)
    (low, high), (lower, upper) = jax.device_get(
        (
            (last.target or anywhere).within(last.state_bounds),
            (phase.start or anywhere).within(phase.state_bounds),
        )
    )
    for state in np.flatnonzero((low > upper) | (high < lower)):
        raise InputError(
            f"phases[{k - 1}] and phases[{k}] do not join: state {state} ends from "
            f"{low[state]:g} to {high[state]:g}, and starts from {lower[state]:g} to "
            f"{upper[state]:g}. Change the target, start or state_bounds, or give the later phase "
            "a jump."
        )


def _try_boundary(problem: MultiphaseProblem) -> None:
    def on_both(_: Array, duration: Array, end: Array, args: Any) -> Any:
        return problem.boundary(jnp.zeros(problem._sizes[0]), duration, end, args)  # type: ignore[misc]

    shape_of_result("boundary", on_both, problem.args, problem._sizes[-1])
