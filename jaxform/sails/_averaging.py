"""An orbit under a sail along its apse line, averaged to first order in the sail's strength.

Throughout, `k` is the characteristic acceleration in m/s², and lists of elements are in the order
(a, e, i, raan, argp, mean anomaly).
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, require
from ..dynamics._gauss import over_sine, plane_rates
from ..numerics import fixed_point
from ..orbits import Elements, eccentric_to_true, mean_to_eccentric
from ..orbits._constants import MU_EARTH
from ._sail import require_strength

LEAST_ECCENTRICITY = 1e-3
_GRID = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_ORDERS = np.arange(1, 5)
_PASSES = 24


def require_apse_line(orbit: Elements, name: str = "orbit") -> None:
    if not isinstance(orbit, Elements):
        raise InputError(f"{name} must be a jf.orbits.Elements, not {type(orbit).__name__}.")
    reason = f"at least {LEAST_ECCENTRICITY}: a circular {name} has no apse line for a sail to turn"
    require(f"The {name}'s eccentricity e", orbit.e, lambda e: e >= LEAST_ECCENTRICITY, reason)


def _checked(orbit: Elements, k: ArrayLike) -> Float[Array, ""]:
    require_apse_line(orbit)
    require_strength(as_floats(k))
    require("k", as_floats(k), shape=())
    return as_floats(k)


def mean_rates(
    orbit: Elements,
    k: ArrayLike,
    tilt: ArrayLike = 0.0,
    elevation: ArrayLike = 0.0,
    *,
    cosine_law: bool = False,
    mu: ArrayLike = MU_EARTH,
) -> Float[Array, "... 6"]:
    """The secular rates of mean elements, m/s and rad/s. The last includes the mean motion.

    `tilt` and `elevation` are constant errors of attitude as in `Sail`, rad, and broadcast. The
    `cosine_law` takes the Sun to lie on the apse line. An elevation needs an inclined orbit.
    """
    k, a, e = _checked(orbit, k), orbit.a, orbit.e
    tilt, elevation = jnp.broadcast_arrays(as_floats(tilt), as_floats(elevation))
    facing, root = jnp.cos(tilt) * jnp.cos(elevation), jnp.sqrt(1 - e**2)
    pace = 1.5 * k * jnp.sqrt(a / as_floats(mu)) * jnp.where(cosine_law, facing * abs(facing), 1)
    roll = pace * e / root * jnp.sin(elevation)
    node = over_sine(roll * jnp.sin(orbit.argp), orbit.i)
    rates = (
        jnp.zeros_like(tilt),
        -pace * root * jnp.cos(elevation) * jnp.sin(tilt),
        roll * jnp.cos(orbit.argp),
        node,
        pace * root / e * facing - node * jnp.cos(orbit.i),
        jnp.sqrt(as_floats(mu) / a**3) - pace * (1 + e**2) / e * facing,
    )
    return jnp.stack(rates, axis=-1)


def attitude_sensitivity(
    orbit: Elements,
    k: ArrayLike,
    tilt: ArrayLike,
    elevation: ArrayLike,
    *,
    cosine_law: bool = False,
    mu: ArrayLike = MU_EARTH,
) -> Float[Array, "... 6"]:
    """What constant errors of attitude add to each mean element in one orbit, m and rad.

    The errors broadcast, so a row and a column give a map. Arguments are those of `mean_rates`.
    """
    rates = mean_rates(orbit, k, tilt, elevation, cosine_law=cosine_law, mu=mu)
    nominal = jnp.broadcast_to(mean_rates(orbit, k, mu=mu), rates.shape)
    return (rates - nominal) * period(orbit, mu)


def period(orbit: Elements, mu: ArrayLike) -> Float[Array, ""]:
    return 2 * np.pi * jnp.sqrt(orbit.a**3 / as_floats(mu))


@jax.jit
def drift_slopes(orbit: Elements, k: Array, mu: Array) -> Float[Array, "2 3"]:
    """The derivatives of the rates of argp and the mean anomaly by a, e and k."""

    def drifts(x: Array) -> Array:
        return mean_rates(dataclasses.replace(orbit, a=x[0], e=x[1]), x[2], mu=mu)[4:]

    return jax.jacfwd(drifts)(jnp.stack([orbit.a, orbit.e, k]))


def apse_sensitivity(
    orbit: Elements,
    k: ArrayLike,
    *,
    da: ArrayLike = 0.0,
    de: ArrayLike = 0.0,
    dk: ArrayLike = 0.0,
    mu: ArrayLike = MU_EARTH,
) -> Float[Array, "..."]:
    """How far errors in mean a (m), mean e and k (m/s²) turn the apse line in one orbit, rad.

    The errors broadcast, so a row and a column give a map.
    """
    by_a, by_e, by_k = drift_slopes(orbit, _checked(orbit, k), as_floats(mu))[0]
    da, de, dk = jnp.broadcast_arrays(*map(as_floats, (da, de, dk)))
    return (by_a * da + by_e * de + by_k * dk) * period(orbit, mu)


def invariant_offsets(
    orbit: Elements,
    k: ArrayLike,
    *,
    da: ArrayLike | None = None,
    de: ArrayLike | None = None,
    dk: ArrayLike | None = None,
    mu: ArrayLike = MU_EARTH,
) -> Float[Array, "... 3"]:
    """A deputy's offsets (mean a, mean e, k) that keep it with a chief, to first order.

    Its apse line and its mean anomaly then advance as the chief's do. Give any one of the three
    offsets, and the others follow. `orbit` holds the chief's mean elements.
    """
    given = [(index, x) for index, x in enumerate((da, de, dk)) if x is not None]
    if len(given) != 1:
        raise InputError("Give exactly one of da, de and dk. The other two follow from it.")
    require("k", _checked(orbit, k), lambda k: k > 0, "positive")
    (index, offset), line = given[0], jnp.cross(*drift_slopes(orbit, as_floats(k), as_floats(mu)))
    return jnp.tensordot(as_floats(offset), line / line[index], axes=0)


def mean_to_osculating(orbit: Elements, k: ArrayLike, mu: ArrayLike = MU_EARTH) -> Elements:
    """Add the swing that the sail gives a, e, argp and the mean anomaly within each orbit.

    Mean elements are averages over time. What is left out is of second order in k.
    """
    return _moved(orbit, swing(orbit, _checked(orbit, k), as_floats(mu)))


def osculating_to_mean(orbit: Elements, k: ArrayLike, mu: ArrayLike = MU_EARTH) -> Elements:
    """The inverse of `mean_to_osculating`, to rounding."""
    return _moved(orbit, -_swing_of_mean(orbit, _checked(orbit, k), as_floats(mu)))


def _moved(orbit: Elements, change: Float[Array, "4"]) -> Elements:
    a, e, argp, anomaly = change + jnp.stack([orbit.a, orbit.e, orbit.argp, orbit.mean_anomaly])
    return Elements(a, e, orbit.i, orbit.raan, argp, anomaly)


@jax.jit
def _swing_of_mean(orbit: Elements, k: Array, mu: Array) -> Float[Array, "4"]:
    return fixed_point(lambda x: swing(_moved(orbit, -x), k, mu), jnp.zeros(4), _PASSES)


@jax.jit
def swing(orbit: Elements, k: Array, mu: Array) -> Float[Array, "4"]:
    """The periodic parts of a, e, argp and the mean anomaly.

    Per unit of eccentric anomaly, Gauss's rates under a steady force are short Fourier series. So a
    few samples integrate them exactly.
    """
    a, e, motion = orbit.a, orbit.e, jnp.sqrt(mu / orbit.a**3)
    dwell = 1 - e * np.cos(_GRID)
    places = jnp.append(_GRID, mean_to_eccentric(orbit.mean_anomaly, e))
    phases = (places[:, None] - _GRID[None])[..., None] * _ORDERS[None, None]
    integrate = jnp.sum(jnp.sin(phases) / _ORDERS[None, None], axis=-1) * 2 / len(_GRID)

    def periodic(rates: Array) -> Array:
        """The integral of `rates` less their mean, about its own mean: on the grid, then now."""
        integral = integrate @ ((rates - jnp.mean(rates * dwell)) * dwell) / motion
        return integral - jnp.mean(integral[:-1] * dwell)

    def rates_at(anomaly: Array) -> Array:
        acceleration = k * jnp.stack([-jnp.cos(anomaly), jnp.sin(anomaly), jnp.zeros(())])
        return jnp.stack(plane_rates(a, e, anomaly, acceleration, mu)[:4])

    swings = jax.vmap(periodic, 1)(jax.vmap(rates_at)(eccentric_to_true(_GRID, e)))
    return swings[:, -1].at[3].add(periodic(-1.5 * motion / a * swings[0, :-1])[-1])
