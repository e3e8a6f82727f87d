"""Jacchia's 1971 thermosphere in Roberts' closed form (Celestial Mechanics 4, 368, 1971).

The constants are those of NASA's GTDS. Heights are in km here, temperatures in K, molar masses in
g/mol, and polynomials start with their constant term. Angles are carried as sines and cosines,
which the position gives for nothing.
"""

import math
import os
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, ScalarLike

from .._core import as_floats, require
from ..numerics._vectors import cross, dot
from ._daily import warn_of
from ._geodetic import height_and_sine
from ._legendre import polynomial
from ._sky import Sky
from ._space_weather import SpaceWeather
from ._thermosphere import AbstractThermosphere, drivers

Scalar = Float[Array, ""]

_RADIUS = 6356.766
_GRAVITY_OVER_R = 9.80665 * _RADIUS**2 / 8.31432  # times (radius + z)², over the gas constant
_AVOGADRO = 6.022045e23
_LN10 = math.log(10)
_BASE, _MIXED_TOP, _INFLECTION, _HYDROGEN_BASE, _TOP = 90.0, 100.0, 125.0, 500.0, 2500.0
_BASE_TEMPERATURE, _BASE_DENSITY, _BASE_MASS = 183.0, 3.46e-6, 28.82678
_LOW_SCALE_HEIGHT = _BASE / math.log(1.225 / _BASE_DENSITY)  # joins the density at sea level
_HYDROGEN_MASS = 1.00797
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)

# fmt: off
_LOW_PROFILE = (-89284375.0, 3542400.0, -52687.5, 340.5, -0.8)
_HIGH_PROFILE = (1.031445e4, 2.341230, 1.579202e-3, -1.252487e-6, 2.462708e-10)
_MEAN_MASS = (-435093.363387, 28275.5646391, -765.33466108, 11.043387545, -0.08958790995,
              3.8737586e-4, -6.97444e-7)
_MOLES_AT_100 = (1.985549e-11, -1.833490e-15, 1.711735e-18, -1.021474e-21, 3.727894e-25,
                 -7.734110e-29, 7.026942e-33)
# fmt: on


class _Gas(NamedTuple):
    mass: float
    diffusion: float  # thermal
    share: float  # by volume at 100 km
    log_number: tuple[float, ...]  # per cm³ at 125 km, by exospheric temperature


# fmt: off
_HELIUM = _Gas(4.0026, -0.38, 6.1471e-6, (
    7.646886, -4.383486e-4, 4.694319e-7, -2.894886e-10, 9.451989e-14, -1.270838e-17))
_GASES = (
    _Gas(28.0134, 0.0, 0.78110, (  # N2
        10.93155, 1.186783e-3, -1.677341e-6, 1.420228e-9, -7.139785e-13, 1.969715e-16,
        -2.296182e-20)),
    _Gas(31.9988, 0.0, 0.161778, (  # O2
        9.924237, 1.600311e-3, -2.274761e-6, 1.938454e-9, -9.782183e-13, 2.698450e-16,
        -3.131808e-20)),
    _Gas(15.9994, 0.0, 0.095544, (  # O
        10.97083, 6.118742e-5, -1.165003e-7, 9.239354e-11, -3.490739e-14, 5.116298e-18)),
    _Gas(39.948, 0.0, 0.0093432, (  # Ar
        8.049405, 2.382822e-3, -3.391366e-6, 2.909714e-9, -1.481702e-12, 4.127600e-16,
        -4.837461e-20)),
    _HELIUM,
)
# fmt: on


class JacchiaRoberts(AbstractThermosphere):
    """The Jacchia-Roberts thermosphere, with its daily, seasonal and geomagnetic changes.

    The model holds from 90 to 2500 km, and has small jumps at 200 and 500 km. Above, there is no
    air. Below, an exponential joins the density at sea level: enough to time a fall, and no more.

    **Arguments:**

    - `f107`, `f107_mean`: the 10.7 cm flux and its 81-day mean, in solar flux units.
    - `kp`: the planetary index, 0 to 9.
    - `space_weather`: instead of these, the path of a CelesTrak file, as CSV or text. It gives the
        observed flux of the day before, the centred mean, and the Kp of 6.7 hours before. A
        warning tells of any radio burst or prediction within the span of the sky.
    """

    f107: Scalar | None
    f107_mean: Scalar | None
    kp: Scalar | None
    space_weather: SpaceWeather | None

    def __init__(
        self,
        f107: ScalarLike | None = None,
        f107_mean: ScalarLike | None = None,
        kp: ScalarLike | None = None,
        *,
        space_weather: str | os.PathLike | None = None,
    ) -> None:
        self.f107, self.f107_mean, self.kp, self.space_weather = drivers(
            space_weather, 1, f107=f107, f107_mean=f107_mean, kp=kp
        )

    def __check_init__(self) -> None:
        if self.space_weather is None:
            require("kp", self.kp, lambda kp: (kp >= 0) & (kp <= 9), "from 0 to 9", shape=())

    def density(self, sky: Sky, t: ScalarLike, position: Float[Array, " 3"]) -> Scalar:
        pole, sun, date = sky.pole(t), sky.sun(t), sky.modified_julian_date(t)
        sun = sun / jnp.sqrt(dot(sun, sun))
        north, sin_declination = dot(pole, position), dot(pole, sun)
        height, sin_latitude = height_and_sine(north, dot(position, position))
        x, y = dot(position, sun) - north * sin_declination, dot(cross(pole, sun), position)
        inverse = 1 / jnp.sqrt(x * x + y * y + 1e-12)  # At a pole the hour does not matter.
        place = Place(height / 1e3, sin_latitude, sin_declination, x * inverse, y * inverse)
        if self.space_weather is not None:
            warn_of(self._cautions(sky))
            return total_density(place, date, *self.space_weather(date))
        return total_density(place, date, *map(as_floats, (self.f107, self.f107_mean, self.kp)))


class Place(NamedTuple):
    """Where the air is, with the Sun's declination and its hour angle there."""

    height: Scalar
    sin_latitude: Scalar
    sin_declination: Scalar
    cos_hour: Scalar
    sin_hour: Scalar


def total_density(place: Place, date: Scalar, flux: Scalar, mean: Scalar, kp: Scalar) -> Scalar:
    """The density in kg/m³ at a modified Julian date."""
    z = jnp.clip(place.height, _BASE, _TOP)
    exospheric = exospheric_temperature(place, flux, mean, kp)
    exponent = _LN10 * _log_corrections(z, place.sin_latitude, date, kp)
    exponent += jnp.maximum(_BASE - place.height, 0.0) / _LOW_SCALE_HEIGHT
    density = static_density(z, exospheric, _helium_bulge(place)) * jnp.exp(exponent)
    return jnp.where(place.height > _TOP, 0.0, density)


def exospheric_temperature(place: Place, flux: Scalar, mean: Scalar, kp: Scalar) -> Scalar:
    def hour_plus(degrees: float) -> tuple[Scalar, Scalar]:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        return (
            place.cos_hour * cos - place.sin_hour * sin,
            place.sin_hour * cos + place.cos_hour * sin,
        )

    # The bulge lags the Sun by 37°, give or take 6°: an angle so small that a series is exact.
    (cos_lag, sin_lag), skew = hour_plus(-37), math.radians(6) * hour_plus(43)[1]
    cos_skew = polynomial((1, -1 / 2, 1 / 24, -1 / 720, 1 / 40320), skew * skew)
    sin_skew = skew * polynomial((1, -1 / 6, 1 / 120, -1 / 5040), skew * skew)
    daytime = _three_halves((1 + cos_lag * cos_skew - sin_lag * sin_skew) / 2)

    sines = place.sin_latitude * place.sin_declination
    cosines = jnp.sqrt(_positive((1 - place.sin_latitude**2) * (1 - place.sin_declination**2)))
    night, day = _power((1 - cosines + sines) / 2, 1.1), _power((1 + cosines + sines) / 2, 1.1)
    quiet = (379 + 3.24 * mean + 1.3 * (flux - mean)) * (
        1 + 0.3 * (night + (day - night) * daytime)
    )
    storm = jnp.exp(kp)
    return quiet + jnp.where(place.height < 200, 14 * kp + 0.02 * storm, 28 * kp + 0.03 * storm)


def static_density(z: Scalar, exospheric: Scalar, log_bulge: ScalarLike) -> Scalar:
    """The density before corrections. `log_bulge` is the decimal logarithm of helium's excess."""
    inflection = 371.6678 + 0.0518806 * exospheric - 294.3505 * jnp.exp(-0.00216222 * exospheric)
    # Both layers are evaluated, each within its own range, so that neither's slope is NaN.
    low = z <= _INFLECTION
    return jnp.where(
        low,
        _low_density(jnp.where(low, z, _INFLECTION), exospheric, inflection),
        _high_density(jnp.where(low, _INFLECTION, z), exospheric, inflection, log_bulge),
    )


def _low_density(z: Scalar, exospheric: Scalar, inflection: Scalar) -> Scalar:
    """Mixed air up to 100 km, and from there to 125 km gases that settle each by itself."""

    def temperature(z: ScalarLike) -> Array:
        return inflection + (inflection - _BASE_TEMPERATURE) * polynomial(_LOW_PROFILE, z) / 35**4

    mixed = z <= _MIXED_TOP
    bottom = jnp.where(mixed, _BASE, _MIXED_TOP)
    half = (z - bottom) / 2
    nodes = bottom + half * (_NODES + 1)
    masses = jnp.where(mixed, polynomial(_MEAN_MASS, nodes), 1.0)
    column = jnp.sum(_WEIGHTS * masses / ((_RADIUS + nodes) ** 2 * temperature(nodes)))
    column *= _GRAVITY_OVER_R * half

    cooling = temperature(bottom) / temperature(z)
    stirred = _BASE_DENSITY / _BASE_MASS * polynomial(_MEAN_MASS, z) * jnp.exp(-column)
    settled = sum(
        gas.mass
        * gas.share
        * jnp.exp(-gas.mass * column)
        * (_power(cooling, gas.diffusion) if gas.diffusion else 1.0)
        for gas in _GASES
    )
    return cooling * jnp.where(
        mixed, stirred, 1e3 * polynomial(_MOLES_AT_100, exospheric) * settled
    )


def _high_density(
    z: Scalar, exospheric: Scalar, inflection: Scalar, log_bulge: ScalarLike
) -> Scalar:
    rise = exospheric - inflection
    steepness = (inflection - _BASE_TEMPERATURE) / rise * polynomial(_HIGH_PROFILE, exospheric) / 35
    settling = _GRAVITY_OVER_R / (steepness * exospheric * (_RADIUS + _INFLECTION))

    def profile(z: ScalarLike) -> tuple[Scalar, Scalar]:
        """The logarithm of the temperature, and the fall in that of the pressure per unit mass."""
        u = steepness * (z - _INFLECTION) / (_RADIUS + z)
        log_temperature = jnp.log(exospheric - rise * jnp.exp(-u))
        return log_temperature, settling * (log_temperature + u)

    (log_here, fall_here), (log_500, fall_500) = profile(z), profile(_HYDROGEN_BASE)
    log_125 = jnp.log(inflection)
    warming, fall = log_here - log_125, fall_here - settling * log_125

    total = jnp.zeros(())
    for gas in _GASES:
        log_number = polynomial(gas.log_number, exospheric) + (log_bulge if gas is _HELIUM else 0)
        thinning = (1 + gas.diffusion) * warming + gas.mass * fall
        total += gas.mass * jnp.exp(_LN10 * log_number - thinning)
    log_number = polynomial((73.13, -39.4, 5.5), log_500 / _LN10)
    thinning = log_here - log_500 + _HYDROGEN_MASS * (fall_here - fall_500)
    hydrogen = _HYDROGEN_MASS * jnp.exp(_LN10 * log_number - thinning)
    return 1e3 / _AVOGADRO * (total + jnp.where(z > _HYDROGEN_BASE, hydrogen, 0.0))


def _helium_bulge(place: Place) -> Scalar:
    """Helium gathers over the winter pole."""
    declination = jnp.arcsin(place.sin_declination)
    winter = _three_halves((1 - jnp.sign(declination) * place.sin_latitude) / 2)
    return 0.65 * jnp.abs(declination) / math.radians(23.44) * (winter - 0.35355)


def _log_corrections(z: Scalar, sin_latitude: Scalar, date: Scalar, kp: Scalar) -> Scalar:
    """The geomagnetic, semiannual and seasonal terms of the density's decimal logarithm."""
    geomagnetic = jnp.where(z < 200, 0.012 * kp + 1.2e-5 * jnp.exp(kp), 0.0)

    year = math.tau * (date - 36204) / 365.2422
    phase = year + math.tau * 0.09544 * (_power(0.5 + 0.5 * jnp.sin(year + 6.035), 1.65) - 0.5)
    swing = 0.02835 + (0.3817 + 0.17829 * jnp.sin(phase + 4.137)) * jnp.sin(2 * phase + 4.259)
    semiannual = (5.876e-7 * _power(z, 2.331) + 0.06328) * jnp.exp(-0.002868 * z) * swing

    # The floor keeps the exponential out of the subnormal numbers, which are slow.
    above = z - _BASE
    seasonal = 0.014 * above * jnp.exp(jnp.maximum(-0.0013 * above**2, -100.0))
    seasonal *= jnp.sin(year + 1.72) * sin_latitude * jnp.abs(sin_latitude)
    return geomagnetic + semiannual + seasonal


def _positive(x: Scalar) -> Scalar:
    """A root's slope is infinite at zero, and rounding can go below it."""
    return jnp.maximum(x, 1e-30)


def _power(x: Scalar, exponent: float) -> Scalar:
    return jnp.exp(exponent * jnp.log(_positive(x)))


def _three_halves(x: Scalar) -> Scalar:
    return x * jnp.sqrt(_positive(x))
