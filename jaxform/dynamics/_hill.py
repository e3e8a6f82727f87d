"""Hill's three-body problem."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._base import AbstractDynamics


class Hill(AbstractDynamics):
    """Planar motion near a small body that circles a large one, in Hill units.

    The state is `[x, y, vx, vy]` in the rotating frame, from the small body, with x away from the
    large one. The unit of time is 1/n and that of length (mu/n²)^(1/3), with n the frame's rate and
    mu the small body's. For Sun and Earth they are 58.13 days and 2.158 million km.

    **Attributes:**

    - `L2`: the x of the outer libration point. The inner one is at `-L2`.
    """

    L2: ClassVar[float] = 3 ** (-1 / 3)

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 4"]) -> Float[Array, " 4"]:
        x, y, vx, vy = state
        pull = (x**2 + y**2) ** -1.5
        return jnp.stack([vx, vy, 2 * vy + (3 - pull) * x, -2 * vx - pull * y])
