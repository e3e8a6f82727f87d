"""The schedule that was found, and its check."""

import math
from typing import TYPE_CHECKING, Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification, as_floats, sentence_of
from ..._solve import AbstractSolution
from ...numerics import run_search, without_derivative
from ...scenario._disturbed import disturbed_flight
from .._reporting import MODEL_ERROR, length_text, rounded_up
from ._averaged import LOWEST_PERIGEE
from ._derivative import with_cost_gradient
from ._flight import MAX_STEPS, Estimate, Flight, fly, scheduled
from ._order import Spacing, spacing
from ._replanning import Replanning, simulate
from ._search import HISTORY, LONGEST, Search, outcome, search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import DragPhasingProblem

_DAY = 86400.0
_SAVED_STEP, _MOST_SAVED = 450.0, 400_000  # s between saved states, and states of all craft
_SPARE_TIME = 1.05  # The time needed is the averaged model's, which a flight has yet to correct.


class Check(Verification):
    """A `Verification` with the second flight's `gaps` and `drifts`, and each `altitude_loss`."""

    gaps: Float[Array, " gap"] | None = None
    drifts: Float[Array, " gap"] | None = None
    altitude_loss: Float[Array, " craft"] | None = None


class DragPhasingSolution(AbstractSolution):
    """A schedule of high and low drag. Without a plan its numbers are NaN.

    `cost` has the derivatives of the averaged model, and so have `duration` and `times` if the
    objective is time. All other derivatives are NaN.

    **Attributes:**

    - `windows`: when each craft enters and leaves high drag, s, shape (craft, 2). It flies low
        drag before and after, and throughout if the two are equal.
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

    problem: "DragPhasingProblem"
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    windows: Float[Array, "craft 2"]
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
    cost_unit: str = eqx.field(static=True)

    @property
    def message(self) -> str:
        problem = self.problem
        if self.result == RESULTS.successful:
            return (
                f"Solved: {len(problem.names)} craft are in place after "
                f"{float(self.duration) / _DAY:.2f} days, and lose up to "
                f"{float(self.altitude_loss.max()):.0f} m of altitude."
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
        duration = 2 * self.duration if duration is None else duration
        numbers = density_error, correlation_time, interval, duration
        return simulate(self, key, runs, numbers, steps, full_forces)

    def _verify(self) -> Verification:
        if self.result != RESULTS.successful:
            return Check(False, "There is no plan to fly.")
        problem, count, duration = self.problem, len(self.problem.names), float(self.duration)
        # A power of two, so that similar plans share a compilation.
        steps = 2 ** math.ceil(math.log2(max(duration / _SAVED_STEP, 256)))
        times = as_floats(np.linspace(0, duration, min(steps, _MOST_SAVED // count) + 1))

        def flown_in(density: float) -> tuple[Flight, Spacing]:
            return _second_flight(problem, self.windows, self.order, times, as_floats(density))

        flight, found = flown_in(1.0)
        if flight.result != RESULTS.successful:
            return Check(False, f"The second flight failed. {sentence_of(flight.result)}")
        gap, drift = (float(np.abs(errors).max()) for errors in (found.errors, found.drifts))
        passed = gap <= float(problem.gap_tolerance) and drift <= float(problem.drift_tolerance)
        denser, moved = flown_in(1 + MODEL_ERROR)
        if denser.result == RESULTS.successful:
            shift = float(np.abs(moved.gaps - found.gaps).max())
            effect = f"moves a gap by {length_text(shift)}, unless the plan is made again in flight"
        else:
            fell = denser.result == RESULTS.hit_ground
            shift, effect = math.nan, "brings a craft down" if fell else "could not be flown"
        message = (
            f"In the air that was assumed, the second flight {'meets' if passed else 'misses'} "
            f"the targets: its gaps are off by up to {gap:.0f} m, and drift by up to "
            f"{drift * _DAY:.0f} m a day. Air {100 * MODEL_ERROR:.0f} % denser {effect}."
        )
        return Check(
            passed,
            message,
            {"miss_m": gap, "miss_m_s": drift, "density_error_shift_m": shift},
            times,
            flight.states,
            found.gaps[: count - 1],
            found.drifts[: count - 1],
            self.estimate.a - flight.estimate.a,
        )

    def _scalars(self) -> dict[str, Array]:
        timed = self.problem.objective == "time"
        return {
            "total_altitude_loss_m": self.altitude_loss.sum() if timed else self.cost,
            "duration_needed_s": self.duration_needed,
            "reentry_time_s": self.reentry_time,
        }

    def _craft_count(self) -> int:
        return len(self.problem.names)

    def _refly(self, disturbance: Disturbance) -> Reflight:
        problem = self.problem
        return disturbed_flight(
            scheduled(problem, self.windows, jnp.inf),
            problem.states,
            self.times[::4],
            disturbance,
            accuracy=0.1 * problem.gap_tolerance,
            switch_times=self.windows,
            max_steps=MAX_STEPS,
        )

    def _record(self, verification: Verification) -> Record:
        from ._record import record

        assert isinstance(verification, Check)
        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import draw

        return draw(self) if self.result == RESULTS.successful and self.duration > 0 else {}


@eqx.filter_jit
def _second_flight(
    problem: "DragPhasingProblem", windows: Array, order: Array, times: Array, density: Array
) -> tuple[Flight, Spacing]:
    flight = fly(problem, problem.states, windows, times, density=density, solver=diffrax.Dopri8())
    return flight, spacing(problem, order, flight.estimate)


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


def phase_fleet(problem: "DragPhasingProblem") -> DragPhasingSolution:
    found = run_search(lambda: search(problem))
    result, needed, reentry = outcome(problem, found)
    blank = jnp.where(result == RESULTS.successful, 0.0, jnp.nan)
    order, duration = found.plan.lineup.order, found.plan.duration + blank
    final, history = spacing(problem, order, found.final), _histories(found)
    loss, timed = found.initial.a - found.final.a + blank, problem.objective == "time"
    cost = with_cost_gradient(problem, found, duration if timed else loss.sum())
    duration = cost if timed else without_derivative(duration, problem)
    searched: dict[str, Any] = {
        "windows": found.plan.windows + blank,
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
        cost_unit="s" if timed else "m",
    )
