"""The schedule that was found, and its check."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from ..._core import (
    RESULTS,
    InputError,
    Record,
    Variable,
    Verification,
    concrete,
    program,
    sentence_of,
)
from ...environment import Epoch
from ...numerics import run_search, without_derivative
from ...planning._export import schedule_table
from ...planning._flight_plan import FlightPlan
from ...planning._verification import Flight
from .._mission import AbstractPlanSolution, solver
from .._reporting import length_text, rounded_down, rounded_up
from ._averaged import LOWEST_PERIGEE
from ._derivative import with_cost_gradient
from ._flight import Estimate, flight_plan, mean_state
from ._order import Spacing, spacing
from ._passing import Passing, delayed, search_apart
from ._problem import DragPhasingProblem, steps_for
from ._replanning import Replanning, simulate
from ._search import HISTORY, LONGEST, Search, outcome, search

_DAY = 86400.0
_MOST_SAVED = 400_000  # states of all craft
_SPARE_TIME = 1.05  # The time needed is the averaged model's, which a flight has yet to correct.


class Check(Verification):
    """A `Verification` with the second flight's `gaps` and `drifts`, and each `altitude_loss`."""

    gaps: Float[Array, " gap"] | None = None
    drifts: Float[Array, " gap"] | None = None
    altitude_loss: Float[Array, " craft"] | None = None


class DragPhasingSolution(AbstractPlanSolution):
    """A schedule of high and low drag. Without a plan its numbers are NaN.

    `cost` has the derivatives of the averaged model, and so have `duration` and `times` if the
    objective is time. All other derivatives are NaN, and so are these if any craft flies an
    `avoidance` arc.

    **Attributes:**

    - `windows`: when each craft enters and leaves high drag, s, shape (craft, 2). It flies low
        drag before and after, and throughout if the two are equal.
    - `avoidance`: how long each craft also flies high drag from the start, to keep a separation,
        s, shape (craft,).
    - `order`: the craft's indices, leading first.
    - `estimate`: each craft's mean `phase` (rad) and `drift` (rad/s) from the first craft, and its
        mean semi-major axis `a` (m), at the epoch. A failed solve has it too.
    - `final_gaps`, `final_drifts`: in the solver's last flight, m and m/s, shape (craft - 1,).
    - `altitude_loss`: of mean semi-major axis, m, shape (craft,).
    - `duration_needed`: if `max_duration` is too short, the least that would do, s.
    - `reentry_time`: if a craft re-enters before the fleet is in place, about when, s.
    - `flights`: how many times the solver flew the full force model, the estimate included.
    - `times`: s, shape (time,).
    - `phases`, `drifts`: along the track from the fleet's mean, m and m/s, shape (time, craft).
    - `altitudes`: the mean semi-major axis less the Earth's radius, m, shape (time, craft).
    """

    problem: DragPhasingProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    windows: Float[Array, "craft 2"]
    avoidance: Float[Array, " craft"]
    order: Int[Array, " craft"]
    estimate: Estimate
    final_gaps: Float[Array, " gap"]
    final_drifts: Float[Array, " gap"]
    altitude_loss: Float[Array, " craft"]
    duration_needed: Float[Array, ""]
    reentry_time: Float[Array, ""]
    flights: Int[Array, ""]
    times: Float[Array, " time"]
    phases: Float[Array, "time craft"]
    drifts: Float[Array, "time craft"]
    altitudes: Float[Array, "time craft"]
    _search: Search = eqx.field(repr=False)
    _passing: Passing | None = eqx.field(repr=False)
    cost_unit: str = eqx.field(static=True)

    @property
    def message(self) -> str:
        problem = self.problem
        if self.result == RESULTS.successful:
            wait = 0 if self._passing is None else float(self._passing.wait) / 60
            waiting = f" To pass clear, they wait {wait:.3g} min at the start." * (wait > 0)
            if steering := [problem.names[k] for k in np.flatnonzero(self.avoidance)]:
                waiting += f" High drag meanwhile steers {' and '.join(steering)} aside."
            return (
                f"Solved: {len(problem.names)} craft are in place after "
                f"{float(self.duration) / _DAY:.2f} days, and lose up to "
                f"{float(self.altitude_loss.max()):.0f} m of altitude.{waiting}"
            )
        if self.result == RESULTS.not_converged:
            return (
                "The corrections against the full force model did not converge, so it is unknown "
                "whether a plan exists."
            )
        if self.result != RESULTS.infeasible:
            return sentence_of(self.result)
        if problem.order == "best":
            return f"{self._why_infeasible()} The order is from a local search: this is no proof."
        return self._why_infeasible()

    def _why_infeasible(self) -> str:
        if (passing := self._passing) is not None and np.isfinite(passing.distance):
            one, other = (self.problem.names[craft] for craft in passing.pair)
            return (
                "No schedule that was tried keeps the separation, which is no proof. At best, "
                f"{one} and {other} pass within {length_text(float(passing.distance))} after "
                f"{float(passing.time) / _DAY:.3g} days. A min_separation of "
                f"{rounded_down(0.998 * float(passing.distance)):g} m can be kept."
            )
        if np.isfinite(self.reentry_time):
            return (
                "The fleet re-enters before it is in place: under the last schedule tried, a "
                f"perigee falls below {LOWEST_PERIGEE / 1e3:.0f} km after about "
                f"{float(self.reentry_time) / _DAY:.3g} days."
            )
        needed, allowed = float(self.duration_needed), float(self.problem.max_duration)
        if math.isnan(needed):
            return (
                f"Drag cannot put this fleet in place within {LONGEST / _DAY / 365.25:.0f} years: "
                "the craft's ranges of drag are too weak for their orbits, or do not overlap."
            )
        offer = f"A max_duration of {rounded_up(_SPARE_TIME * needed / _DAY):g} days"
        shortfall = (
            f"The fleet needs about {needed / _DAY:.4g} days, which is "
            f"{(needed - allowed) / _DAY:.3g} more than the {allowed / _DAY:.4g} allowed."
        )
        if needed <= (known := float(self.problem._sky.span[1])):
            return f"{shortfall} {offer} is enough."
        return (
            f"{shortfall} That is rough, as it holds the Sun and the weather fixed from day "
            f"{known / _DAY:.0f}. {offer} gives a plan or a better figure."
        )

    def simulate_replanning(
        self,
        key: PRNGKeyArray | int = 0,
        *,
        runs: int = 200,
        density_error: ArrayLike = 0.3,
        correlation_time: ArrayLike = 3 * _DAY,
        interval: ArrayLike = _DAY,
        duration: ArrayLike | None = None,
        steps: int | None = None,
        full_forces: bool = False,
    ) -> Replanning:
        """Fly through air of uncertain density, in open loop and with a new plan at each interval.

        Works under `jit` and `vmap`, given `steps`. The errors' derivatives are NaN.

        **Arguments:**

        - `key`: a JAX random key, or a seed.
        - `runs`: how many histories of the density to draw.
        - `density_error`: the standard deviation of its logarithm. All craft share the error.
        - `correlation_time`: over which that error forgets its past, s.
        - `interval`: between plans, s. The error is constant within each.
        - `duration`: of the simulation, s; by default twice the plan's.
        - `steps`: the number of intervals, by default as many as fill `duration`.
        - `full_forces`: fly and estimate under the problem's own forces, not the averaged model.
            Each run then costs three flights of that duration.
        """
        solved = self.result == RESULTS.successful
        if concrete(solved) and not solved:
            raise InputError(f"There is no plan to fly. {self.message}")
        duration = 2 * self.duration if duration is None else duration
        numbers = density_error, correlation_time, interval, duration
        return simulate(self.problem, self._search, solved, key, runs, numbers, steps, full_forces)

    def _scalars(self) -> dict[str, Array]:
        timed = self.problem.objective == "time"
        return {
            "total_altitude_loss_m": self.altitude_loss.sum() if timed else self.cost,
            "duration_needed_s": self.duration_needed,
            "reentry_time_s": self.reentry_time,
        }

    def _switches(self) -> Float[Array, "craft switch"]:
        avoidance = None if self._passing is None else self.avoidance
        return self._search.plan._replace(windows=self.windows, avoidance=avoidance).switches()

    def _flight_plan(self) -> FlightPlan:
        return flight_plan(
            self.problem, self._switches(), self.duration, steps_for(0.0), coast=False
        )

    def _delivered(self, fineness: float) -> FlightPlan:
        steps = steps_for(float(self.duration))
        if self.problem.min_separation is None:
            steps = min(steps, _MOST_SAVED // len(self.windows))
        return flight_plan(self.problem, self._switches(), self.duration, steps, coast=True)

    @program
    def _ending(self, coast: np.ndarray) -> tuple[Estimate, Spacing]:
        final = mean_state(jnp.asarray(coast), self.problem.forces.body.mu)
        return final, spacing(self.problem, self.order, final)

    def _measure(self, flight: Flight) -> Verification:
        problem, (final, found) = self.problem, self._ending(flight.beyond)
        (gap, drift), count = found.misses().tolist(), len(problem.names)
        passed = gap <= float(problem.gap_tolerance) and drift <= float(problem.drift_tolerance)
        message = (
            f"In the air that was assumed, the second flight {'meets' if passed else 'misses'} "
            f"the targets: its gaps are off by up to {gap:.0f} m, and drift by up to "
            f"{drift * _DAY:.0f} m a day."
        )
        history = jnp.asarray(flight.times), jnp.asarray(flight.states)
        own = found.gaps[: count - 1], found.drifts[: count - 1], self.estimate.a - final.a
        return Check(passed, message, {"miss_m": gap, "miss_m_s": drift}, *history, *own)

    def _uncertain(self) -> Sequence[str]:
        return ("density",)

    def _shift(self, planned: Flight, moved: Flight) -> tuple[dict[str, float], str]:
        before, after = (self._ending(flight.beyond)[1].gaps for flight in (planned, moved))
        shift = float(np.abs(after - before).max())
        effect = f"moves a gap by {length_text(shift)}, unless the plan is made again in flight"
        return {"shift_m": shift}, effect

    def _verify(self) -> Verification:
        return super()._verify() if self.has_plan else Check(False, "There is no plan to fly.")

    def _epoch(self) -> Epoch:
        return self.problem._sky.epoch

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        names, size = self.problem.names, float(np.mean(self.estimate.a))
        check = verification if isinstance(verification, Check) else Check(False, "")
        summary: dict[str, Any] = {
            "order": [names[index] for index in np.asarray(self.order)],
            "final_gaps_m": check.gaps,
            "final_drift_m_s": check.drifts,
            "altitude_loss_m": check.altitude_loss,
            **self._scalars(),
            "initial_phase_m": size * np.asarray(self.estimate.phase),
            "initial_drift_m_s": size * np.asarray(self.estimate.drift),
            "warnings": self.problem._cautions(),
        }
        if flight is None or check.altitude_loss is None:
            return Record(summary)
        summary["total_altitude_loss_m"] = np.sum(check.altitude_loss)
        if self._passing is not None:
            summary["avoidance_s"] = self.avoidance
        schedule, mean = flight.plan.schedule(), ("mean_time", "craft")
        edges, areas = np.asarray(schedule.times), np.asarray(schedule.commands)[..., 0]
        shown = [
            np.interp(np.unique(flight.times), *rows) for rows in zip(edges, areas, strict=True)
        ]
        variables = {
            "controls": Variable(("time", "craft"), np.transpose(shown), "m2", "drag area"),
            "edge": Variable(("edge",), ("start", "end"), "", "edge of a window"),
            "windows": Variable(("craft", "edge"), self.windows, "s", "window of high drag"),
            "mean_time": Variable(("mean_time",), self.times, "s", "time from the start"),
            "phase": Variable(mean, self.phases, "m", "mean phase from the fleet's"),
            "drift": Variable(mean, self.drifts, "m/s", "mean drift from the fleet's"),
            "altitude": Variable(mean, self.altitudes, "m", "mean altitude"),
        }
        craft, arc = np.nonzero(edges[:, 1::2] > edges[:, ::2])
        starts, ends = edges[craft, 2 * arc], edges[craft, 2 * arc + 1]
        first, last = (
            [f"{x[:23]}Z" for x in self._epoch().utc(t)] if len(t) else [] for t in (starts, ends)
        )
        arcs: dict[str, Any] = {
            "craft": np.array(names)[craft],
            "start_utc": first,
            "end_utc": last,
            "drag": np.array(["low", "high"])[arc % 2],
            "area_m2": areas[craft, 2 * arc],
            "start_s": starts,
            "end_s": ends,
        }
        control = schedule_table(schedule, names, ["area_m2"])
        return Record(summary, variables, {"schedule": arcs, "control": control})


def _histories(found: Search) -> Estimate:
    """The averaged model ends as the flight did. Here it is bent to start at the estimate too."""
    (phase, rate, a), initial, x = found.history, found.initial, HISTORY[:, None]
    span = jnp.maximum(found.plan.duration, 1.0)
    ahead = (initial.phase - phase[0] + phase[0, 0] + jnp.pi) % (2 * jnp.pi) - jnp.pi
    faster = initial.drift - rate[0] + rate[0, 0]
    phase += (1 - x) ** 2 * ((1 + 2 * x) * ahead[None] + x * span * faster[None])
    rate += (1 - x) * ((1 - 3 * x) * faster[None] - 6 * x * ahead[None] / span)
    phase -= 2 * jnp.pi * found.plan.lineup.turns[None]
    a += (1 - x) * (initial.a - a[0])[None]
    size = a.mean(axis=1, keepdims=True)
    phase, rate = (size * (v - v.mean(axis=1, keepdims=True)) for v in (phase, rate))
    return Estimate(phase, rate, a)


@solver.register
def _phase(problem: DragPhasingProblem) -> DragPhasingSolution:
    apart, passing, planned = problem.min_separation is not None, None, problem
    found: Any = run_search(lambda: search_apart(problem) if apart else search(problem))
    if apart:
        found, passing = found
        planned = delayed(problem, passing.wait)
    result, needed, reentry = outcome(problem, found)
    if passing is not None:
        near = (result == RESULTS.successful) & ~passing.clear(problem)
        result = RESULTS.where(near, RESULTS.infeasible, result)
    blank = jnp.where(result == RESULTS.successful, 0.0, jnp.nan)
    order, duration = found.plan.lineup.order, found.plan.duration + blank
    final, history = spacing(problem, order, found.final), _histories(found)
    loss, timed = found.initial.a - found.final.a + blank, problem.objective == "time"
    cost = with_cost_gradient(planned, found, duration if timed else loss.sum())
    avoidance = jnp.zeros(len(order)) if passing is None else found.plan.avoidance
    if passing is not None:
        # The averaged model, which gives the derivative, knows nothing of the arcs.
        cost = jnp.where(jnp.any(avoidance > 0), without_derivative(cost, problem), cost)
    duration = cost if timed else without_derivative(duration, problem)
    searched: dict[str, Any] = {
        "windows": found.plan.windows + blank,
        "avoidance": avoidance + blank,
        "estimate": found.initial,
        "final_gaps": final.gaps[: len(order) - 1] + blank,
        "final_drifts": final.drifts[: len(order) - 1] + blank,
        "altitude_loss": loss,
        "duration_needed": needed,
        "reentry_time": reentry,
        "phases": history.phase + blank,
        "drifts": history.drift + blank,
        "altitudes": history.a - problem.forces.body.radius + blank,
    }
    return DragPhasingSolution(
        **without_derivative(searched, problem),
        problem=problem,
        result=result,
        cost=cost,
        duration=duration,
        order=order,
        flights=found.flights,
        times=duration * HISTORY,
        _search=found,
        _passing=passing,
        cost_unit="s" if timed else "m",
    )
