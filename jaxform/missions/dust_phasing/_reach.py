"""The least and the greatest lag that the two-body model reaches in a given polar angle.

With s = 1 - 1/distance, s'' + s = lightness, and the lag is the integral of (1 - s)^-2 - 1. Only
schedules that are symmetric about their middle are searched, so half of one is enough, and the
orbit closes if s' = 0 at its end. The best answer to the lag's gradient then has one multiplier,
which bisection finds. The lag is convex, so each such answer raises the greatest lag.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics import bisect
from ._arcs import running_total

_CELLS_PER_TURN = 32  # Of the half schedule, for each revolution that the whole may last.
_ROUNDS = 16
# Whether to lower or raise the lag, and the s to start from at the middle. A long flight gains by
# pumping up its eccentricity, and may do so with either apsis there.
_SENSES, _SEEDS = np.array([[-1.0, 1, 1, 1], [0, 0, 0.2, -0.2]])


class Extreme(NamedTuple):
    """Half a schedule, on where `switching` is positive at evenly spaced polar angles.

    It maximises cos(`blend`) times the lag plus sin(`blend`) times the final s'. `lag` is that of
    the whole, and NaN if no schedule closes the orbit.
    """

    lag: Float[Array, "..."]
    switching: Float[Array, "... nodes"]
    blend: Float[Array, "..."]

    def spans(self, lag: Float[Array, ""]) -> Bool[Array, ""]:
        return (self.lag[0] <= lag) & (lag <= self.lag[1])


def extremes(lightness: Float[Array, "2"], sweep: Float[Array, ""], capacity: int) -> Extreme:
    """The least lag and the greatest, along the first axis."""
    cells, (off, on) = _CELLS_PER_TURN * capacity, lightness
    step = sweep / (2 * cells)
    from_middle = step * np.arange(-cells, 1)
    cos, sin = jnp.cos(from_middle), jnp.sin(from_middle)
    cos_by_cell, sin_by_cell = jnp.diff(sin), -jnp.diff(cos)

    def levels(switching: Array) -> Array:
        left, right = switching[:-1], switching[1:]
        positive = jnp.maximum(left, 0) + jnp.maximum(right, 0)
        return off + (on - off) * positive / (jnp.abs(left) + jnp.abs(right) + 1e-300)

    def final_slope(switching: Array) -> Array:
        return jnp.sum(levels(switching) * cos_by_cell)

    def response(forcing: Array) -> Array:
        """The oscillator's value at the nodes, from rest."""
        return sin * running_total(forcing * cos_by_cell) - cos * running_total(
            forcing * sin_by_cell
        )

    def distance(s: Array) -> Array:
        return 1 / jnp.maximum(1 - s, 0.02)  # An escape counts as a very long lag.

    def improve(sense: Array, s: Array) -> tuple[Array, Extreme]:
        pull = distance(s) ** 3
        pull = (pull[:-1] + pull[1:])[::-1]
        gradient = response(pull)[::-1]
        weight = sense / jnp.max(jnp.abs(gradient))

        def switching(x: Array) -> Array:
            return (1 - jnp.abs(x)) * weight * gradient + x * cos

        x = bisect(lambda x: final_slope(switching(x)) >= 0, -1, 1, 30)
        s = response(levels(switching(x)))
        lag = 2 * jnp.trapezoid(distance(s) ** 2 - 1, dx=step)
        return s, Extreme(lag, switching(x), jnp.arctan2(x, (1 - jnp.abs(x)) * weight))

    def search(sense: Array, seed: Array) -> Extreme:
        blank = Extreme(jnp.zeros(()), cos, jnp.zeros(()))
        return jax.lax.fori_loop(
            0, _ROUNDS, lambda _, c: improve(sense, c[0]), (seed * cos, blank)
        )[1]

    found = jax.lax.map(lambda start: search(*start), (_SENSES, _SEEDS))
    found = jax.tree.map(lambda x: x[jnp.array([0, 1 + jnp.argmax(found.lag[1:])])], found)
    closes = (final_slope(-cos) <= 0) & (final_slope(cos) >= 0)
    return found._replace(lag=jnp.where(closes, found.lag, jnp.nan))
