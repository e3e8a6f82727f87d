"""The closest approaches of each pair, of shape (pair, window), in even windows of time."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ....numerics import select
from ....numerics._vectors import dot


def _pairs(positions: Float[Array, "craft 3 time"]) -> Float[Array, "3 pair time"]:
    indices = zip(*np.triu_indices(len(positions), 1), strict=True)
    return jnp.stack([positions[i] - positions[j] for i, j in indices], axis=1)


def _nearest(start: Float[Array, "3 *line"], end: Float[Array, "3 *line"]) -> tuple[Array, Array]:
    """The point of each straight line that is nearest to zero, and the share of the way to it."""
    chord = end - start
    share = jnp.clip(-dot(start, chord) / (dot(chord, chord) + 1e-30), 0, 1)
    return start + share[None] * chord, share


def window_samples(intervals: int, windows: int) -> Int[np.ndarray, "sample window"]:
    """The samples of each window, both ends included. Vector lanes run along the windows."""
    width = intervals // windows
    return np.arange(width + 1)[:, None] + width * np.arange(windows)


def approaches(positions: Sequence[Float[Array, "3 sample window"]]) -> Array:
    """Along straight lines between each craft's positions at the `window_samples`."""
    return jnp.stack([_closest(a - b) for a, b in itertools.combinations(positions, 2)])


@jax.custom_jvp
def _closest(apart: Float[Array, "3 sample window"]) -> Float[Array, " window"]:
    return _closest_with_slopes(apart)[0]


@_closest.defjvp
def _closest_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    distance, slopes = _closest_with_slopes(*primals)
    return distance, jnp.sum(slopes * tangents[0], axis=(0, 1))


def _closest_with_slopes(apart: Array) -> tuple[Array, Array]:
    """Only the two samples around the closest point move it, along the line to that point."""
    lines = apart.shape[1] - 1

    def closer(k: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        point, share = _nearest(apart[:, k], apart[:, k + 1])
        square = dot(point, point)
        wins = ~(square >= best[0])
        return *select(wins, (square, k + share), best[:2]), jnp.where(wins[None], point, best[2])

    none = jnp.full_like(apart[0, 0], jnp.inf), apart[0, 0], apart[:, 0]
    least, place, point = jax.lax.fori_loop(0, lines, closer, none)
    weights = jnp.maximum(1 - jnp.abs(place[None] - np.arange(lines + 1.0)[:, None]), 0)
    distance = jnp.sqrt(least + 1e-20)
    return distance, (point / distance[None])[:, None] * weights[None]


def sure_approaches(positions: Float[Array, "craft 3 time"], windows: int) -> Array:
    """As `approaches`, less the most that the paths bow between the samples."""
    apart = _pairs(positions)
    bend = jnp.diff(jax.lax.stop_gradient(apart), 2)
    bows = jnp.pad(jnp.sqrt(dot(bend, bend)) / 8, ((0, 0), (1, 1)), "edge")
    points, _ = _nearest(apart[..., :-1], apart[..., 1:])
    least = jnp.sqrt(dot(points, points) + 1e-20) - jnp.maximum(bows[:, 1:], bows[:, :-1])
    return jnp.min(least.reshape(len(least), windows, -1), axis=2)
