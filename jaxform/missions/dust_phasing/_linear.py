"""The linear model's global optimum, from one bracketed root.

The switching function is cos(t + early) - cos(width): the coating is on for `width` on either side
of each crest, and the flight ends `2 early` before a whole number of revolutions. The lag is twice
the integral of the lightness, and the orbit closes if the lightness has no part at the orbit's
frequency.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import RESULTS
from ...numerics import bisect, held, implicit_root
from ._arcs import Flight, Oscillation, Schedule, lightness_by_arc, running_total

_ROUNDING = 1e-12  # An angle this near to a gap's edge, as a share, counts as on it.


def reach(lightness: Float[Array, "2"], turns: Array, capacity: int) -> Float[Array, "2"]:
    """The least and the greatest lag within about `turns` revolutions."""
    return 4 * np.pi * turns * lightness


def plan(lightness: Float[Array, "2"], lag: Float[Array, ""], capacity: int) -> Schedule:
    """The fastest schedule that falls behind by `lag`, in at most `capacity` revolutions."""
    turns = jnp.ceil(held(lag / (4 * np.pi * lightness[1])) * (1 - _ROUNDING))

    def misses(shape: Array, lightness: Array = lightness, lag: Array = lag) -> Array:
        (width, early), (off, on) = shape, lightness
        spread = turns * (on - off)
        lagged = np.pi * turns * off + spread * width - on * early
        return jnp.stack([lagged - lag / 4, spread * jnp.sin(width) - on * jnp.sin(early)])

    def closed(x: Array) -> Array:
        """The shapes that close the orbit, by rising lag for x from 0 to pi."""
        ratio = held(turns * (1 - lightness[0] / lightness[1]))
        other = jnp.arcsin(jnp.minimum(ratio, 1 / ratio) * jnp.sin(x))
        return jnp.where(ratio < 1, jnp.stack([x, other]), np.pi - jnp.stack([other, x]))

    found = bisect(lambda x: misses(closed(x), *held((lightness, lag)))[0] >= 0, 0, np.pi)
    width, early = implicit_root(misses, closed(found))

    sweep, index = 2 * (np.pi * turns - early), np.arange(2 * capacity)
    switches = 2 * np.pi * ((index + 1) // 2) + np.where(index % 2, -1, 1) * width - early
    switches = jnp.where(index < 2 * turns, jnp.clip(switches, 0, sweep), sweep)
    nearest = jnp.stack([reach(lightness, turns - 1, 0)[1], reach(lightness, turns, 0)[0]])
    result = RESULTS.where(turns > capacity, RESULTS.max_steps_reached, RESULTS.successful)
    result = RESULTS.where(lag < nearest[1] * (1 - _ROUNDING), RESULTS.infeasible, result)
    return Schedule(result, switches, 2 * turns.astype(int), sweep, nearest)


def fly(lightness: Float[Array, "2"], schedule: Schedule, times: Float[Array, " time"]) -> Flight:
    edges, arc = schedule.edges, schedule.arc_at(times)
    levels = lightness_by_arc(lightness, len(edges) - 1)
    motion = Oscillation.through(edges, levels)
    offset, speed = motion.on(arc).at(times)
    impulse = running_total(levels * jnp.diff(edges))[arc] + levels[arc] * (times - edges[arc])
    states = jnp.stack([offset, 2 * (speed - impulse), speed, -2 * offset], axis=1)

    early = np.pi * schedule.toggles / 2 - schedule.sweep / 2
    level = jnp.cos(schedule.switches[0] + early)
    # The Hamiltonian is zero. On a gap's always-off edge no costate makes it so.
    height = lightness[1] * (jnp.cos(early) - level)
    gain = jnp.where(height > 0, 1 / jnp.where(height > 0, height, 1), jnp.nan)
    swept = jnp.sin(times + early) - jnp.sin(early) - level * times
    costates = [
        3 * swept - jnp.sin(early),
        jnp.full_like(times, -level / 2),
        level - jnp.cos(times + early),
        2 * swept + level * times / 2,
    ]
    peak = jnp.max(jnp.abs(motion.extremes(edges)))
    return Flight(times, states, gain * jnp.stack(costates, axis=1), edges, peak)
