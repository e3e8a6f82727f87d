"""The pull of the Sun and the Moon on a craft, less their pull on the Earth."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import float_field
from ..environment import Sky
from ..numerics._vectors import dot
from ._base import AbstractForce, Scalar, Vector

MU_SUN = 1.3271244004127942e20
MU_MOON = 4.902800118457549e12


class SunGravity(AbstractForce):
    """The Sun as a point mass of gravitational parameter `mu`, m³/s², where `sky` has it."""

    sky: Sky
    mu: Scalar = float_field(default=MU_SUN)

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        return _tide(self.mu, self.sky.sun(t), position)

    def smooth(self) -> bool:
        return True

    def span(self) -> Float[Array, "2"]:
        return self.sky.span


class MoonGravity(AbstractForce):
    """The Moon as a point mass of gravitational parameter `mu`, m³/s², where `sky` has it."""

    sky: Sky
    mu: Scalar = float_field(default=MU_MOON)

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        return _tide(self.mu, self.sky.moon(t), position)

    def smooth(self) -> bool:
        return True

    def span(self) -> Float[Array, "2"]:
        return self.sky.span


def _tide(mu: Scalar, body: Vector, position: Vector) -> Vector:
    def pull(towards: Vector) -> Vector:
        square = dot(towards, towards)
        return towards * (mu / (square * jnp.sqrt(square)))

    return pull(body - position) - pull(body)
