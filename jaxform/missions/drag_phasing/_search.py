"""Plan on the averaged model, fly the full one, and correct the first by the second."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core import RESULTS
from ...numerics import select
from ...orbits import Elements
from ...orbits._arrays import wrap
from ._averaged import CELLS, Scalar, Track, fleet_at, mean_elements, propagate_mean
from ._flight import Estimate, Flight, ahead_of_first, elements_of, fly
from ._order import Lineup, behind_leader, present_lineup, quickest_lineup, spacing
from ._planner import Task, choose, windows_of
from ._problem import COAST, DragPhasingProblem

LONGEST = 20 * 365.25 * 86400  # s: no plan is sought beyond this
HISTORY = np.linspace(0, 1, 257)
_OBSERVATIONS = np.linspace(0, 1, 33)
_MAX_FLIGHTS, _MAX_PASSES, _ORDERING_PASSES = 12, 30, 8
# As shares of the tolerances: what a flight must meet, and a plan before it is flown.
_FLOWN, _PLANNED = 0.4, 0.2
# A plan this much too long is still flown, because the correction may bring it within the limit.
_OVERRUN = 1.03


class Plan(NamedTuple):
    lineup: Lineup
    windows: Float[Array, "craft 2"]
    duration: Scalar
    horizon: Scalar  # of its mean track
    avoidance: Float[Array, " craft"] | None  # how long each flies high drag from the start

    def switches(self) -> Float[Array, "craft switch"]:
        """The times at which each craft enters and leaves high drag, in order."""
        if self.avoidance is None:
            return self.windows
        until = self.avoidance[:, None]
        return jnp.hstack([0 * until, until, jnp.maximum(self.windows, until)])


class Correction(NamedTuple):
    """What a flight adds to the averaged model, so that both end alike."""

    phase: Float[Array, " craft"]
    rate: Float[Array, " craft"]
    a: Float[Array, " craft"]
    times: Float[Array, " observation"]
    latitude: Float[Array, "craft observation"]


class Search(NamedTuple):
    """The latest plan, and what the latest flight found."""

    plan: Plan
    correction: Correction
    initial: Estimate
    final: Estimate
    history: Estimate  # of the flown plan on the averaged model, with time first
    flown: RESULTS
    met: Bool[Array, ""]  # the flight met the targets
    feasible: Bool[Array, ""]  # the averaged model has a plan, however long
    settled: Bool[Array, ""]  # and its passes have converged
    fall: Scalar  # when a craft re-enters, or infinity
    flights: Int[Array, ""]
    passes: Int[Array, ""]


def started(fleet: Elements, initial: Estimate) -> Elements:
    """Mean elements with the estimate's semi-major axes, and their own derivatives."""
    return eqx.tree_at(lambda x: x.a, fleet, fleet.a + jax.lax.stop_gradient(initial.a - fleet.a))


def _relocated(tracks: Track, correction: Correction) -> Track:
    edges = tracks.step[0] * np.arange(CELLS + 1)
    shifts = jax.vmap(lambda row: jnp.interp(edges, correction.times, row))(correction.latitude)
    return tracks._replace(latitude=tracks.latitude + shifts)


def corrected(tracks: Track, correction: Correction) -> Track:
    return _relocated(tracks, correction)._replace(
        phase=tracks.phase + correction.phase, rate=tracks.rate + correction.rate
    )


def _correction(tracks: Track, times: Array, observed: Elements, final: Estimate) -> Correction:
    def lag(track: Track, seen: Elements) -> Array:
        node, latitude = jax.vmap(
            lambda t: (track.along(track.node, t), track.along(track.latitude, t))
        )(times)
        ahead = seen.argp + seen.mean_anomaly - latitude + wrap(seen.raan - node) * jnp.cos(seen.i)
        return jnp.unwrap(wrap(ahead))

    zero = jnp.zeros_like(final.a)
    correction = Correction(zero, zero, zero, times, jax.vmap(lag, (0, 1))(tracks, observed))
    phase, rate, a = fleet_at(_relocated(tracks, correction), times[-1])
    faster = final.drift - (rate - rate[0])
    further = wrap(final.phase - (phase - phase[0])) - faster * times[-1]
    return correction._replace(phase=further, rate=faster, a=final.a - a)


def task_of(problem: DragPhasingProblem, tracks: Track, lineup: Lineup, a: Array) -> Task:
    targets = lineup.targets(behind_leader(problem, a))
    return Task(tracks, targets, problem.min_dwell, problem.margin)


def _miss(problem: DragPhasingProblem, lineup: Lineup, fleet: Estimate) -> Scalar:
    """The worst error as a share of its tolerance."""
    gap, drift = spacing(problem, lineup.order, fleet).misses()
    return jnp.maximum(gap / problem.gap_tolerance, drift / problem.drift_tolerance)


def _next_horizon(horizon: Scalar, end: Scalar, feasible: Array, fall: Scalar) -> Scalar:
    """Keep the plan, or else the fall, well within the mean track and well resolved by it."""
    event = jnp.where(feasible, end, fall + horizon / CELLS)
    fits = (event > 0.5 * horizon) & (event < 0.95 * horizon)
    wanted = jnp.where(jnp.isfinite(event), jnp.where(fits, horizon, 1.25 * event), 3 * horizon)
    return jnp.clip(wanted, COAST / 4, LONGEST)


def _replan(
    problem: DragPhasingProblem, fleet: Elements, flight: Flight, times: Array, state: Search
) -> Search:
    """Propagate and plan by turns until they agree. The first mean track is that of the flight."""
    observed = elements_of(flight.states, problem.forces.body.mu)

    def improve(state: Search) -> Search:
        plan, fresh = state.plan, state.passes == 0
        tracks = propagate_mean(problem, fleet, plan.windows, plan.horizon)
        correction = select(
            fresh, _correction(tracks, times, observed, state.final), state.correction
        )
        tracks = corrected(tracks, correction)
        phase, rate, a = jax.vmap(fleet_at, (None, 0))(tracks, plan.duration * HISTORY)
        history = Estimate(phase, rate, a + correction.a[None])
        end = Estimate(*(column[-1] for column in history))

        fall, lineup = tracks.fall.min(), plan.lineup
        limit = jnp.minimum(plan.horizon, fall)
        if problem.order == "best":
            early = (state.passes < 2) | (~state.feasible & (state.passes < _ORDERING_PASSES))
            task, behind = task_of(problem, tracks, lineup, end.a), behind_leader(problem, end.a)
            lineup = jax.lax.cond(
                (state.flights == 1) & early & ~state.met,
                lambda: quickest_lineup(task, behind, plan.lineup, limit),
                lambda: plan.lineup,
            )
        task = task_of(problem, tracks, lineup, end.a)
        choice = choose(task, problem.objective, limit, problem.max_duration, plan.duration)
        horizon = _next_horizon(plan.horizon, choice.end, choice.feasible, fall)
        windows = windows_of(task, choice.end, choice.share)
        new = Plan(lineup, windows, choice.end, horizon, plan.avoidance)

        steady = jnp.abs(choice.end - plan.duration) <= 2e-3 * choice.end
        agreed = choice.feasible & steady & (_miss(problem, lineup, end) < _PLANNED)
        hopeless = ~choice.feasible & (plan.horizon == LONGEST) & jnp.isinf(fall)
        return state._replace(
            plan=select(state.met, plan, new),
            correction=correction,
            history=select(fresh, history, state.history),
            feasible=state.met | choice.feasible,
            settled=state.met | hopeless | (~fresh & agreed & (horizon == plan.horizon)),
            fall=jnp.where(jnp.isfinite(fall) | agreed, fall, state.fall),
            passes=state.passes + 1,
        )

    return jax.lax.while_loop(lambda s: ~s.settled & (s.passes < _MAX_PASSES), improve, state)


def search(problem: DragPhasingProblem, avoidance: Array | None = None) -> Search:
    """The first flight has no length, and so gives the estimate at the epoch.

    Only the flights know of the `avoidance` arcs. The correction makes up for them.
    """
    fleet, count = mean_elements(problem), len(problem.names)
    longest = jnp.minimum(_OVERRUN * problem.max_duration, problem._sky.span[1] - COAST)

    def fly_and_replan(state: Search) -> Search:
        plan = state.plan
        times = plan.duration * _OBSERVATIONS
        flight = fly(problem, problem.states, plan.switches(), times)
        flown = flight.result == RESULTS.successful
        state = state._replace(
            initial=select(state.flights == 0, flight.estimate, state.initial),
            final=flight.estimate,
            flown=flight.result,
            met=flown & (_miss(problem, plan.lineup, flight.estimate) < _FLOWN),
            settled=~flown,
            fall=jnp.where(flight.result == RESULTS.hit_ground, flight.stop_time, jnp.inf),
            flights=state.flights + 1,
            passes=jnp.array(0),
        )
        return _replan(problem, started(fleet, state.initial), flight, times, state)

    def worth_flying(state: Search) -> Bool[Array, ""]:
        sound = (state.flown == RESULTS.successful) & state.feasible & state.settled
        return (
            sound & ~state.met & (state.plan.duration <= longest) & (state.flights < _MAX_FLIGHTS)
        )

    zero, each, yes = jnp.zeros(()), jnp.zeros(count), jnp.array(True)
    horizon = jnp.clip(problem.max_duration, COAST / 4, LONGEST)
    observations = jnp.zeros(len(_OBSERVATIONS)), jnp.zeros((count, len(_OBSERVATIONS)))
    lineup = present_lineup(ahead_of_first(fleet))
    start = Search(
        plan=Plan(lineup, jnp.zeros((count, 2)), zero, horizon, avoidance),
        correction=Correction(each, each, each, *observations),
        initial=Estimate(each, each, each),
        final=Estimate(each, each, each),
        history=Estimate(*jnp.zeros((3, len(HISTORY), count))),
        flown=RESULTS.where(problem._valid(), RESULTS.successful, RESULTS.invalid_input),
        met=~yes,
        feasible=yes,
        settled=yes,
        fall=zero + jnp.inf,
        flights=jnp.array(0),
        passes=jnp.array(0),
    )
    return jax.lax.while_loop(worth_flying, fly_and_replan, start)


def outcome(problem: DragPhasingProblem, found: Search) -> tuple[RESULTS, Scalar, Scalar]:
    """The result code, the time that is needed, and that of a re-entry; NaN where there is none."""
    planned = found.feasible & found.settled & (found.flown == RESULTS.successful)
    falls = jnp.isfinite(found.fall) & ~planned
    too_long = found.plan.duration > problem.max_duration
    never = found.settled & ~found.feasible
    result = RESULTS.where(found.met, RESULTS.successful, RESULTS.not_converged)
    result = RESULTS.where((planned & too_long) | never, RESULTS.infeasible, result)
    result = RESULTS.where(found.flown == RESULTS.successful, result, found.flown)
    result = RESULTS.where(falls, RESULTS.infeasible, result)
    needed = jnp.where(planned & too_long, found.plan.duration, jnp.nan)
    return result, needed, jnp.where(falls, found.fall, jnp.nan)
