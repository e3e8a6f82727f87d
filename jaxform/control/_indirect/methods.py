"""Shooting and collocation, which differ in how many of the mesh's edges are unknowns."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._core import RESULTS, InputError
from ...numerics import held, radau, select
from .._direct import Direct
from .._method import AbstractMethod, Candidate
from .._model import Model
from .._scaling import Scales, first_guess, scales_of
from .extremal import with_derivatives
from .mesh import Path, path_of
from .search import Progress, search
from .system import System

# An extremal that costs this share of the cost's scale more than its start is not the optimum.
_WORSE = 0.01


class _AbstractIndirect(AbstractMethod):
    segments: eqx.AbstractVar[int]
    degree: eqx.AbstractVar[int]
    refinements: eqx.AbstractVar[int]
    start: eqx.AbstractVar[AbstractMethod | None]

    @abc.abstractmethod
    def _steps(self) -> int:
        """The number of steps in the whole mesh."""

    def __check_init__(self) -> None:
        _require_count("degree", self.degree, 2, 12)
        _require_count("refinements", self.refinements, 0, 20)
        if self.start is not None and not isinstance(self.start, AbstractMethod):
            raise InputError(
                "start must be a method such as jf.control.Direct(), or None for zero costates."
            )

    def check(self, model: Model) -> None:
        name = type(self).__name__
        if model.functions["path"] is not None:
            raise InputError(f"{name} takes no path constraints. Use jf.control.Direct().")
        if model.control_set.equalities(model.controls.lower).size:
            raise InputError(
                f"{name} needs a control set with an interior, and this one has equalities. "
                "Use jf.control.Direct()."
            )
        if self.start is not None:
            self.start.check(model)

    def solve(self, model: Model) -> Candidate:
        def iterate() -> tuple[Candidate, Scales, Progress]:
            guess = first_guess(model) if self.start is None else self.start.solve(model)
            sized = _stirred(model, guess) if self.start is None else guess
            system = System(model, scales_of(model, sized))
            progress = search(
                system,
                path_of(system, guess, self._steps(), self.degree),
                warm=self.start is not None,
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

        error = held(jnp.max(path.errors))
        worse = (guess.result == RESULTS.successful) & (cost > guess.cost + _WORSE * scales.cost)
        explained = (guess.result == RESULTS.infeasible) | (guess.result == RESULTS.nonfinite)
        result = RESULTS.where(
            progress.finished & ~worse,
            RESULTS.where(error <= model.tolerance, RESULTS.successful, RESULTS.mesh_too_coarse),
            RESULTS.where(explained, guess.result, RESULTS.not_converged),
        )
        first, later = system.unpack(path.starts[0]), system.unpack(path.stages)
        state_unit, costate_unit = scales.state, scales.cost / scales.state
        return Candidate(
            result=result,
            cost=cost,
            duration=scales.duration * path.duration,
            parameters=scales.parameters * first.parameters,
            mesh=path.mesh,
            initial_state=state_unit * first.state,
            states=state_unit[None, None] * later.state,
            controls=scales.control[None, None] * path.controls,
            initial_costate=costate_unit * first.costate,
            costates=costate_unit[None, None] * later.costate,
            multipliers=jnp.zeros((*path.stages.shape[:2], 0)),
            stationarity=jnp.where(progress.finished, progress.extremal.root.error, jnp.inf),
            complementarity=jnp.where(progress.finished, progress.extremal.shortfall, jnp.inf),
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
    - `start`: the method whose costates are the guess, or `None` to start from zero costates.
    """

    segments: int = eqx.field(default=1, static=True)
    steps: int = eqx.field(default=32, static=True)
    degree: int = eqx.field(default=5, static=True)
    refinements: int = eqx.field(default=2, static=True)
    start: AbstractMethod | None = eqx.field(default_factory=Direct)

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
    - `start`: the method whose costates are the guess, or `None` to start from zero costates.
    """

    segments: int = eqx.field(default=32, static=True)
    degree: int = eqx.field(default=5, static=True)
    refinements: int = eqx.field(default=2, static=True)
    start: AbstractMethod | None = eqx.field(default_factory=Direct)

    def __check_init__(self) -> None:
        _require_count("segments", self.segments, 2, 512)

    def _steps(self) -> int:
        return self.segments


def _stirred(model: Model, guess: Candidate) -> Candidate:
    """`guess` with its start as far out as the states can drive each other, for its scales.

    A straight line leaves a state that starts and ends near zero there, which no flight does.
    """
    start, end = guess.initial_state[None, None], guess.states[-1:, -1:]
    line = start + guess.shares()[..., None] * (end - start)
    sizes = scales_of(model, guess._replace(states=line)).state
    middle = guess.states.shape[0] // 2
    point = (guess.states[middle, 0], guess.controls[middle, 0], guess.parameters)
    slopes = jax.jacfwd(model.rates, 1)(guess.duration / 2, *point)
    coupling = guess.duration * jnp.abs(jnp.nan_to_num(slopes, posinf=0, neginf=0))
    # States drive each other for the duration, or until the motion turns round if that is sooner.
    turns = jnp.trace(jnp.linalg.matrix_power(coupling, 12)) ** (1 / 12)
    gains = coupling / (2 * jnp.maximum(turns, 2))
    sizes = jax.lax.fori_loop(0, len(sizes), lambda _, x: jnp.maximum(x, gains @ x), sizes)
    return guess._replace(initial_state=sizes)


def _cost(system: System, path: Path, running_cost: Array) -> Array:
    first, last = system.unpack(path.starts[0]), system.unpack(path.stages[-1, -1])
    terminal = system.at_ends(first.state, path.duration, last.state, first.parameters)[0]
    mean = jnp.diff(path.mesh) @ running_cost @ radau.rule(path.stages.shape[1]).weights
    return system.scales.cost * (terminal + path.duration * mean)


def _require_count(name: str, count: Any, least: int, most: int) -> None:
    if not isinstance(count, int) or not least <= count <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {count!r}.")
