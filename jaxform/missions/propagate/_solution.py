"""The coast that was flown, its check and its files."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import diffrax
import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification, as_floats
from ..._solve import AbstractSolution, solve
from ...io import oem_files
from ...numerics import nan_unless
from ...propagation import Trajectory
from ...report._layout import state_variables, trajectory_table
from ...scenario._disturbed import disturbed_flight

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import PropagateProblem

# The second flight's own error as a share of the accuracy: the first that float64 can give.
_CHECK_SHARES = (0.1, 1.0)
_FINEST_TRIED, _COARSEST_TRIED = -6, 4  # powers of ten, in metres


class PropagateSolution(AbstractSolution):
    """A coast. Its cost is zero; `times` and `states` are those of its `trajectory`."""

    problem: "PropagateProblem"
    trajectory: Trajectory
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_unit: str = eqx.field(default="m/s", static=True, kw_only=True)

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
            if solve(changed, throw=False)._check().passed:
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

    def _craft_count(self) -> int:
        return len(self.problem.names)

    def _refly(self, disturbance: Disturbance) -> Reflight:
        problem = self.problem
        return disturbed_flight(
            problem.forces, problem.states, self.times, disturbance, accuracy=problem.accuracy
        )

    def _verify(self) -> Verification:
        check = self._check()
        if check.passed or self.result != RESULTS.successful:
            return check
        return dataclasses.replace(check, message=check.message + self._remedy())

    def _check(self) -> Verification:
        if self.result != RESULTS.successful:
            return Verification(False, "The flight did not reach its end, so it was not checked.")
        accuracy = float(self.problem.accuracy)
        for share in _CHECK_SHARES:
            second = self.problem._fly(self.times, share * accuracy, diffrax.Dopri8())
            if second.result == RESULTS.successful:
                break
        else:
            return Verification(False, "The second flight could not be made as accurate as asked.")
        gaps = (np.asarray(second.states) - np.asarray(self.states)).reshape(-1, 2, 3)
        miss, miss_speed = np.linalg.norm(gaps, axis=-1).max(axis=0).tolist()
        passed = miss <= (1 + share) * accuracy
        message = (
            f"A second integrator agrees within {miss:.2g} m."
            if passed
            else f"A second integrator differs by {miss:.2g} m, more than the {accuracy:g} m asked "
            "for."
        )
        measures = {"miss_m": miss, "miss_m_s": miss_speed}
        return Verification(passed, message, measures, second.times, second.states)

    def _record(self, verification: Verification) -> Record:
        from ._scenario import PropagateScenario

        names, epoch = self.problem.names, self.problem.epoch
        times, states = self._reached()
        final = np.asarray(self.states)[-1] if self.result == RESULTS.successful else None
        return Record(
            summary={"names": names, "final_states": final, **self._impact()},
            variables=state_variables(times, names, states, "GCRF"),
            tables={"trajectory": trajectory_table(times, names, states)},
            texts={} if epoch is None else oem_files(names, epoch, times, states),
            scenario=PropagateScenario.write(self.problem),
        )

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import draw

        return draw(*self._reached(), self.problem.names, self.problem.forces.body)
