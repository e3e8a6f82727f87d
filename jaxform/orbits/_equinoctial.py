"""Equinoctial elements, which are regular for circular and equatorial orbits.

The order is (a, ex, ey, ix, iy, mean longitude), in metres and radians. With I = 1, or -1 for
the retrograde set, and the longitude of perigee ϖ = argp + I raan:

    (ex, ey) = e (cos ϖ, sin ϖ)
    (ix, iy) = tan(i / 2)^I (cos raan, sin raan)
    mean longitude = ϖ + mean anomaly

The direct set is singular only at i = 180°, and the retrograde set only at i = 0.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, concrete, require
from ._anomalies import require_ellipse, solve_kepler
from ._arrays import as_six, polar, unit, wrap
from ._constants import MU_EARTH
from ._elements import Elements, as_bound_state, as_mu, size_and_shape

# Beyond this, the orbit's pole is within rounding of the set's singular one.
_LARGEST_TILT = 1e7


def state_to_equinoctial(
    state: ArrayLike, mu: ArrayLike = MU_EARTH, *, retrograde: bool = False
) -> Float[Array, "6"]:
    """(a, ex, ey, ix, iy, mean longitude) of an inertial state. Near i = 180°, be `retrograde`."""
    mu = as_mu(mu)
    return _regular(_from_state(as_bound_state(state, mu), mu, _sense(retrograde)), retrograde)


def equinoctial_to_state(
    equinoctial: ArrayLike, mu: ArrayLike = MU_EARTH, *, retrograde: bool = False
) -> Float[Array, "6"]:
    """Inertial position (m) and velocity (m/s) from (a, ex, ey, ix, iy, mean longitude)."""
    return _to_state(_as_equinoctial(equinoctial), as_mu(mu), _sense(retrograde))


def elements_to_equinoctial(elements: Elements, *, retrograde: bool = False) -> Float[Array, "6"]:
    """(a, ex, ey, ix, iy, mean longitude) from classical elements."""
    return _regular(_from_elements(elements, _sense(retrograde)), retrograde)


def equinoctial_to_elements(equinoctial: ArrayLike, *, retrograde: bool = False) -> Elements:
    """Classical elements, with the conventions of `state_to_elements`."""
    return _to_elements(_as_equinoctial(equinoctial), _sense(retrograde))


def _sense(retrograde: bool) -> float:
    return -1.0 if retrograde else 1.0


def _as_equinoctial(value: ArrayLike) -> Float[Array, "6"]:
    equinoctial = as_six("equinoctial", value)
    require("equinoctial", equinoctial)
    if concrete(equinoctial):
        a, ex, ey = np.asarray(equinoctial)[:3]
        require("The semi-major axis a", a, lambda a: a > 0, "positive")
        require_ellipse(np.hypot(ex, ey))
    return equinoctial


def _regular(equinoctial: Array, retrograde: bool) -> Array:
    if concrete(equinoctial) and not np.hypot(*np.asarray(equinoctial)[3:5]) < _LARGEST_TILT:
        raise InputError(
            f"These equinoctial elements are singular at i = {0 if retrograde else 180} degrees. "
            f"Pass retrograde={not retrograde}."
        )
    return equinoctial


def _axes(ix: Array, iy: Array, sense: Array) -> tuple[Float[Array, "3"], Float[Array, "3"]]:
    """The unit vectors in the orbit plane from which longitudes count."""
    first = jnp.array([1 + ix**2 - iy**2, 2 * ix * iy, -2 * sense * iy])
    second = jnp.array([2 * sense * ix * iy, sense * (1 - ix**2 + iy**2), 2 * ix])
    return first / (1 + ix**2 + iy**2), second / (1 + ix**2 + iy**2)


def _tilt(pole: Float[Array, "3"], sense: Array) -> Float[Array, "2"]:
    """(ix, iy) of the plane with this unit normal."""
    # This is 1 + I cos i, in a form that keeps its digits as it nears zero.
    divisor = jnp.where(
        sense * pole[2] > 0,
        1 + jnp.abs(pole[2]),
        (pole[0] ** 2 + pole[1] ** 2) / (1 + jnp.abs(pole[2])),
    )
    return jnp.array([-pole[1], pole[0]]) / divisor


def equation_of_centre(e_cos: Array, e_sin: Array) -> Array:
    """True minus mean anomaly, from e cos f and e sin f, smooth through e = 0."""
    eta = jnp.sqrt(1 - e_cos**2 - e_sin**2)
    return 2 * jnp.arctan2(e_sin, 1 + eta + e_cos) + eta * e_sin / (1 + e_cos)


@jax.jit
def _from_state(state: Array, mu: Array, sense: Array) -> Float[Array, "6"]:
    ix, iy = _tilt(unit(jnp.cross(state[:3], state[3:])), sense)
    axes = jnp.stack(_axes(ix, iy, sense))
    a, eccentricity = size_and_shape(state, mu)
    ex, ey = axes @ eccentricity
    cos, sin = axes @ unit(state[:3])
    centre = equation_of_centre(ex * cos + ey * sin, ex * sin - ey * cos)
    return jnp.array([a, ex, ey, ix, iy, wrap(jnp.arctan2(sin, cos) - centre)])


@jax.jit
def _to_state(equinoctial: Array, mu: Array, sense: Array) -> Float[Array, "6"]:
    a, ex, ey, ix, iy, longitude = equinoctial
    first, second = _axes(ix, iy, sense)
    beta = 1 / (1 + jnp.sqrt(1 - ex**2 - ey**2))
    # Conjugate semi-diameters of the ellipse, at eccentric longitudes of 0 and 90 degrees.
    along_cos = (1 - beta * ey**2) * first + beta * ex * ey * second
    along_sin = (1 - beta * ex**2) * second + beta * ex * ey * first
    eccentric = solve_kepler(longitude, ex, ey)
    sin, cos = jnp.sin(eccentric), jnp.cos(eccentric)
    position = a * (cos * along_cos + sin * along_sin - ex * first - ey * second)
    velocity = jnp.sqrt(mu / a) / (1 - ex * cos - ey * sin) * (cos * along_sin - sin * along_cos)
    return jnp.concatenate([position, velocity])


@jax.jit
def _from_elements(elements: Elements, sense: Array) -> Float[Array, "6"]:
    perigee = elements.argp + sense * elements.raan
    tilt = jnp.tan(jnp.where(sense > 0, elements.i, jnp.pi - elements.i) / 2)
    return jnp.array(
        [
            elements.a,
            elements.e * jnp.cos(perigee),
            elements.e * jnp.sin(perigee),
            tilt * jnp.cos(elements.raan),
            tilt * jnp.sin(elements.raan),
            perigee + elements.mean_anomaly,
        ]
    )


@jax.jit
def _to_elements(equinoctial: Array, sense: Array) -> Elements:
    a, ex, ey, ix, iy, longitude = equinoctial
    tilt, raan = polar(ix, iy)
    e, perigee = polar(ex, ey)
    i = jnp.where(sense > 0, 2 * jnp.arctan(tilt), jnp.pi - 2 * jnp.arctan(tilt))
    argp = jnp.where(e > 0, wrap(perigee - sense * raan), 0.0)
    return Elements(a, e, i, raan, argp, wrap(longitude - argp - sense * raan))
