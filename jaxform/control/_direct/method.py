"""The direct method's outer loop: guesses, rescaling and mesh refinement around one solver."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core import RESULTS, InputError
from ...numerics import run_search, select, zeros_like_result
from ...numerics._constrained import (
    OPTIMAL,
    STALLED,
    Outcome,
    interior_point,
    result_of,
    with_derivatives,
)
from .._free import Range
from .._method import AbstractMethod, Candidate
from .._model import Model
from .._scaling import Scales, first_guess, scales_of
from .refinement import mesh_errors, remeshed
from .transcription import Transcription

_MAX_POINTS = 100_000
# One for each guess. A strong barrier puts feasibility before cost.
_COLD_BARRIERS, _WARM_BARRIER = (1e-2, 1e-2, 0.3), 1e-4
_TOLERANCE, _NEARLY_FEASIBLE = 1e-9, 1e-5


class _Solve(NamedTuple):
    """One solution of the programme, with what it takes to build that programme again."""

    like: Candidate
    scales: Scales
    outcome: Outcome
    roughness: Float[Array, ""]
    flown_error: Float[Array, ""]
    held: Bool[Array, ""]


class _Search(NamedTuple):
    refined: Candidate
    best: _Solve
    attempts: Int[Array, ""]
    meshes: Int[Array, ""]
    iterations: Int[Array, ""]
    warm: Bool[Array, ""]
    feasible: Bool[Array, ""]
    done: Bool[Array, ""]


class Direct(AbstractMethod):
    """Legendre pseudospectral collocation, solved by an interior-point method.

    It takes every kind of problem, and its costates are estimated from the multipliers.

    **Attributes:**

    - `segments`: of the mesh. Time and memory grow in proportion, and compile time not at all.
    - `degree`: the number of Radau points in a segment.
    - `refinements`: how often the segments' ends may be moved to where the solution is rough.
    - `max_steps`: of the solver, on each mesh.
    """

    segments: int = eqx.field(default=40, static=True)
    degree: int = eqx.field(default=4, static=True)
    refinements: int = eqx.field(default=8, static=True)
    max_steps: int = eqx.field(default=300, static=True)

    def __check_init__(self) -> None:
        limits = {
            "segments": (1, None),
            "degree": (1, 20),
            "refinements": (0, None),
            "max_steps": (1, None),
        }
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            if not isinstance(value, int) or not least <= value <= (most or value):
                span = f"from {least} to {most}" if most else f"of at least {least}"
                raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
        if self.segments * self.degree > _MAX_POINTS:
            raise InputError(f"segments times degree may be at most {_MAX_POINTS}. Use fewer.")

    def solve(self, model: Model) -> Candidate:
        search = run_search(lambda: self._search(model))
        like, scales, outcome, _, flown_error, _ = search.best
        transcription = Transcription(model, scales, like)
        found = transcription.candidate(*with_derivatives(transcription.program, outcome.iterate))
        coarse = (outcome.status == OPTIMAL) & ~(flown_error <= model.tolerance)
        return found._replace(
            result=RESULTS.where(coarse, RESULTS.mesh_too_coarse, result_of(outcome.status)),
            stationarity=outcome.stationarity,
            complementarity=outcome.complementarity,
            violation=jnp.where(coarse, flown_error, outcome.violation),
            iterations=search.iterations,
        )

    def _search(self, model: Model) -> _Search:
        @jax.jit
        def solve_next(
            refined: Candidate, attempts: Array, warm: Array
        ) -> tuple[_Solve, Candidate, Array]:
            guess = jax.lax.cond(
                warm,
                lambda: refined,
                lambda: first_guess(model, self.segments, self.degree, attempts),
            )
            scales = scales_of(model, guess)
            # Shrinking the time shrinks every defect, which can trap the search far from a plan.
            # So a later guess is first made feasible at its own duration.
            held = ~warm & (attempts > 0) & ~model.duration.fixed
            window = select(held, Range(guess.duration, guess.duration), model.duration)
            transcription = Transcription(
                dataclasses.replace(model, duration=window), scales, guess
            )
            program = transcription.program
            outcome = interior_point(
                program,
                *transcription.start_from(guess),
                mu=jnp.where(warm, _WARM_BARRIER, jnp.array(_COLD_BARRIERS)[attempts]),
                tolerance=jnp.array(_TOLERANCE),
                max_steps=self.max_steps,
            )
            found = transcription.candidate(
                outcome.iterate.z[: len(program.lower)], outcome.iterate.y
            )
            found = found._replace(result=result_of(outcome.status))
            errors = mesh_errors(model, scales, found)
            solve = _Solve(guess, scales, outcome, jnp.sum(errors.roughness), errors.flown, held)
            # The solver's tolerance means little if a variable came out far from its scale.
            sizes = jnp.max(jnp.abs(found.states), axis=(0, 1)) / scales.state
            misjudged = (jnp.max(sizes) > 100) | (jnp.abs(found.cost) < 1e-3 * scales.cost)
            return solve, remeshed(found, errors.roughness), misjudged & ~warm

        def advance(search: _Search) -> _Search:
            new, refined, misjudged = solve_next(search.refined, search.attempts, search.warm)
            old, converged = search.best, new.outcome.status == OPTIMAL
            solved, refining = converged & ~new.held, search.meshes > 0
            # Once some plan is known to be feasible, a failure is no longer evidence against one.
            failure = jnp.where(search.feasible, STALLED, new.outcome.status)
            outcome = new.outcome._replace(status=jnp.where(solved, OPTIMAL, failure))
            new = new._replace(outcome=outcome)
            nearer = search.warm | (outcome.violation < old.outcome.violation / 2)
            first = ~converged & ((search.attempts == 0) | nearer)
            better = jnp.where(
                refining, solved & (new.roughness < 2 * old.roughness), solved | first
            )
            meshes, attempts = search.meshes + solved, search.attempts + ~search.warm
            smooth = (new.roughness < model.tolerance / 100) & ~misjudged
            finished = solved & (smooth | (meshes > self.refinements))
            # A solve that stalls so near a plan had the wrong scales, and shows better ones.
            rescale = ~search.warm & ~converged & (outcome.violation < _NEARLY_FEASIBLE)
            exhausted = ~converged & ~rescale & (refining | (attempts >= len(_COLD_BARRIERS)))
            return _Search(
                refined=refined._replace(result=RESULTS.successful),
                best=select(better, new, old),
                attempts=attempts,
                meshes=meshes,
                iterations=search.iterations + outcome.iterations,
                warm=converged | rescale,
                feasible=search.feasible | converged,
                done=finished | exhausted,
            )

        none, no = jnp.array(0), jnp.array(False)
        blank = zeros_like_result(lambda: first_guess(model, self.segments, self.degree))
        nothing = zeros_like_result(solve_next, blank, none, no)[0]
        start = _Search(blank, nothing, none, none, none, no, no, no)
        return jax.lax.while_loop(lambda search: ~search.done, advance, start)
