"""The dust for its second flight, which takes Runge-Kutta steps in place of the closed forms."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._core import Disturbance
from ...dynamics import Heliocentric, LinearHeliocentric
from ...forces._base import Scalar, Vector
from ...planning._effectors import AbstractEffector


class Dust(AbstractEffector):
    """Its motion in the dark, and what a lightness adds.

    x is the offset from the ship's orbit and y the arc along it, m. The model is an array, so that
    both share a compiled flight.
    """

    linear: Bool[Array, ""]
    radius: Scalar
    mu: Scalar

    def __call__(self, t: Scalar, state: Float[Array, "4"]) -> Float[Array, "4"]:
        return self._rates(jnp.zeros(()), t, state)

    def _rates(self, lightness: Scalar, t: Scalar, state: Float[Array, "4"]) -> Float[Array, "4"]:
        given = lightness, self.radius, self.mu
        return jnp.where(
            self.linear, LinearHeliocentric(*given)(t, state), Heliocentric(*given)(t, state)
        )

    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        lightness = command[0] * (1 + errors.reflectivity) * jnp.cos(errors.attitude[2]) ** 2
        state = jnp.append(position[:2], velocity[:2])
        return jnp.append((self._rates(lightness, t, state) - self(t, state))[2:], 0.0)

    def two_body(self) -> "Dust":
        return dataclasses.replace(self, linear=jnp.asarray(False))
