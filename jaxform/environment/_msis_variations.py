"""How NRLMSISE-00's temperatures and densities vary with place, time and space weather.

This is the expansion G(L) in spherical harmonics: equations A22 to A24 of Hedin (J. Geophys. Res.
92, 4649, 1987), as NRLMSISE-00 extends them. It is evaluated for all eleven quantities side by
side, and its coefficients go by the model's own numbers.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics._trees import add_up
from ._legendre import Complex, legendre_derivative, product

Scalar = Float[Array, ""]
Quantities = Float[Array, "11"]

YEAR_RATE = math.tau / 365  # rad/day
_HOUR, _SECOND, _DEGREE = math.tau / 24, math.tau / 86400, math.tau / 360
_USUAL_FLUX, _QUIET_AP = 150.0, 4.0
_SLOWEST_DECAY = math.log(0.99999)


class Conditions(NamedTuple):
    """A place and a time, and the space weather there.

    `meridian` is cos φ exp(iλ) of the geodetic latitude φ and the longitude λ, `day` that of the
    year from 1, and `clock` UT as an angle. `ap` is the daily index, or its history: now, 3, 6 and
    9 hours ago, and its means from 12 to 33 and from 36 to 57 hours ago.
    """

    sin_latitude: Scalar
    meridian: Complex
    day: Scalar
    clock: Scalar
    flux: Scalar
    mean_flux: Scalar
    ap: Scalar | Float[Array, "6"]


class _Magnetic(NamedTuple):
    """The numbers of the coefficients of each magnetic term. A last one is its phase."""

    zonal: tuple[int, ...]
    seasonal: tuple[int, ...]
    diurnal: tuple[int, ...]
    northern: int
    longitudinal: tuple[int, ...]
    seasonal_longitudinal: tuple[int, ...]
    universal: tuple[int, ...]


# fmt: off
_DAILY = _Magnetic((33, 46, 35), (101, 102, 103), (122, 123, 124, 125), 121, (61, 62, 63, 64),
                   (116, 117, 118, 119), (84, 85, 86, 76))
_HISTORY = _Magnetic((51, 97, 55), (126, 127, 128), (129, 130, 131, 132), 133, (53, 99, 68, 98),
                     (134, 135, 136, 137), (56, 57, 58, 59))
# fmt: on


@functools.cache
def _table() -> np.ndarray:
    return np.loadtxt(Path(__file__).parent / "data" / "nrlmsise00.txt", encoding="ascii")


def p(number: int) -> np.ndarray:
    """The model's P(number), for each quantity."""
    return _table()[number - 1]


def variations(at: Conditions) -> Quantities:
    """G(L): the relative change of each temperature, and that of each density's logarithm."""
    legendre = functools.cache(lambda n, m: legendre_derivative(n, m, at.sin_latitude))

    def series(degree: int, order: int, *numbers: int) -> Array:
        """Over every second degree from the first. The wave that it multiplies holds cosᵐ φ."""
        return add_up(p(k) * legendre(degree + 2 * n, order) for n, k in enumerate(numbers))

    def lagged(wave: Complex, phases: np.ndarray) -> Array:
        """The cosine of the wave's angle less `phases`."""
        return wave[0] * np.cos(phases) + wave[1] * np.sin(phases)

    def mixed(wave: Complex, cosine: Array, sine: Array) -> Array:
        return wave[0] * cosine + wave[1] * sine

    year = jnp.cos(YEAR_RATE * at.day), jnp.sin(YEAR_RATE * at.day)
    half_year, season = product(year, year), lagged(year, YEAR_RATE * p(14))
    clock, meridian = (jnp.cos(at.clock), jnp.sin(at.clock)), at.meridian
    once = product(clock, meridian)  # of the local solar time
    twice = product(once, once)

    excess, mean = at.flux - at.mean_flux, at.mean_flux - _USUAL_FLUX
    daily = (p(20) + p(21) * excess) * excess
    solar = daily + (p(20) * p(60) * excess + p(22) + p(30) * mean) * mean
    steady = p(31) + series(2, 0, 2, 3, 23) + series(1, 0, 27) + series(2, 0, 15) * mean
    yearly = (
        p(19) * lagged(year, YEAR_RATE * p(32))
        + series(0, 0, 16, 17) * lagged(half_year, 2 * YEAR_RATE * p(18))
        + (1 + p(48) * mean + daily) * series(1, 0, 10, 11) * season
        + series(1, 0, 38) * lagged(half_year, 2 * YEAR_RATE * p(39))
    )
    tidal = (1 + p(50) * mean + daily) * (
        mixed(
            once,
            series(1, 1, 4, 5, 28) + series(2, 1, 12) * season,
            series(1, 1, 7, 8, 29) + series(2, 1, 13) * season,
        )
        + mixed(
            twice,
            series(2, 2, 6, 42) + series(3, 2, 24, 36) * season,
            series(2, 2, 9, 43) + series(3, 2, 34, 37) * season,
        )
        + mixed(
            product(twice, once),
            series(3, 3, 41) + series(4, 3, 95, 49) * season,
            series(3, 3, 40) + series(4, 3, 94, 47) * season,
        )
    )
    longitudinal = (1 + p(81) * mean) * mixed(
        meridian,
        series(2, 1, 65, 66, 67)
        + series(1, 1, 104, 105, 106)
        + series(1, 1, 110, 111, 112) * season,
        series(2, 1, 91, 92, 93)
        + series(1, 1, 107, 108, 109)
        + series(1, 1, 113, 114, 115) * season,
    )
    strength = (1 + series(1, 0, 96)) * (1 + p(82) * mean) * (1 + series(1, 0, 120) * season)
    universal = strength * series(1, 0, 69, 70, 71) * lagged(clock, _SECOND * p(72))
    travelling = lagged(product(once, meridian), _SECOND * p(80))
    universal += (1 + p(138) * mean) * series(3, 2, 77, 78, 79) * travelling

    def wave(degree: int, order: int, numbers: tuple[int, ...], of: Complex, unit: float) -> Array:
        return series(degree, order, *numbers[:-1]) * lagged(of, unit * p(numbers[-1]))

    terms = _HISTORY if jnp.ndim(at.ap) else _DAILY
    magnetic = _activity(at) * (
        series(0, 0, *terms.zonal)
        + series(1, 0, *terms.seasonal) * season
        + wave(1, 1, terms.diurnal, once, _HOUR)
        + wave(2, 1, terms.longitudinal, meridian, _DEGREE) * (1 + series(1, 0, terms.northern))
        + wave(1, 1, terms.seasonal_longitudinal, meridian, _DEGREE) * season
        + wave(1, 0, terms.universal, clock, _SECOND)
    )
    return solar + steady + yearly + tidal + longitudinal + universal + magnetic


def _activity(at: Conditions) -> Quantities:
    """The response to ap, which saturates, and for a history fades with each three hours."""

    def response(ap: Scalar, rate: np.ndarray, share: np.ndarray) -> Array:
        excess = ap - _QUIET_AP
        return excess + (share - 1) * (excess + (jnp.exp(-rate * excess) - 1) / rate)

    if not jnp.ndim(at.ap):
        return response(at.ap, np.where(p(44) > 0, p(44), 1e-5), p(45))
    # The slope of the arcsine is infinite at a pole.
    latitude = jnp.arcsin(jnp.minimum(jnp.abs(at.sin_latitude), 1 - 1e-12)) / _DEGREE
    exponent = jnp.minimum(-10800 * np.abs(p(52)) / (1 + p(139) * (45 - latitude)), _SLOWEST_DECAY)
    root = jnp.exp(exponent / 2)
    fade = root * root
    day = (1 - fade**8) / (1 - fade)
    weights = fade**0, fade, fade**2, fade**3, fade**4 * day, fade**12 * day
    total = add_up(
        weight * response(ap, np.maximum(p(25), 1e-4), p(26))
        for weight, ap in zip(weights, at.ap, strict=True)
    )
    return (p(52) != 0) * total / (1 + (1 - fade**19) / (1 - fade) * root)
