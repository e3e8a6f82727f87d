"""The least-time schedule."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..._core import RESULTS, Record, Variable, Verification, sentence_of
from ...numerics import nan_unless, without_derivative
from ...planning._export import schedule_table
from ...planning._flight_plan import Control, FlightPlan, Origin, PlanarForce
from ...planning._schedule import Schedule
from ...planning._verification import Flight, flight_of
from ...report import View
from ...report._layout import split
from .._mission import AbstractPlanSolution, solver
from .._reporting import arrival, length_text, rounded_down, rounded_up
from ._motion import Dust
from ._problem import MODELS, DustPhasingProblem

MISS_LIMIT = 1e-8  # As a share of the orbit's radius, and of its speed.
_SAMPLES_PER_TURN = 48
_STATE = ("radial_offset_m", "phase_rad", "radial_speed_m_s", "drift_m_s")


class DustPhasingSolution(AbstractPlanSolution):
    """When to switch the coating, which starts and ends on.

    **Attributes:**

    - `cost`, `duration`: the flight time, s.
    - `switch_times`: s. The first `switches` of them are real, and the rest equal `duration`.
    - `time_on`: how long the coating is on, s.
    - `max_radial_offset`: the greatest distance from the ship's orbit, m.
    - `nearest_reachable`: when infeasible, the phases at the two ends of the gap, rad; else NaN.
        In the two-body model their derivative by the lightness is NaN.
    - `times`: s, evenly spaced in time (linear) or in polar angle (two-body).
    - `states`: as in `dynamics.Heliocentric`, shape `(time, 4)`.
    - `costates`: the time's derivative by `states`. The coating is on while the third is negative.
        No control changes the angular momentum, so they are fixed only up to a multiple of its
        gradient; the fourth is taken to start at zero.
    """

    problem: DustPhasingProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    switch_times: Float[Array, " room"]
    switches: Int[Array, ""]
    time_on: Float[Array, ""]
    max_radial_offset: Float[Array, ""]
    nearest_reachable: Float[Array, "2"]
    times: Float[Array, " time"]
    states: Float[Array, "time 4"]
    costates: Float[Array, "time 4"]
    cost_unit: str = eqx.field(default="s", static=True, kw_only=True)
    _frame: ClassVar[None] = None

    def control(self, times: ArrayLike) -> Float[Array, "..."]:
        """The lightness at `times` (s)."""
        passed = jnp.minimum(jnp.searchsorted(self.switch_times, times), self.switches)
        return self.problem.lightness[1 - passed % 2]

    @property
    def message(self) -> str:
        if self.result == RESULTS.infeasible:
            return self._why_infeasible()
        if self.result == RESULTS.max_steps_reached:
            problem = self.problem
            turns = math.ceil(problem._lag / (4 * np.pi * problem.lightness[1]))
            return (
                f"The flight lasts more than {problem.revolutions} revolutions. Construct the "
                f"problem with revolutions={max(turns, problem.revolutions + 1)}."
            )
        if self.result == RESULTS.not_converged:
            return "The switch times did not converge, so it is unknown whether a schedule exists."
        return sentence_of(self.result)

    def _why_infeasible(self) -> str:
        phase, linear = float(self.problem.phase), self.problem.model == "linear"
        # Rounded away from the gap, so that the printed angles can be reached.
        near, far = np.degrees(self.nearest_reachable) + 360 * (phase > 0)
        near, far = rounded_up(near, 6), rounded_down(far, 6)
        choices = f"angle is {far:g} deg"
        if self.nearest_reachable[0] != 0:
            choices = f"angles are {near:g} deg and {far:g} deg"
        gap = (
            "that the linear model cannot reach"
            if linear
            else "where a local search of the two-body model found no schedule, which is no proof"
        )
        return (
            f"A phase of {np.degrees(phase):.6g} deg lies in a gap {gap}. The nearest reachable "
            f"{choices}."
        )

    def _scalars(self) -> dict[str, Array]:
        return {"time_on_s": self.time_on, "max_radial_offset_m": self.max_radial_offset}

    def _schedule(self) -> Schedule:
        edges = jnp.hstack([0, self.switch_times, self.duration])
        arcs = jnp.minimum(np.arange(len(edges) - 1), self.switches)
        return Schedule.stepped(edges[None], self.problem.lightness[1 - arcs % 2][None, :, None])

    def _flight_plan(self) -> FlightPlan:
        problem = self.problem
        dust = Dust(jnp.asarray(problem.model == "linear"), problem.orbit_radius, problem.mu)
        flown = jnp.zeros((1, 6)), self.times, 0.01 * MISS_LIMIT * problem.orbit_radius
        controls = (Control.of(dust, self._schedule()),)
        return FlightPlan(PlanarForce(dust), *flown, Origin.plane, controls)

    def _polar(self, flight: Flight) -> np.ndarray:
        """In the layout of `states`."""
        return flight.states[:, 0, [0, 1, 3, 4]] / [1, float(self.problem.orbit_radius), 1, 1]

    def _distance(self, one: np.ndarray, other: np.ndarray) -> float:
        radii = float(self.problem.orbit_radius) + np.array([one[0], other[0]])
        chord = 2 * np.sqrt(radii.prod()) * np.sin((one[1] - other[1]) / 2)
        return float(np.hypot(one[0] - other[0], chord))

    def _measure(self, flight: Flight) -> Verification:
        problem, states = self.problem, self._polar(flight)
        radius, target = float(problem.orbit_radius), np.array([0, -float(problem._lag)])
        limit, speed_limit = MISS_LIMIT * radius, MISS_LIMIT * np.sqrt(float(problem.mu) / radius)
        miss, speed_miss = self._distance(states[-1], target), float(np.hypot(*states[-1, 2:]))
        two_body = jax.tree.map(
            lambda x: x.two_body() if isinstance(x, Dust) else x,
            flight.plan,
            is_leaf=lambda x: isinstance(x, Dust) and x.linear is not None,
        )
        true_miss = self._distance(self._polar(flight_of(two_body))[-1], target)
        measures = {"miss_m": miss, "miss_m_s": speed_miss, "two_body_miss_m": true_miss}
        passed, message = arrival((miss, speed_miss), (limit, speed_limit))
        if passed and problem.model == "linear":
            message += f" In the two-body model this schedule misses by {length_text(true_miss)}."
        return Verification(passed, message, measures, self.times, jnp.asarray(states))

    def _names(self) -> Sequence[str]:
        return ("dust",)

    def _uncertain(self) -> Sequence[str]:
        return ("reflectivity",)

    def _shift(self, planned: Flight, moved: Flight) -> tuple[dict[str, float], str]:
        shift = self._distance(self._polar(planned)[-1], self._polar(moved)[-1])
        return {"shift_m": shift}, f"moves the arrival by {length_text(shift)}"

    def _views(self, record: Record) -> list[View]:
        if "states" not in record.variables:
            return []
        times, states = (np.asarray(record.variables[x].values) for x in ("time", "states"))
        radius, (offset, phase) = float(self.problem.orbit_radius), states.T[:2]
        place = (radius + offset) * np.exp(1j * phase) - radius
        path = np.stack([place.real, place.imag, np.zeros_like(phase)], axis=-1)[:, None]
        return [View("About the mother ship", times, self._names(), path, "the mother ship")]

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        switch_times = np.asarray(self.switch_times)[: int(self.switches)]
        summary = {"switch_times_s": switch_times, **self._scalars()}
        if flight is None:
            flown = ("miss_m", "miss_m_s", "two_body_miss_m", "reflectivity_error_shift_m")
            absent = dict.fromkeys((*summary, *flown))
            return Record(absent | {"nearest_reachable_rad": self.nearest_reachable})
        times, states, state = self.times, np.asarray(self.states), ("time", "component")
        variables = {
            "time": Variable(("time",), times, "s", "time from the start"),
            "component": Variable(("component",), _STATE, "", "polar component"),
            "states": Variable(state, states, "m, rad, m/s", "state relative to the mother ship"),
            "costates": Variable(
                state, self.costates, "s/m, s, s2/m", "time's derivative by state"
            ),
            "controls": Variable(("time",), self.control(times), "", "lightness"),
            "switch_times": Variable(("switch",), switch_times, "s", "toggles of the coating"),
        }
        control = schedule_table(self._schedule(), self._names(), ["lightness"])
        del control["craft"]
        trajectory: dict[str, Any] = {"time_s": times, **split(_STATE, states)}
        return Record(summary, variables, {"trajectory": trajectory, "control": control})


@solver.register
def _phase(problem: DustPhasingProblem) -> DustPhasingSolution:
    """Plan and fly in scaled units, and then give the flight its own."""
    model = MODELS[problem.model]
    schedule = model.plan(problem.lightness, problem._lag, problem.revolutions)
    shares = np.linspace(0, 1, _SAMPLES_PER_TURN * problem.revolutions + 1)
    flight = model.fly(problem.lightness, schedule, schedule.sweep * shares)
    result = RESULTS.where(problem._is_valid(), schedule.result, RESULTS.invalid_input)
    solved, radius = result == RESULTS.successful, problem.orbit_radius
    second = jnp.sqrt(radius**3 / problem.mu)
    units = jnp.stack([radius, 1, radius / second, radius / second])[None]

    def known(value: Array) -> Array:
        return nan_unless(solved, value, problem)

    nearest = -schedule.nearest
    if problem.model == "two-body":
        nearest = without_derivative(nearest, problem.lightness)
    edges = second * flight.edge_times
    return DustPhasingSolution(
        problem=problem,
        result=result,
        cost=known(edges[-1]),
        duration=known(edges[-1]),
        switch_times=known(edges[1:-1]),
        switches=jnp.where(solved, schedule.toggles, 0),
        time_on=known(jnp.sum(jnp.diff(edges)[::2])),
        max_radial_offset=known(radius * flight.max_offset),
        nearest_reachable=nan_unless(result == RESULTS.infeasible, nearest, problem),
        times=known(second * flight.times),
        states=known(units * flight.states),
        costates=known(second / units * flight.costates),
    )
