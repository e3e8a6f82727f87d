"""A designed formation, and its second flight."""

from typing import TYPE_CHECKING, Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS, Disturbance, Record, Reflight, Verification, sentence_of
from ...._solve import AbstractSolution
from ....formation import least_separation, mean_side
from ....numerics import nan_unless, without_derivative
from ....scenario._disturbed import shifted
from ..._reporting import length_text
from .._flight import States, about_chief, fly, misjudged, reflectivity_shifts
from ._approaches import approaches
from ._survey import (
    PER_ORBIT,
    STRIDE,
    Design,
    drifts,
    fly_design,
    positions_of,
    quality_of,
    region_mean,
    region_weights,
    sail_of,
    sample_times,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import SailDesignProblem

_LEAST_QUALITY = 1e-3  # With less, the limits have pushed the formation out of its size band.
_MISS_SHARE = 1e-4  # Of the mean side: how far the second flight may be from the first.


class Merits(NamedTuple):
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


def merits_of(problem: "SailDesignProblem", states: States) -> Merits:
    positions, weights = (
        positions_of(problem, states),
        region_weights(problem, states, smooth=False),
    )
    quality = quality_of(positions, problem.size_band)
    per_orbit = jnp.sum(weights * quality[:-1].reshape(weights.shape), axis=1)
    return Merits(
        quality=quality,
        per_orbit=jnp.where(jnp.any(weights > 0, axis=1), per_orbit, jnp.nan),
        mean_quality=region_mean(weights, quality),
        mean_side=region_mean(weights, jax.vmap(mean_side, 2)(positions)),
        min_separation=jnp.min(approaches(positions, 1)),
        drift=jnp.max(jnp.abs(drifts(problem, states)[:, 0])),
    )


class SailDesignSolution(AbstractSolution):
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

    problem: "SailDesignProblem"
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

    @classmethod
    def _of(cls, problem: "SailDesignProblem", design: Design) -> "SailDesignSolution":
        merits, count = merits_of(problem, design.states), problem.orbits * PER_ORBIT + 1
        useless = merits.mean_quality < _LEAST_QUALITY
        broken = useless | (merits.min_separation < problem.min_separation)
        refused = (design.result == RESULTS.successful) & broken
        result = RESULTS.where(refused, RESULTS.infeasible, design.result)
        lowest = jnp.min(jnp.linalg.norm(design.states[..., :3], axis=-1))
        fell = (result == RESULTS.successful) & (lowest < problem.forces.body.radius)
        result = RESULTS.where(fell, RESULTS.hit_ground, result)
        held = jax.lax.stop_gradient(merits.mean_quality + design.cost)
        designed: dict[str, Any] = {
            "quality_per_orbit": merits.per_orbit,
            "initial_states": design.states[0],
            "characteristic_accelerations": design.strengths,
            "differences": design.offsets[:, :4],
            "mean_side": merits.mean_side,
            "min_separation": merits.min_separation,
            "drift": merits.drift,
            "states": design.states[:count],
            "quality": merits.quality,
        }
        return cls(
            **(designed if problem.shape == "pair" else without_derivative(designed, problem)),
            problem=problem,
            result=result,
            cost=nan_unless(result == RESULTS.successful, design.cost, problem),
            duration=problem.orbits * problem._period,
            mean_quality=held - design.cost,
            times=sample_times(problem)[:count],
        )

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

    def _verify(self) -> Verification:
        if self.result != RESULTS.successful:
            return Verification(False, "There is no design to fly.")
        problem, start, strengths = (
            self.problem,
            self.initial_states,
            self.characteristic_accelerations,
        )
        states, merits, result = second_flight(problem, start, strengths)
        if result != RESULTS.successful:
            return Verification(False, f"The second flight failed. {sentence_of(result)}")
        gaps = np.asarray(states)[..., :3] - np.asarray(self.states)[..., :3]
        miss = float(np.linalg.norm(gaps - gaps[:, :1], axis=-1).max())
        measures = {key: float(value) for key, value in merits.scalars().items()} | {"miss_m": miss}
        failures = {
            "the first flight": not miss <= _MISS_SHARE * measures["mean_side_m"] + 0.01,
            "the separation limit": measures["min_separation_m"] < problem.min_separation,
            "the drift limit": measures["drift_m"] > problem.max_drift,
        }
        message = f"A second flight agrees within {miss:.2g} m about the chief."
        if broken := " and ".join(words for words, failed in failures.items() if failed):
            message = f"The second flight, {miss:.2g} m off, departs from {broken}."
        shifts, effect = reflectivity_shifts(
            states[-1],
            lambda errors: second_flight(problem, start, strengths * (1 + errors))[0][-1],
        )
        return Verification(
            not broken, f"{message} {effect}", measures | shifts, self.times, states
        )

    def _scalars(self) -> dict[str, Array]:
        figures = (self.mean_quality, self.mean_side, self.min_separation, self.drift)
        return Merits(self.quality, self.quality_per_orbit, *figures).scalars()

    def _craft_count(self) -> int:
        return len(self.problem.names) + 1

    def _refly(self, disturbance: Disturbance) -> Reflight:
        sail = misjudged(sail_of(self.problem, self.characteristic_accelerations), disturbance)
        states = fly_design(self.problem, shifted(self.initial_states, disturbance.state), sail)
        return Reflight(self.times[::STRIDE], about_chief(states[: len(self.times) : STRIDE]))

    def _record(self, verification: Verification) -> Record:
        from ._report import record

        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._report import figures

        return {} if verification.states is None else figures(self, verification)


@eqx.filter_jit
def second_flight(
    problem: "SailDesignProblem", start: Array, strengths: Array
) -> tuple[States, Merits, RESULTS]:
    model, times, count = problem.forces, sample_times(problem), problem.orbits * PER_ORBIT + 1
    options = {"accuracy": 1e-10 * problem.chief.a * problem.orbits, "solver": diffrax.Dopri8()}
    states, result = fly(
        model, model.force() + sail_of(problem, strengths), start, times, **options
    )
    least = least_separation(times[:count], states[:count])
    return states[:count], merits_of(problem, states)._replace(min_separation=least), result
