"""Gauss's variational equations."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import InputError, float_field, require
from ..forces import AbstractForce
from ..orbits import Elements, elements_to_state, mean_to_true, rotation_inertial_to_rtn
from ..orbits._constants import MU_EARTH
from ._base import AbstractDynamics

_Scalar = Float[Array, ""]


class PlaneRates(NamedTuple):
    """How the osculating elements change within the orbit's plane, per second."""

    a: _Scalar
    e: _Scalar
    argp: _Scalar
    mean_anomaly: _Scalar
    true_anomaly: _Scalar


def plane_rates(
    a: _Scalar, e: _Scalar, true_anomaly: _Scalar, acceleration: Float[Array, "3"], mu: _Scalar
) -> PlaneRates:
    """The rates under the radial and transverse parts of an RTN acceleration, `acceleration`."""
    sin, cos, (radial, transverse, _) = jnp.sin(true_anomaly), jnp.cos(true_anomaly), acceleration
    squeeze, closeness = 1 - e**2, 1 + e * cos
    slowness, share = jnp.sqrt(a * squeeze / mu), 1 / closeness
    circular = 1 / (slowness * a * squeeze)
    turning = slowness / e * ((1 + share) * sin * transverse - cos * radial)
    lag = turning + 2 * slowness * share * radial
    return PlaneRates(
        a=2 * a * slowness / squeeze * (e * sin * radial + closeness * transverse),
        e=slowness * (sin * radial + (cos + (cos + e) * share) * transverse),
        argp=turning,
        mean_anomaly=jnp.sqrt(squeeze) * (circular * squeeze - lag),
        true_anomaly=circular * closeness**2 - turning,
    )


class Gauss(AbstractDynamics):
    """A craft under a force, as osculating `[a, e, i, raan, argp, mean anomaly]`, in m and rad.

    The equations are singular on a circle, and at i = 0 or 180° if the force leaves the plane.

    **Attributes:**

    - `force`: the whole of it, central gravity included, as for `Inertial`.
    - `mu`: of the elements, m³/s²; the Earth's by default.
    """

    force: AbstractForce
    mu: _Scalar = float_field(default=MU_EARTH)

    def __check_init__(self) -> None:
        if not isinstance(self.force, AbstractForce):
            raise InputError(f"force must be a forces.AbstractForce, not {self.force!r}.")
        require("mu", self.mu, lambda mu: mu > 0, "positive", shape=())

    def __call__(self, t: _Scalar, state: Float[Array, " 6"]) -> Float[Array, " 6"]:
        a, e, i, _, argp, mean_anomaly = state
        inertial = elements_to_state(Elements(*state), self.mu)
        radius, anomaly = jnp.linalg.norm(inertial[:3]), mean_to_true(mean_anomaly, e)
        acceleration = rotation_inertial_to_rtn(inertial) @ self.force(
            t, inertial[:3], inertial[3:]
        )
        acceleration = acceleration.at[0].add(self.mu / radius**2)
        plane = plane_rates(a, e, anomaly, acceleration, self.mu)
        roll = radius * acceleration[2] / jnp.sqrt(self.mu * a * (1 - e**2))
        node = over_sine(roll * jnp.sin(argp + anomaly), i)
        nod, apse = roll * jnp.cos(argp + anomaly), plane.argp - node * jnp.cos(i)
        return jnp.stack([plane.a, plane.e, nod, node, apse, plane.mean_anomaly])

    def switch_times(self) -> Float[Array, "..."]:
        return self.force.switch_times()


def over_sine(roll: Array, i: Array) -> Array:
    """A node's rate, which is zero and not NaN for an orbit that stays in the reference plane."""
    return roll / jnp.where((roll == 0) & (jnp.sin(i) == 0), 1, jnp.sin(i))
