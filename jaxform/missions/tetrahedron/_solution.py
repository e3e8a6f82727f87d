"""The best attitude plan that was found, and its check."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification, sentence_of
from ..._solve import AbstractSolution, solve
from ...numerics import nan_unless, run_search, without_derivative
from ...scenario._disturbed import disturbed_flight
from .._reporting import MODEL_ERROR, length_text
from ._arcs import DENSITY, ArcAttitude
from ._derivative import with_cost_gradient
from ._flight import ACCURACY, Flight, fly, with_attitude
from ._search import attitude_of, keeps_limits, search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import TetrahedronRepairProblem

CHECK_DENSITY = 3 * DENSITY
_CHECK_ACCURACY = 0.03  # m
_RATIOS_TRIED = (2.0, 5.0, 0.2, 20.0)


class TetrahedronRepairSolution(AbstractSolution):
    """An attitude plan. An infeasible result holds the best one too.

    Only `cost` has derivatives; those of the rest are NaN.

    **Attributes:**

    - `attitude`: the plan, as a pointing law for `spacecraft.Panels`.
    - `quality_range`, `uncontrolled_quality_range`: [least, greatest] in the last region.
    - `peak_torque`, `min_separation`: N m and m, over all craft and times.
    - `iterations`: evaluations of the linear model that guides the search.
    - `times`: s. They crowd towards perigee.
    - `states`: GCRF, m and m/s, shape (time, 4, 6).
    - `quality`: at those times.
    - `angles`, `torques`: roll, pitch and yaw in rad, and N m in body axes, shape (time, 4, 3).
    """

    problem: "TetrahedronRepairProblem"
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    attitude: ArcAttitude
    quality_range: Float[Array, "2"]
    uncontrolled_quality_range: Float[Array, "2"]
    peak_torque: Float[Array, ""]
    min_separation: Float[Array, ""]
    iterations: Int[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time 4 6"]
    quality: Float[Array, " time"]
    angles: Float[Array, "time 4 3"]
    torques: Float[Array, "time 4 3"]
    _uncontrolled: Float[Array, " time"] = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="", static=True, kw_only=True)

    def _keeps_a_plan(self) -> bool:
        return bool(self.result == RESULTS.infeasible)

    @property
    def message(self) -> str:
        if not self.has_plan:
            return sentence_of(self.result)
        low, high = np.asarray(self.quality_range)
        found = f"the quality stays within {low:.3f} and {high:.3f}"
        if self.result == RESULTS.successful:
            return f"Solved: {found}."
        broken = _broken(self.problem, (low, high), self.peak_torque, self.min_separation)
        broken = broken or "the limit on torque"
        return (
            f"No plan was found that keeps {broken}. The search is local, so that is no proof. "
            f"In the best plan, {found}.{self._what_binds()} {self._remedy()}"
        )

    def _what_binds(self) -> str:
        problem, binding = self.problem, []
        if self.peak_torque > 0.97 * problem.max_torque:
            binding.append("torque")
        if np.any(np.abs(self.angles).max(axis=(0, 1)) > 0.98 * np.asarray(problem.max_angles)):
            binding.append("angles")
        if self.min_separation < 1.01 * problem.min_separation:
            binding.append("separation")
        return f" It reaches the limits on {' and '.join(binding)}." if binding else ""

    def _remedy(self) -> str:
        """Another area-to-mass ratio, if a search with it succeeds. Strong drag calls for less."""

        def scaled(ratio: float) -> "TetrahedronRepairSolution":
            mass = self.problem.forces.craft.mass / ratio  # type: ignore[union-attr]
            changed = eqx.tree_at(lambda problem: problem.forces.craft.mass, self.problem, mass)
            return solve(changed, throw=False)

        for ratio in _RATIOS_TRIED:
            if scaled(ratio).result == RESULTS.successful:
                return (
                    f"With {ratio:.2g} times the area-to-mass ratio a plan is found: multiply "
                    f"the mass by {1 / ratio:g}."
                )
        least, most = min(_RATIOS_TRIED), max(_RATIOS_TRIED)
        return f"Area-to-mass ratios from {least:g} to {most:g} times this one gave none either."

    def _verify(self) -> Verification:
        if not self.has_plan:
            return Verification(False, "There is no plan to fly.")
        problem, flight = self.problem, second_flight(self.problem, self.attitude)
        if flight.result != RESULTS.successful:
            return Verification(False, f"The second flight failed. {sentence_of(flight.result)}")
        quality = np.asarray(problem._in_last_region(flight.quality, CHECK_DENSITY))
        least, greatest = flight.quality_range.tolist()
        peak = float(np.linalg.norm(flight.torques, axis=-1).max())
        states = np.asarray(flight.states)[:, :: CHECK_DENSITY // DENSITY].reshape(-1, 4, 6)
        measures = {
            "least_quality": least,
            "greatest_quality": greatest,
            "largest_departure": max(abs(least - 1), abs(greatest - 1)),
            "mean_departure": float(np.abs(quality - 1).mean()),
            "peak_torque_n_m": peak,
            "min_separation_m": float(flight.separation),
            "miss_m": float(np.linalg.norm((states - self.states)[..., :3], axis=-1).max()),
        }
        broken = _broken(problem, (least, greatest), peak, flight.separation)
        message = (
            f"The second flight breaks {broken}."
            if broken
            else "The second flight keeps every limit."
        )
        shifts, effects = self._model_errors(flight)
        return Verification(
            not broken,
            f"{message} {effects}",
            measures | shifts,
            self.times,
            jax.device_put(states),
        )

    def _model_errors(self, planned: Flight) -> tuple[dict[str, float], str]:
        """How far stronger light or denser air moves the same plan: summary keys, and words."""
        problem, percent = self.problem, f"{100 * MODEL_ERROR:.0f} %"
        errors: dict[str, tuple[str, Callable[[Any], Array]]] = {}
        if problem.forces.radiation is not None:
            errors["reflectivity"] = (
                f"Light that pushes {percent} harder",
                lambda p: p.forces.radiation,
            )
        if problem.forces.atmosphere is not None:
            # Drag grows with cd as with density, whatever the model of the air.
            errors["density"] = f"Air {percent} denser", lambda p: p.forces.craft.cd
        shifts: dict[str, float] = {}
        sentences = []
        for name, (cause, where) in errors.items():
            changed = eqx.tree_at(where, problem, replace_fn=lambda x: (1 + MODEL_ERROR) * x)
            flight = second_flight(changed, self.attitude)
            if flight.result == RESULTS.successful:
                ends = np.asarray(flight.states - planned.states)[-1, -1, :, :3]
                metres = float(np.linalg.norm(ends - ends.mean(axis=0), axis=1).max())
                change = problem._in_last_region(flight.quality - planned.quality, CHECK_DENSITY)
                quality = float(np.abs(change).max())
                effect = f"moves the quality by {quality:.2g} and a craft by {length_text(metres)}"
            else:
                metres, quality, effect = np.nan, np.nan, "ends the flight early"
            shifts |= {f"{name}_error_shift_m": metres, f"{name}_error_quality_shift": quality}
            sentences.append(f"{cause} {effect}.")
        return shifts, " ".join(sentences)

    def _scalars(self) -> dict[str, Array]:
        return {
            "least_quality": self.quality_range[0],
            "greatest_quality": self.quality_range[1],
            "peak_torque_n_m": self.peak_torque,
            "min_separation_m": self.min_separation,
        }

    def _craft_count(self) -> int:
        return 4

    def _refly(self, disturbance: Disturbance) -> Reflight:
        forces, times = with_attitude(self.problem.forces, self.attitude), self.times[::DENSITY]
        times = jnp.append(times, self.duration)
        return disturbed_flight(forces, self.problem.states, times, disturbance, accuracy=ACCURACY)

    def _record(self, verification: Verification) -> Record:
        from ._record import record

        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import figures

        return figures(self, verification.measures.get("min_separation_m")) if self.has_plan else {}


@eqx.filter_jit
def second_flight(problem: "TetrahedronRepairProblem", attitude: ArcAttitude) -> Flight:
    return fly(problem, attitude, CHECK_DENSITY, accuracy=_CHECK_ACCURACY, solver=diffrax.Dopri8())


def _broken(problem: "TetrahedronRepairProblem", quality: Any, torque: Any, separation: Any) -> str:
    """The limits that these figures break, in words."""
    (low, high), limit = np.asarray(problem.quality_limits), float(problem.min_separation)
    failures = {
        f"the quality limits of {low:g} and {high:g}": quality[0] < low or quality[1] > high,
        f"the torque limit (it needs {float(torque):.4g} N m)": torque > problem.max_torque,
        f"the separation of {limit:g} m (it has {float(separation):.0f} m)": separation < limit,
    }
    return " and ".join(words for words, failed in failures.items() if failed)


def repair(problem: "TetrahedronRepairProblem") -> TetrahedronRepairSolution:
    def find() -> tuple[Any, ...]:
        found = search(problem)
        plan, flight = found.plan, found.flight
        attitude = attitude_of(problem, plan)
        angles = jax.vmap(
            lambda t: jax.vmap(lambda points: ArcAttitude(plan.edges, points).angles(t))(
                attitude.points
            )
        )(flight.times.ravel())
        return found, attitude, angles

    (plan, flight, uncontrolled, iterations), attitude, angles = run_search(find)
    result = RESULTS.where(
        jnp.all(keeps_limits(problem, flight)), RESULTS.successful, RESULTS.infeasible
    )
    result = RESULTS.where(flight.result == RESULTS.successful, result, flight.result)
    cost = problem._cost(problem._in_last_region(flight.quality))
    outputs: dict[str, Any] = {
        "duration": plan.edges[-1, -1],
        "attitude": attitude,
        "quality_range": flight.quality_range,
        "uncontrolled_quality_range": uncontrolled.quality_range,
        "peak_torque": jnp.max(flight.peak_torques()),
        "min_separation": flight.separation,
        "times": flight.times.ravel(),
        "states": flight.states.reshape(-1, 4, 6),
        "quality": flight.quality.ravel(),
        "angles": angles,
        "torques": flight.torques.reshape(-1, 4, 3),
        "_uncontrolled": uncontrolled.quality.ravel(),
    }
    return TetrahedronRepairSolution(
        problem=problem,
        result=result,
        cost=nan_unless(
            result == RESULTS.successful, with_cost_gradient(problem, plan, flight, cost), problem
        ),
        iterations=iterations,
        **without_derivative(outputs, problem),
    )
