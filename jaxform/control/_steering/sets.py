"""Sets of controls that can be throttled down to zero."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

_TINY = 1e-60  # Keeps directions, and their derivatives, finite for a zero primer.


class AbstractSteering(eqx.Module):
    """The controls at hand: a union of convex lobes that each contain zero.

    A control is a throttle in [0, 1] times a point on a lobe's boundary. The set must span all
    `size` dimensions.
    """

    size: eqx.AbstractClassVar[int]

    @abc.abstractmethod
    def extremes(self, primer: Float[Array, " size"]) -> Float[Array, "lobes size"]:
        """For each lobe, the point at full throttle that reaches farthest along `primer`.

        A point may lie behind the origin only if the set holds its opposite too.
        """


class IdealSteering(AbstractSteering):
    """Full strength in every direction: the unit ball."""

    size: ClassVar[int] = 3

    def extremes(self, primer: Float[Array, "3"]) -> Float[Array, "1 3"]:
        x, y, z = primer
        return primer[None] / jnp.sqrt(x**2 + y**2 + z**2 + _TINY)


class AxialSteering(AbstractSteering):
    """Forwards or backwards along one fixed axis: the interval [-1, 1]."""

    size: ClassVar[int] = 1

    def extremes(self, primer: Float[Array, "1"]) -> Float[Array, "2 1"]:
        return jnp.array([[1.0], [-1.0]])


class OneSidedSailSteering(AbstractSteering):
    """A mirror in light that travels along the first axis: cos²(cone) along its normal."""

    size: ClassVar[int] = 3

    def extremes(self, primer: Float[Array, "3"]) -> Float[Array, "1 3"]:
        return _best_mirror(primer, 1.0)[None]


class TwoSidedSailSteering(AbstractSteering):
    """A difference between two mirrors, which can point towards the light as well as away."""

    size: ClassVar[int] = 3

    def extremes(self, primer: Float[Array, "3"]) -> Float[Array, "2 3"]:
        return jnp.stack([_best_mirror(primer, 1.0), _best_mirror(primer, -1.0)])


def _best_mirror(primer: Float[Array, "3"], side: float) -> Float[Array, "3"]:
    """The best cone angle has tan(cone) = 2t / (3c + sqrt(9c² + 8t²)), for the primer's parts
    c along the light and t across it."""
    along, across = side * primer[0], primer[1] ** 2 + primer[2] ** 2 + _TINY
    total = 3 * jnp.where(along < 0, -along, along) + jnp.sqrt(9 * along**2 + 8 * across)
    axial = jnp.where(along < 0, 8 * across / total, total)
    square = axial**2 + 4 * across
    size = axial**2 / (square * jnp.sqrt(square))
    return jnp.stack([side * axial * size, 2 * primer[1] * size, 2 * primer[2] * size])
