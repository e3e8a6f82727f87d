"""Newton's law in an inertial frame."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import InputError
from ..forces import AbstractForce, ZonalGravity
from ._base import AbstractDynamics


class Inertial(AbstractDynamics):
    """A craft under a force. The state is inertial `[x, y, z, vx, vy, vz]`, in m and m/s.

    `jf.propagate` flies these dynamics on its fast path.

    **Attributes:**

    - `force`: one force or a sum of them; by default the Earth's gravity with J2.
    """

    force: AbstractForce = eqx.field(default_factory=ZonalGravity)

    def __check_init__(self) -> None:
        if not isinstance(self.force, AbstractForce):
            raise InputError(
                f"force must be a forces.AbstractForce, not {type(self.force).__name__}. "
                "Pass one such as forces.ZonalGravity(), and join several with +."
            )

    def __call__(self, t: Float[Array, ""], state: Float[Array, " 6"]) -> Float[Array, " 6"]:
        return jnp.concatenate([state[3:], self.force(t, state[:3], state[3:])])

    def switch_times(self) -> Float[Array, "..."]:
        return self.force.switch_times()
