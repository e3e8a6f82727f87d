"""A force on a clock that starts later than its own."""

import equinox as eqx
from jaxtyping import Array, Float

from ._base import AbstractForce


class Shifted(AbstractForce):
    """`force`, on a clock that reads zero at `start`.

    The caller says whether it `is_smooth` enough for long steps.
    """

    force: AbstractForce
    start: Float[Array, ""]
    is_smooth: bool = eqx.field(static=True)

    def __call__(self, t: Array, position: Array, velocity: Array) -> Array:
        return self.force(self.start + t, position, velocity)

    def switch_times(self) -> Array:
        return self.force.switch_times() - self.start

    def smooth(self) -> bool:
        return self.is_smooth

    def ground_radius(self) -> Array:
        return self.force.ground_radius()
