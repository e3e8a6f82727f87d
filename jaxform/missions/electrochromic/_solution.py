"""The optimal electrochromic manoeuvre."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..._core import (
    RESULTS,
    Disturbance,
    Record,
    Variable,
    Verification,
    as_floats,
    program,
    sentence_of,
)
from ...control._steering import Objective
from ...environment import Epoch
from ...numerics import nan_unless, select, without_derivative
from ...planning._actuator import rtn_to_inertial, turned
from ...planning._effectors import AbstractEffector
from ...planning._export import schedule_table
from ...planning._flight_plan import Control, FlightPlan, Origin
from ...planning._limits import LIMIT_TOLERANCE
from ...planning._schedule import Schedule
from ...planning._verification import Flight
from .._mission import CHIEF_FRAME, AbstractPlanSolution, solver
from .._reporting import arrival, largest_misses, solves
from ._commands import (
    COLUMNS,
    Commands,
    Extremal,
    HeldRows,
    Law,
    coarse_table,
    commands_at,
    fine_table,
    jumps_of,
)
from ._light import AbstractLight
from ._problem import ElectrochromicProblem
from ._search import MISS_LIMIT, SPEED_MISS_LIMIT, find_extremals, inertial_start, plan_apart

_SPARE_AUTHORITY = 1.025


class _Reflected(AbstractEffector):
    """The command is the acceleration in full light, in RTN. A craft feels its own shadow."""

    light: AbstractLight

    def _acceleration_under(
        self, errors: Disturbance, t: Array, position: Array, velocity: Array, command: Array
    ) -> Float[Array, "3"]:
        acceleration = turned(
            errors, position, velocity, rtn_to_inertial(position, velocity, command)
        )
        return (1 + errors.reflectivity) * self.light.share_at(t, position) * acceleration


class ElectrochromicSolution(AbstractPlanSolution):
    """An extremal of the nonlinear relative dynamics for each craft.

    The derivatives of `gap` and `authority_needed` are NaN, and without a plan all are.

    **Attributes:**

    - `cost`: seconds. The sum over the craft of the integral of the throttle (fuel) or of half its
        square (energy), or the common final time.
    - `duration`: the final time, s. When infeasible, the one that needs the least authority.
    - `cost_per_craft`: shape `(craft,)`.
    - `assignment`: the index of the target that each craft takes.
    - `gap`: how far `cost` may lie above the optimum, s. It is zero unless a craft's optimum
        chatters, and the plan flies a finite number of switches in its place. With a separation it
        is the excess over the optimum without one.
    - `authority_needed`: when infeasible, the least multiple of the acceleration that reaches
        every target; else NaN.
    - `times`: the ends and middles of the mesh's cells, s.
    - `states`: RTN, m and m/s, shape `(time, craft, 6)`.
    - `costates`: the cost's derivative by `states`, in the same shape.
    """

    problem: ElectrochromicProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    assignment: Int[Array, " craft"]
    gap: Float[Array, ""]
    authority_needed: Float[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 6"]
    costates: Float[Array, "time craft 6"]
    _plans: Extremal | HeldRows = eqx.field(repr=False)
    _ambient: Float[Array, "time variables"] = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="s", static=True, kw_only=True)
    _frame: ClassVar[str] = CHIEF_FRAME

    @property
    def _law(self) -> Law:
        return Law(self.problem, self._plans, self.times, self._ambient)

    def control(self, times: ArrayLike) -> Commands:
        """What each craft does at `times` (s). Each field has the leading axes (time, craft)."""
        return commands_at(self._law, jnp.atleast_1d(as_floats(times)))

    @property
    def switch_times(self) -> list[np.ndarray]:
        """For each craft, the times (s) at which its control jumps. Not traceable."""
        return [jumps[np.isfinite(jumps)] for jumps in np.asarray(jumps_of(self._law))]

    @property
    def message(self) -> str:
        if self.result == RESULTS.infeasible:
            return self._why_infeasible()
        if self.problem.min_separation is not None:
            return self._with_separation()
        if self.result == RESULTS.successful and float(self.gap) > 1e-9 * float(self.cost):
            return (
                "Solved. The optimum chatters or is singular, so the plan flies a finite number of "
                f"switches in its place, and costs at most {float(self.gap):.3g} s more."
            )
        return sentence_of(self.result)

    def _with_separation(self) -> str:
        if self.result == RESULTS.successful:
            return f"Solved. The separation adds at most {float(self.gap):.3g} s to the cost."
        if self.result == RESULTS.not_converged:
            return "A local search found no plan that keeps the separation, which is no proof."
        return sentence_of(self.result)

    def _why_infeasible(self) -> str:
        needed, fixed = float(self.authority_needed), np.ptp(self.problem.duration) == 0
        if np.isinf(needed) and self.problem.min_separation is not None:
            return "With a separation, no authority takes this steering to the whole target."
        if fixed and self.problem.objective != Objective.time:
            when = f"in {float(self.duration):.6g} s"
        else:
            when = f"at any time that was tried, even at the best, {float(self.duration):.6g} s"
        message = (
            f"The target cannot be reached {when}: that needs {needed:.4g} times the available "
            "acceleration. That is proved only for paths near the one found."
        )
        remedies = [words for words, changed in self._alternatives() if solves(changed)]
        return f"{message} It is reached {' or '.join(remedies)}." if remedies else message

    def _alternatives(self) -> Iterator[tuple[str, ElectrochromicProblem]]:
        """Changes that may bring the target within reach, each with its words."""
        problem = self.problem
        factor = float(f"{_SPARE_AUTHORITY * float(self.authority_needed):.3g}")
        yield (
            f"with {factor:g} times the area-to-mass ratio or the reflectivity change",
            eqx.tree_at(lambda p: p.max_acceleration, problem, replace_fn=lambda a: factor * a),
        )
        # A force along the light alone can hardly change the angular momentum about the light.
        if problem.steering.size == 1 and problem.min_separation is None:
            free = problem.free | (np.arange(6) == 5)[None]
            yield 'with free = ["vz"]', eqx.tree_at(lambda p: p.free, problem, free)

    def _scalars(self) -> dict[str, Array]:
        return {"gap": self.gap, "authority_needed": self.authority_needed}

    @program
    def _flown_by(self, table: Schedule) -> FlightPlan:
        """It shares the table with the solver, and neither the equations nor the integrator."""
        problem, first = self.problem, table.commands.shape[-1] - 3
        control = Control.of(
            _Reflected(problem._light()), table, chief_axes=True, flown=(first, None)
        )
        limit = 0.0 if problem.min_separation is None else problem.min_separation
        flown = *inertial_start(problem), self.times, jnp.array(MISS_LIMIT), Origin.chief
        return FlightPlan(*flown, (control,), jnp.asarray((1 - LIMIT_TOLERANCE) * limit))

    def _flight_plan(self) -> FlightPlan:
        return self._flown_by(coarse_table(self._law))

    def _delivered(self, fineness: float) -> FlightPlan:
        return self._flown_by(fine_table(self._law, fineness))

    def _measure(self, flight: Flight) -> Verification:
        problem, states, taken = self.problem, flight.relative[:, 1:], np.asarray(self.assignment)
        error = np.where(
            np.asarray(problem.free)[taken], 0, states[-1] - np.asarray(problem.target)[taken]
        )
        miss, speed_miss = largest_misses(error)
        peak = float(np.abs(np.asarray(flight.plan.schedule().commands)[..., 0]).max())
        passed, message = arrival((miss, speed_miss), (MISS_LIMIT, SPEED_MISS_LIMIT))
        if not passed and problem.cells < (needed := problem._cells_needed()):
            message += f" The mesh has {problem.cells} cells, where the usual rule gives {needed}."
        if peak > 1 + 1e-12:
            passed, message = False, f"The plan needs a throttle of {peak:.6g}, beyond 1."
        measures = {"miss_m": miss, "miss_m_s": speed_miss, "peak_throttle": peak}
        return Verification(passed, message, measures, self.times, jnp.asarray(states))

    def _uncertain(self) -> Sequence[str]:
        return ("reflectivity",)

    def _epoch(self) -> Epoch | None:
        return None if self.problem.sky is None else self.problem.sky.epoch

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        summary: dict[str, Any] = {"cost_per_craft": self.cost_per_craft}
        if self.problem.assign:
            summary["assignment"] = self.assignment
        if flight is None:
            summary |= dict.fromkeys(("miss_m", "miss_m_s", "min_separation_m"))
            if self.result == RESULTS.infeasible:
                summary["authority_needed"] = self.authority_needed
            return Record(summary)
        sampled, jumps = jax.device_get((self.control(self.times), jumps_of(self._law)))
        jumps = jumps[:, : max(np.isfinite(jumps).sum(axis=1).max(), 1)]
        state, vector = ("time", "craft", "component"), ("time", "craft", "axis")
        variables = {
            "axis": Variable(("axis",), ("x", "y", "z"), "", "RTN axis"),
            "costates": Variable(state, self.costates, "s/m, s2/m", "cost's derivative by state"),
            "controls": Variable(vector, sampled.acceleration, "m/s2", "control acceleration"),
            "normal": Variable(vector, sampled.normal, "", "direction of a positive throttle"),
            "throttle": Variable(
                state[:2], sampled.throttle, "", "share of the reflectivity change"
            ),
            "switching": Variable(state[:2], sampled.switching, "", "switching function"),
            "switch_times": Variable(("craft", "switch"), jumps, "s", "jumps, then NaN"),
        }
        control = schedule_table(flight.plan.schedule(), self.problem.names, COLUMNS)
        return Record(summary | {"gap": self.gap}, variables, {"control": control})


@solver.register
def _steer(problem: ElectrochromicProblem) -> ElectrochromicSolution:
    found = find_extremals(problem) if problem.min_separation is None else plan_apart(problem)
    result = RESULTS.where(problem._is_valid(), found.result, RESULTS.invalid_input)
    solved, lacking = result == RESULTS.successful, result == RESULTS.infeasible
    flown: dict[str, Any] = {
        x: getattr(found, x) for x in ("duration", "times", "states", "costates")
    }
    return ElectrochromicSolution(
        # The derivatives rest on the conditions of an optimum, which a failed search does not meet.
        **select(solved, flown, without_derivative(flown, problem)),
        problem=problem,
        result=result,
        cost=nan_unless(solved, found.cost, problem),
        cost_per_craft=nan_unless(solved, found.cost_per_craft, problem),
        assignment=found.assignment,
        gap=without_derivative(jnp.where(solved, found.gap, jnp.nan), problem),
        authority_needed=without_derivative(
            jnp.where(lacking, found.authority_needed, jnp.nan), problem
        ),
        _plans=found.plans,
        _ambient=found.ambient,
    )
