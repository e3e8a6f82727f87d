"""The direct method: its settings, and the sizes of mesh that it goes through."""

import dataclasses
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ..._core import RESULTS, InputError
from ...numerics import run_search, zeros_like_result
from ...numerics._constrained import OPTIMAL, result_of, with_derivatives
from .._candidate import Candidate
from .._method import AbstractMethod
from .._model import Model
from . import starts
from .search import MARGIN, Search, Solve
from .transcription import Transcription

_MAX_POINTS = 100_000
_GROWTH = 4  # from one size of mesh to the next


class Direct(AbstractMethod):
    """Legendre pseudospectral collocation, solved by an interior-point method.

    It takes every kind of problem, and its costates are estimated from the multipliers.

    **Attributes:**

    - `segments`: of the first mesh. Time and memory grow in proportion, but not compile time.
    - `degree`: the number of Radau points in a segment.
    - `refinements`: how often, on each size of mesh, the segments' ends may be moved to switches
        and to where the solution is rough. With 0 the mesh stays as it is.
    - `max_steps`: of the solver, in each solve.
    - `max_segments`: a mesh that cannot meet the tolerance grows fourfold, up to this size. By
        default that is 16 times `segments` in a plain call, which compiles a larger mesh only if it
        is needed. Under `jit`, `vmap` and `grad` every size is compiled, so the default is 4 times
        `segments`, and histories are padded to it by repeating their last row.
    - `starts`: how many guesses to solve from at least, keeping the cheapest plan. Five are tried
        anyway when the first fails or converges slowly, and the sixth when those fail.
    """

    segments: int = eqx.field(default=40, static=True)
    degree: int = eqx.field(default=4, static=True)
    refinements: int = eqx.field(default=8, static=True)
    max_steps: int = eqx.field(default=300, static=True)
    max_segments: int | None = eqx.field(default=None, static=True)
    starts: int = eqx.field(default=1, static=True)
    _search_class: type[Search] = eqx.field(default=Search, static=True, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        limits = {
            "segments": (1, None),
            "degree": (1, 20),
            "refinements": (0, None),
            "max_steps": (1, None),
            "starts": (1, starts.COUNT),
            **({} if self.max_segments is None else {"max_segments": (self.segments, None)}),
        }
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            if not isinstance(value, int) or not least <= value <= (most or value):
                span = f"from {least} to {most}" if most else f"of at least {least}"
                raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
        if (self.max_segments or self.segments) * self.degree > _MAX_POINTS:
            raise InputError(f"segments times degree may be at most {_MAX_POINTS}. Use fewer.")

    def solve(self, model: Model) -> Candidate:
        model = model.traced_once()
        found = _candidate(model, *run_search(lambda: self._search(self.segments).run(model)))
        for segments in self._larger_meshes(_GROWTH):
            found = self._grown(model, found, segments)
        return found

    def _search(self, segments: int) -> Search:
        settings = self.degree, self.refinements, self.max_steps, self.starts
        return self._search_class(segments, *settings)

    def _on_first_mesh(self) -> "Direct":
        return dataclasses.replace(self, max_segments=self.segments)

    def _larger_meshes(self, usual: int = _GROWTH**2) -> list[int]:
        most = min(self.max_segments or usual * self.segments, _MAX_POINTS // self.degree)
        sizes = [self.segments]
        while self.refinements and sizes[-1] < most:
            sizes.append(min(_GROWTH * sizes[-1], most))
        return sizes[1:]

    def _grown(self, model: Model, coarse: Candidate, segments: int) -> Candidate:
        """On a mesh of `segments`, if it is needed and does better. Else the same one, padded."""
        needed, model = is_too_coarse(model.tolerance, coarse), model.traced_once()

        def search() -> tuple[Solve, Array]:
            refine = jax.jit(lambda: self._search(segments).run(model, coarse))
            return jax.lax.cond(needed, refine, lambda: zeros_like_result(refine))

        best, iterations = run_search(search)
        error = cast(Array, coarse.mesh_error)
        better = needed & (best.outcome.status == OPTIMAL) & (best.flown_error < error)
        return jax.lax.cond(
            better,
            lambda: _candidate(model, best, coarse.iterations + iterations),
            lambda: coarse.padded(segments)._replace(iterations=coarse.iterations + iterations),
        )


def is_too_coarse(tolerance: Array, found: Candidate) -> Bool[Array, ""]:
    solved = (found.result == RESULTS.successful) | (found.result == RESULTS.mesh_too_coarse)
    return solved & (found.mesh_error > tolerance / MARGIN)  # type: ignore[operator]


def _candidate(model: Model, best: Solve, iterations: Array) -> Candidate:
    transcription, outcome = Transcription(model, best.scales, best.like, best.aids), best.outcome
    found = transcription.candidate(*with_derivatives(transcription.program, outcome.iterate))
    coarse = (outcome.status == OPTIMAL) & ~(best.local_error <= model.tolerance)
    return found._replace(
        result=RESULTS.where(coarse, RESULTS.mesh_too_coarse, result_of(outcome.status)),
        stationarity=outcome.stationarity,
        complementarity=outcome.complementarity,
        violation=jnp.where(coarse, best.local_error, outcome.violation),
        iterations=iterations,
        mesh_error=best.flown_error,
    )
