"""The coast that was flown, its check and its files."""

import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, Record, Verification, as_floats
from ..._solve import solve
from ...dynamics import Inertial
from ...io import oem_files
from ...numerics import nan_unless
from ...planning._flight_plan import FlightPlan, Origin
from ...planning._verification import Flight, verify_plan
from ...propagation import Trajectory, propagate
from ...report._layout import state_variables, trajectory_table
from .._mission import AbstractPlanSolution, solver
from .._reporting import largest_misses
from ._problem import PropagateProblem

_CHECK_SHARE = 0.1  # of the accuracy: what the second flight may err by
_ABREAST = 16
_FINEST_TRIED, _COARSEST_TRIED = -6, 4  # powers of ten, in metres


class PropagateSolution(AbstractPlanSolution):
    """A coast. Its cost is zero; `times` and `states` are those of its `trajectory`."""

    problem: PropagateProblem
    trajectory: Trajectory
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_unit: str = eqx.field(default="m/s", static=True, kw_only=True)
    _frame: ClassVar[None] = None

    @property
    def times(self) -> Float[Array, " time"]:
        """Seconds from the start."""
        return self.trajectory.times

    @property
    def states(self) -> Float[Array, "time craft 6"]:
        """Inertial, m and m/s; NaN at times that were not reached."""
        return self.trajectory.states

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful:
            return f"Propagated {len(self.problem.names)} craft for {float(self.duration):g} s."
        if self.result == RESULTS.hit_ground:
            impact = self._impact()
            time, epoch = impact["impact_time_s"], self.problem.epoch
            fate = self.trajectory._fate
            if self.problem.forces.atmosphere is not None and not self.trajectory._aloft:
                fate = f"re-entered and {fate}"
            date = "" if epoch is None else f" ({epoch.utc(time)[0][:19]}Z)"
            return (
                f"{impact['impact_craft']} {fate} at t = {time:.3f} s{date}. "
                "Raise its orbit or end sooner."
            )
        if self.result == RESULTS.max_steps_reached:
            reached = float(self.trajectory.stop_time)
            return (
                f"The integrator ran out of steps at t = {reached:.6g} s. Fly in parts, each of at "
                f"most duration_s = {0.9 * reached:.3g}."
            )
        if self.result == RESULTS.accuracy_not_met:
            return f"The integration error is larger than the accuracy asked for.{self._remedy()}"
        return self.trajectory.message

    def _remedy(self) -> str:
        """The finest coarser accuracy, in powers of ten, at which the flight passes its check."""
        finest = math.floor(math.log10(float(self.problem.accuracy))) + 1
        for power in range(max(finest, _FINEST_TRIED), _COARSEST_TRIED + 1):
            changed = eqx.tree_at(lambda p: p.accuracy, self.problem, as_floats(10.0**power))
            found = solve(changed, throw=False)
            if found.has_plan and verify_plan(found).passed:
                return f" With accuracy_m = {10.0**power:g} it holds."
        return ""

    def _impact(self) -> dict[str, Any]:
        if self.result != RESULTS.hit_ground:
            return {}
        return {
            "impact_craft": self.problem.names[int(self.trajectory.stop_craft)],
            "impact_time_s": float(self.trajectory.stop_time),
        }

    def _reached(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and states up to where the flight ended; at the least, the start."""
        times, states = np.asarray(self.times), np.asarray(self.states)
        reached = np.isfinite(states).all(axis=(1, 2))
        if not reached.any():
            return np.zeros(1), np.asarray(self.problem.states)[None]
        return times[reached], states[reached]

    def _scalars(self) -> dict[str, Array]:
        fell = self.result == RESULTS.hit_ground
        return {"impact_time_s": nan_unless(fell, self.trajectory.stop_time, self.problem)}

    def _flight_plan(self) -> FlightPlan:
        problem = self.problem
        flown = problem.forces, problem.states, self.times, _CHECK_SHARE * problem.accuracy
        return FlightPlan(*flown, Origin.mesocentre, abreast=_ABREAST)

    def _measure(self, flight: Flight) -> Verification:
        accuracy, gaps = float(self.problem.accuracy), flight.states - np.asarray(self.states)
        miss, miss_speed = largest_misses(gaps)
        passed = miss <= (1 + _CHECK_SHARE) * accuracy
        message = (
            f"A second integrator agrees within {miss:.2g} m."
            if passed
            else f"A second integrator differs by {miss:.2g} m, more than the {accuracy:g} m asked "
            "for."
        )
        measures = {"miss_m": miss, "miss_m_s": miss_speed}
        return Verification(passed, message, measures, self.times, jnp.asarray(flight.states))

    def _remedy_for(self, failed: Verification) -> str:
        return self._remedy()

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        """The result is the first flight, as far as it got."""
        names, epoch, (times, states) = self.problem.names, self.problem.epoch, self._reached()
        return Record(
            {
                "names": names,
                "final_states": states[-1] if self.has_plan else None,
                **self._impact(),
            },
            state_variables(times, names, states, "GCRF"),
            {"trajectory": trajectory_table(times, names, states)},
            {} if epoch is None else oem_files(names, epoch, times, states),
        )


@solver.register
def _coast(problem: PropagateProblem) -> PropagateSolution:
    dynamics = Inertial(problem.forces.force())
    flown = propagate(
        dynamics, problem.states, problem.times, accuracy=problem.accuracy, throw=False
    )
    cost = nan_unless(flown.result == RESULTS.successful, jnp.zeros(()), problem)
    return PropagateSolution(
        problem, trajectory=flown, result=flown.result, cost=cost, duration=problem.duration
    )
