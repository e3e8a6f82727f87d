"""What must hold along the way."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import as_floats, require
from ..numerics._vectors import dot

Scalar = Float[Array, ""]

LIMIT_TOLERANCE = 1e-3  # of a limit's size


class AbstractLimit(eqx.Module):
    """A bound on where one craft is from another, at every instant. Write `margin` and `size`.

    **Attributes:**

    - `size`: a typical length of the limit, m. It is kept to a thousandth of this.
    - `between_craft`: whether it holds between every two craft too, or only about the chief.
    """

    size: eqx.AbstractVar[Scalar]
    between_craft: ClassVar[bool] = False

    @abc.abstractmethod
    def margin(self, t: Scalar, offset: Float[Array, "3"]) -> Scalar:
        """Metres to spare, negative if broken. `offset` is along the chief's RTN axes, m."""

    def passive_time(self) -> Scalar | None:
        """For how long, s, it must still hold after any one craft has lost control for good."""
        return None


class Separation(AbstractLimit):
    """A least distance between every two craft, and between each and the chief.

    **Arguments:**

    - `distance`: m.
    - `passive`: s. If any one craft loses control at any instant, arrival included, the distance
        still holds for this long. The others go on with their plans, and coast after the end.
    """

    between_craft: ClassVar[bool] = True

    distance: Scalar
    passive: Scalar | None

    def __init__(self, distance: ArrayLike, passive: ArrayLike | None = None) -> None:
        self.distance = as_floats(distance)
        self.passive = None if passive is None else as_floats(passive)
        for name in ("distance", "passive")[: 1 + (passive is not None)]:
            require(name, getattr(self, name), lambda x: x > 0, "positive", shape=())

    @property  # type: ignore[misc]
    def size(self) -> Scalar:  # type: ignore[override]
        return self.distance

    def margin(self, t: Scalar, offset: Float[Array, "3"]) -> Scalar:
        return jnp.sqrt(dot(offset, offset) + 1e-100) - self.distance

    def passive_time(self) -> Scalar | None:
        return self.passive


class Watch(NamedTuple):
    """A limit as it is checked: on the planned paths, or for `passive` seconds after a failure."""

    limit: AbstractLimit
    passive: Scalar | None


def watches_of(limits: tuple[AbstractLimit, ...]) -> list[Watch]:
    passive = [Watch(x, time) for x in limits if (time := x.passive_time()) is not None]
    return [*(Watch(limit, None) for limit in limits), *passive]
