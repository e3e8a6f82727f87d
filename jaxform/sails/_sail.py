"""A flat sail, and the laws by which it points."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core import InputError, as_floats, craft_field, float_field, require
from ..environment import Sky, rotation_gcrf_to_ecliptic
from ..forces import AbstractForce
from ..forces._base import Scalar, Vector
from ..numerics._vectors import cross, dot, unit
from ..orbits._constants import MU_EARTH

SUN_RATE = 2 * math.pi / (365.25636 * 86400)  # rad/s: one turn in a sidereal year
_POINTINGS = ("apse-line", "sun")


class Steering(eqx.Module):
    """Where sails point. Every choice is an array, so all laws share one compiled program.

    **Arguments:**

    - `pointing`: `"apse-line"` pushes each sail towards its own osculating apogee. `"sun"` pushes
        all sails along the sunlight.
    - `cosine_law`: whether the force goes with the squared cosine of the Sun's angle from the
        normal, as on a real mirror.
    - `sun_longitude`: in the ecliptic at t = 0, rad. The Sun then moves evenly.
    """

    along_apse: Bool[Array, ""]
    cosine_law: Bool[Array, ""]
    sun_longitude: Scalar

    def __init__(
        self, pointing: str = "apse-line", cosine_law: bool = False, sun_longitude: ArrayLike = 0.0
    ) -> None:
        if pointing not in _POINTINGS:
            raise InputError(f'pointing must be "apse-line" or "sun", not {pointing!r}.')
        if not isinstance(cosine_law, bool | np.bool_):
            raise InputError(f"cosine_law must be True or False, not {cosine_law!r}.")
        self.along_apse = jnp.asarray(pointing == "apse-line")
        self.cosine_law, self.sun_longitude = jnp.asarray(cosine_law), as_floats(sun_longitude)
        require("sun_longitude", self.sun_longitude, shape=())

    @property
    def pointing(self) -> str:
        """The law's name. Not traceable."""
        return "apse-line" if self.along_apse else "sun"

    def _later(self, seconds: Scalar) -> "Steering":
        return eqx.tree_at(lambda s: s.sun_longitude, self, self.sun_longitude + SUN_RATE * seconds)

    def _acceleration_share(self, normal: Vector, light: Vector) -> Vector:
        """The acceleration as a share of the characteristic one."""
        cosine = dot(normal, light)
        return jnp.where(self.cosine_law, cosine * jnp.abs(cosine), 1) * normal


class Sail(AbstractForce):
    """A sail of constant strength, with no shadow. Add it to gravity, and fly it by `jf.propagate`.

    `forces.IdealSail` is the one with a shadow and the Sun's distance.

    **Attributes:**

    - `characteristic_acceleration`: m/s²; one, or one for each craft.
    - `steering`: by default along the apse line.
    - `tilt`: turns the normal within the plane, in the sense of the orbit, rad.
    - `elevation`: turns it out of the plane, against the angular momentum, rad.
    - `sky`: with one, the frame is GCRF and the Sun is the sky's. Without, the frame is ecliptic.
    - `mu`: for the apse line, m³/s².
    """

    characteristic_acceleration: Scalar = craft_field()
    steering: Steering = eqx.field(default_factory=Steering)
    tilt: Scalar = craft_field(default=0.0)
    elevation: Scalar = craft_field(default=0.0)
    sky: Sky | None = None
    mu: Scalar = float_field(default=MU_EARTH)

    def __check_init__(self) -> None:
        require_strength(self.characteristic_acceleration)
        require("tilt", self.tilt)
        require("elevation", self.elevation)
        if not isinstance(self.steering, Steering):
            raise InputError('steering must be such as jf.sails.Steering("sun").')

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        share = self.steering._acceleration_share(
            self.normal(t, position, velocity), self.sunlight(t)
        )
        return self.characteristic_acceleration * share

    def sunlight(self, t: Scalar) -> Vector:
        """The unit vector from the Sun to the Earth."""
        if self.sky is not None:
            return -unit(self.sky.sun(t))
        longitude = self.steering.sun_longitude + SUN_RATE * t
        return -jnp.stack([jnp.cos(longitude), jnp.sin(longitude), jnp.zeros(())])

    def normal(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        """The unit normal on the dark side, for a sail of one craft."""
        momentum, along_apse = cross(position, velocity), self.steering.along_apse
        to_apogee = unit(position) - cross(velocity, momentum) / self.mu
        north = np.eye(3)[2] if self.sky is None else rotation_gcrf_to_ecliptic()[2]
        ahead = unit(jnp.where(along_apse, to_apogee, self.sunlight(t)))
        pole = unit(jnp.where(along_apse, momentum, north))
        turned = jnp.cos(self.tilt) * ahead + jnp.sin(self.tilt) * cross(pole, ahead)
        return jnp.cos(self.elevation) * turned - jnp.sin(self.elevation) * pole

    def smooth(self) -> bool:
        return True

    def span(self) -> Float[Array, "2"] | None:
        return None if self.sky is None else self.sky.span


def require_strength(value: Array) -> None:
    require("characteristic_acceleration", value, lambda k: k >= 0, "at least zero")
