"""The least-energy deployment, and its second flight."""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS, Disturbance, Record, Variable, Verification, program, sentence_of
from ...control._candidate import Candidate
from ...dynamics import Hill
from ...formation._names import craft_names
from ...numerics import nan_unless
from ...planning._effectors import AbstractEffector
from ...planning._export import schedule_table
from ...planning._flight_plan import Control, FlightPlan, Origin, PlanarForce
from ...planning._schedule import Schedule, mean_preserving
from ...planning._verification import Flight
from ...report import View
from ...report._layout import craft_table, split
from ...spacecraft import euler_to_rotation
from .._mission import AbstractPlanSolution, solver
from ._problem import LibrationDeploymentProblem
from ._series import about_l2, transfer_by_series
from ._transfer import AT_L2, best_rotation, coasting, grid_angles, transfer

MISS_LIMIT = 1e-6  # Hill units: 2 km for Sun and Earth.
_SAMPLES = 201
_GROWTH_RATE = (1 + 2 * 7**0.5) ** 0.5  # The unstable eigenvalue at L2.
_RESOLUTION = 1e-12  # Hill units: about the least error that a plan starts with.
_INTERVALS = 2400  # of control.csv. L2 magnifies their error, which falls with the fourth power.
_ABREAST = 8
_STATE, _THRUST = ("x", "y", "vx", "vy"), ("ax", "ay")


class _Thrust(AbstractEffector):
    """An acceleration along the rotating axes. Errors out of the plane do nothing."""

    def _acceleration_under(
        self, errors: Disturbance, t: Array, position: Array, velocity: Array, command: Array
    ) -> Float[Array, "3"]:
        return euler_to_rotation(errors.attitude * np.eye(3)[2]) @ jnp.append(command, 0)


class LibrationDeploymentSolution(AbstractPlanSolution):
    """A locally optimal transfer for each craft, in Hill units.

    **Attributes:**

    - `cost`: the sum of `cost_per_craft`.
    - `angles`: where the craft end, rad. For a ring, the first is its best rotation.
    - `times`: evenly spaced.
    - `states`: as in `dynamics.Hill`, shape `(time, craft, 4)`.
    - `costates`: the derivative of the cost to go by `states`, in the same shape.
    - `controls`: the thrust acceleration, shape `(time, craft, 2)`.
    """

    problem: LibrationDeploymentProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    angles: Float[Array, " craft"]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 4"]
    costates: Float[Array, "time craft 4"]
    controls: Float[Array, "time craft 2"]
    _plans: Candidate = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="Hill units", static=True, kw_only=True)
    _frame: ClassVar[None] = None
    _time_unit: ClassVar[str] = "Hill units"

    @property
    def targets(self) -> Float[Array, "craft 4"]:
        ends = jnp.stack([jnp.cos(self.angles), jnp.sin(self.angles)], axis=-1)
        return AT_L2[None] + self.problem.radius * jnp.pad(ends, ((0, 0), (0, 2)))

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful or self.result == RESULTS.invalid_input:
            return sentence_of(self.result)
        if self.problem.method == "generating-function":
            return (
                "The series is too far off for so long or wide a transfer. The method "
                '"collocation" needs no series.'
            )
        return (
            "No optimum was found by following it outwards from L2. That search is local, and a "
            "transfer exists, since the thrust has no bound."
        )

    @program
    def _flight_plan(self, intervals: int = _SAMPLES - 1) -> FlightPlan:
        shares = np.linspace(0, 1, 2 * intervals + 1)

        def rows(plan: Candidate) -> tuple[Array, Array]:
            thrust = jax.vmap(lambda share: plan.control_at(*plan.locate(share)))(
                jnp.asarray(shares)
            )
            times = self.duration * shares[::2]
            return times, mean_preserving(times, thrust[::2], thrust[1::2])

        controls = (Control.of(_Thrust(), Schedule(*jax.vmap(rows)(self._plans))),)
        flown = jnp.zeros((len(self.angles), 6)), self.times, jnp.array(_RESOLUTION)
        return FlightPlan(PlanarForce(coasting), *flown, Origin.plane, controls, abreast=_ABREAST)

    def _delivered(self, fineness: float) -> FlightPlan:
        return self._flight_plan(round(_INTERVALS * fineness**-0.5))

    def _names(self) -> Sequence[str]:
        return craft_names(None, len(self.angles))

    def _measure(self, flight: Flight) -> Verification:
        states = flight.states[..., [0, 1, 3, 4]] + AT_L2
        miss = float(np.linalg.norm(states[-1] - np.asarray(self.targets), axis=1).max())
        message = f"The second flight misses the target state by {miss:.2g} Hill units."
        if not miss < MISS_LIMIT:
            message += f" The limit is {MISS_LIMIT:g}."
            if (growth := np.exp(_GROWTH_RATE * float(self.duration))) > MISS_LIMIT / _RESOLUTION:
                message += (
                    f" L2 magnifies an error {growth:.0e} times in this duration, so a plan this "
                    "long needs feedback."
                )
        flown = jnp.asarray(states)
        return Verification(miss < MISS_LIMIT, message, {"miss": miss}, self.times, flown)

    def _views(self, record: Record) -> list[View]:
        if "states" not in record.variables:
            return []
        offsets = np.pad(np.asarray(self.states)[..., :2] - [Hill.L2, 0], ((0, 0), (0, 0), (0, 1)))
        times, names = np.asarray(self.times), self._names()
        return [View("About L2", times, names, offsets, "L2", "xyz", self._time_unit)]

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        summary = {"cost_per_craft": self.cost_per_craft, "angles_rad": self.angles}
        if flight is None:
            return Record(summary | {"miss": None})
        names, state, units = self._names(), ("time", "craft", "component"), self.cost_unit
        variables = {
            "time": Variable(("time",), self.times, units, "time from the start"),
            "craft": Variable(("craft",), names, "", "name"),
            "component": Variable(("component",), _STATE, "", "component in the rotating frame"),
            "axis": Variable(("axis",), ("x", "y"), "", "axis of the rotating frame"),
            "states": Variable(state, self.states, units, "state, from the small body"),
            "costates": Variable(state, self.costates, units, "cost's derivative by state"),
            "controls": Variable(("time", "craft", "axis"), self.controls, units, "acceleration"),
        }
        tables = {
            "trajectory": craft_table(self.times, names, split(_STATE, self.states)),
            "control": schedule_table(flight.plan.schedule(), names, _THRUST),
        }
        return Record(
            summary, variables, {k: {"time": x.pop("time_s"), **x} for k, x in tables.items()}
        )


@solver.register
def _deploy(problem: LibrationDeploymentProblem) -> LibrationDeploymentSolution:
    count = problem.count or 0
    grid = grid_angles(count) if count else np.zeros(0)
    angles = np.arange(count) / count * 2 * np.pi if problem.angles is None else problem.angles

    series = about_l2(problem.duration) if problem.method == "generating-function" else None

    # The grid and the craft share one loop, so that the solver is compiled once.
    def fly(costs: Array, entry: tuple[Array, Array]) -> tuple[Array, tuple[Array, Candidate]]:
        index, angle = entry
        if count:
            angle += jnp.where(index < len(grid), 0, best_rotation(costs, count))
        target = problem.radius * jnp.stack([jnp.cos(angle), jnp.sin(angle), 0, 0])
        if series is None:
            solved = transfer(target, problem.duration)._solve()
            found = solved._candidate._replace(result=solved.result, cost=solved.cost)
        else:
            found = transfer_by_series(series, target)
        costs = jnp.where(np.arange(len(grid)) == index, found.cost, costs)
        return costs, (angle, found)

    every = jnp.concatenate([grid, angles])
    _, flown = jax.lax.scan(fly, jnp.zeros(len(grid)), (jnp.arange(len(every)), every))
    angles, transfers = jax.tree.map(lambda x: x[len(grid) :], flown)

    failed = transfers.result != RESULTS.successful
    result = jax.tree.map(lambda x: x[jnp.argmax(failed)], transfers.result)
    # A transfer that fails in the grid leaves the ring's angles NaN, through no bad input.
    result = RESULTS.where(result == RESULTS.invalid_input, RESULTS.not_converged, result)
    result = RESULTS.where(problem._is_valid(), result, RESULTS.invalid_input)

    def sample(share: Array, plan: Candidate) -> tuple[Array, Array, Array]:
        place = plan.locate(share)
        costate = jnp.where(share == 0, plan.initial_costate, plan.costate_at(*place))
        return plan.state_at(*place) + AT_L2, costate, plan.control_at(*place)

    shares = jnp.linspace(0, 1, _SAMPLES)
    histories = jax.vmap(jax.vmap(sample, (None, 0)), (0, None))(shares, transfers)
    cost = nan_unless(result == RESULTS.successful, jnp.sum(transfers.cost), problem)
    times = problem.duration * shares
    return LibrationDeploymentSolution(
        problem,
        result,
        cost,
        problem.duration,
        nan_unless(transfers.result == RESULTS.successful, transfers.cost, problem),
        angles,
        times,
        *histories,
        transfers,
    )
