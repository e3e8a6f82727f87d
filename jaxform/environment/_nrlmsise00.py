"""The thermosphere of NRLMSISE-00 (Picone, Hedin, Drob and Aikin, J. Geophys. Res. 107, 2002).

Equation numbers are those of its ancestor's appendix (Hedin, J. Geophys. Res. 92, 4649, 1987).
Heights are in km here, temperatures in K, masses in g/mol and number densities in 1/cm³.
"""

import functools
import math
import os
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, ScalarLike

from .._core import require
from ..numerics._trees import add_up, computed_once
from ..numerics._vectors import apply, dot
from ._daily import warn_of
from ._geodetic import height_and_sine, normal_length
from ._msis_variations import YEAR_RATE, Conditions, Quantities, p, variations
from ._sky import Sky
from ._space_weather import AP_MEMORY, MOST_AP, SpaceWeather
from ._thermosphere import AbstractThermosphere, drivers

Scalar = Float[Array, ""]

_GAS_CONSTANT = 831.4  # for gravity in cm/s² and heights in km
_ATOMIC_MASS = 1.66e-21  # from g/mol and 1/cm³ to kg/m³
_BOUNDARY, _JOIN = 120.0, 123.435  # the base of Bates' profile, and where a spline takes over
_MEANS = np.array([1041.3, 16.6728, 386.0])  # T∞, and T's gradient and T at the boundary
_MIXED_MASS, _TRANSITION = 28.95, 28.0
_SEA_LEVEL = 1.225  # kg/m³
# The spline's knots and their global mean temperatures, and the gradient at the last.
_KNOTS = np.array([110.0, 100.0, 90.0, 72.5])
_KNOT_TEMPERATURES = np.array([240 * 1.00858, 195 * 0.939664, 187 * 0.985982, 213 * 1.0032])
_LAST_GRADIENT, _MEAN_RADIUS = -2 * 0.860028, 6356.77
_TURBOPAUSE_SWING, _OXYGEN_BY_FLUX = 0.118339, 0.0310302
_HOT_NUMBER, _HOT_TEMPERATURE, _HOT_PEAK, _HOT_SCALE = 1e6, 4000.0, 550.0, 76.0


class _Gas(NamedTuple):
    """Two steps in the logarithm of its density follow from mixing and from chemistry (A20, A21).

    The first takes it to its `share` of N2 at the ground, or without one has its own size.
    """

    mass: float
    diffusion: float  # thermal
    number: float  # at the boundary
    turbopause: float
    share: float
    mixing: tuple[float, float, float, float]  # size, height and two scale heights
    chemistry: tuple[float, float, float, float]


_NO_STEP = 0.0, 0.0, 1.0, 1.0
# fmt: off
_GASES = (
    _Gas(28, 0.0, 2.81e11, 99.66117, 0.0, _NO_STEP, _NO_STEP),  # N2
    _Gas(4, -0.38, 2.456e7, 100.0, 6.71072e-6, (0.0, 110.0, 7.0, 7.0), _NO_STEP),  # He
    _Gas(16, 0.0, 8.594e10, 105.0, 0.0, (-0.0760535, 126.522, 34.4689, 12.884),  # O
         (-35.81992, 71.55414, 8.03224, 8.03224)),
    _Gas(32, 0.0, 3.3e10, 105.0, 0.26827, (0.0, 119.6118, 12.2947, 12.2947),  # O2
         (-0.74623, 126.522, -34.4689, -12.884)),
    _Gas(40, 0.17, 1.33e9, 105.0, 0.0119615, (0.0, 121.0176, 7.34129, 7.34129), _NO_STEP),  # Ar
    _Gas(1, -0.38, 1.761e5, 95.0, 1.68986e-6, (0.0, 126.7651, 22.2784, 22.2784),  # H
         (-1382.264, 66.98646, 2.07208, 2.07208)),
    _Gas(14, 0.0, 1e7, 105.0, 3.07165, (0.0, 120.923, 39.0631, 39.0631),  # N
         (-37.1064, 88.75449, 32.7072, 32.7072)),
)
# fmt: on
_MASS, _DIFFUSION, _NUMBER, _TURBOPAUSE, _SHARE, _MIXING, _CHEMISTRY = (
    np.array(column, dtype=float).T for column in zip(*_GASES, strict=True)
)


class Nrlmsise00(AbstractThermosphere):
    """The NRLMSISE-00 thermosphere: its effective density for drag, anomalous oxygen included.

    It holds from 123 km up, and was fitted to about 1000 km. Below, an exponential joins the
    density at sea level: enough to time a fall, and no more. The model counts whole days, so it has
    a small jump at midnight UTC.

    **Arguments:**

    - `f107`, `f107_mean`: the 10.7 cm flux and its 81-day mean, in solar flux units.
    - `ap`: the daily planetary index, 0 to 400.
    - `space_weather`: instead of these, the path of a CelesTrak file, as CSV or text. It gives the
        observed flux of the day before, the centred mean, and the three-hourly ap of the last 57
        hours. A warning tells of any radio burst or prediction within the span of the sky.
    """

    f107: Scalar | None
    f107_mean: Scalar | None
    ap: Scalar | None
    space_weather: SpaceWeather | None

    def __init__(
        self,
        f107: ScalarLike | None = None,
        f107_mean: ScalarLike | None = None,
        ap: ScalarLike | None = None,
        *,
        space_weather: str | os.PathLike | None = None,
    ) -> None:
        self.f107, self.f107_mean, self.ap, self.space_weather = drivers(
            space_weather, AP_MEMORY, f107=f107, f107_mean=f107_mean, ap=ap
        )

    def __check_init__(self) -> None:
        if self.space_weather is None:
            within = f"from 0 to {MOST_AP}"
            require("ap", self.ap, lambda ap: (ap >= 0) & (ap <= MOST_AP), within, shape=())

    def density(self, sky: Sky, t: ScalarLike, position: Float[Array, " 3"]) -> Scalar:
        date, place = sky.modified_julian_date(t), apply(sky.gcrf_to_itrf(t), position)
        height, sine = height_and_sine(place[2], dot(place, place))
        inverse = 1 / (normal_length(sine) + height)
        weather: tuple = self.f107, self.f107_mean, self.ap
        if self.space_weather is not None:
            warn_of(self._cautions(sky))
            weather = *self.space_weather(date)[:2], self.space_weather.ap_history(date)
        meridian = place[0] * inverse, place[1] * inverse
        at = Conditions(sine, meridian, _day_of_year(date), math.tau * (date % 1), *weather)
        changes = computed_once(lambda: variations(at), date)
        return computed_once(lambda: _density(height / 1e3, at, changes), date)


def _day_of_year(date: Scalar) -> Scalar:
    """From 1, of a modified Julian date. Each fourth year is a leap year, as it is until 2099."""
    in_cycle = (jnp.floor(date) - 51544) % 1461  # from the start of 2000
    return 1 + jnp.where(in_cycle < 366, in_cycle, (in_cycle - 366) % 365)


def _density(height: Scalar, at: Conditions, changes: Quantities) -> Scalar:
    """In kg/m³."""
    z, cos_twice = jnp.where(height > _JOIN, height, _JOIN), 1 - 2 * at.sin_latitude**2
    surface = 980.616 * (1 - 0.0026373 * cos_twice)
    radius = 2e-5 * surface / (3.085462e-6 + 2.27e-9 * cos_twice)
    exospheric, gradient, base = _MEANS * p(1)[:3] * (1 + changes[:3])
    steepness = gradient / (exospheric - base)

    def weight(z: float) -> Scalar:
        return surface / _GAS_CONSTANT * (radius / (radius + z)) ** 2

    def bates(z: ScalarLike) -> tuple[Scalar, Scalar]:
        """The temperature (A1), and the fall in log pressure from the boundary per unit mass."""
        rise = _geopotential(z, _BOUNDARY, radius)
        temperature = exospheric - (exospheric - base) * jnp.exp(-steepness * rise)
        column = rise + jnp.log(temperature / base) / steepness
        return temperature, weight(_BOUNDARY) / exospheric * column

    (temperature, fall), (joint, joint_fall) = bates(z), bates(_JOIN)
    season = at.sin_latitude * jnp.cos(YEAR_RATE * (at.day - p(14)[0]))
    turbopauses = _TURBOPAUSE * (1 + (_MASS == 28) * _TURBOPAUSE_SWING * season)
    slope = (exospheric - joint) * steepness * ((radius + _BOUNDARY) / (radius + _JOIN)) ** 2
    coldness, column = _spline(_geopotential(turbopauses, _JOIN, radius), joint, slope)

    # Each gas settles by itself (A13), or with the air as it would if mixed up to here (A12).
    warming, start = jnp.log(temperature / base), np.log(_NUMBER * p(1)[3:-1]) + changes[3:-1]
    settled = start - (1 + _DIFFUSION) * warming - _MASS * fall
    mixed_start = start + _DIFFUSION * jnp.log(base * coldness)
    mixed_start -= (_MASS - _MIXED_MASS) * (joint_fall + weight(_JOIN) * column)
    mixed, power = mixed_start - warming - _MIXED_MASS * fall, _TRANSITION / (_MIXED_MASS - _MASS)
    logarithms = settled + jnp.log(1 + _exp(power * (mixed - settled))) / power

    flux = 1 + _OXYGEN_BY_FLUX * (at.mean_flux - 150)
    to_share = mixed_start[0] + np.log(np.where(_SHARE > 0, _SHARE, 1)) - mixed_start
    for size, (_, middle, *scales) in (
        (jnp.where(_SHARE > 0, to_share, _MIXING[0] * flux), _MIXING),
        (_CHEMISTRY[0] * jnp.where(_MASS == 32, flux, 1), _CHEMISTRY),
    ):
        logarithms += size / (1 + add_up(_exp((z - middle) / scale) for scale in scales) / 2)

    hot = weight(_BOUNDARY) * _geopotential(z, _BOUNDARY, radius)
    hot += weight(_HOT_PEAK) * _HOT_SCALE * (_exp((_HOT_PEAK - z) / _HOT_SCALE) - 1)
    anomalous = _HOT_NUMBER * p(1)[-1] * _exp(changes[-1] - 16 / _HOT_TEMPERATURE * hot)
    density = _ATOMIC_MASS * (jnp.sum(_MASS * _exp(logarithms)) + 16 * anomalous)
    return density * jnp.exp((z - height) / _JOIN * jnp.log(_SEA_LEVEL / density))


def _exp(x: Array) -> Array:
    """Held back from infinity, and from the subnormal numbers, which are slow."""
    return jnp.exp(jax.lax.clamp(-100.0, x, 100.0))


def _geopotential(z: ScalarLike | np.ndarray, base: float, radius: ScalarLike) -> Array:
    return (z - base) * (radius + base) / (radius + z)  # type: ignore[return-value]


def _spline(x: Array, joint: Scalar, slope: Scalar) -> tuple[Array, Array]:
    """1/T and its integral, at geopotential heights `x` from the join, where T and T' are given.

    The knots keep their global means. Their variations would change the density by parts in a
    thousand at 150 km, and by less above.
    """
    origins, powers, fit = _spline_terms()
    factors = fit[:, 0] / joint - fit[:, 1] * slope / joint**2 + fit[:, 2]
    depths = [jnp.maximum(origin - x, 0) for origin in origins]
    terms = [a * depth**n for a, depth, n in zip(factors, depths, powers, strict=True)]
    integrals = (
        term * depth / (n + 1) for term, depth, n in zip(terms, depths, powers, strict=True)
    )
    return add_up(terms), -add_up(integrals)


@functools.cache
def _spline_terms() -> tuple[list[float], list[int], np.ndarray]:
    """Powers of the depth below the join and each inner knot, and their factors.

    Those are linear in the value at the join, the slope there, and one.
    """
    knots = np.append(0.0, _geopotential(_KNOTS, _JOIN, _MEAN_RADIUS))
    origins, powers = np.append(np.zeros(4), knots[1:-1]), np.array([0, 1, 2, 3, 3, 3, 3])
    depths = np.maximum(origins - knots[:, None], 0)
    slopes = -powers * depths[[0, -1]] ** np.maximum(powers - 1, 0)
    stretch = ((_MEAN_RADIUS + _KNOTS[-1]) / (_MEAN_RADIUS + _JOIN)) ** 2
    given = np.zeros((7, 3))
    given[0, 0] = given[5, 1] = 1
    given[1:5, 2] = 1 / _KNOT_TEMPERATURES
    given[6, 2] = -_LAST_GRADIENT * stretch / _KNOT_TEMPERATURES[-1] ** 2
    fit = np.linalg.solve(np.vstack([depths**powers, slopes]), given)
    return origins.tolist(), powers.tolist(), fit
