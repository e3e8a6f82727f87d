"""Motion near a circular orbit about the Sun, under gravity weakened by sunlight."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import float_field, require
from ..orbits._constants import AU, MU_SUN
from ._base import AbstractDynamics


class _AbstractHeliocentric(AbstractDynamics):
    lightness: Float[Array, ""] = float_field(default=0.0)
    orbit_radius: Float[Array, ""] = float_field(default=AU)
    mu: Float[Array, ""] = float_field(default=MU_SUN)

    def __check_init__(self) -> None:
        require("lightness", self.lightness, lambda x: x >= 0, "zero or more", shape=())
        require("orbit_radius", self.orbit_radius, lambda x: x > 0, "positive", shape=())
        require("mu", self.mu, lambda x: x > 0, "positive", shape=())

    @property
    def mean_motion(self) -> Float[Array, ""]:
        return jnp.sqrt(self.mu / self.orbit_radius**3)


class Heliocentric(_AbstractHeliocentric):
    """A Sun-pointing craft in the plane of a circular orbit, in the two-body model.

    The state is `[offset, phase, radial speed, drift]` from a ship on that orbit: the distance from
    the Sun less the orbit's radius (m), the angle ahead of the ship (rad), the offset's rate, and
    the phase's rate times the orbit's radius (both m/s).

    **Attributes:**

    - `lightness`: the acceleration by sunlight over that by the Sun's gravity.
    - `orbit_radius`: m; 1 au by default.
    - `mu`: m³/s²; the Sun's by default.
    """

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 4"]) -> Float[Array, " 4"]:
        offset, _, speed, drift = state
        distance = self.orbit_radius + offset
        spin = self.mean_motion + drift / self.orbit_radius
        outward = distance * spin**2 - self.mu * (1 - self.lightness) / distance**2
        forward = -2 * self.orbit_radius * speed * spin / distance
        return jnp.stack([speed, drift / self.orbit_radius, outward, forward])


class LinearHeliocentric(_AbstractHeliocentric):
    """`Heliocentric` to first order in the offset, the speeds and the lightness."""

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 4"]) -> Float[Array, " 4"]:
        (offset, _, speed, drift), rate = state, self.mean_motion
        outward = 2 * rate * drift + rate**2 * (3 * offset + self.lightness * self.orbit_radius)
        return jnp.stack([speed, drift / self.orbit_radius, outward, -2 * rate * speed])
