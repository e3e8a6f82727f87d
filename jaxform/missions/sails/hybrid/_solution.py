"""The burns that were found, and their second flight."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS, Disturbance, Record, Variable, Verification, program, sentence_of
from ....forces._thrust import STANDARD_GRAVITY
from ....io import Manoeuvre
from ....io._opm_writer import BurnPlan
from ....numerics import nan_unless, without_derivative
from ....planning._effectors import AbstractEffector
from ....planning._export import schedule_table
from ....planning._flight_plan import Control, FlightPlan
from ....planning._schedule import Schedule
from ....planning._verification import Flight
from ....sails import hybrid_budget, sail_area
from ....spacecraft import Turned, VelocityPointing
from ..._mission import solver
from ..._reporting import first_that_solves, length_text, rounded_down, rounded_up
from .. import _checks
from .._flight import AbstractSailSolution, States, sail_plan
from ._burns import (
    SAMPLES,
    Burns,
    check_times,
    differences_of,
    into_sail,
    plan_burns,
    release_of,
    sample_times,
    thrust_of,
    unfurling_time,
)
from ._problem import HybridEstablishmentProblem

MISS_LIMIT = 1.0  # m
_LONG_BURN = 0.1  # Of the time up to the next apse.
_CHECKS = np.linspace(0, 1, 33)
_COLUMNS = ("thrust_velocity_n", "thrust_normal_n", "thrust_outward_n", "mass_kg")


class _Engine(AbstractEffector):
    """The command is the thrust in the VNB frame, N, and the mass, kg."""

    def _acceleration_under(
        self, errors: Disturbance, t: Array, position: Array, velocity: Array, command: Array
    ) -> Float[Array, "3"]:
        axes = Turned(VelocityPointing(), errors.attitude)(t, position, velocity)
        return axes @ command[:3] / command[3]


class HybridEstablishmentSolution(AbstractSailSolution):
    """One or two burns. The derivatives of their lengths, directions and differences are NaN.

    **Attributes:**

    - `cost`: the velocity change, m/s.
    - `duration`: from the chief's release to the apogee at which the pair is formed, s.
    - `burn_starts`, `burn_durations`: s. The starts count from the chief's release.
    - `burn_directions`: unit vectors along the velocity, the normal and outwards, shape (burn, 3).
    - `propellant`: kg.
    - `final_differences`: the deputy's equatorial a (m), e, i and argp (rad) less the chief's.
    - `characteristic_acceleration`: of both sails, m/s².

    `jf.verify(solution).states` is the flight, hold included, in the ecliptic frame.
    """

    problem: HybridEstablishmentProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    burn_starts: Float[Array, " burn"]
    burn_durations: Float[Array, " burn"]
    burn_directions: Float[Array, "burn 3"]
    propellant: Float[Array, ""]
    final_differences: Float[Array, "4"]
    characteristic_acceleration: Float[Array, ""]
    _approach: Float[Array, "2"] | None = eqx.field(repr=False)
    _wait: Float[Array, ""] = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="m/s", static=True, kw_only=True)

    @property
    def _burns(self) -> Burns:
        return Burns(self.burn_starts, self.burn_durations, self.burn_directions)

    @property
    def message(self) -> str:
        if self.result == RESULTS.successful:
            wait = (
                f" To keep clear, it burns {self._wait:.0f} orbit{'s' * int(self._wait > 1)} later."
            )
            grams = 1e3 * float(self.propellant)
            return (
                f"Solved: {float(self.cost):.4g} m/s, on {grams:.3g} g.{wait * int(self._wait > 0)}"
            )
        infeasible = self.result == RESULTS.infeasible
        if infeasible and self._approach is not None and np.isfinite(self._approach[0]):
            return self._why_too_near(*self._approach.tolist())
        if infeasible:
            return (
                "A local search found no burns that end before the next apse and keep out of the "
                f"sail, which is no proof.{self._thrust_offer()}"
            )
        if self.result == RESULTS.not_converged:
            return (
                "The shooting did not converge, so it is unknown whether such burns exist."
                f"{self._thrust_offer()}"
            )
        return sentence_of(self.result)

    def _why_too_near(self, distance: float, time: float) -> str:
        passing = f"the craft pass within {length_text(distance)} at {time:.0f} s"
        if time > self.burn_starts[0] or self._wait > 0:
            return (
                "No burns that were tried keep the separation, which is no proof. At best, "
                f"{passing}. A min_separation of {rounded_down(0.998 * distance):g} m can be kept."
            )
        return (
            f"Before the first burn at {float(self.burn_starts[0]):.0f} s, {passing}, so no burns "
            "can keep the separation. Lengthen the deployment's delay, or ease the limit."
        )

    def _thrust_offer(self) -> str:
        """Only long burns gain by more thrust."""
        room = np.diff(np.append(self.burn_starts, self.duration))
        if not np.any(self.burn_durations > _LONG_BURN * room):
            return ""
        thrusts = [rounded_up(gain * float(self.problem.thrust)) for gain in (10, 100, 1000)]
        enough = first_that_solves(self.problem, lambda p: p.thrust, thrusts)
        mass = float(self.problem.mass)
        return "" if enough is None else f" A thrust of {enough:g} N is enough for {mass:.4g} kg."

    def _scalars(self) -> dict[str, Array]:
        return {"propellant_kg": self.propellant}

    def _flown_at(self, times: Array) -> FlightPlan:
        problem, (starts, durations, directions) = self.problem, self._burns
        (release, sail), thrust = release_of(problem), thrust_of(problem, self._burns)
        opening = jnp.array([-1, unfurling_time(problem, release), self.duration])
        furled = Schedule.stepped(jnp.tile(opening, (2, 1)), jnp.array([[[0.0, 1], [0, 0]]] * 2))
        edges = jnp.hstack(
            [0, jnp.column_stack([starts, starts + durations]).ravel(), self.duration]
        )
        levels = jnp.zeros((len(edges) - 1, 3)).at[1::2].set(directions)
        rows = Schedule.stepped(
            jnp.tile(edges, (2, 1)), thrust.thrust[:, None, None] * levels[None]
        )
        masses = jax.vmap(thrust.mass_at, out_axes=1)(rows.times[0])
        engine = Control.of(_Engine(), rows._replace(commands=jnp.dstack([rows.commands, masses])))
        size, limit = problem.chief.a, problem.min_separation
        plan = sail_plan(problem.forces, sail, release.states, times, size, furled, limit)
        return dataclasses.replace(plan, controls=(*plan.controls, engine))

    def _flight_plan(self) -> FlightPlan:
        return self._flown_at(sample_times(self.problem, self.duration)[:SAMPLES:4])

    @program
    def _delivered(self, fineness: float) -> FlightPlan:
        """On through the hold, and with further samples within the burns."""
        times = sample_times(self.problem, self.duration)
        plan = self._flown_at(times)
        every = jnp.append(times, check_times(self._burns, _CHECKS))
        return dataclasses.replace(plan, times=every, samples=len(times))

    @program
    def _outcome(
        self, states: np.ndarray, burning: np.ndarray
    ) -> tuple[States, Array, dict[str, Array]]:
        """The ecliptic states, the differences once the pair is formed, and further measures."""
        problem, burns, flown = self.problem, self._burns, self._in_ecliptic(states)
        gaps = differences_of(flown[SAMPLES - 1], problem.forces.body.mu)
        ranges = jnp.linalg.norm(jnp.diff(flown[SAMPLES - 1 :, :, :3], axis=1), axis=-1)
        facing = into_sail(
            problem, burns, check_times(burns, _CHECKS), self._in_ecliptic(burning[:, 1])
        )
        measures = {
            "sail_margin_rad": -jnp.arcsin(jnp.max(facing)),
            "raan_difference_rad": gaps[4],
            "least_held_range_m": jnp.min(ranges),
            "greatest_held_range_m": jnp.max(ranges),
        }
        return flown, gaps[:4], measures

    def _measure(self, flight: Flight) -> Verification:
        states, gaps, found = self._outcome(flight.states, flight.beyond)
        misses = np.abs(gaps) * np.append(1, np.full(3, self.problem.chief.a))
        miss = float(np.max(misses if len(self.burn_starts) == 2 else misses[[0, 2, 3]]))
        measures = {"miss_m": miss} | {key: float(value) for key, value in found.items()}
        message = f"The second flight leaves {miss:.2g} m in the differences that are nulled."
        if not miss <= MISS_LIMIT:
            message += f" The limit is {MISS_LIMIT:g} m."
        if measures["sail_margin_rad"] < 0:
            message += " Between the points checked it thrusts into the sail."
        passed = miss <= MISS_LIMIT and measures["sail_margin_rad"] >= 0
        kept = slice(None if self.problem.hold > 0 else SAMPLES)
        return Verification(
            passed, message, measures, jnp.asarray(flight.times[kept]), states[kept]
        )

    def _burns_flown(self, flight: Flight) -> dict[str, BurnPlan]:
        problem, (starts, durations, directions) = self.problem, map(np.asarray, self._burns)
        exhaust = STANDARD_GRAVITY * float(problem.specific_impulse)
        changes = -float(problem.thrust) * durations / exhaust
        masses = float(problem.mass) + np.append(0, np.cumsum(changes))
        # The standard has no VNB. Its TNW is along the velocity, inwards and along the normal.
        delta_v = (
            -exhaust * np.diff(np.log(masses))[:, None] * directions[:, [0, 2, 1]] * [1, -1, 1]
        )
        burns = map(Manoeuvre, starts, durations, changes, ["TNW"] * len(starts), delta_v)
        return {problem.names[0]: BurnPlan(list(burns), masses[0])}

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        problem, strength = self.problem, self.characteristic_acceleration
        starts, durations, directions = map(np.asarray, self._burns)
        summary = {
            "burn_starts_s": starts,
            "burn_durations_s": durations,
            "burn_directions": directions,
        }
        if flight is None:
            return Record(dict.fromkeys([*summary, "propellant_kg", "final_differences"]))
        budget = hybrid_budget(problem.thrust, problem.specific_impulse)
        sizes = {
            "propellant_kg": self.propellant,
            "final_differences": self._outcome(flight.states, flight.beyond)[1],
            "characteristic_acceleration_m_s2": strength,
            "mass_kg": problem.mass,
            "sail_area_m2": sail_area(problem.mass, strength),
            "cell_area_m2": budget.cell_area,
            "power_w": budget.power,
        }
        variables = {
            "axis": Variable(("axis",), ("velocity", "normal", "outward"), "", "axis of VNB"),
            "burn_starts": Variable(("burn",), starts, "s", "time from the chief's release"),
            "burn_durations": Variable(("burn",), durations, "s", "duration"),
            "controls": Variable(
                ("burn", "axis"), float(problem.thrust) * directions, "N", "thrust"
            ),
        }
        control = schedule_table(flight.plan.schedule(1), (None, *problem.names), _COLUMNS)
        return Record({**summary, **sizes}, variables, {"control": control})


@solver.register
def _join(problem: HybridEstablishmentProblem) -> HybridEstablishmentSolution:
    plan, exhaust = plan_burns(problem), STANDARD_GRAVITY * problem.specific_impulse
    sizes = [problem.thrust, problem.specific_impulse, problem.mass, problem.deployment.spring]
    valid = _checks.is_valid(problem, problem.chief) & jnp.all(jnp.stack(sizes) > 0)
    result = RESULTS.where(valid, plan.result, RESULTS.invalid_input)
    cost = nan_unless(result == RESULTS.successful, plan.cost, problem)
    rest = -problem.mass * jnp.expm1(-cost / exhaust), plan.differences[:4], plan.strength
    passing = without_derivative((plan.approach, plan.wait), problem)
    return HybridEstablishmentSolution(
        problem, result, cost, plan.end, *plan.burns, *rest, *passing
    )
