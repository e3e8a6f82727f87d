"""A formation's centre, and how near it is to a regular triangle or tetrahedron of a given size.

Positions have the shape (craft, 3) in any one frame, in metres. Longer rows, such as states, are
cut to three. Use `jax.vmap` for many times.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, require
from ..numerics._vectors import cross, dot
from ..orbits import state_inertial_to_rtn

Scalar = Float[Array, ""]


def mesocentre(states: ArrayLike) -> Float[Array, "6"]:
    """The mean of inertial states of shape (craft, 6)."""
    return jnp.mean(as_floats(states), axis=0)


def states_about_mesocentre(states: ArrayLike) -> Float[Array, "craft 6"]:
    """Inertial states of shape (craft, 6), in the turning RTN frame of their mesocentre."""
    return jax.vmap(state_inertial_to_rtn, (None, 0))(mesocentre(states), as_floats(states))


def mean_side(positions: ArrayLike) -> Scalar:
    """The mean distance over all pairs."""
    points = _points(positions)
    first, second = np.triu_indices(len(points), 1)
    return jnp.mean(_length((points[first] - points[second]).T))


def size_factor(length: ArrayLike, band: ArrayLike) -> Scalar:
    """1 between the inner two of four rising lengths, falling smoothly to 0 at the outer two."""
    length, band = as_floats(length), as_floats(band)
    require_band(band)
    short = jnp.clip((band[1] - length) / (band[1] - band[0]), 0, 1)
    long = jnp.clip((length - band[2]) / (band[3] - band[2]), 0, 1)
    return ((1 - short**2) * (1 - long**2)) ** 2


def tetrahedron_quality(
    positions: ArrayLike, side: ArrayLike | None = None, band: ArrayLike | None = None
) -> Scalar:
    """The volume of four craft over that of a regular tetrahedron, times the size factor.

    The regular one has the given `side`, or else the craft's own mean side, in which case the
    quality is at most 1. Without a `band` there is no size factor.
    """
    points = _points(positions, 4)
    a, b, c = points[1:] - points[:1]
    return _quality(points, math.sqrt(2) * jnp.abs(dot(a, cross(b, c))), 3, side, band)


def triangle_quality(
    positions: ArrayLike, side: ArrayLike | None = None, band: ArrayLike | None = None
) -> Scalar:
    """As `tetrahedron_quality`, for the area of three craft and an equilateral triangle."""
    points = _points(positions, 3)
    a, b = points[1:] - points[:1]
    return _quality(points, 2 / math.sqrt(3) * _length(cross(a, b)), 2, side, band)


def require_band(band: Array) -> None:
    def rising(band: np.ndarray) -> bool:
        return 0 <= band[0] < band[1] <= band[2] < band[3]

    require("The size band", band, rising, "four lengths in rising order", shape=(4,))


def _quality(
    points: Array, measure: Scalar, power: int, side: ArrayLike | None, band: ArrayLike | None
) -> Scalar:
    """`measure` is the side, to the `power`, of a regular figure with the same volume or area."""
    mean = mean_side(points)
    if side is not None:
        require("side", side, lambda side: side > 0, "positive", shape=())
    ideal = jnp.where(mean > 0, mean, 1) if side is None else as_floats(side)
    return measure / ideal**power * (1 if band is None else size_factor(mean, band))


def _points(positions: ArrayLike, count: int | None = None) -> Float[Array, "craft 3"]:
    points = as_floats(positions)
    if points.ndim != 2 or points.shape[1] < 3 or len(points) != (count or max(len(points), 2)):
        raise InputError(f"positions must have shape ({count or 'craft'}, 3), not {points.shape}.")
    return points[:, :3]


def _length(vectors: Array) -> Array:
    """With a derivative of zero, not NaN, where craft coincide."""
    square = dot(vectors, vectors)
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
