"""How close any two craft come."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from .._core import InputError, as_floats, program
from ..numerics._hermite import cubic_at, hermite_coefficients

_GRID_POINTS = 9
_NEWTON_STEPS = 5

# A path over one interval is a cubic in the fraction s of that interval, stored by powers of s.
_Cubics = Float[Array, "4 3 *paths"]


class _Approach(NamedTuple):
    distance: Float[Array, ""]
    interval: Int[Array, ""]
    pair: Int[Array, "2"]
    fraction: Float[Array, ""]


def least_separation(times: ArrayLike, states: ArrayLike) -> Float[Array, ""]:
    """The least distance between any two craft at any time, between the samples too.

    Paths are cubic Hermite curves through the samples. Memory grows with the number of craft, and
    time at worst with its square. The derivative is that of the closest approach.

    **Arguments:**

    - `times`: seconds, in order, shape (time,).
    - `states`: position (m) and its rate (m/s) in any one frame, shape (time, craft, 6).

    **Returns:** metres; infinity for a single craft, and NaN if any input is not finite.
    """
    times, states = as_floats(times), as_floats(states)
    if states.ndim != 3 or states.shape[2] != 6 or times.shape != states.shape[:1]:
        raise InputError(
            "least_separation takes times of shape (time,) and states of shape (time, craft, 6), "
            f"not {times.shape} and {states.shape}."
        )
    if states.shape[1] < 2 or times.size == 0:
        return as_floats(jnp.inf)
    return closest_approach(times, states)[0]


@functools.partial(program, brief=lambda times, states: states.size * states.shape[1] < 5e6)
def closest_approach(
    times: Float[Array, " time"], states: Float[Array, "time craft 6"]
) -> tuple[Float[Array, ""], Int[Array, "2"], Float[Array, ""]]:
    """`least_separation` of two craft or more, with the pair and the time."""
    if times.size == 1:
        times, states = jnp.repeat(times, 2), jnp.repeat(states, 2, axis=0)
    # At a minimum, moving its place changes nothing to first order: the search needs no tangents.
    closest = _search(*jax.lax.stop_gradient((times, states)))
    ends = closest.interval + jnp.arange(2)
    apart = states[ends, closest.pair[0]] - states[ends, closest.pair[1]]
    squared = _squared(_at(_hermite(times[ends], apart[:, None])[..., 0, 0], closest.fraction))
    distance = jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1.0)), 0.0)
    known = jnp.isfinite(states).all() & jnp.isfinite(times).all()
    time = times[ends] @ jnp.stack([1 - closest.fraction, closest.fraction])
    return jnp.where(known, distance, jnp.nan), jnp.sort(closest.pair), time


def _hermite(times: Array, states: Array) -> Float[Array, "4 3 interval craft"]:
    position, velocity = jnp.split(jnp.moveaxis(states, -1, 0), 2)
    span = jnp.diff(times)[None, :, None]
    first, last = span * velocity[:, :-1], span * velocity[:, 1:]
    return jnp.stack(hermite_coefficients(position[:, :-1], first, position[:, 1:], last))


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _squared(vector: Array) -> Array:
    return _dot(vector, vector)


def _at(cubics: _Cubics, s: Array) -> Array:
    return cubic_at(cubics, jnp.asarray(s)[None])


def _lower_bound(cubics: _Cubics) -> Array:
    """The least length along each chord, less the most that the cubic can stray from it."""
    start, chord = cubics[0], cubics[1] + cubics[2] + cubics[3]
    s = jnp.clip(-_dot(start, chord) / jnp.maximum(_squared(chord), 1e-300), 0, 1)
    bow = jnp.maximum(_squared(cubics[2] + cubics[3]), _squared(cubics[2] + 2 * cubics[3]))
    return jnp.sqrt(_squared(start + s[None] * chord)) - jnp.sqrt(bow) / 4


def _nearest_fraction(cubics: _Cubics) -> Array:
    """Where each cubic is shortest: the best of a grid, improved by Newton's method."""

    def better(s: Array, trial: Array) -> Array:
        return jnp.where(_squared(_at(cubics, trial)) < _squared(_at(cubics, s)), trial, s)

    def sample(index: Array, s: Array) -> Array:
        return better(s, jnp.full_like(s, index / (_GRID_POINTS - 1)))

    def newton(_: Array, s: Array) -> Array:
        value = _at(cubics, s)
        slope = cubics[1] + s[None] * (2 * cubics[2] + 3 * s[None] * cubics[3])
        curvature = _squared(slope) + _dot(value, 2 * cubics[2] + 6 * s[None] * cubics[3])
        step = _dot(value, slope) / jnp.where(curvature > 0, curvature, jnp.inf)
        return jnp.clip(s - step, 0, 1)

    coarse = jax.lax.fori_loop(1, _GRID_POINTS, sample, jnp.zeros(cubics.shape[2:]))
    return better(coarse, jax.lax.fori_loop(0, _NEWTON_STEPS, newton, coarse))


def _extents(cubics: _Cubics) -> tuple[Array, Array]:
    """Bounds on each path along the axis on which, in that interval, the craft spread widest."""
    axis = jnp.argmax(jnp.var(cubics[0], axis=-1), axis=0)
    a, b, c, d = jnp.take_along_axis(cubics, axis[None, None, :, None], axis=1)[:, 0]
    # A cubic stays between its Bézier control points.
    points = jnp.stack([a, a + b / 3, a + (2 * b + c) / 3, a + b + c + d])
    return points.min(axis=0), points.max(axis=0)


def _search(times: Array, states: Array) -> _Approach:
    """Sort the craft along one axis, and pair each with the next, the next but one, and so on.

    The sweep ends once all such pairs are further apart on that axis alone than the best so far.
    """
    count = states.shape[1]
    cubics = _hermite(times, states - states[:, :1])
    low, high = _extents(cubics)
    order = jnp.argsort(low, axis=-1)
    low, high = (jnp.take_along_axis(bound, order, axis=-1) for bound in (low, high))
    cubics = jnp.take_along_axis(cubics, order[None, None], axis=-1)
    # The last craft pair up with the first ones, which is harmless, but does not prolong the sweep.
    twice = jnp.concatenate([cubics, cubics], axis=-1)
    low = jnp.concatenate([low, jnp.full_like(low, jnp.inf)], axis=-1)

    def shifted(array: Array, shift: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(array, shift, count, axis=-1)

    def unfinished(carry: tuple[Array, _Approach]) -> Array:
        shift, best = carry
        return (shift < count) & (
            jnp.maximum(jnp.min(shifted(low, shift) - high), 0) < best.distance
        )

    def visit(carry: tuple[Array, _Approach]) -> tuple[Array, _Approach]:
        shift, best = carry
        apart = cubics - shifted(twice, shift)

        def refine() -> _Approach:
            fractions = _nearest_fraction(apart)
            squared = _squared(_at(apart, fractions))
            where = interval, place = jnp.divmod(jnp.argmin(squared), count)
            pair = order[interval, jnp.array([place, (place + shift) % count])].astype(int)
            found = _Approach(jnp.sqrt(squared[where]), interval, pair, fractions[where])
            return jax.lax.cond(found.distance < best.distance, lambda: found, lambda: best)

        promising = _lower_bound(apart).min() < best.distance
        return shift + 1, jax.lax.cond(promising, refine, lambda: best)

    none = _Approach(jnp.array(jnp.inf), jnp.array(0), jnp.arange(2), jnp.array(0.0))
    return jax.lax.while_loop(unfinished, visit, (jnp.array(1), none))[1]


def pair_separations(times: ArrayLike, states: ArrayLike) -> Float[Array, "craft craft"]:
    """The least distance within each pair, with the arguments of `least_separation`.

    In each interval it is that of the Hermite curve where its chord is nearest, so the samples
    must be close enough for the paths to bend little.
    """
    times, states = as_floats(times), as_floats(states)
    count = states.shape[1]
    cubics = _hermite(times, states).swapaxes(2, 3)

    def from_one(craft: Array) -> Array:
        def to_other(other: Array, least: Array) -> Array:
            apart = cubics[:, :, craft] - cubics[:, :, other]
            chord = apart[1] + apart[2] + apart[3]
            share = jnp.clip(-_dot(apart[0], chord) / (_squared(chord) + 1e-300), 0, 1)
            value = _at(apart, share)
            # What is left along the chord is the error of that share, unless it is at an end.
            along = jnp.where((share > 0) & (share < 1), _dot(value, chord) ** 2, 0)
            squares = _squared(value) - along / (_squared(chord) + 1e-300)
            return least.at[other].set(jnp.sqrt(jnp.maximum(jnp.min(squares), 0)))

        return jax.lax.fori_loop(0, craft, to_other, jnp.zeros(count))

    lower = jax.lax.map(from_one, jnp.arange(count))
    return lower + lower.T
