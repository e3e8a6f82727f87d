"""Finite burns."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, craft_field, require
from ..numerics._vectors import apply
from ..spacecraft import AbstractAttitude, VelocityPointing
from ._base import AbstractForce, Scalar, Vector

STANDARD_GRAVITY = 9.80665  # m/s²


class Thrust(AbstractForce):
    """One thruster's burns, each at constant thrust, while the craft grows lighter.

    Every field but `attitude` may have a leading axis of craft. Other forces keep the mass that
    they were given.

    **Attributes:**

    - `mass`: before the first burn, kg.
    - `thrust`, `specific_impulse`: N and s.
    - `starts`, `durations`: s, shape (burn,). Burns that overlap add up.
    - `directions`: in body axes, shape (burn, 3). Only their directions count.
    - `attitude`: by default the VNB frame, so that (1, 0, 0) is along the velocity.
    """

    mass: Scalar = craft_field()
    thrust: Scalar = craft_field()
    specific_impulse: Scalar = craft_field()
    starts: Float[Array, " burn"] = craft_field(ndim=1)
    durations: Float[Array, " burn"] = craft_field(ndim=1)
    directions: Float[Array, "burn 3"] = craft_field(ndim=2)
    attitude: AbstractAttitude = eqx.field(default_factory=VelocityPointing)

    def __check_init__(self) -> None:
        for name in ("mass", "specific_impulse"):
            require(name, getattr(self, name), lambda x: x > 0, "positive")
        for name in ("thrust", "durations"):
            require(name, getattr(self, name), lambda x: x >= 0, "at least zero")
        require("starts", self.starts)
        burns = self.starts.shape[-1:]
        if (
            not burns
            or self.durations.shape[-1:] != burns
            or self.directions.shape[-2:] != (*burns, 3)
        ):
            raise InputError(
                "starts, durations and directions must have shapes (burn,), (burn,) and (burn, 3), "
                f"not {self.starts.shape}, {self.durations.shape} and {self.directions.shape}."
            )
        require("directions", self.directions, lambda x: np.any(x, axis=-1), "other than zero")
        if concrete(self):
            left = self.mass_at(np.inf)
            require("The mass after the last burn", left, lambda x: x > 0, "positive")

    def mass_at(self, t: ArrayLike) -> Scalar:
        """The mass at one time, kg."""
        elapsed, durations = jnp.broadcast_arrays(as_floats(t) - self.starts, self.durations)
        burnt = jnp.sum(jnp.clip(elapsed, 0, durations), axis=-1)
        return self.mass - self.thrust * burnt / (STANDARD_GRAVITY * self.specific_impulse)

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        burning = (t > self.starts) & (t < self.starts + self.durations)
        weights = burning / jnp.sqrt(jnp.sum(self.directions**2, axis=1))
        direction = jnp.sum(weights[:, None] * self.directions, axis=0)
        return (
            self.thrust / self.mass_at(t) * apply(self.attitude(t, position, velocity), direction)
        )

    def switch_times(self) -> Float[Array, "..."]:
        starts, durations = jnp.broadcast_arrays(self.starts, self.durations)
        return jnp.stack([starts, starts + durations])

    def smooth(self) -> bool:
        return True
