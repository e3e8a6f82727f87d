"""Solid Earth tides, by section 6.2 of the IERS Conventions (2010)."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, float_field, require
from ..environment import Sky
from ..environment._gravity import require_tide_system
from ..environment._legendre import Complex, legendre_derivative, product
from ..numerics._trees import add_up, computed_once
from ..numerics._vectors import apply, length
from ..orbits._constants import MU_EARTH, RADIUS_EARTH
from ._base import AbstractForce, Scalar, Vector
from ._third_body import MU_MOON, MU_SUN

_Terms = dict[tuple[int, int], Complex]  # by degree and order

# Table 6.3: the anelastic Love numbers. Those of degree 4 are k⁺, by which degree 2 forces it.
_LOVE: _Terms = {
    (2, 0): (0.30190, 0.0),
    (2, 1): (0.29830, -0.00144),
    (2, 2): (0.30102, -0.00130),
    (3, 0): (0.093, 0.0),
    (3, 1): (0.093, 0.0),
    (3, 2): (0.093, 0.0),
    (3, 3): (0.094, 0.0),
    (4, 0): (-0.00089, 0.0),
    (4, 1): (-0.00080, 0.0),
    (4, 2): (-0.00057, 0.0),
}
# Tables 6.5a and 6.5b down to 3e-12: the order, the multiples of Delaunay's l, l', F, D and Ω,
# and the amplitudes in and out of phase, in units of 1e-12.
_WAVES = np.array(
    [
        (0, 0, 0, 0, 0, 1, 16.6, -6.7),  # of 18.6 years
        (0, 0, 0, -2, 2, -2, -5.5, 4.3),  # Ssa
        (0, -1, 0, 0, 0, 0, -1.2, 3.7),  # Mm
        (0, 0, 0, -2, 0, -2, 0.6, 6.3),  # Mf
        (1, 0, 0, 2, 0, 2, -6.8, 0.6),  # O1
        (1, 0, 0, 2, -2, 2, -43.4, 2.9),  # P1
        (1, 0, 0, 0, 0, -1, -8.8, 0.5),
        (1, 0, 0, 0, 0, 0, 470.9, -30.2),  # K1
        (1, 0, 0, 0, 0, 1, 68.1, -4.6),
        (1, 0, -1, 0, 0, 0, -20.6, -0.3),  # ψ1
        (1, 0, 0, -2, 2, -2, -5.0, 0.3),  # φ1
    ]
)
# Sidereal time plus half a turn, and minus Delaunay's arguments: at J2000, and their daily rates.
_ARGUMENTS = np.radians(
    [
        (100.46061837, 360.98564736629),
        (-134.96340251, -13.06499295),
        (-357.52910918, -0.98560028),
        (-93.27209062, -13.22935024),
        (-297.85019547, -12.19074912),
        (-125.04455501, 0.05295376),
    ]
)
_J2000 = 51544.5
_PERMANENT = 4.4228e-8 * -0.31460  # A₀ H₀ of equation 6.14
# What a field's C₂₀ already holds of the permanent tide: its deformation, and its own potential.
_IN_FIELD = {"zero_tide": _LOVE[2, 0][0], "mean_tide": 1 + _LOVE[2, 0][0]}


class SolidTides(AbstractForce):
    """The pull of the bulges that the Sun and the Moon raise in the solid Earth.

    By equations 6.6 to 6.8 of the IERS Conventions (2010), the normalised coefficients change by

    ΔCₙₘ - i ΔSₙₘ = kₙₘ / (2n + 1) Σⱼ (μⱼ / μ) (R / rⱼ)ⁿ⁺¹ Pₙₘ(sin φⱼ) exp(-i m λⱼ)

    for degrees 2 and 3, with the effect on degree 4, and every correction for frequency above
    3e-12. Ocean tides and the pole tide are left out.

    **Attributes:**

    - `sky`: for the Sun, the Moon and the Earth's rotation.
    - `mu`, `radius`: the Earth's, m³/s² and m.
    - `tide_system`: that of the gravity field beside it, so that the permanent tide counts once.
    """

    sky: Sky
    mu: Scalar = float_field(default=MU_EARTH)
    radius: Scalar = float_field(default=RADIUS_EARTH)
    tide_system: str = eqx.field(default="tide_free", static=True)

    def __check_init__(self) -> None:
        if not isinstance(self.sky, Sky):
            raise InputError(f"sky must be a Sky, not {type(self.sky).__name__}.")
        for name in ("mu", "radius"):
            require(name, getattr(self, name), lambda x: x > 0, "positive", shape=())
        require_tide_system(self.tide_system)

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        to_earth = self.sky.gcrf_to_itrf(t)
        changes = computed_once(lambda: self._changes(t, to_earth), t)

        def potential(place: Vector) -> Scalar:
            harmonics = _harmonics(place)
            return add_up(product(changes[term], harmonics[term])[0] for term in _LOVE)

        pull = jax.grad(potential)(apply(to_earth, position) / self.radius)
        return self.mu / self.radius**2 * apply(to_earth.T, pull)

    def _changes(self, t: Scalar, to_earth: Float[Array, "3 3"]) -> _Terms:
        """ΔC and -ΔS."""
        sun, moon = (
            _harmonics(apply(to_earth, body) / self.radius)
            for body in (self.sky.sun(t), self.sky.moon(t))
        )
        changes = {}
        for (n, m), love in _LOVE.items():
            forcing = (2 if n == 4 else n), m
            real, imaginary = (
                (MU_SUN * solar + MU_MOON * lunar) / (self.mu * (2 * forcing[0] + 1))
                for solar, lunar in zip(sun[forcing], moon[forcing], strict=True)
            )
            changes[n, m] = product(love, (real, -imaginary))

        days = self.sky.modified_julian_date(t) - _J2000
        start, rate = (_WAVES[:, :6] @ _ARGUMENTS).T
        angles = start + rate * days
        real, imaginary = product(
            tuple(1e-12 * _WAVES[:, 6:].T), (jnp.cos(angles), jnp.sin(angles))
        )
        zonal, diurnal = (_WAVES[:, 0] == order for order in (0, 1))
        permanent = _IN_FIELD.get(self.tide_system, 0.0) * _PERMANENT
        changes[2, 0] = changes[2, 0][0] + jnp.sum(zonal * real) - permanent, changes[2, 0][1]
        changes[2, 1] = (
            changes[2, 1][0] + jnp.sum(diurnal * imaginary),
            changes[2, 1][1] - jnp.sum(diurnal * real),
        )
        return changes

    def smooth(self) -> bool:
        return True

    def span(self) -> Float[Array, "2"]:
        return self.sky.span


def _harmonics(place: Vector) -> _Terms:
    """Normalised Pₙₘ(sin φ) exp(i m λ) / rⁿ⁺¹, at an Earth-fixed place in units of the radius."""
    inverse = 1 / length(place)
    x, y, z = place * inverse
    turns: list[Complex] = [(1.0, 0.0), (x, y)]
    for _ in range(2):
        turns.append(product(turns[-1], (x, y)))
    harmonics = {}
    for n, m in _LOVE:
        norm = math.sqrt((2 if m else 1) * (2 * n + 1) / math.perm(n + m, 2 * m))
        size = norm * inverse ** (n + 1) * legendre_derivative(n, m, z)
        harmonics[n, m] = size * turns[m][0], size * turns[m][1]
    return harmonics
