"""The two-body model: a search on cells finds the switches, and Newton's method refines them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS
from ...numerics import bisect, find_root, held, implicit_root, without_derivative
from ._arcs import Flight, Oscillation, Schedule, lightness_by_arc, running_total
from ._reach import Extreme, extremes

# Revolutions, from the first whole number that lags enough, at which to look for the first arrival.
_PROBES = np.arange(-24, 9) / 16
_TOLERANCE = 1e-11
# If an arc is so near to vanishing that Newton's method loses it, a second try ties the switches
# to where the search put them. The orbit still closes, and the time rises in second order.
_TIES = np.array([0.0, 10.0])


def reach(lightness: Float[Array, "2"], turns: Array, capacity: int) -> Float[Array, "2"]:
    """The least and the greatest lag after `turns` revolutions."""
    return extremes(lightness, 2 * np.pi * turns, capacity).lag


def steady_lag(lightness: Array | np.ndarray) -> Array | np.ndarray:
    """The lag after one revolution at a constant lightness."""
    return 2 * np.pi * ((1 - lightness) / (1 - 2 * lightness) ** 1.5 - 1)


def plan(lightness: Float[Array, "2"], lag: Float[Array, ""], capacity: int) -> Schedule:
    """The fastest symmetric schedule found that falls behind by `lag`."""
    result, sweep, extreme, nearest = _search(held(lightness), held(lag), capacity)
    switches, count = _crossings(extreme.switching, sweep / 2, capacity + 2)
    guess = jnp.concatenate([switches, jnp.stack([sweep / 2, extreme.blend])])
    used = np.arange(len(switches)) < count

    def conditions(unknowns: Array, tie: Array, lightness: Array, lag: Array) -> Array:
        half, blend = unknowns[-2:]

        def merit(switches: Array) -> tuple[Array, Array]:
            edges = jnp.concatenate([jnp.zeros(1), jnp.where(used, switches, half), half[None]])
            motion = _inverse_distance(lightness, edges, jnp.zeros(4))
            lagged = jnp.sum(_time_between(motion, edges[:-1], edges[1:])) - half
            slope = -motion.at(half)[1][-1]
            misses = jnp.stack([lagged - lag / 2, slope])
            return jnp.cos(blend) * lagged + jnp.sin(blend) * slope, misses

        switching, misses = jax.grad(merit, has_aux=True)(unknowns[:-2])
        moved = unknowns[:-2] - switches
        balance = switching - tie * (lightness[1] - lightness[0]) * moved
        return jnp.concatenate([jnp.where(used, balance, moved), misses])

    def polish(tie: Array) -> tuple[Array, Array]:
        def linearise(unknowns: Array) -> tuple[Array, tuple[Array, None]]:
            def twice(unknowns: Array) -> tuple[Array, Array]:
                return (conditions(unknowns, tie, *held((lightness, lag))),) * 2

            jacobian, residual = jax.jacfwd(twice, has_aux=True)(unknowns)
            return residual, (jacobian, None)

        root = find_root(linearise, guess, tolerance=1e-14)
        edges = jnp.append(jnp.where(used, root.value[:-2], root.value[-2]), root.value[-2])
        ordered = jnp.all(jnp.diff(edges, prepend=0) >= 0)
        return root.value, ordered & (root.error < _TOLERANCE) & (edges[-1] < sweep / 2 + 0.05)

    roots, good = jax.lax.map(polish, _TIES)
    tie = jnp.asarray(_TIES)[jnp.argmax(good)]
    root = implicit_root(lambda x: conditions(x, tie, lightness, lag), roots[jnp.argmax(good)])
    # Tied switches follow the search, which has no derivative.
    root = jnp.where(tie > 0, without_derivative(root, (lightness, lag)), root)

    sweep, index = 2 * root[-2], np.arange(2 * len(switches))
    mirrored = jnp.where(
        index < 2 * count, sweep - root[jnp.maximum(2 * count - 1 - index, 0)], sweep
    )
    whole = jnp.where(index < count, root[np.minimum(index, len(switches))], mirrored)
    lost = (result == RESULTS.successful) & ~(jnp.any(good) & (count <= len(switches)))
    result = RESULTS.where(lost, RESULTS.not_converged, result)
    return Schedule(result, whole, 2 * count, sweep, nearest)


def _search(lightness: Array, lag: Array, capacity: int) -> tuple[RESULTS, Array, Extreme, Array]:
    """The least polar angle at which `lag` is within reach, and the extreme that meets it there."""

    def enough(turns: Array) -> Array:
        return reach(lightness, jnp.ceil(turns), capacity)[1] >= lag

    # Always on is one way to lag, so it bounds the revolutions.
    most = jnp.clip(jnp.ceil(lag / steady_lag(lightness[1])), 1, capacity)
    halvings = jnp.ceil(jnp.log2(most))
    turns = bisect(enough, 0, 2**halvings, halvings.astype(int))

    probes = jnp.maximum(turns + _PROBES, 0.5)
    lags = jax.lax.map(lambda probe: reach(lightness, probe, capacity), probes)
    within = (lags[:, 0] <= lag) & (lag <= lags[:, 1])
    first = probes[jnp.argmax(within)]
    sweep = bisect(
        lambda sweep: extremes(lightness, sweep, capacity).spans(lag),
        2 * np.pi * (first - 1 / 16),
        2 * np.pi * first,
        24,
    )
    found = extremes(lightness, sweep, capacity)
    side = jnp.argmin(jnp.abs(found.lag - lag))

    below = jnp.max(jnp.where(lags < lag, lags, 0))
    above = jnp.min(jnp.where(lags > lag, lags, jnp.inf))
    failure = RESULTS.where(jnp.isfinite(above), RESULTS.infeasible, RESULTS.max_steps_reached)
    result = RESULTS.where(jnp.any(within), RESULTS.successful, failure)
    return result, sweep, jax.tree.map(lambda x: x[side], found), jnp.stack([below, above])


def _crossings(switching: Array, half: Array, most: int) -> tuple[Array, Int[Array, ""]]:
    """The polar angles at which the coating toggles, padded with `half`, and their number."""
    switching = switching.at[0].max(1e-12)
    crosses = (switching[:-1] > 0) != (switching[1:] > 0)
    (cell,), count = jnp.nonzero(crosses, size=most), jnp.sum(crosses)
    place = cell + switching[cell] / (switching[cell] - switching[cell + 1])
    return jnp.where(np.arange(most) < count, place / len(crosses), 1) * half, count


def _inverse_distance(lightness: Array, edges: Array, start: Float[Array, " 4"]) -> Oscillation:
    centres = (1 - lightness_by_arc(lightness, len(edges) - 1)) / _momentum(start) ** 2
    return Oscillation.through(edges, centres, 1 / (1 + start[0]), -start[2] / _momentum(start))


def _momentum(state: Float[Array, " 4"]) -> Float[Array, ""]:
    return (1 + state[0]) ** 2 * (1 + state[3])


def _time_between(motion: Oscillation, start: Array, end: Array) -> Array:
    """Kepler's equation at unit angular momentum, in a form that is smooth on a circle."""
    roundness = jnp.sqrt(1 - (motion.cosine**2 + motion.sine**2) / motion.centre**2)

    def mean_anomaly(angle: Array) -> Array:
        value, slope = (part / motion.centre for part in motion.at(angle))
        return angle + 2 * jnp.arctan2(slope, roundness + value) + roundness * slope / value

    return (mean_anomaly(end) - mean_anomaly(start)) / (motion.centre**2 * roundness**3)


def fly(lightness: Float[Array, "2"], schedule: Schedule, angles: Float[Array, " time"]) -> Flight:
    edges = schedule.edges
    outer_switches = schedule.switches[jnp.stack([0, schedule.toggles - 1])]
    angles = jnp.concatenate([angles, outer_switches])
    arc = schedule.arc_at(angles)

    def flow(start: Array) -> tuple[tuple[Array, Array], tuple]:
        motion, momentum = _inverse_distance(lightness, edges, start), _momentum(start)
        edge_times = running_total(_time_between(motion, edges[:-1], edges[1:]))
        times = (edge_times[arc] + _time_between(motion.on(arc), edges[arc], angles)) / momentum
        inverse, slope = motion.on(arc).at(angles)
        phase, drift = start[1] + angles - times, momentum * inverse**2 - 1
        states = jnp.stack([1 / inverse - 1, phase, -momentum * slope, drift], axis=1)
        return (states, times), (states, times, edge_times, motion)

    (transitions, delays), (states, times, edge_times, motion) = jax.jacfwd(flow, has_aux=True)(
        jnp.zeros(4)
    )
    # Along an extremal, costate · (change of state) + (change of time) keeps its first value.
    carriers = jnp.linalg.inv(jnp.swapaxes(transitions, 1, 2))
    # That value makes the Hamiltonian zero, and the switching function zero at the switches.
    known = jnp.array([0, 0, -1, 0]) / lightness[1]
    rows = carriers[-2:, 2]
    rest = jnp.linalg.solve(rows[:, :2], jnp.sum(rows * (delays[-2:] - known[None]), axis=1))
    costates = jnp.einsum("tij,tj->ti", carriers, known.at[:2].set(rest)[None] - delays)
    peak = jnp.max(jnp.abs(1 / motion.extremes(edges) - 1))
    return Flight(times[:-2], states[:-2], costates[:-2], edge_times, peak)
