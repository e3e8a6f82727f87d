"""The least-time schedule."""

import math
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification, sentence_of
from ..._solve import AbstractSolution
from ...numerics import nan_unless, without_derivative
from .._reporting import rounded_down, rounded_up
from ._arcs import Flight, Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import DustPhasingProblem


class DustPhasingSolution(AbstractSolution):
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

    problem: "DustPhasingProblem"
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

    @classmethod
    def _of(
        cls, problem: "DustPhasingProblem", schedule: Schedule, flight: Flight
    ) -> "DustPhasingSolution":
        """Give a scaled flight its units."""
        solved, radius = schedule.result == RESULTS.successful, problem.orbit_radius
        second = jnp.sqrt(radius**3 / problem.mu)
        units = jnp.stack([radius, 1, radius / second, radius / second])[None]

        def known(value: Array) -> Array:
            return nan_unless(solved, value, problem)

        nearest = -schedule.nearest
        if problem.model == "two-body":
            nearest = without_derivative(nearest, problem.lightness)
        edges = second * flight.edge_times
        return cls(
            problem=problem,
            result=schedule.result,
            cost=known(edges[-1]),
            duration=known(edges[-1]),
            switch_times=known(edges[1:-1]),
            switches=jnp.where(solved, schedule.toggles, 0),
            time_on=known(jnp.sum(jnp.diff(edges)[::2])),
            max_radial_offset=known(radius * flight.max_offset),
            nearest_reachable=nan_unless(schedule.result == RESULTS.infeasible, nearest, problem),
            times=known(second * flight.times),
            states=known(units * flight.states),
            costates=known(second / units * flight.costates),
        )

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

    def _refly(self, disturbance: Disturbance) -> Reflight:
        from ._verify import fly_disturbed

        return fly_disturbed(self, disturbance)

    def _verify(self) -> Verification:
        from ._verify import fly_again

        return fly_again(self)

    def _record(self, verification: Verification) -> Record:
        from ._record import record

        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import figures

        return figures(self)
