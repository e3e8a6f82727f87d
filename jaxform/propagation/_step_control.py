"""How the multistep method judges a step, and chooses the next."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..numerics._vectors import dot
from ._stepper import EPSILON, Scalar, Vectors, decide, ground_check, squares
from ._weights import EVEN_GAIN, ORDER

FIRST_STEP = 1e-4  # s
# The step is left alone while the error stays between the outer two parts of the tolerance.
_LOW, _AIM, _HIGH = 0.07, 0.3, 0.8
# In radians of a circular orbit: the longest stable step, and one whose error is lost in rounding.
_STABLE_ANGLE, _EXACT_ANGLE = 0.082, 0.016
# The estimate is the predictor's error, and most of that averages out over an orbit, the more so
# on a round one. These allowances keep the true error within the accuracy on any conic.
_ALLOWANCE = 20.0
_MILD_ALLOWANCE, _MILD = 100.0, 0.04  # each fades out above its eccentricity
_ROUND_ALLOWANCE, _ROUND = 800.0, 0.018
# A step is held below this eccentricity, unless the longest stable one is this many times as long.
_HELD_ECCENTRICITY, _HELD_HEADROOM = 0.05, 1.7
# The error at an edge does not average out, and the first step across shows only a part of it.
_EDGE_ALLOWANCE = 0.2
# A craft has re-entered once it is within this share of the Earth's radius from the ground, and the
# air has left it less than this speed, m/s. A light one then sinks for hours in stiff motion, and
# is followed only if the ground is within this many steps.
_REENTRY_HEIGHT, _REENTRY_SPEED, _SINKING_STEPS = 0.02, 1000.0, 3e5


class Trial(NamedTuple):
    """The end of a step, or of a block of even steps."""

    position: Vectors
    velocity: Vectors
    acceleration: Vectors
    slip: Vectors  # what the corrector added to the predicted mean velocity, m/s
    lowest: Float[Array, " craft"]  # the least squared radius on the way
    length: Scalar  # of one step, s
    gain: Scalar | float  # how much the predictor amplifies rounding
    proven: Bool[Array, ""]  # whether longer even steps have been tried, and were too long


class Verdict(NamedTuple):
    """What to do about a `Trial`."""

    accept: Bool[Array, ""]
    factor: Scalar  # on the length of the step; exactly 1 if it may stay
    finite: Bool[Array, ""]
    grounded: Bool[Array, ""]


def judge(
    trial: Trial, accuracy: Scalar, span: Scalar, ground: Scalar, smooth: bool, air: bool
) -> Verdict:
    """Judge a trial by the `accuracy` wanted at the end of a leg of `span` seconds."""
    trial = lax.stop_gradient(trial)
    length, span = trial.length, jnp.maximum(span, FIRST_STEP)
    slip, size = jnp.sqrt(squares(trial.slip)), jnp.sqrt(squares(trial.acceleration))

    # An error in velocity drifts along the orbit for the rest of the leg, and all steps add up.
    drift = accuracy / span**2
    oval = _squared_eccentricity(trial, size)
    allowance = _ALLOWANCE + _MILD_ALLOWANCE / (1 + oval / _MILD**2)
    allowance += _ROUND_ALLOWANCE / (1 + (oval / _ROUND**2) ** 2)
    allowed = drift * (allowance if smooth else _EDGE_ALLOWANCE) * length
    # However short the step, a jump in the force leaves some error, and so does rounding.
    noise = 2 * EPSILON * trial.gain * size * length
    tolerance = allowed + 1e-3 * accuracy / span + 6 * noise
    share = 1 / tolerance
    apparent, error = _largest(slip * share), _largest(jnp.maximum(slip - noise, 0.0) * share)
    gravity, radius = _largest(size), jnp.sqrt(_reduce_bits(jnp.min, trial.lowest))
    near, grounded = ground_check(radius, ground, gravity, length)

    # Where the allowance sinks beneath the noise the estimate is blind, so cut the step unseen,
    # and the sooner the more eccentric the orbit.
    most_oval = _largest(oval)
    visible = _ALLOWANCE * drift / (3 * EPSILON * EVEN_GAIN * gravity * (1 + 300 * most_oval))
    cut = visible ** jnp.minimum(0.13 + 4 * jnp.sqrt(most_oval), 0.5)
    angle = jnp.clip(_STABLE_ANGLE * cut, _EXACT_ANGLE, _STABLE_ANGLE)
    headroom = jnp.where(ground > 0, angle * jnp.sqrt(radius / gravity) / length, jnp.inf)

    factor = (_AIM / apparent) ** (1 / (ORDER + 1))
    # An error that is all noise says that the step could be longer, but not by how much.
    factor = jnp.where(error < _LOW, jnp.maximum(factor, 1.03), factor)
    # A high order bears only slow growth, but a step far too short is on its way up from a start.
    fastest = jnp.clip(jnp.minimum(headroom, 1e3 / length) ** 0.18, 1.1, 4.0)
    factor = jnp.clip(jnp.minimum(factor, 0.96 * headroom), 0.25, fastest)
    # On a round orbit, a step that followed the estimate up and down would spoil its averaging out.
    held = smooth & trial.proven & (most_oval < _HELD_ECCENTRICITY**2) & (headroom < _HELD_HEADROOM)
    stay = (error < _HIGH) & (headroom >= 1) & ((error > _LOW) | (headroom < 1.1) | held)
    factor = jnp.select([near, error > 1, stay], [0.5, jnp.minimum(factor, 0.8), 1.0], factor)
    finite = jnp.isfinite(gravity)
    accept = finite & (error <= 1) & ~near
    if air:
        sinking = accept & (factor <= 1) & (length > 0) & jnp.any(_sinking(trial, ground))
        accept, grounded = accept & ~sinking, grounded | sinking
    return Verdict(*decide(accept, factor), finite, grounded)


def _sinking(trial: Trial, ground: Scalar) -> Bool[Array, " craft"]:
    radius = jnp.sqrt(squares(trial.position))
    height, descent = radius - ground, -dot(trial.position, trial.velocity) / radius
    slowed = (height < _REENTRY_HEIGHT * ground) & (squares(trial.velocity) < _REENTRY_SPEED**2)
    return slowed & (descent > 0) & (height > _SINKING_STEPS * trial.length * descent)


def _squared_eccentricity(trial: Trial, size: Float[Array, " craft"]) -> Float[Array, " craft"]:
    """To first order, taking the acceleration's `size` for gravity; at most 1."""
    (x, y, z), (u, v, w) = trial.position, trial.velocity
    radius_squared = squares(trial.position)
    circular = jnp.sqrt(radius_squared) * size  # the square of the circular speed
    excess, climb = squares(trial.velocity) - circular, x * u + y * v + z * w
    departure = excess**2 * radius_squared + climb**2 * circular
    return jnp.fmin(departure / (circular**2 * radius_squared), 1.0)


def _largest(values: Float[Array, " craft"]) -> Scalar:
    """The maximum of values that are not negative."""
    return _reduce_bits(jnp.max, values)


def _reduce_bits(reduce: Callable[[Array], Array], values: Float[Array, " craft"]) -> Scalar:
    # Sizes are ordered like their bits, with NaN last, and integers compare faster than floats.
    bits = lax.bitcast_convert_type(jnp.abs(values), jnp.int64)
    return lax.bitcast_convert_type(reduce(bits), jnp.float64)
