"""The tilts that establish a formation, and their second flight."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...._core import (
    RESULTS,
    Record,
    Variable,
    Verification,
    program,
    sentence_of,
)
from ....forces import ZonalGravity
from ....formation import least_separation
from ....numerics import nan_unless, without_derivative
from ....orbits import state_to_elements
from ....planning._export import schedule_table
from ....planning._flight_plan import FlightPlan
from ....planning._schedule import Schedule
from ....planning._verification import Flight
from ....sails import Sail
from ....scenario import ForceModel
from ..._mission import solver, too_near
from ..._reporting import first_that_solves, rounded_up
from .. import _checks
from .._flight import AbstractSailSolution, sail_plan
from ..design._solution import SailDesignSolution
from ._boundary import boundary_conditions
from ._objectives import OBJECTIVES
from ._plan import plan_all
from ._plane import Plane, in_plane, with_mean
from ._problem import SailEstablishmentProblem
from ._transfer import STEEPEST

MISS_LIMIT = 1.0  # m, for the position and for the velocity over the mean motion
# Near the least bound, the shooting may have no room to correct the table.
_SPARE_TILTS = (1.02, 1.1, 1.5)
_ELEMENTS = ("a", "e", "argp", "mean_anomaly")


class SailEstablishmentSolution(AbstractSailSolution):
    """A locally optimal tilt for each deputy. Arrays over craft begin with the chief.

    The costs, `duration`, `targets` and `characteristic_accelerations` have derivatives, unless
    they act through a `design`, or a deputy gives way to another. All others are
    NaN, because the mesh moves with the problem.

    **Attributes:**

    - `cost`: the sum of `cost_per_craft`, which has a number for each deputy.
    - `tilt_times`, `tilts`: the plan, s and rad, shape (node, deputy). It is linear in between.
    - `tilt_needed`: when infeasible, the least bound that would do, rad; else NaN.
    - `times`: s from the start of the steering. They crowd towards perigee.
    - `states`: ecliptic inertial, m and m/s, shape (time, craft, 6).
    - `differences`: in a, e, argp and mean anomaly, m and rad, shape (time, deputy, 4).
    - `costates`: the derivative of a deputy's cost to go by its `differences`.
    - `switching`: the derivative of the Hamiltonian, less its running cost, by the tilt or its
        rate, shape (time, deputy). For a squared cost it is -2 times the control, within bounds.
    - `optimality`: how far the control is on average from the one that minimises the Hamiltonian,
        as a share of its peak; the worst of any deputy.
    - `targets`, `characteristic_accelerations`: as given, or as designed.
    - `design`: the solution of the problem's design, if it has one.
    """

    problem: SailEstablishmentProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " deputy"]
    tilt_times: Float[Array, "node deputy"]
    tilts: Float[Array, "node deputy"]
    tilt_needed: Float[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 6"]
    differences: Float[Array, "time deputy 4"]
    costates: Float[Array, "time deputy 4"]
    switching: Float[Array, "time deputy"]
    optimality: Float[Array, ""]
    targets: Float[Array, "deputy 4"]
    characteristic_accelerations: Float[Array, " craft"]
    design: SailDesignSolution | None
    _plane: Plane = eqx.field(repr=False)
    _ends: Float[Array, "2 craft 6"] = eqx.field(repr=False)
    _intrudes: Bool[Array, " deputy"] = eqx.field(repr=False)
    cost_unit: str = eqx.field(static=True)

    @property
    def peak_tilt(self) -> Float[Array, ""]:
        """The largest of any deputy, rad."""
        return jnp.max(jnp.abs(self.tilts))

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful:
            return f"Solved, with a tilt of at most {np.degrees(self.peak_tilt):.3g} deg."
        if self.result == RESULTS.invalid_input and self.duration <= 0:
            return "The orbits are over before the last deputy is released."
        if self.design is not None and self.design.result != RESULTS.successful:
            return f"The design failed. {self.design.message}"
        if (limit := self.problem.min_separation) is not None:
            for end, states in zip(("start", "target"), self._ends, strict=True):
                if fault := too_near(end, self._names(), states, limit):
                    return fault
        if np.any(self._intrudes) and np.isnan(self.tilt_needed):
            name = self.problem.names[np.argmax(self._intrudes)]
            return (
                f"A local search found no tilts with which {name} keeps the separation, which is "
                "no proof. Allow more tilt or more time, or ease the limit."
            )
        if self.result == RESULTS.infeasible and np.isnan(self.tilt_needed):
            steepest = np.degrees(max(STEEPEST, self.problem.max_tilt))
            return (
                f"A local search found no tilt of up to {steepest:.3g} deg that reaches the target "
                "in time, which is no proof."
            )
        if self.result == RESULTS.infeasible:
            allowed, needed = np.degrees([self.problem.max_tilt, self.tilt_needed])
            bounds = np.radians([rounded_up(spare * needed) for spare in _SPARE_TILTS])
            enough = first_that_solves(self.problem, lambda p: p.max_tilt, bounds)
            offer = (
                "" if enough is None else f" A max_tilt of {np.degrees(enough):g} deg is enough."
            )
            return (
                f"A tilt of {allowed:.4g} deg does not reach the target in time: the least that a "
                f"local search found is {needed:.4g} deg, which is no proof.{offer}"
            )
        if self.result == RESULTS.not_converged:
            return "The search for the tilts did not converge, so it is unknown whether any exist."
        return sentence_of(self.result)

    def _scalars(self) -> dict[str, Array]:
        return {
            "peak_tilt_rad": self.peak_tilt,
            "tilt_needed_rad": self.tilt_needed,
            "optimality": self.optimality,
        }

    def _sky(self) -> None:
        return None

    def _flight_plan(self) -> FlightPlan:
        """In Cartesian coordinates, which the solver never used."""
        problem, plane = self.problem, self._plane
        sail = Sail(self.characteristic_accelerations, plane.steering, mu=plane.mu)
        times, tilts = (jnp.pad(x.T, ((1, 0), (0, 0))) for x in (self.tilt_times, self.tilts))
        model = ForceModel(ZonalGravity(problem.body, degree=0))
        table = Schedule(times, jnp.dstack([tilts, 0 * tilts]))
        start, size = self.states[0], problem.chief.a
        return sail_plan(model, sail, start, self.times, size, table, problem.min_separation)

    @program
    def _goals(self, chief: np.ndarray) -> Float[Array, "deputy 6"]:
        orbit = in_plane(state_to_elements(chief, self._plane.mu))
        return self._plane.states(orbit[None] + self.targets)

    def _measure(self, flight: Flight) -> Verification:
        errors = flight.states[-1, 1:] - np.asarray(self._goals(flight.states[-1, 0]))
        miss, miss_speed = np.linalg.norm(errors.reshape(-1, 2, 3), axis=2).max(axis=0).tolist()
        motion = float(self.problem.body.mu / self.problem.chief.a**3) ** 0.5
        passed = miss <= MISS_LIMIT and miss_speed <= MISS_LIMIT * motion
        message = f"The second flight misses the target by {miss:.2g} m."
        if not passed:
            message += f" With its velocity, that is beyond {MISS_LIMIT:g} m."
        measures = {"miss_m": miss, "miss_m_s": miss_speed}
        return Verification(passed, message, measures, self.times, jnp.asarray(flight.states))

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        names = self.problem.names
        summary: dict[str, Any] = {"cost_per_craft": self.cost_per_craft, **self._scalars()}
        if flight is None:
            return Record(summary | dict.fromkeys(["miss_m", "optimality"]))
        summary["targets"] = self.targets
        summary["characteristic_acceleration_m_s2"] = self.characteristic_accelerations
        if self.design is not None:
            summary["mean_quality"] = self.design.mean_quality
        history, table = ("time", "deputy", "element"), ("node", "deputy")
        per_element = f"{self.cost_unit} per m or rad"
        variables = {
            "deputy": Variable(("deputy",), names, "", "name"),
            "element": Variable(("element",), _ELEMENTS, "", "osculating element"),
            "differences": Variable(history, self.differences, "m, rad", "deputy less chief"),
            "costates": Variable(history, self.costates, per_element, "cost's derivative"),
            "switching": Variable(history[:2], self.switching, "SI", "switching function"),
            "control_times": Variable(table, self.tilt_times, "s", "time from the start"),
            "controls": Variable(table, self.tilts, "rad", "tilt, linear between the nodes"),
        }
        control = schedule_table(flight.plan.schedule(), (None, *names), ["tilt_rad"])
        return Record(summary, variables, {"control": control})


@solver.register
def _establish(problem: SailEstablishmentProblem) -> SailEstablishmentSolution:
    boundary, tilt = boundary_conditions(problem), problem.max_tilt
    valid = _checks.is_valid(problem, problem.chief) & (tilt > 0) & (tilt < np.pi / 2)
    boundary = boundary._replace(
        result=RESULTS.where(valid, boundary.result, RESULTS.invalid_input)
    )
    plans = plan_all(problem, boundary)
    posed, refused = boundary.result == RESULTS.successful, plans.result == RESULTS.infeasible
    solved = posed & (plans.result == RESULTS.successful)
    result = RESULTS.where(jnp.all(solved), RESULTS.successful, RESULTS.not_converged)
    result = RESULTS.where(jnp.any(refused), RESULTS.infeasible, result)
    if problem.min_separation is not None:
        apart = jax.vmap(lambda states: least_separation(np.zeros(1), states[None]))(
            boundary.ends()
        )
        result = RESULTS.where(jnp.min(apart) < problem.min_separation, RESULTS.infeasible, result)
        solved &= jnp.min(apart) >= problem.min_separation
    costs, differences = (
        nan_unless(solved, plans.cost, problem),
        plans.differences.swapaxes(0, 1),
    )
    orbits = jax.vmap(with_mean)(boundary.track)[:, None] + jnp.pad(
        differences, ((0, 0), (1, 0), (0, 0))
    )
    needed = jnp.max(jnp.where(refused, plans.tilt_needed, 0))
    on_mesh: dict[str, Any] = {
        "tilt_times": plans.times.T,
        "tilts": jnp.where(solved[None], plans.tilts.T, jnp.nan),
        "tilt_needed": jnp.where(posed & jnp.any(refused), needed, jnp.nan),
        "times": boundary.clock.time(boundary.shares),
        "states": boundary.plane.states(orbits),
        "differences": differences,
        "costates": plans.costates.swapaxes(0, 1),
        "switching": plans.switching.T,
        "optimality": jnp.max(plans.optimality),
    }
    return SailEstablishmentSolution(
        **without_derivative(on_mesh, problem),
        problem=problem,
        result=RESULTS.where(posed, result, boundary.result),
        cost=jnp.sum(costs),
        duration=boundary.clock.duration,
        cost_per_craft=costs,
        targets=boundary.targets,
        characteristic_accelerations=boundary.strengths,
        design=boundary.design,
        _plane=boundary.plane,
        _ends=boundary.ends(),
        _intrudes=plans.intrudes,
        cost_unit=OBJECTIVES[problem.objective].unit,
    )
