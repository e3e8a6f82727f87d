"""Exact relative motion about an oblate body.

The equations are those of Mingotti and McInnes, "Reconfiguration maneuvers for swarms of high
area-to-mass ratio spacecraft", Eqs. 5-10, with their misprints mended. The chief's inclination and
argument of latitude enter only through the body's pole as seen in RTN, so that vector is the
variable here: it needs no trigonometry and stays regular on the equator.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import float_field, require
from ..orbits import Body, rotation_inertial_to_rtn
from ._base import AbstractChiefDynamics


class J2Relative(AbstractChiefDynamics):
    """Nonlinear motion relative to a chief on any orbit, both under a point mass and J2.

    States are `[x, y, z, vx, vy, vz]` in the chief's rotating RTN frame, in m and m/s. Nothing is
    linearised, so any separation is allowed.

    **Attributes:**

    - `chief`: the chief's inertial state at the epoch, shape `(6,)`, with the pole along z.
    - `body`: the gravity constants. Its `j3` is not used.
    """

    chief: Float[Array, "6"] = float_field()
    body: Body = eqx.field(default_factory=Body)

    def __check_init__(self) -> None:
        require("chief", self.chief, shape=(6,))

    def chief_variables(self) -> Float[Array, "6"]:
        """Radius, radial speed, angular momentum and the pole's three RTN components."""
        position, velocity = self.chief[:3], self.chief[3:]
        radius = jnp.linalg.norm(position)
        momentum = jnp.linalg.norm(jnp.cross(position, velocity))
        pole = rotation_inertial_to_rtn(self.chief)[:, 2]
        return jnp.concatenate([jnp.stack([radius, position @ velocity / radius, momentum]), pole])

    def frame_spin(self, chief: Float[Array, "6"]) -> Float[Array, "3"]:
        """The RTN frame's angular velocity in its own axes, rad/s, from the chief's variables."""
        r, _, h, pole_x, _, pole_z = chief
        roll = -3 * self.body.j2 * self.body.mu * self.body.radius**2 * pole_x * pole_z / (h * r**3)
        return jnp.stack([roll, jnp.zeros(()), h / r**2])

    def __call__(self, t: Float[Array, ""], state: Float[Array, "12"]) -> Float[Array, "12"]:
        x, y, z, vx, vy, vz, r, climb, h, pole_x, pole_y, pole_z = state
        mu = self.body.mu
        k = 1.5 * self.body.j2 * mu * self.body.radius**2

        # The frame turns about its normal (yaw) and, under J2, about the radial (roll).
        inverse = 1 / r
        torque = -2 * k * pole_x * inverse**3
        h_rate = torque * pole_y
        yaw, roll = h * inverse**2, torque * pole_z / h
        pole_rates = (yaw * pole_y, roll * pole_z - yaw * pole_x, -roll * pole_y)
        yaw_rate = h_rate * inverse**2 - 2 * climb * yaw * inverse
        roll_rate = (
            -2 * k * inverse**3 * (pole_rates[0] * pole_z + pole_x * pole_rates[2]) - roll * h_rate
        ) / h - 3 * roll * climb * inverse

        # Gravity is -(pull) position - (flattening) pole, at the chief and at the craft.
        chief_oblate = k * inverse**5 * (1 - 5 * pole_x**2)
        chief_flattening = 2 * k * pole_x * inverse**4
        growth = (2 * r * x + x**2 + y**2 + z**2) * inverse**2
        ratio = jnp.sqrt(1 + growth)
        craft_inverse = inverse / ratio
        height = (r + x) * pole_x + y * pole_y + z * pole_z
        oblate = k * craft_inverse**5 * (1 - 5 * (height * craft_inverse) ** 2)
        pull = mu * craft_inverse**3 + oblate
        flattening = 2 * k * height * craft_inverse**5 - chief_flattening
        # Encke's form of the difference in pull keeps its digits at small separations.
        central = -mu * craft_inverse**3 * growth * (3 + growth * (3 + growth)) / (1 + ratio**3)
        extra_pull = central + oblate - chief_oblate

        ax = 2 * vy * yaw + x * (yaw**2 - pull) + y * yaw_rate - z * roll * yaw - r * extra_pull
        ay = 2 * (vz * roll - vx * yaw) + y * (yaw**2 + roll**2 - pull) - x * yaw_rate
        az = -2 * vy * roll + z * (roll**2 - pull) - x * roll * yaw - y * roll_rate
        accelerations = (
            ax - flattening * pole_x,
            ay - flattening * pole_y + z * roll_rate,
            az - flattening * pole_z,
        )
        climb_rate = r * (yaw**2 - mu * inverse**3 - chief_oblate) - chief_flattening * pole_x
        return jnp.stack([vx, vy, vz, *accelerations, climb, climb_rate, h_rate, *pole_rates])
