"""The Earth's shadow."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import float_field, require
from ..numerics._vectors import cross, dot, length, unit
from ..orbits._constants import RADIUS_EARTH

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]
RADIUS_SUN = 695_700_000.0


class AbstractShadow(eqx.Module):
    """How much of the Sun a craft sees. The Earth is a sphere, with no air to bend the light."""

    @abc.abstractmethod
    def __call__(self, position: Vector, sun: Vector) -> Scalar:
        """The share of full sunlight, from geocentric positions in metres."""


class CylindricalShadow(AbstractShadow):
    """Darkness inside a cylinder of `radius` behind the Earth, and full light outside."""

    radius: Scalar = float_field(default=RADIUS_EARTH)

    def __check_init__(self) -> None:
        require("radius", self.radius, lambda radius: radius > 0, "positive", shape=())

    def __call__(self, position: Vector, sun: Vector) -> Scalar:
        sunward = dot(position, unit(sun))
        return 1.0 - ((sunward < 0) & (dot(position, position) - sunward**2 < self.radius**2))


class ConicalShadow(AbstractShadow):
    """The visible share of the Sun's disc, from the overlap of two circles on the sky.

    **Attributes:**

    - `radius`, `sun_radius`: the Earth's and the Sun's, m.
    """

    radius: Scalar = float_field(default=RADIUS_EARTH)
    sun_radius: Scalar = float_field(default=RADIUS_SUN)

    def __check_init__(self) -> None:
        for name in ("radius", "sun_radius"):
            require(name, getattr(self, name), lambda radius: radius > 0, "positive", shape=())

    def discs(self, position: Vector, sun: Vector) -> tuple[Scalar, Scalar, Scalar]:
        """The apparent radii of the Sun and the Earth, and the angle between them, rad."""
        to_sun = sun - position
        across = cross(position, to_sun)
        apart = jnp.arctan2(jnp.sqrt(dot(across, across) + 1e-200), -dot(position, to_sun))
        earth = jnp.arcsin(jnp.minimum(self.radius / length(position), 1 - 1e-12))
        return jnp.arcsin(self.sun_radius / length(to_sun)), earth, apart

    def __call__(self, position: Vector, sun: Vector) -> Scalar:
        return _visible_share(*self.discs(position, sun))


def _lens(sun: Scalar, earth: Scalar, apart: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Half the common chord of two circles, and half the angle that it spans in each."""
    offset = ((apart - earth) * (apart + earth) + sun**2) / (2 * apart + 1e-150)
    half_chord = jnp.sqrt(jnp.maximum((sun - offset) * (sun + offset), 0))
    return half_chord, jnp.arctan2(half_chord, offset), jnp.arctan2(half_chord, apart - offset)


@jax.custom_jvp
def _visible_share(sun: Scalar, earth: Scalar, apart: Scalar) -> Scalar:
    """One formula serves light, penumbra, umbra and ring: with no chord, angles are 0 or π."""
    half_chord, in_sun, in_earth = _lens(sun, earth, apart)
    return (jnp.pi - in_sun - (earth**2 * in_earth - apart * half_chord) / sun**2) / jnp.pi


@_visible_share.defjvp
def _visible_share_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    # The root's own derivative is infinite where the circles touch, though the area's is zero.
    (sun, earth, _), (d_sun, d_earth, d_apart) = primals, tangents
    share, (half_chord, in_sun, in_earth) = _visible_share(*primals), _lens(*primals)
    hidden = 2 * (sun * in_sun * d_sun + earth * in_earth * d_earth - half_chord * d_apart)
    return share, 2 * (1 - share) * d_sun / sun - hidden / (jnp.pi * sun**2)
