"""The closest approaches of each pair, of shape (pair, window), in even windows of time."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....numerics._vectors import dot


def _pairs(positions: Float[Array, "craft 3 time"]) -> Float[Array, "3 pair time"]:
    indices = zip(*np.triu_indices(len(positions), 1), strict=True)
    return jnp.stack([positions[i] - positions[j] for i, j in indices], axis=1)


def _chord_squares(apart: Float[Array, "3 pair time"]) -> Float[Array, "pair interval"]:
    """The least squared distance along each straight line from one sample to the next."""
    start, chord = apart[..., :-1], jnp.diff(apart)
    share = jnp.clip(-dot(start, chord) / (dot(chord, chord) + 1e-30), 0, 1)
    nearest = start + share[None] * chord
    return dot(nearest, nearest) + 1e-20


def approaches(positions: Float[Array, "craft 3 time"], windows: int) -> Array:
    squares = _chord_squares(_pairs(positions))
    return jnp.sqrt(jnp.min(squares.reshape(len(squares), windows, -1), axis=2))


def sure_approaches(positions: Float[Array, "craft 3 time"], windows: int) -> Array:
    """As `approaches`, less the most that the paths bow between the samples."""
    apart = _pairs(positions)
    bend = jnp.diff(jax.lax.stop_gradient(apart), 2)
    bows = jnp.pad(jnp.sqrt(dot(bend, bend)) / 8, ((0, 0), (1, 1)), "edge")
    least = jnp.sqrt(_chord_squares(apart)) - jnp.maximum(bows[:, 1:], bows[:, :-1])
    return jnp.min(least.reshape(len(least), windows, -1), axis=2)
