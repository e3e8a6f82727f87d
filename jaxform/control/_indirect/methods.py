"""Shooting and collocation, which differ in how many of the mesh's edges are unknowns."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, InputError, concrete
from ...numerics import held, radau, select
from .._candidate import Candidate
from .._direct import Direct
from .._guess import check_earlier
from .._method import AbstractMethod
from .._model import Model
from .._scaling import Scales
from .._solution import ControlSolution
from .extremal import with_derivatives
from .mesh import Path, path_of
from .scaling import cold_guess, scales_for
from .search import Progress, search
from .system import System

# An extremal that costs this share of the cost's scale more than its start is not the optimum.
_WORSE = 0.01
_ROUNDING = 1e-12  # Newton's tolerance, in scaled units.


def _as_start(start: AbstractMethod | ControlSolution | None) -> AbstractMethod | Candidate | None:
    """Of a solution only the numbers are kept: its problem's functions would force a recompile."""
    if not isinstance(start, ControlSolution):
        return start
    found = start._candidate
    numbers = (found.duration, found.states, found.controls, found.costates)
    if concrete(found) and not all(np.isfinite(x).all() for x in numbers):
        raise InputError("start is a failed solution that holds NaN. Give one that has a plan.")
    return found


class _AbstractIndirect(AbstractMethod):
    segments: eqx.AbstractVar[int]
    degree: eqx.AbstractVar[int]
    refinements: eqx.AbstractVar[int]
    start: eqx.AbstractVar[AbstractMethod | Candidate | None]

    @abc.abstractmethod
    def _steps(self) -> int:
        """The number of steps in the whole mesh."""

    def __check_init__(self) -> None:
        _require_count("degree", self.degree, 2, 12)
        _require_count("refinements", self.refinements, 0, 20)
        if not isinstance(self.start, AbstractMethod | Candidate | None):
            raise InputError(
                "start must be a method such as jf.control.Direct(), the solution of a "
                "ControlProblem, or None for zero costates."
            )

    def check(self, model: Model) -> None:
        name = type(self).__name__
        if model.functions["path"] is not None or model.states is not None:
            raise InputError(
                f"{name} takes no path constraints or state_bounds. Use jf.control.Direct()."
            )
        if model.control_set.equalities(model.controls.lower).size:
            raise InputError(
                f"{name} needs a control set with an interior, and this one has equalities. "
                "Use jf.control.Direct()."
            )
        if isinstance(self.start, Candidate):
            ranges = model.start, model.controls, model.parameters
            check_earlier("start", self.start, *(len(lower) for lower, _ in ranges))
        elif self.start is not None:
            self.start.check(model)

    def _guess(self, model: Model) -> Candidate:
        if isinstance(self.start, Candidate):
            return self.start._replace(result=RESULTS.successful)
        return cold_guess(model) if self.start is None else self.start._on_first_mesh().solve(model)

    def solve(self, model: Model) -> Candidate:
        def iterate() -> tuple[Candidate, Scales, Progress]:
            guess, warm = self._guess(model), self.start is not None
            system = System(model, scales_for(model, guess, warm=warm))
            progress = search(
                system,
                path_of(system, guess, self._steps(), self.degree),
                warm=warm,
                segments=self.segments,
                refinements=self.refinements,
            )
            return guess, system.scales, progress

        # Closure conversion also finds the traced values that the user's functions close over.
        guess, scales, progress = held(eqx.filter_closure_convert(iterate))()
        system = System(model, scales)
        path, response = with_derivatives(system, progress.extremal)
        path = select(progress.finished, path, progress.path)
        cost = _cost(system, path, response.running_cost)

        error, shortfall = held((jnp.max(path.errors), progress.extremal.shortfall(system)))
        worse = (guess.result == RESULTS.successful) & (cost > guess.cost + _WORSE * scales.cost)
        # A given solution may be that of another problem, whose cost says nothing of this one's.
        worse &= not isinstance(self.start, Candidate)
        explained = (guess.result == RESULTS.infeasible) | (guess.result == RESULTS.nonfinite)
        result = RESULTS.where(
            progress.finished & ~worse,
            RESULTS.where(error <= model.tolerance, RESULTS.successful, RESULTS.mesh_too_coarse),
            RESULTS.where(explained, guess.result, RESULTS.not_converged),
        )
        first, later = system.unpack(path.starts[0]), system.unpack(path.stages)
        states = _cleaned(jnp.vstack([first.state, later.state.reshape(-1, len(first.state))]))
        controls = _cleaned(path.controls.reshape(-1, system.controls))
        state_unit, costate_unit = scales.state, scales.cost / scales.state
        return Candidate(
            result=result,
            cost=cost,
            duration=scales.duration * path.duration,
            parameters=scales.parameters * first.parameters,
            mesh=path.mesh,
            initial_state=state_unit * states[0],
            states=state_unit[None, None] * states[1:].reshape(later.state.shape),
            controls=scales.control[None, None] * controls.reshape(path.controls.shape),
            initial_costate=costate_unit * first.costate,
            costates=costate_unit[None, None] * later.costate,
            multipliers=jnp.zeros((*path.stages.shape[:2], 0)),
            stationarity=jnp.where(progress.finished, progress.extremal.root.error, jnp.inf),
            complementarity=jnp.where(progress.finished, shortfall, jnp.inf),
            violation=jnp.where(progress.finished, error, jnp.inf),
            iterations=progress.newton_steps,
        )


class Shooting(_AbstractIndirect):
    """Solve the minimum principle by single or multiple shooting, with exact switch times.

    **Attributes:**

    - `segments`: the parts that are flown apart. One is single shooting; unstable dynamics and
        long flights need more.
    - `steps`: the integrator's steps in all, rounded up to a multiple of `segments`. There is room
        for half as many switches.
    - `degree`: the Radau points in each step. The order is `2 * degree - 1`.
    - `refinements`: how often to move the steps to where the error is, and solve again.
    - `start`: the method whose costates are the guess, a solution of this problem or of a similar
        one, or `None` to start from zero costates.
    """

    segments: int = eqx.field(default=1, static=True)
    steps: int = eqx.field(default=32, static=True)
    degree: int = eqx.field(default=5, static=True)
    refinements: int = eqx.field(default=2, static=True)
    start: AbstractMethod | Candidate | None = eqx.field(
        default_factory=Direct, converter=_as_start
    )

    def __check_init__(self) -> None:
        _require_count("segments", self.segments, 1, 512)
        _require_count("steps", self.steps, 2, 4096)

    def _steps(self) -> int:
        return -(-self.steps // self.segments) * self.segments


class Collocation(_AbstractIndirect):
    """Solve the minimum principle by Radau collocation, with exact switch times.

    Nothing is flown further than one segment, so instability does no harm.

    **Attributes:**

    - `segments`: of the mesh. There is room for half as many switches.
    - `degree`: the points in each segment. The order at the mesh's edges is `2 * degree - 1`.
    - `refinements`: how often to move the segments to where the error is, and solve again.
    - `start`: the method whose costates are the guess, a solution of this problem or of a similar
        one, or `None` to start from zero costates.
    """

    segments: int = eqx.field(default=32, static=True)
    degree: int = eqx.field(default=5, static=True)
    refinements: int = eqx.field(default=2, static=True)
    start: AbstractMethod | Candidate | None = eqx.field(
        default_factory=Direct, converter=_as_start
    )

    def __check_init__(self) -> None:
        _require_count("segments", self.segments, 2, 512)

    def _steps(self) -> int:
        return self.segments


def _cleaned(history: Float[Array, "time n"]) -> Float[Array, "time n"]:
    """Zero for what is rounding throughout, which a second flight would take for its size."""
    idle = jnp.max(jnp.abs(history), axis=0, keepdims=True) < _ROUNDING
    return history - held(jnp.where(idle, history, 0))


def _cost(system: System, path: Path, running_cost: Array) -> Array:
    first, last = system.unpack(path.starts[0]), system.unpack(path.stages[-1, -1])
    terminal = system.at_ends(first.state, path.duration, last.state, first.parameters)[0]
    mean = jnp.diff(path.mesh) @ running_cost @ radau.rule(path.stages.shape[1]).weights
    return system.scales.cost * (terminal + path.duration * mean)


def _require_count(name: str, count: Any, least: int, most: int) -> None:
    if not isinstance(count, int) or not least <= count <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {count!r}.")
