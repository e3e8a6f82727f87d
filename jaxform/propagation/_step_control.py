"""Error control for the multistep method: whether a step passes, and how long the next is.

The error estimate δ is the corrector difference: what the corrector adds to the predicted mean
velocity of a step. An error in velocity drifts along the orbit for the rest of the leg, and the
errors of all steps add up. So a step of length h, in a leg of length T, passes if

    |δ| - noise ≤ allowance · accuracy · h / T² + floor,    noise = 2 ε · gain · |a| · h

with a the acceleration, ε the precision of float64, and the gain the sum of the sizes of the
predictor's weights. The next step is h (target · tolerance / |δ|)^(1/12), within the limits below.

After an edge in the force the steps grow back from a fraction of a second. The past ones are then
crowded together, and δ is far smaller than it will be once they are as long as h. A step chosen by
that δ overshoots, is cut back, and overshoots again. So there the next step follows the δ foreseen.

The constants are empirical. They keep the true error within `accuracy` on two-body and J2 orbits
from circles to hyperbolas, which tests/propagation/test_accuracy.py checks, in as few steps as
may be, which benchmarks/propagate.py times. Run both after changing one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..numerics._vectors import dot
from ._stepper import EPSILON, Scalar, Vectors, decide, ground_check, squares
from ._weights import EVEN_GAIN, ORDER

FIRST_STEP = 1e-4  # s. The method starts at first order, so its first step is very short.

# The allowance. δ is the predictor's error, and most of that averages out over an orbit, the more
# so on a round one. So it is a sum of three terms, two of which fade out above an eccentricity.
_ALLOWANCE = 20.0
_MILD_ALLOWANCE, _MILD_ECCENTRICITY = 100.0, 0.04
_ROUND_ALLOWANCE, _ROUND_ECCENTRICITY = 800.0, 0.018
# The error at an edge does not average out, and the first step across shows only a part of it.
_EDGE_ALLOWANCE = 0.2

# The floor. However short the step, a jump in the force leaves some error, and so does rounding.
_JUMP_SHARE = 1e-3  # of the accuracy, for each step
_NOISE_MARGIN = 6.0  # times the noise

# Step angles, in radians of a circular orbit: the longest step that is stable, and one whose error
# is lost in rounding.
_STABLE_ANGLE, _EXACT_ANGLE = 0.082, 0.016
# Where the allowance sinks beneath the noise the estimate is blind, so the longest angle is cut by
# (allowance / noise)^power. For this the noise counts larger by a share that goes with e².
_BLIND_NOISE, _BLIND_NOISE_BY_E_SQUARED = 3.0, 300.0
# The power rises with e, as the error of an eccentric orbit does not average out.
_BLIND_POWER, _BLIND_POWER_BY_E, _MOST_BLIND_POWER = 0.13, 4.0, 0.5

# Shares of the tolerance: a new step aims at the second, and stays between the other two.
_LOW_ERROR, _TARGET_ERROR, _HIGH_ERROR = 0.07, 0.3, 0.8
# Between edges the step is mostly on its way up, where δ lags behind it, so it aims lower.
_EDGE_LOW_ERROR, _EDGE_TARGET_ERROR = 0.02, 0.15
# A second attempt keeps the past steps, so its δ falls only as about this power of its length.
_RETRY_POWER = 3
# The headroom is the longest step allowed by its angle, over this one. A new step takes this share
# of it, so that it need not change again at once, and with less than the second it does not grow.
_HEADROOM_SHARE, _LEAST_HEADROOM = 0.96, 1.1
# On a round orbit, a step that followed the estimate up and down would spoil its averaging out. So
# once a longer one has failed, it is held below this eccentricity and this headroom.
_HELD_ECCENTRICITY, _HELD_HEADROOM = 0.05, 1.7

# Factors on the step. An error that is all noise says that it could be longer, but not by how much.
_NOISY_GROWTH = 1.03
# A high order bears only slow growth, but a step far too short is on its way up from a start. So
# the limit lies between these two, as a power of the headroom, or of a long step over this one.
_SLOW_GROWTH, _FAST_GROWTH, _GROWTH_POWER = 1.1, 4.0, 0.18
_LONG_STEP = 1e3  # s
# The least factor, the largest after a rejection, and the one that closes in on the ground.
_LEAST_FACTOR, _REJECTED_FACTOR, _GROUND_FACTOR = 0.25, 0.8, 0.5

# A craft has re-entered once it is within this share of the Earth's radius from the ground, and the
# air has left it less than this speed, m/s. A light one then sinks for hours in stiff motion, and
# is followed only if the ground is within this many steps.
_REENTRY_HEIGHT, _REENTRY_SPEED, _SINKING_STEPS = 0.02, 1000.0, 3e5


class Trial(NamedTuple):
    """The end of a step, or of a block of even steps."""

    position: Vectors
    velocity: Vectors
    acceleration: Vectors
    corrector_difference: Vectors  # δ, m/s
    lowest: Float[Array, " craft"]  # the least squared radius on the way
    length: Scalar  # of one step, s
    gain: Scalar | float  # how much the predictor amplifies rounding
    crowding: Scalar | float  # how many times larger δ will be once the past steps are as long
    proven: Bool[Array, ""]  # whether longer even steps have been tried, and were too long


class StepDecision(NamedTuple):
    """What to do about a `Trial`."""

    accept: Bool[Array, ""]
    factor: Scalar  # on the length of the step; exactly 1 if it may stay
    finite: Bool[Array, ""]
    grounded: Bool[Array, ""]


def control_error(
    trial: Trial, accuracy: Scalar, span: Scalar, ground: Scalar, smooth: bool, air: bool
) -> StepDecision:
    """Accept or reject a trial, by the `accuracy` wanted at the end of a leg of `span` seconds."""
    trial = lax.stop_gradient(trial)
    length, span = trial.length, jnp.maximum(span, FIRST_STEP)
    difference = jnp.sqrt(squares(trial.corrector_difference))
    size = jnp.sqrt(squares(trial.acceleration))

    drift, e_squared = accuracy / span**2, _squared_eccentricity(trial, size)
    allowed = drift * (_allowance(e_squared) if smooth else _EDGE_ALLOWANCE) * length
    noise = 2 * EPSILON * trial.gain * size * length
    share = 1 / (allowed + _JUMP_SHARE * accuracy / span + _NOISE_MARGIN * noise)
    apparent = _largest(difference * share)
    error = _largest(jnp.maximum(difference - noise, 0.0) * share)
    gravity, radius = _largest(size), jnp.sqrt(_reduce_bits(jnp.min, trial.lowest))
    near, grounded = ground_check(radius, ground, gravity, length)

    most_e_squared = _largest(e_squared)
    angle = _longest_angle(drift, gravity, most_e_squared)
    headroom = jnp.where(ground > 0, angle * jnp.sqrt(radius / gravity) / length, jnp.inf)
    held = smooth & trial.proven & (most_e_squared < _HELD_ECCENTRICITY**2)
    held &= headroom < _HELD_HEADROOM
    low, target = (_LOW_ERROR, _TARGET_ERROR) if smooth else (_EDGE_LOW_ERROR, _EDGE_TARGET_ERROR)
    foreseen = error * jnp.maximum(trial.crowding, 1.0)
    no_longer = (foreseen > low) | (headroom < _LEAST_HEADROOM) | held
    stay = (foreseen < _HIGH_ERROR) & (headroom >= 1) & no_longer
    if smooth:
        wanted = (target / apparent) ** (1 / (ORDER + 1))
    else:
        ratio = jnp.where(
            error > 1, _TARGET_ERROR / error, target / jnp.maximum(apparent, foreseen)
        )
        wanted = ratio ** jnp.where(error > 1, 1 / _RETRY_POWER, 1 / (ORDER + 1))
    factor = _step_factor(wanted, foreseen < _LOW_ERROR, headroom, length)
    factor = jnp.select(
        [near, error > 1, stay],
        [_GROUND_FACTOR, jnp.minimum(factor, _REJECTED_FACTOR), 1.0],
        factor,
    )
    finite = jnp.isfinite(gravity)
    accept = finite & (error <= 1) & ~near
    if air:
        sinking = accept & (factor <= 1) & (length > 0) & jnp.any(_sinking(trial, ground))
        accept, grounded = accept & ~sinking, grounded | sinking
    return StepDecision(*decide(accept, factor), finite, grounded)


def _allowance(e_squared: Float[Array, " craft"]) -> Float[Array, " craft"]:
    mild = _MILD_ALLOWANCE / (1 + e_squared / _MILD_ECCENTRICITY**2)
    return _ALLOWANCE + mild + _ROUND_ALLOWANCE / (1 + (e_squared / _ROUND_ECCENTRICITY**2) ** 2)


def _longest_angle(drift: Scalar, gravity: Scalar, e_squared: Scalar) -> Scalar:
    """The longest step in radians of a circular orbit, whatever the estimate says."""
    noise = _BLIND_NOISE * EPSILON * EVEN_GAIN * gravity
    visible = _ALLOWANCE * drift / (noise * (1 + _BLIND_NOISE_BY_E_SQUARED * e_squared))
    power = jnp.minimum(_BLIND_POWER + _BLIND_POWER_BY_E * jnp.sqrt(e_squared), _MOST_BLIND_POWER)
    return jnp.clip(_STABLE_ANGLE * visible**power, _EXACT_ANGLE, _STABLE_ANGLE)


def _step_factor(
    wanted: Scalar, noisy: Bool[Array, ""], headroom: Scalar, length: Scalar
) -> Scalar:
    """The `wanted` factor on a step, within its limits. A `noisy` estimate is mostly rounding."""
    factor = jnp.where(noisy, jnp.maximum(wanted, _NOISY_GROWTH), wanted)
    room = jnp.minimum(headroom, _LONG_STEP / length)
    fastest = jnp.clip(room**_GROWTH_POWER, _SLOW_GROWTH, _FAST_GROWTH)
    return jnp.clip(jnp.minimum(factor, _HEADROOM_SHARE * headroom), _LEAST_FACTOR, fastest)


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
