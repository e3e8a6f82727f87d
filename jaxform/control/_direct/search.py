"""The loop around the solver: starts, continuation, and then refinement of the best.

Every solve is the same compiled programme, and differs only in its numbers.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ..._core import RESULTS
from ...numerics import select, zeros_like_result
from ...numerics._constrained import OPTIMAL, STALLED, Outcome, interior_point, result_of
from .._candidate import Candidate
from .._model import Model, Scalar
from .._scaling import Scales, scales_of
from .controls import by_minimum_principle, has_convex_cost
from .refinement import cost_unit, mesh_errors, remeshed, switches
from .starts import COUNT, LINES, Start, line_number, start_number
from .transcription import Aids, Transcription

_WARM_BARRIER, _RETRY_BARRIER = 1e-5, 1e-3
_TOLERANCE, _ROUGH_TOLERANCE, _NEARLY_FEASIBLE = 1e-9, 1e-4, 1e-5
# The continuation in the ends: their weight begins at this, and grows by a factor to the last.
_FIRST_WEIGHT, _WEIGHT_GROWTH, _LAST_WEIGHT = 1.0, 10.0, 1e3
_LAST_AUTHORITY = 1.5  # Each step takes the root of a raised authority, and from here on none.
_SMOOTHING = 1e-2
_EASY_STEPS = 100  # A first start that takes more may well have missed the best optimum.
_COST_RANGE = 30.0  # The scale of a known cost is at most so many times the cost.
_NO_COST = 1e-20  # of its scale: the square of rounding
_MAX_ESCAPES = 5  # from local minima of the Hamiltonian, on each size of mesh
_WILD = 0.2  # A solution with such errors between its points may exist only on its mesh.
_PROGRESS, _PATIENCE = 0.7, 2  # Meshes in a row may fail to cut the error to this share.
MARGIN = 3.0  # between the estimate of a flight's miss and the tolerance


class Solve(NamedTuple):
    """One solution of the programme, with what it takes to build that programme again."""

    like: Candidate
    scales: Scales
    aids: Aids
    outcome: Outcome
    cost: Scalar
    roughness: Scalar
    local_error: Scalar
    flown_error: Scalar
    refined: Candidate  # the solution on a better mesh
    misjudged: Bool[Array, ""]  # whether a variable came out far from its scale
    trapped: Bool[Array, ""]  # whether the minimum principle shows a better control


class _Task(NamedTuple):
    """What to solve next: a new start, or else the `guess`."""

    cold: Bool[Array, ""]
    guess: Candidate
    barrier: Scalar
    aids: Aids


class _State(NamedTuple):
    task: _Task
    best: Solve
    starts: Int[Array, ""]
    meshes: Int[Array, ""]
    escapes: Int[Array, ""]
    setbacks: Int[Array, ""]
    iterations: Int[Array, ""]
    feasible: Bool[Array, ""]
    thorough: Bool[Array, ""]
    done: Bool[Array, ""]


@dataclasses.dataclass(frozen=True)
class Search:
    """The settings of `Direct`, on a mesh of one size."""

    segments: int
    degree: int
    refinements: int
    max_steps: int
    starts: int

    def run(self, model: Model, coarse: Candidate | None = None) -> tuple[Solve, Int[Array, ""]]:
        """The best solve, and the count of all iterations. A `coarse` solution is only refined."""
        none, no, zero = jnp.array(0), jnp.array(False), jnp.zeros(())
        if coarse is None:
            guess = zeros_like_result(lambda: self._start(model, none)).guess
        else:
            guess = self._refined(model, scales_of(model, coarse), coarse)[0]
        aids = Aids.none(zero if coarse is None else self._smoothing(model, coarse))
        task = _Task(no | (coarse is None), guess, zero + _WARM_BARRIER, aids)
        solve = jax.jit(functools.partial(self._solve, model, coarse is None))
        nothing = zeros_like_result(solve, task, none, no)
        nothing = nothing._replace(roughness=zero + jnp.inf, refined=guess, aids=aids)
        state = _State(
            task, nothing, none, none + (coarse is not None), none, none, none, no, no, no
        )

        def advance(state: _State) -> _State:
            new = solve(state.task, state.starts, state.escapes < _MAX_ESCAPES)
            state = state._replace(iterations=state.iterations + new.outcome.iterations)
            refining = self._after_mesh(model, state, new)
            if coarse is not None:
                return refining
            return select(state.meshes > 0, refining, self._after_start(model, state, new))

        state = jax.lax.while_loop(lambda state: ~state.done, advance, state)
        return state.best, state.iterations

    def _smoothing(self, model: Model, guess: Candidate) -> Scalar:
        """A mesh that stays as it is would keep the bias, and a convex cost needs none."""
        if not self.refinements:
            return jnp.zeros(())
        return jnp.where(has_convex_cost(model, guess), 0.0, _SMOOTHING)

    def _start(self, model: Model, number: Int[Array, ""]) -> Start:
        return start_number(model, self.segments, self.degree, number)

    def _has_more_starts(self, model: Model, state: _State) -> Bool[Array, ""]:
        # The last start is a long continuation, and is kept for when all the others have failed.
        most = COUNT + (model.guess is not None) - (state.best.outcome.status == OPTIMAL)
        return (state.thorough & (state.starts < most)) | (state.starts < self.starts)

    def _scales(self, model: Model, start: Start) -> Scales:
        guess, scales = start.guess, scales_of(model, start.guess, start.flown)
        # An idle control with a distant bound can put the cost's scale far above the cost.
        nearer = jnp.minimum(_COST_RANGE * jnp.abs(guess.cost), scales.cost)
        known = (guess.result == RESULTS.successful) & (nearer > _NO_COST * scales.cost)
        return scales._replace(cost=jnp.where(known, nearer, scales.cost))

    def _freed(self, model: Model, scales: Scales, found: Candidate) -> tuple[Candidate, Array]:
        if not self.refinements:
            return found, jnp.array(False)
        return by_minimum_principle(model, scales, found)

    def _refined(
        self, model: Model, scales: Scales, found: Candidate
    ) -> tuple[Candidate, tuple[Scalar, Scalar, Scalar]]:
        errors, refined = mesh_errors(model, scales, found), found
        if self.refinements:
            corners = switches(model, scales, found)
            refined = remeshed(found, errors.roughness, corners, self.segments)
        refined = refined._replace(result=RESULTS.successful, mesh_error=None)
        return refined, (jnp.sum(errors.roughness), errors.local, errors.flown)

    def _solve(
        self, model: Model, may_start: bool, task: _Task, number: Array, may_escape: Array
    ) -> Solve:
        no, aids = jnp.array(False), task.aids
        start = Start(task.guess, task.barrier, no, no, aids.authority)
        if may_start:
            start = jax.lax.cond(task.cold, lambda: self._start(model, number), lambda: start)
            # Shrinking the time shrinks every defect, which can trap the search far from a plan.
            # So a later guess is first made feasible at its own duration.
            timed = ~model.duration.fixed | (model.phases > 0)
            weight, smoothing = _FIRST_WEIGHT * start.loose, self._smoothing(model, start.guess)
            first = Aids(timed & (number > 0), weight, start.authority, smoothing)
            aids = select(task.cold, first, aids)
        guess, scales = start.guess, self._scales(model, start)
        transcription = Transcription(model, scales, guess, aids)
        outcome = interior_point(
            transcription.program,
            *transcription.start_from(guess),
            mu=start.barrier,
            tolerance=jnp.where(_is_aided(aids), _ROUGH_TOLERANCE, _TOLERANCE),
            max_steps=self.max_steps,
        )
        x = outcome.iterate.z[: len(transcription.program.lower)]
        found = transcription.candidate(x, outcome.iterate.y)
        found = found._replace(result=result_of(outcome.status))
        refined, errors = self._refined(model, scales, found)
        freed, trapped = self._freed(model, scales, found)
        trapped &= may_escape & (outcome.status == OPTIMAL) & (aids.authority == 1)
        found = found._replace(controls=jnp.where(trapped, freed.controls, found.controls))
        # On the way to a plan, the mesh should not follow features that will move.
        refined = select(
            _is_aided(aids) | trapped, found._replace(result=RESULTS.successful), refined
        )
        noise = model.tolerance / 100 * jnp.abs(found.cost) + _NO_COST * scales.cost
        moved = jnp.abs(found.cost - guess.cost) > noise
        misjudged = _is_misjudged(scales, aids, found, task.cold | moved)
        return Solve(guess, scales, aids, outcome, found.cost, *errors, refined, misjudged, trapped)

    def _is_smooth(self, model: Model, solve: Solve) -> Bool[Array, ""]:
        small = (solve.roughness < model.tolerance / 100) & ~solve.misjudged & ~solve.trapped
        return small & (solve.flown_error < model.tolerance / MARGIN)

    def _after_start(self, model: Model, state: _State, new: Solve) -> _State:
        old, aids, cold = state.best, new.aids, state.task.cold
        converged, loose = new.outcome.status == OPTIMAL, aids.eased
        solved, count = converged & ~_is_aided(aids), state.starts + cold
        # Once some plan is known to be feasible, a failure is no longer evidence against one.
        failure = jnp.where(state.feasible | loose | converged, STALLED, new.outcome.status)
        new = new._replace(outcome=new.outcome._replace(status=jnp.where(solved, OPTIMAL, failure)))
        had, nearer = (
            old.outcome.status == OPTIMAL,
            new.outcome.violation < old.outcome.violation / 2,
        )
        tells = ~converged & ~loose & ((count == 1) | (state.feasible & ~cold) | nearer)
        cheaper = _merit(new, old.scales) < _merit(old, old.scales) - 1e-6 * old.scales.cost
        best = select(jnp.where(had, solved & cheaper, solved | tells), new, old)

        # A solve that stalls so near a plan had the wrong scales, and shows better ones.
        rescale = cold & ~converged & ~loose & (new.outcome.violation < _NEARLY_FEASIBLE)
        goes_on = (converged & ~solved) | rescale
        weight = jnp.where(aids.end_weight < _LAST_WEIGHT, _WEIGHT_GROWTH * aids.end_weight, 0)
        held = aids.held & (weight > 0)
        barrier = jnp.where(loose, _RETRY_BARRIER, _WARM_BARRIER)
        authority = jnp.where(aids.authority > _LAST_AUTHORITY, jnp.sqrt(aids.authority), 1)
        aids = Aids(held, weight, authority, aids.smoothing)
        onward = _Task(jnp.array(False), new.refined, barrier, aids)
        thorough = state.thorough | (~goes_on & ~solved) | (state.iterations > _EASY_STEPS)
        thorough |= solved & (new.local_error > _WILD)
        state = state._replace(best=best, starts=count, thorough=thorough)
        more = self._has_more_starts(model, state)
        chosen = ~goes_on & ~more
        refines = chosen & (best.outcome.status == OPTIMAL) & (self.refinements > 0)
        refines &= ~self._is_smooth(model, best)
        task = _refining(best, _WARM_BARRIER)._replace(cold=more)
        return state._replace(
            task=select(goes_on, onward, task),
            meshes=1 * refines,
            feasible=state.feasible | (converged & ~loose),
            done=chosen & ~refines,
        )

    def _after_mesh(self, model: Model, state: _State, new: Solve) -> _State:
        old, solved = state.best, new.outcome.status == OPTIMAL
        saved = (old.cost - new.cost) / cost_unit(new.scales, new.cost)
        freed = solved & old.trapped & (saved > 0)
        best = select(freed | (solved & ((_error(new) < _error(old)) | old.misjudged)), new, old)
        gained = freed | (solved & ((_error(new) < _PROGRESS * _error(old)) | old.misjudged))
        setbacks = jnp.where(gained, 0, state.setbacks + 1)
        escapes = state.escapes + (old.trapped | new.trapped)
        spent = (state.meshes >= self.refinements + jnp.minimum(escapes, _MAX_ESCAPES)) | (
            setbacks >= _PATIENCE
        )
        steady = (jnp.abs(saved) < model.tolerance / 100) & (old.outcome.status == OPTIMAL)
        steady &= (
            solved & ~best.trapped & ~best.misjudged & (best.flown_error < model.tolerance / 10)
        )
        finished = steady | ((best.outcome.status == OPTIMAL) & self._is_smooth(model, best))
        task = select(solved, _refining(new, _WARM_BARRIER), _refining(best, _RETRY_BARRIER))
        return state._replace(
            task=task,
            best=best,
            meshes=state.meshes + 1,
            escapes=escapes,
            setbacks=setbacks,
            done=finished | spent,
        )


class NearlyLinearSearch(Search):
    """It starts from lines alone and leaves the controls be, so it has less to compile."""

    def _smoothing(self, model: Model, guess: Candidate) -> Scalar:
        return jnp.zeros(())

    def _start(self, model: Model, number: Int[Array, ""]) -> Start:
        return line_number(model, self.segments, self.degree, number)

    def _has_more_starts(self, model: Model, state: _State) -> Bool[Array, ""]:
        return (state.starts < LINES) & (state.best.outcome.status != OPTIMAL)

    def _scales(self, model: Model, start: Start) -> Scales:
        return scales_of(model, start.guess, start.flown)

    def _freed(self, model: Model, scales: Scales, found: Candidate) -> tuple[Candidate, Array]:
        return found, jnp.array(False)


def _is_aided(aids: Aids) -> Bool[Array, ""]:
    return aids.held | aids.eased


def _is_misjudged(scales: Scales, aids: Aids, found: Candidate, moved: Array) -> Bool[Array, ""]:
    """The solver's tolerance means little then, and the smoothing may have weighed far too much."""
    states, controls = (jnp.max(jnp.abs(x), axis=(0, 1)) for x in (found.states, found.controls))
    loose = jnp.any(states > 100 * scales.state) | (jnp.abs(found.cost) < 1e-3 * scales.cost)
    heavy = jnp.any(controls > 2 * scales.control) | (found.duration < scales.duration / 2)
    return (moved & loose) | ((aids.smoothing > 0) & heavy)


def _error(solve: Solve) -> Scalar:
    """What refinement lessens. Defects of either sign hardly show in a flight, and count less."""
    return solve.flown_error + solve.roughness / 10


def _merit(solve: Solve, scales: Scales) -> Scalar:
    """A solution may owe a low cost to the errors of its mesh."""
    return solve.cost + scales.cost * jnp.nan_to_num(solve.local_error, nan=jnp.inf)


def _refining(solve: Solve, barrier: Scalar | float) -> _Task:
    barrier = jnp.where(solve.trapped, jnp.zeros(()) + _RETRY_BARRIER, barrier)
    return _Task(jnp.array(False), solve.refined, barrier, Aids.none(solve.aids.smoothing))
