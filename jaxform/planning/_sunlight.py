"""The light by which coatings and sails steer, and the frame in which their commands are given."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import float_field, require
from ..environment import AbstractShadow, Sky
from ..forces._surface import _sunlight
from ..numerics._vectors import cross, dot, length, unit
from ..orbits import Body
from ..spacecraft import SunPointing

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]
Frame = Float[Array, "3 3"]


class RealLight(NamedTuple):
    """That of the force model."""

    sky: Sky
    shadow: AbstractShadow | None

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> tuple[Scalar, Frame]:
        """Its share of that at 1 au, and inertial columns: x along it, z nearest ecliptic north."""
        share, _ = _sunlight(self.sky, self.shadow, t, position)
        return share, SunPointing(self.sky)(t, position, velocity) * np.array([[-1.0, -1.0, 1.0]])


class PlanarLight(NamedTuple):
    """A `SimplifiedSun` about one chief.

    Its part in the orbit plane does not turn about the orbit's normal. So that part follows the
    node at Ω' about the pole, and falls back by Ω' cos i within the plane.
    """

    forward: Vector  # along that part at the start
    sideways: Vector  # the orbit's normal crossed with it
    node_rate: Scalar
    cos_inclination: Scalar
    out_of_plane: Scalar

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> tuple[Scalar, Frame]:
        node = self.node_rate * t
        back = node * self.cos_inclination
        x, y, z = jnp.cos(back) * self.forward - jnp.sin(back) * self.sideways
        cos, sin = jnp.cos(node), jnp.sin(node)
        normal = unit(cross(position, velocity))
        sideways = unit(cross(normal, jnp.stack([cos * x - sin * y, sin * x + cos * y, z])))
        forward = cross(sideways, normal)
        level, rise = jnp.cos(self.out_of_plane), jnp.sin(self.out_of_plane)
        columns = [level * forward + rise * normal, sideways, level * normal - rise * forward]
        return jnp.ones(()), jnp.stack(columns, axis=1)


class AbstractSun(eqx.Module):
    """A stand-in for the force model's Sun. It is `smooth` if it has no eclipse."""

    smooth: ClassVar[bool] = True

    @abc.abstractmethod
    def _about(self, chief: Float[Array, "6"], body: Body) -> Any:
        """Its light for one chief, as `RealLight` gives that."""


class SimplifiedSun(AbstractSun):
    """Light of one strength and with no eclipse, at a constant angle to the orbit plane.

    In RTN it travels along (cos θ cos φ, -sin θ cos φ, sin φ), where θ grows at h / r², once an
    orbit. This is the Sun of the `electrochromic` kind. The frame of a command has x along the
    light, and y = (sin θ, cos θ, 0).

    **Attributes:**

    - `in_plane`, `out_of_plane`: θ at the start and φ, in the chief's RTN frame, rad.
    """

    in_plane: Scalar = float_field()
    out_of_plane: Scalar = float_field()

    def __check_init__(self) -> None:
        require("in_plane", self.in_plane, shape=())
        require("out_of_plane", self.out_of_plane, shape=())

    def _about(self, chief: Float[Array, "6"], body: Body) -> PlanarLight:
        position, velocity = chief[:3], chief[3:]
        momentum = cross(position, velocity)
        radial, normal = unit(position), unit(momentum)
        forward = jnp.cos(self.in_plane) * radial - jnp.sin(self.in_plane) * cross(normal, radial)
        inverse_a = 2 / length(position) - dot(velocity, velocity) / body.mu
        semi_latus = dot(momentum, momentum) / body.mu
        rate = jnp.sqrt(body.mu * inverse_a**3) * (body.radius / semi_latus) ** 2
        node_rate = -1.5 * body.j2 * rate * normal[2]
        return PlanarLight(forward, cross(normal, forward), node_rate, normal[2], self.out_of_plane)
