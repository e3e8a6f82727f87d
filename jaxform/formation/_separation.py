"""How close any two craft come."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from .._core import InputError, as_floats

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

    Paths are cubic Hermite curves through the samples. Memory grows with the number of craft and
    time with its square. The derivative is that of the closest approach.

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
    return _least_separation(times, states)


@jax.jit
def _least_separation(times: Array, states: Array) -> Float[Array, ""]:
    if times.size == 1:
        times, states = jnp.repeat(times, 2), jnp.repeat(states, 2, axis=0)
    # At a minimum, moving its place changes nothing to first order: the search needs no tangents.
    closest = _search(*jax.lax.stop_gradient((times, states)))
    ends = closest.interval + jnp.arange(2)
    apart = states[ends, closest.pair[0]] - states[ends, closest.pair[1]]
    squared = _squared(_at(_hermite(times[ends], apart[:, None])[..., 0, 0], closest.fraction))
    distance = jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1.0)), 0.0)
    return jnp.where(jnp.isfinite(states).all() & jnp.isfinite(times).all(), distance, jnp.nan)


def _hermite(times: Array, states: Array) -> Float[Array, "4 3 interval craft"]:
    position, velocity = jnp.split(jnp.moveaxis(states, -1, 0), 2)
    span = jnp.diff(times)[None, :, None]
    chord, first, last = jnp.diff(position, axis=1), span * velocity[:, :-1], span * velocity[:, 1:]
    return jnp.stack(
        [position[:, :-1], first, 3 * chord - 2 * first - last, first + last - 2 * chord]
    )


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _squared(vector: Array) -> Array:
    return _dot(vector, vector)


def _at(cubics: _Cubics, s: Array) -> Array:
    s = jnp.asarray(s)[None]
    return cubics[0] + s * (cubics[1] + s * (cubics[2] + s * cubics[3]))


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


def _search(times: Array, states: Array) -> _Approach:
    """Pair each craft with the one `shift` places on, for one shift at a time."""
    count = states.shape[1]
    cubics = _hermite(times, states - states[:, :1])
    twice = jnp.concatenate([cubics, cubics], axis=-1)

    def visit(shift: Array, best: _Approach) -> _Approach:
        def apart() -> _Cubics:
            return cubics - jax.lax.dynamic_slice_in_dim(twice, shift, count, axis=-1)

        def refine() -> _Approach:
            fractions = _nearest_fraction(apart())
            squared = _squared(_at(apart(), fractions))
            where = interval, craft = jnp.divmod(jnp.argmin(squared), count)
            pair = jnp.array([craft, (craft + shift) % count])
            found = _Approach(jnp.sqrt(squared[where]), interval, pair, fractions[where])
            return jax.lax.cond(found.distance < best.distance, lambda: found, lambda: best)

        return jax.lax.cond(_lower_bound(apart()).min() < best.distance, refine, lambda: best)

    none = _Approach(jnp.array(jnp.inf), jnp.array(0), jnp.arange(2), jnp.array(0.0))
    return jax.lax.fori_loop(1, count // 2 + 1, visit, none)
