"""The circular restricted three-body problem."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, float_field, require
from ._base import AbstractDynamics


class ThreeBody(AbstractDynamics):
    """The circular restricted three-body problem (CR3BP), in its rotating frame and its own units.

    The state is `[x, y, z, vx, vy, vz]` from the barycentre. The larger body is at x = -μ, the
    smaller at x = 1 - μ, and z is along their angular momentum. The unit of length is their
    distance, and they go round once in 2π. With r₁ and r₂ the distances from them:

        U = (x² + y²) / 2 + (1 - μ) / r₁ + μ / r₂
        x'' = ∂U/∂x + 2 y',   y'' = ∂U/∂y - 2 x',   z'' = ∂U/∂z

    These are the equations of Szebehely's *Theory of Orbits*, with the larger body on the left.
    For thrust, give the model to `LowThrust`.

    **Attributes:**

    - `mass_ratio`: μ, the smaller body's share of the whole mass; 0.01215 for Earth and Moon.
    """

    mass_ratio: Float[Array, ""] = float_field()

    def __check_init__(self) -> None:
        expected = "the smaller body's share of the whole mass, above 0 and at most 0.5"
        require("mass_ratio", self.mass_ratio, lambda x: (x > 0) & (x <= 0.5), expected, shape=())

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 6"]) -> Float[Array, " 6"]:
        x, y, z, vx, vy, vz = state
        mu, (first, second) = self.mass_ratio, self._distances(x, y, z)
        large, small = (1 - mu) / first**3, mu / second**3
        along = x + 2 * vy - large * (x + mu) - small * (x - 1 + mu)
        across = y - 2 * vx - (large + small) * y
        return jnp.stack([vx, vy, vz, along, across, -(large + small) * z])

    def jacobi_constant(self, state: ArrayLike) -> Float[Array, "..."]:
        """2U - v², which a coast conserves, of states of shape (..., 6)."""
        state = as_floats(state)
        if state.shape[-1:] != (6,):
            raise InputError(f"state must have shape (..., 6), but has shape {state.shape}.")
        x, y, z, vx, vy, vz = jnp.moveaxis(state, -1, 0)
        mu, (first, second) = self.mass_ratio, self._distances(x, y, z)
        return x**2 + y**2 + 2 * ((1 - mu) / first + mu / second) - (vx**2 + vy**2 + vz**2)

    def _distances(self, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        along, aside = x + self.mass_ratio, y**2 + z**2
        return jnp.sqrt(along**2 + aside), jnp.sqrt((along - 1) ** 2 + aside)
