"""The loop that operators fly: a day in air of unknown density, a new estimate, a new plan."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core import InputError, as_floats, concrete, program, require, require_within
from ...control import AbstractFilter, ClosedLoop, LoopState, Tick
from ...numerics import held, without_derivative
from ...orbits._arrays import wrap
from ._averaged import CELLS, Moments, Scalar, Track, fleet_at, mean_elements, propagate_mean
from ._flight import Estimate, fly
from ._order import spacing
from ._planner import least_time, reach_at, windows_of
from ._problem import COAST, DragPhasingProblem
from ._search import Search, corrected, started, task_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BITS = 20  # of each search: feedback takes care of the rest
_MAX_STEPS = 10_000
_FAINT = 1.0  # m: a loss of altitude that is too small to tell the density by


class Replanning(eqx.Module):
    """The errors of the gaps under uncertain density, with and without new plans.

    A flight that fails, as by re-entry, holds NaN from then on.

    **Attributes:**

    - `times`: the start, and the end of each interval, s, shape (time,).
    - `open_loop`, `closed_loop`: each gap less the one wanted, m, shape (run, time, gap). The open
        loop flies the first schedule, and low drag after it. A ring's last gap closes it.
    - `densities`: the true density over the planned one, shape (run, time - 1).
    """

    times: Float[Array, " time"]
    open_loop: Float[Array, "run time gap"]
    closed_loop: Float[Array, "run time gap"]
    densities: Float[Array, "run step"]

    def spread(self, share: float = 0.95) -> dict[str, Float[Array, ""]]:
        """For each loop, the error, m, within which every gap ends in that share of the runs."""
        loops = {"open_loop": self.open_loop, "closed_loop": self.closed_loop}
        worst = {name: jnp.abs(errors[:, -1]).max(axis=-1) for name, errors in loops.items()}
        return {
            name: jnp.quantile(jnp.where(jnp.isnan(x), jnp.inf, x), share, method="higher")
            for name, x in worst.items()
        }

    def plot(self) -> "Figure":
        """Each run's worst gap against time, the open loop beside the closed one."""
        from ._spread import draw_spread

        return draw_spread(self.times, (self.open_loop, self.closed_loop), self.spread())


def simulate(
    problem: DragPhasingProblem,
    found: Search,
    solved: Array,
    key: PRNGKeyArray | int,
    runs: int,
    numbers: tuple[Any, ...],
    steps: int | None,
    full_forces: bool,
) -> Replanning:
    """Check the arguments of `simulate_replanning`, and run it."""
    error, memory, interval, duration = map(as_floats, numbers)
    require("density_error", error, lambda x: x >= 0, "at least zero", shape=())
    for name, value in (
        ("correlation_time", memory),
        ("interval", interval),
        ("duration", duration),
    ):
        require(name, value, lambda x: x > 0, "positive", shape=())
    if steps is None:
        if not concrete(duration, interval):
            raise InputError("With a traced duration or interval, give steps: their count.")
        steps = math.ceil(float(duration) / float(interval))
    if not isinstance(runs, int) or runs < 1:
        raise InputError(f"runs must be a positive whole number, not {runs!r}.")
    if not isinstance(steps, int) or not 0 < steps <= _MAX_STEPS:
        raise InputError(f"There may be 1 to {_MAX_STEPS} steps, not {steps!r}. Change interval.")
    if full_forces:
        require_within(problem._sky.span, duration + COAST)
    key = jax.random.key(key) if isinstance(key, int | np.integer) else key
    times = jnp.minimum(interval * np.arange(steps + 1), duration)
    noise = jax.random.normal(key, (runs, steps))
    draws = times, error * noise, jnp.exp(-interval / memory)
    study = _simulate(held(problem), held(found), *draws, full_forces)
    loops = [jnp.where(solved, x, jnp.nan) for x in (study.open_loop, study.closed_loop)]
    loops = without_derivative(loops, (problem, draws))
    return Replanning(study.times, loops[0], loops[1], study.densities)


class _World(NamedTuple):
    """The open loop's fleet and the closed one's, in the same air: the logarithm of its density."""

    fleets: Estimate
    states: Array
    level: Scalar


class _Known(NamedTuple):
    fleet: Estimate
    level: Scalar


class _DensityFilter(AbstractFilter):
    """The planner learns of the density only through the altitude that the fleet lost."""

    predict: Callable[[Array, Estimate, Array, Scalar], Estimate]

    def start(self, tick: Tick, measurement: Estimate) -> _Known:
        return _Known(measurement, jnp.zeros(()))

    def __call__(
        self, tick: Tick, estimate: _Known, command: Array, measurement: Estimate
    ) -> _Known:
        before, span = estimate.fleet, jnp.stack([tick.start, tick.end])
        expected = jnp.sum(before.a - self.predict(span, before, command, jnp.ones(())).a)
        ratio = (jnp.sum(before.a - measurement.a) + _FAINT) / (expected + _FAINT)
        return _Known(measurement, jnp.log(jnp.clip(ratio, 0.1, 10)))


def _resumed(tracks: Track, t: Scalar, fleet: Estimate, windows: Array) -> Track:
    start = jnp.full_like(tracks.start, t)
    return tracks._replace(start=start, phase=fleet.phase, rate=fleet.drift, window=windows[:, -2:])


@program
def _simulate(
    problem: DragPhasingProblem,
    found: Search,
    times: Array,
    noise: Array,
    kept: Scalar,
    full_forces: bool,
) -> Replanning:
    plan, planned, interval = found.plan, found.plan.switches(), times[1]
    horizon = times[-1] + jnp.maximum(plan.duration, 2 * interval)
    fleet = started(mean_elements(problem), found.initial)
    tracks = corrected(propagate_mean(problem, fleet, plan.windows, horizon), found.correction)
    # Each new estimate takes in what the thickening air has done, so the plans leave it out.
    tracks = tracks._replace(gain=jnp.ones_like(tracks.gain))
    limit = jnp.minimum(horizon, tracks.fall.min())
    start = Estimate(tracks.phase, tracks.rate, found.initial.a)
    if full_forces:
        phase = start.phase + wrap(found.initial.phase - start.phase)
        start = found.initial._replace(phase=phase)
    else:
        # These tracks' cells are not the solver's, so make it end where the solver's flight did.
        phase, rate, _ = fleet_at(tracks, plan.duration)
        faster = found.final.drift - (rate - rate[0])
        further = wrap(found.final.phase - (phase - phase[0])) - faster * plan.duration
        start = start._replace(phase=start.phase + further, drift=start.drift + faster)

    def replan(t: Scalar, fleet: Estimate, seen: Scalar) -> Array:
        """`seen` is the last interval's error in the logarithm of the density, which will fade."""
        ahead = jnp.maximum((tracks.step[0] * (np.arange(CELLS) + 0.5) - t) / interval, 0.5) + 0.5
        forecast = tracks.acceleration.weight * jnp.exp(seen * kept**ahead)[None]
        acceleration = jax.vmap(Moments.of)(forecast, tracks.acceleration.lever)
        now = _resumed(
            tracks._replace(acceleration=acceleration, change=acceleration),
            t,
            fleet,
            0 * plan.windows,
        )
        a = jnp.where(t < plan.duration, found.final.a, fleet.a)
        task = task_of(problem, now, plan.lineup, a)._replace(dwell=0 * t, margin=0 * t)
        soonest, _ = least_time(task, limit, _BITS)
        # Keep to the planned end while that is possible, and hold the gaps after it.
        end = jnp.maximum(soonest, jnp.maximum(plan.duration, t + interval))
        reach = reach_at(task, end)
        share = reach.most_slack(_BITS)
        saving = (problem.objective == "altitude") | (t + interval > plan.duration)
        share = jnp.where(saving, reach.least_rate(share, _BITS), share)
        return windows_of(task, end, share, _BITS)

    def predict(span: Array, fleet: Estimate, windows: Array, density: Scalar) -> Estimate:
        now = _resumed(tracks, span[0], fleet, windows)
        now = now._replace(low=density * now.low, extra=density * now.extra)
        phase, rate, _ = fleet_at(now, span[1])
        motion = jnp.sqrt(problem.forces.body.mu / fleet.a**3)
        return Estimate(phase, rate, fleet.a * (1 - (rate - fleet.drift) / (1.5 * motion)))

    def advance(span: Array, loop: tuple, density: Scalar) -> tuple[Estimate, Array]:
        fleet, states, windows = loop
        phase, rate, a = predict(span, fleet, windows, density)
        if not full_forces:
            return Estimate(jnp.where(span[1] > limit, jnp.nan, phase), rate, a), states
        flight = fly(problem, states, windows, span, density=density)
        # The averaged model only counts the laps.
        phase += wrap(flight.estimate.phase - (phase - phase[0])) - phase[0]
        return flight.estimate._replace(phase=phase), flight.states[-1]

    def errors(fleet: Estimate) -> Array:
        return spacing(problem, plan.lineup.order, fleet).errors

    def controller(t: Scalar, known: _Known) -> Array:
        return jnp.zeros_like(planned).at[:, -2:].set(replan(t, *known))

    def sensor(tick: Tick, world: _World) -> Estimate:
        return Estimate(*(column[1] for column in world.fleets))

    def run(noise: Array) -> tuple[Array, Array]:
        def truth(tick: Tick, world: _World, closed: Array) -> _World:
            span, draw = jnp.stack([tick.start, tick.end]), noise[tick.index]
            level = kept * world.level + jnp.sqrt(1 - kept**2) * draw
            level = jnp.where(tick.index == 0, draw, level)
            fleets, states = jax.lax.map(
                lambda loop: advance(span, loop, jnp.exp(level)),
                (world.fleets, world.states, jnp.stack([planned, closed])),
            )
            return _World(fleets, states, level)

        def keep(now: LoopState, _: Array) -> tuple[Array, Array]:
            return jax.vmap(errors)(now.state.fleets), jnp.exp(now.state.level)

        loop, key = (
            ClosedLoop(truth, controller, sensor, _DensityFilter(predict)),
            jax.random.key(0),
        )
        both = jax.tree.map(lambda x: jnp.stack([x, x]), (start, problem.states))
        first = loop.reset(_World(*both, jnp.zeros(())), times[0], key)  # type: ignore[call-arg]
        return loop.run(first, times, key, keep=keep)[1]

    # One run at a time: each takes its own steps, and none waits for another.
    history, densities = jax.lax.map(run, noise)
    first = jnp.broadcast_to(errors(found.initial), history[:, :1].shape)
    history = jnp.concatenate([first, history], axis=1)
    return Replanning(times, history[:, :, 0], history[:, :, 1], densities)
