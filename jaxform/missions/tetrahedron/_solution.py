"""The best attitude plan that was found, and its check."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS, Record, Variable, Verification, program, sentence_of
from ...environment import Epoch
from ...numerics import nan_unless, run_search, without_derivative
from ...planning._effectors import PanelAttitude
from ...planning._export import schedule_table
from ...planning._flight_plan import Control, FlightPlan, Origin
from ...planning._schedule import Schedule, mean_preserving
from ...planning._verification import Flight
from .._mission import AbstractPlanSolution, last_of_each_time, solver
from .._reporting import length_text, solves
from . import _flight
from ._arcs import DENSITY, ArcAttitude
from ._derivative import with_cost_gradient
from ._flight import measured, sample_times
from ._problem import TetrahedronRepairProblem
from ._search import attitude_of, keeps_limits, search

CHECK_DENSITY = 3 * DENSITY
_CHECK_ACCURACY = 0.03  # m
_COLUMNS = ("roll_rad", "pitch_rad", "yaw_rad", "torque_x_n_m", "torque_y_n_m", "torque_z_n_m")
_RATIOS_TRIED = (2.0, 5.0, 0.2, 20.0)


class TetrahedronRepairSolution(AbstractPlanSolution):
    """An attitude plan. An infeasible result holds the best one too.

    Only `cost` has derivatives; those of the rest are NaN.

    **Attributes:**

    - `attitude`: the plan, as a pointing law for `spacecraft.Panels`.
    - `quality_range`, `uncontrolled_quality_range`: [least, greatest] in the last region.
    - `peak_torque`, `min_separation`: N m and m, over all craft and times.
    - `iterations`: evaluations of the linear model on which the search descends.
    - `times`: s. They crowd towards perigee.
    - `states`: GCRF, m and m/s, shape (time, 4, 6).
    - `quality`: at those times.
    - `angles`, `torques`: roll, pitch and yaw in rad, and N m in body axes, shape (time, 4, 3).
    """

    problem: TetrahedronRepairProblem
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
        mass = self.problem.forces.craft.mass  # type: ignore[union-attr]
        for ratio in _RATIOS_TRIED:
            if solves(eqx.tree_at(lambda x: x.forces.craft.mass, self.problem, mass / ratio)):
                return (
                    f"With {ratio:.2g} times the area-to-mass ratio a plan is found: multiply "
                    f"the mass by {1 / ratio:g}."
                )
        least, most = min(_RATIOS_TRIED), max(_RATIOS_TRIED)
        return f"Area-to-mass ratios from {least:g} to {most:g} times this one gave none either."

    def _scalars(self) -> dict[str, Array]:
        return {
            "least_quality": self.quality_range[0],
            "greatest_quality": self.quality_range[1],
            "peak_torque_n_m": self.peak_torque,
            "min_separation_m": self.min_separation,
        }

    @program
    def _flight_plan(self, stride: int = DENSITY, density: int = 1) -> FlightPlan:
        """With a row of the table for every `stride` samples, and the torques beside the angles."""
        problem = self.problem
        rows = np.arange(len(self.times)).reshape(problem.orbits, -1)[:, ::stride].ravel()
        times, planned = self.times[rows], self.angles[rows].swapaxes(0, 1)
        middles = _angles(self.attitude, (times[1:] + times[:-1]) / 2).swapaxes(0, 1)
        angles = jax.vmap(mean_preserving, (None, 0, 0))(times, planned, middles)
        angles = jnp.clip(angles, -problem.max_angles[None, None], problem.max_angles[None, None])
        table = jnp.dstack([angles, self.torques[rows].swapaxes(0, 1)])
        panels = PanelAttitude(problem.forces)
        return FlightPlan(
            panels.other_forces(),
            problem.states,
            sample_times(problem, self.attitude.edges, density),
            jnp.array(_CHECK_ACCURACY),
            Origin.mesocentre,
            (Control.of(panels, Schedule(jnp.tile(times, (4, 1)), table), flown=(0, 3)),),
            problem.min_separation,
            abreast=3,
        )

    def _delivered(self, fineness: float) -> FlightPlan:
        return self._flight_plan(1, CHECK_DENSITY)

    @program
    def _measured(self, states: np.ndarray) -> _flight.Flight:
        return measured(self.problem, self.attitude, jnp.asarray(states), CHECK_DENSITY)

    def _measure(self, flight: Flight) -> Verification:
        problem, found = self.problem, jax.device_get(self._measured(flight.states))
        quality = problem._in_last_region(found.quality, CHECK_DENSITY)
        least, greatest = found.quality_range.tolist()
        peak = float(np.linalg.norm(found.torques, axis=-1).max())
        states = found.states[:, :: CHECK_DENSITY // DENSITY].reshape(-1, 4, 6)
        measures = {
            "least_quality": least,
            "greatest_quality": greatest,
            "largest_departure": max(abs(least - 1), abs(greatest - 1)),
            "mean_departure": float(np.abs(quality - 1).mean()),
            "peak_torque_n_m": peak,
            "miss_m": float(np.linalg.norm((states - self.states)[..., :3], axis=-1).max()),
        }
        broken = _broken(problem, (least, greatest), peak, found.separation)
        message = f"The second flight {f'breaks {broken}' if broken else 'keeps every limit'}."
        return Verification(not broken, message, measures, self.times, jnp.asarray(states))

    def _uncertain(self) -> Sequence[str]:
        forces = self.problem.forces
        parts = {"reflectivity": forces.radiation, "density": forces.atmosphere}
        return [name for name, part in parts.items() if part is not None]

    def _shift(self, planned: Flight, moved: Flight) -> tuple[dict[str, float], str]:
        ends = (moved.states - planned.states)[-1, :, :3]
        metres = float(np.linalg.norm(ends - ends.mean(axis=0), axis=1).max())
        change = self._measured(moved.states).quality - self._measured(planned.states).quality
        quality = float(np.abs(self.problem._in_last_region(change, CHECK_DENSITY)).max())
        effect = f"moves the quality by {quality:.2g} and a craft by {length_text(metres)}"
        return {"shift_m": metres, "quality_shift": quality}, effect

    def _epoch(self) -> Epoch:
        return self.problem.forces.sky.epoch  # type: ignore[union-attr]

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        summary: dict[str, Any] = {"iterations": self.iterations}
        if flight is None:
            return Record(summary)
        flown = verification.measures
        summary["quality_range"] = [flown["least_quality"], flown["greatest_quality"]]
        summary["uncontrolled_quality_range"] = self.uncontrolled_quality_range
        if self.result == RESULTS.successful:
            summary["cost"] = flown[f"{self.problem.objective}_departure"]
        # One orbit's last sample is the next one's first.
        _, quality, drifting, angles, torques = last_of_each_time(
            self.times, self.quality, self._uncontrolled, self.angles, self.torques
        )
        vector = ("time", "craft", "axis")
        variables = {
            "axis": Variable(("axis",), ("x", "y", "z"), "", "body axis"),
            "controls": Variable(
                vector, angles, "rad", "roll, pitch and yaw from the orbital frame"
            ),
            "torques": Variable(vector, torques, "N m", "torque"),
            "quality": Variable(("time",), quality, "", "quality factor"),
            "uncontrolled_quality": Variable(
                ("time",), drifting, "", "quality factor in free drift"
            ),
        }
        control = schedule_table(flight.plan.schedule(), self.problem.names, _COLUMNS)
        return Record(summary, variables, {"control": control})


def _angles(attitude: ArcAttitude, times: Float[Array, " time"]) -> Float[Array, "time craft 3"]:
    def at(t: Array, points: Array) -> Array:
        return ArcAttitude(attitude.edges, points).angles(t)

    return jax.vmap(jax.vmap(at, (None, 0)), (0, None))(times, attitude.points)


def _broken(problem: TetrahedronRepairProblem, quality: Any, torque: Any, separation: Any) -> str:
    """The limits that these figures break, in words."""
    (low, high), limit = np.asarray(problem.quality_limits), float(problem.min_separation)
    failures = {
        f"the quality limits of {low:g} and {high:g}": quality[0] < low or quality[1] > high,
        f"the torque limit (it needs {float(torque):.4g} N m)": torque > problem.max_torque,
        f"the separation of {limit:g} m (it has {float(separation):.0f} m)": separation < limit,
    }
    return " and ".join(words for words, failed in failures.items() if failed)


@solver.register
def _repair(problem: TetrahedronRepairProblem) -> TetrahedronRepairSolution:
    def find() -> tuple[Any, ...]:
        found = search(problem)
        plan, flight = found.plan, found.flight
        attitude = attitude_of(problem, plan)
        return found, attitude, _angles(attitude, flight.times.ravel())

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
