"""What a tilt may cost."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._plane import Scalar


class Objective(NamedTuple):
    """The integral of the tilt or of its rate, to a power."""

    on_rate: bool
    power: int
    unit: str

    def to_si(self, duration: Scalar) -> Scalar:
        return duration ** (1 - self.power * self.on_rate)

    def of(self, times: Float[Array, " node"], tilts: Float[Array, " node"]) -> Scalar:
        """Exactly, for a tilt that is linear between the times."""
        lengths, first, last = jnp.diff(times), tilts[:-1], tilts[1:]
        if self.on_rate:
            return jnp.sum(jnp.abs((last - first) / lengths) ** self.power * lengths)
        if self.power == 2:
            return lengths @ (first**2 + first * last + last**2) / 3
        total = jnp.abs(first) + jnp.abs(last)
        return lengths @ (total / 2 + jnp.minimum(first * last, 0) / (total + 1e-300))


OBJECTIVES = {
    "tilt-squared": Objective(False, 2, "rad^2 s"),
    "tilt": Objective(False, 1, "rad s"),
    "rate-squared": Objective(True, 2, "rad^2/s"),
    "rate": Objective(True, 1, "rad"),
}
