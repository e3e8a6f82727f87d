"""A designed formation, and its second flight."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS, Record, Variable, Verification, program, sentence_of
from ....formation import mean_side
from ....numerics import nan_unless, without_derivative
from ....planning._flight_plan import FlightPlan
from ....planning._verification import Flight
from ..._mission import solver
from ..._reporting import length_text
from .. import _checks
from .._flight import AbstractSailSolution, States, sail_plan
from ._approaches import approaches, window_samples
from ._measures import (
    drifts,
    positions_of,
    quality_of,
    region_mean,
    region_weights,
    sail_of,
    sample_times,
)
from ._pair import design_pair
from ._problem import PER_ORBIT, STRIDE, SailDesignProblem
from ._search import Effort, design_figure

_LEAST_QUALITY = 1e-3  # With less, the limits have pushed the formation out of its size band.
_MISS_SHARE = 1e-4  # Of the mean side: how far the second flight may be from the first.


class Measures(NamedTuple):
    quality: Float[Array, " time"]
    per_orbit: Float[Array, " orbit"]
    mean_quality: Float[Array, ""]
    mean_side: Float[Array, ""]
    min_separation: Float[Array, ""]
    drift: Float[Array, ""]

    def scalars(self) -> dict[str, Array]:
        return {
            "mean_quality": self.mean_quality,
            "mean_side_m": self.mean_side,
            "min_separation_m": self.min_separation,
            "drift_m": self.drift,
        }


@program
def measures_of(problem: SailDesignProblem, states: States) -> Measures:
    positions, weights = (
        positions_of(problem, states),
        region_weights(problem, states, smooth=False),
    )
    quality = quality_of(positions, problem.size_band)
    chords = positions[..., window_samples(*[problem.orbits * PER_ORBIT] * 2)]
    per_orbit = jnp.sum(weights * quality[:-1].reshape(weights.shape), axis=1)
    return Measures(
        quality=quality,
        per_orbit=jnp.where(jnp.any(weights > 0, axis=1), per_orbit, jnp.nan),
        mean_quality=region_mean(weights, quality),
        mean_side=region_mean(weights, jax.vmap(mean_side, 2)(positions)),
        min_separation=jnp.min(approaches(list(chords))),
        drift=jnp.max(jnp.abs(drifts(problem, states)[:, 0])),
    )


class SailDesignSolution(AbstractSailSolution):
    """A formation of sails. Arrays over craft begin with the chief.

    For a triangle or a tetrahedron the derivatives of the design itself are NaN, because many
    are equally good. `cost` and `mean_quality` have theirs.

    **Attributes:**

    - `mean_quality`: the mean of `quality_per_orbit`, each over that orbit's samples in the region.
    - `cost`: 1 less the mean quality, but with the samples at the region's edges counted in part,
        which makes it smooth. The two differ by about 1e-4.
    - `initial_states`: ecliptic inertial, m and m/s, shape (craft, 6).
    - `characteristic_accelerations`: m/s², shape (craft,).
    - `differences`: each deputy's osculating a, e, longitude of perigee and mean anomaly less the
        chief's, shape (deputy, 4). They are the `targets` of an establishment.
    - `mean_side`, `min_separation`: in the region and over the whole flight, m.
    - `drift`: the largest of any deputy, as for `max_drift`, m.
    - `times`, `states`, `quality`: at 400 even samples in each Kepler period, and at the end.
    """

    problem: SailDesignProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    mean_quality: Float[Array, ""]
    quality_per_orbit: Float[Array, " orbit"]
    initial_states: Float[Array, "craft 6"]
    characteristic_accelerations: Float[Array, " craft"]
    differences: Float[Array, "deputy 4"]
    mean_side: Float[Array, ""]
    min_separation: Float[Array, ""]
    drift: Float[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 6"]
    quality: Float[Array, " time"]
    cost_unit: str = eqx.field(default="", static=True, kw_only=True)

    @property
    def message(self) -> str:
        shape, side = self.problem.shape, float(self.mean_side)
        figures = (
            f"a mean quality of {float(self.mean_quality):.4f}, a mean side of {side:.0f} m and a "
            f"least separation of {float(self.min_separation):.0f} m"
        )
        if self.result == RESULTS.successful:
            return f"Solved: the {shape} has {figures}."
        if self.result == RESULTS.infeasible and np.isnan(self.quality_per_orbit).all():
            highest = np.linalg.norm(self.states[:, 0, :3], axis=1).max()
            return (
                f"Under the sail the chief stays within {highest / 1e3:.0f} km, so it never passes "
                "the region_min_radius."
            )
        if self.result == RESULTS.infeasible and self.characteristic_accelerations.min() < 0:
            return "With these offsets, the pair found needs a sail that pulls towards the Sun."
        if self.result == RESULTS.infeasible:
            return (
                f"A local search found no {shape} that keeps the size_band and the limits, which "
                f"is no proof. The nearest has {figures}, and drifts "
                f"{length_text(float(self.drift))} an orbit."
            )
        if self.result == RESULTS.not_converged and shape == "pair":
            return f"No pair without drift was found; the last has a mean range of {side:.0f} m."
        if self.result == RESULTS.not_converged:
            return f"The search did not settle; its last {shape} has {figures}."
        return sentence_of(self.result)

    def _scalars(self) -> dict[str, Array]:
        figures = (self.mean_quality, self.mean_side, self.min_separation, self.drift)
        return Measures(self.quality, self.quality_per_orbit, *figures).scalars()

    def _flight_plan(self) -> FlightPlan:
        problem, sail = self.problem, sail_of(self.problem, self.characteristic_accelerations)
        flight = self.initial_states, self.times[::STRIDE], problem.chief.a
        return sail_plan(problem.forces, sail, *flight, min_separation=problem.min_separation)

    @program
    def _delivered(self, fineness: float) -> FlightPlan:
        """The drift needs whole revolutions, so the flight goes on a little."""
        times = sample_times(self.problem)
        return dataclasses.replace(self._flight_plan(), times=times, samples=len(self.times))

    def _measure(self, flight: Flight) -> Verification:
        problem, states = self.problem, self._in_ecliptic(np.vstack([flight.states, flight.beyond]))
        measured, states = measures_of(problem, states), states[: len(self.times)]
        gaps = np.asarray(states)[..., :3] - np.asarray(self.states)[..., :3]
        miss = float(np.linalg.norm(gaps - gaps[:, :1], axis=-1).max())
        measures = {key: float(value) for key, value in measured.scalars().items()} | {
            "miss_m": miss
        }
        failures = {
            "the first flight": not miss <= _MISS_SHARE * measures["mean_side_m"] + 0.01,
            "the drift limit": measures["drift_m"] > problem.max_drift,
        }
        message = f"A second flight agrees within {miss:.2g} m about the chief."
        if broken := " and ".join(words for words, failed in failures.items() if failed):
            message = f"The second flight, {miss:.2g} m off, departs from {broken}."
        return Verification(not broken, message, measures, self.times, states)

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        strengths = self.characteristic_accelerations
        summary = {
            "quality_per_orbit": self.quality_per_orbit,
            "initial_states": self.initial_states,
            "characteristic_acceleration_m_s2": strengths,
            "differences": self.differences,
        }
        if flight is None:
            return Record(dict.fromkeys([*self._scalars(), *summary]))
        variables = {
            "quality": Variable(("time",), self.quality, "", "quality factor"),
            "characteristic_acceleration": Variable(("craft",), strengths, "m/s^2", "of the sail"),
        }
        return Record(summary, variables)


@solver.register
def design_formation(
    problem: SailDesignProblem, effort: Effort | None = None
) -> SailDesignSolution:
    design = design_pair(problem) if problem.shape == "pair" else design_figure(problem, effort)
    valid = (
        _checks.is_valid(problem, problem.chief)
        & (problem.min_separation >= 0)
        & (problem.max_drift > 0)
    )
    valid &= problem.region_min_radius < problem.chief.a * (1 + problem.chief.e)
    if problem.size_band is not None:
        gaps = jnp.diff(problem.size_band)
        valid &= (problem.size_band[0] >= 0) & (gaps[0] > 0) & (gaps[1] >= 0) & (gaps[2] > 0)
    design = design._replace(result=RESULTS.where(valid, design.result, RESULTS.invalid_input))
    measured, count = measures_of(problem, design.states), problem.orbits * PER_ORBIT + 1
    useless = measured.mean_quality < _LEAST_QUALITY
    broken = useless | (measured.min_separation < problem.min_separation)
    refused = (design.result == RESULTS.successful) & broken
    result = RESULTS.where(refused, RESULTS.infeasible, design.result)
    lowest = jnp.min(jnp.linalg.norm(design.states[..., :3], axis=-1))
    fell = (result == RESULTS.successful) & (lowest < problem.forces.body.radius)
    result = RESULTS.where(fell, RESULTS.hit_ground, result)
    held = jax.lax.stop_gradient(measured.mean_quality + design.cost)
    designed: dict[str, Any] = {
        "quality_per_orbit": measured.per_orbit,
        "initial_states": design.states[0],
        "characteristic_accelerations": design.strengths,
        "differences": design.offsets[:, :4],
        "mean_side": measured.mean_side,
        "min_separation": measured.min_separation,
        "drift": measured.drift,
        "states": design.states[:count],
        "quality": measured.quality,
    }
    return SailDesignSolution(
        **(designed if problem.shape == "pair" else without_derivative(designed, problem)),
        problem=problem,
        result=result,
        cost=nan_unless(result == RESULTS.successful, design.cost, problem),
        duration=problem.orbits * problem._period,
        mean_quality=held - design.cost,
        times=sample_times(problem)[:count],
    )
