"""One flight of a keeping loop, and its measures."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ...control import ClosedLoop, LoopState
from ...numerics import add_up
from ...numerics._vectors import apply
from ...orbits import Elements
from .._actuator import Impulsive
from .._plan import Plan, _length
from .task import Commands, Counts, Keeping, Scalar, rtn_axes
from .truth import TrueState, sizes_of

States = Float[Array, "time rows 6"]  # the chief's, and each craft's less that

_LONGEST_STEP = 0.075  # rad along the orbit, at its perigee
_USUAL_INTERVAL = 60.0  # s
_CELLS_PER_ORBIT, _MOST_CELLS_PER_ORBIT = 24, 96


def clock_for(
    chief: Elements, mu: float, duration: float, interval: float | None, passive: float
) -> tuple[float, Counts]:
    """The loop's step, s, which divides the `interval` between measurements, and its counts."""
    e, period = float(chief.e), 2 * math.pi * math.sqrt(float(chief.a) ** 3 / mu)
    haste = math.sqrt((1 + e) / (1 - e) ** 3)  # at perigee, over the mean motion
    longest = _LONGEST_STEP * period / (2 * math.pi * haste)
    interval = interval or _USUAL_INTERVAL * max(longest // _USUAL_INTERVAL, 1)
    step = interval / (per_measurement := math.ceil(interval / longest))
    per_cell = max(round(period / step / min(_CELLS_PER_ORBIT * haste, _MOST_CELLS_PER_ORBIT)), 1)
    # Whole quarters, so that orbits of about one size share a compilation.
    cells = 4 * round(period / (4 * step * per_cell))
    steps = max(math.ceil(duration / step - 1e-9), 1)
    return step, Counts(
        steps, per_measurement, per_cell, cells, math.ceil(passive / step / per_cell)
    )


def times_of(keeping: Keeping) -> Float[Array, " time"]:
    times = keeping.step * np.arange(keeping._counts.steps)
    return jnp.append(jnp.minimum(times, keeping.duration), keeping.duration)


def rows_of(state: TrueState) -> Float[Array, "rows 6"]:
    return jnp.vstack([state.chief, state.offsets])


def position_errors(states: States, nominal: Float[Array, "time craft 3"]) -> Array:
    """From the `nominal_positions`, along the chief's RTN axes."""
    to_rtn = jax.vmap(lambda chief, errors: apply(rtn_axes(chief), errors.T).T)
    return to_rtn(states[:, 0], states[:, 1:, :3] - nominal)


def nominal_positions(keeping: Keeping, chief: Float[Array, "time 6"]) -> Array:
    """Inertial, less the chief's."""
    return jax.vmap(keeping._nominal_offsets)(chief)[..., :3]


class Exit(NamedTuple):
    """Whether, when and where a window was first left. `last` is the first sample outside."""

    left: Bool[Array, ""]
    time: Scalar
    craft: Int[Array, ""]
    axis: Int[Array, ""]
    last: Int[Array, ""]


class Measures(NamedTuple):
    """Of the position errors, up to the first sample outside a window."""

    exit: Exit
    largest: Float[Array, "craft 3"]
    rms: Float[Array, "craft 3"]


def measure(window: Array, times: Array, errors: Float[Array, "time craft 3"]) -> Measures:
    """A sample that is not finite counts as outside."""
    shares = jax.lax.stop_gradient(jnp.abs(errors) / window[None]).reshape(len(times), -1)
    outside = ~jnp.all(shares <= 1, axis=1)
    left, first = jnp.any(outside), jnp.argmax(outside)
    before, last = jnp.maximum(first - 1, 0), jnp.where(left, jnp.maximum(first, 1), len(times) - 1)
    which = jnp.argmax(shares[first])
    low, high = (jnp.abs(errors[k].ravel()[which]) for k in (before, first))
    share = (window.ravel()[which] - low) / jnp.where(high > low, high - low, jnp.inf)
    time = jnp.where(left, times[before] + share * (times[first] - times[before]), jnp.nan)
    errors = jnp.where((np.arange(len(times)) <= last)[:, None, None], errors, 0)
    spans = jnp.diff(jnp.minimum(times, times[last]))[:, None, None]
    squares = jnp.sum(spans * (errors[1:] ** 2 + errors[:-1] ** 2), axis=0) / (2 * times[last])
    found = Exit(left, time, which // 3, which % 3, last)
    return Measures(found, jnp.max(jnp.abs(errors), axis=0), jnp.sqrt(squares + 1e-300))


class Kept(NamedTuple):
    """A flight in closed loop. The `plans` end where a window was left, and the histories go on."""

    times: Float[Array, " time"]
    states: States
    nominal: Float[Array, "time craft 3"]
    errors: Float[Array, "time craft 3"]
    measures: Measures
    plans: tuple[Plan, ...]
    costs: Float[Array, " craft"]
    delta_v: Scalar
    navigation_errors: Float[Array, "time craft 6"]
    navigation_deviations: Float[Array, "time craft 6"]
    drag: Float[Array, "time craft"]


def fly_closed(
    keeping: Keeping,
    loop: ClosedLoop,
    start: TrueState,
    key: PRNGKeyArray,
    nominal: Array | None = None,
) -> Kept:
    def sample(now: LoopState) -> tuple[Array, ...]:
        blocks = [now.estimate.covariance[:, k : k + 3, k : k + 3] for k in (0, 3)]
        axes, wrong = rtn_axes(now.state.chief), now.estimate.mean[:, :6] - now.state.offsets
        variances = jnp.hstack([jnp.sum((axes @ x) * axes[None], axis=2) for x in blocks])
        errors = jnp.hstack([wrong[:, :3] @ axes.T, wrong[:, 3:] @ axes.T])
        return rows_of(now.state), errors, variances, now.estimate.drag()[:, 0]

    times = times_of(keeping)
    first = loop.reset(start, 0.0, key)
    _, (later, applied) = loop.run(first, times, key, keep=lambda now, x: (sample(now), x))
    states, wrong, variances, drag = (
        jnp.concatenate([x[None], rest]) for x, rest in zip(sample(first), later, strict=True)
    )
    nominal = nominal_positions(keeping, states[:, 0]) if nominal is None else nominal
    errors = position_errors(states, nominal)
    measures = measure(keeping.window, times, errors)
    flown = (np.arange(len(times) - 1) < measures.exit.last)[:, None, None]
    plans = plans_of(keeping, times, tuple(jnp.where(flown, x, 0) for x in applied))
    spent, filtered = spending(keeping, plans), (wrong, jnp.sqrt(variances), drag)
    return Kept(times, states, nominal, errors, measures, plans, *spent, *filtered)


def plans_of(keeping: Keeping, times: Array, applied: Commands) -> tuple[Plan, ...]:
    """With a row for each step, from commands of shape (step, craft, size)."""

    def plan(kind: int, commands: Array) -> Plan:
        fitting = keeping._fittings[kind]
        sizes = jax.vmap(sizes_of, (None, 0), 1)(fitting, commands)
        spans = jnp.diff(times) * (not isinstance(fitting.shared, Impulsive))
        starts, spans = (jnp.broadcast_to(x, sizes.shape) for x in (times[:-1], spans))
        return Plan(starts, spans, commands.swapaxes(0, 1), sizes)

    return tuple(plan(*each) for each in enumerate(applied))


def spending(keeping: Keeping, plans: tuple[Plan, ...]) -> tuple[Float[Array, " craft"], Scalar]:
    """Each craft's cost, and the delta-v of all, m/s."""
    costs, delta_v = [], jnp.zeros(())
    for fitting, plan in zip(keeping._fittings, plans, strict=True):
        prices = jax.vmap(lambda k, x=fitting: x.of(k).price())(jnp.arange(len(plan.sizes)))
        costs.append(prices * jnp.sum(plan.spent(fitting.shared), axis=1))
        delta_v += jnp.sum(costs[-1]) * (fitting.shared.cost_unit == "m/s")
    return add_up(costs), delta_v


def count_manoeuvres(keeping: Keeping, plans: tuple[Plan, ...]) -> Int[Array, ""]:
    """A command that is held through several steps counts once."""

    def count(sudden: bool, commands: Array) -> Array:
        changed = _length(jnp.diff(commands, axis=1, prepend=0)) > 0
        return jnp.sum(jnp.any(commands != 0, axis=2) & (changed | sudden))

    pairs = zip(keeping._fittings, plans, strict=True)
    return add_up(count(isinstance(x.shared, Impulsive), plan.commands) for x, plan in pairs)
