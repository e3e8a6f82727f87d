"""The sets from which a control may be chosen."""

import abc
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, float_field, require


class AbstractControlSet(eqx.Module):
    """A set of controls, as bounds and smooth constraints of order 1. Subclass it for your own."""

    @abc.abstractmethod
    def bounds(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        """The lower and upper corners of a box that holds the set. They may be infinite."""

    @abc.abstractmethod
    def project(self, control: Float[Array, " m"]) -> Float[Array, " m"]:
        """A point of the set near `control`, and `control` itself if that is in the set."""

    def inequalities(self, control: Float[Array, " m"]) -> Float[Array, " inequalities"]:
        """Functions that are at most zero in the set, beyond the bounds."""
        return jnp.zeros(0)

    def equalities(self, control: Float[Array, " m"]) -> Float[Array, " equalities"]:
        """Functions that are zero in the set."""
        return jnp.zeros(0)


class Box(AbstractControlSet):
    """Each control between its own bounds, which may be infinite. Two numbers give one control."""

    lower: Float[Array, " m"]
    upper: Float[Array, " m"]

    def __init__(self, lower: ArrayLike | Sequence[Any], upper: ArrayLike | Sequence[Any]) -> None:
        lower, upper = as_floats(lower), as_floats(upper)
        sizes = {bound.size for bound in (lower, upper) if bound.ndim}
        if lower.ndim > 1 or upper.ndim > 1 or len(sizes) > 1 or 0 in sizes:
            raise InputError(
                "A Box needs one lower and one upper bound for each control, but they have shapes "
                f"{lower.shape} and {upper.shape}."
            )
        shape = (max(sizes, default=1),)
        self.lower, self.upper = jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)
        require_ordered("control", lower, upper)

    def bounds(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        return self.lower, self.upper

    def project(self, control: Float[Array, " m"]) -> Float[Array, " m"]:
        return jnp.clip(control, self.lower, self.upper)


class Unbounded(AbstractControlSet):
    """Any `size` numbers. The running cost must then keep them finite."""

    size: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        _require_size(self.size)

    def bounds(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        return jnp.full(self.size, -jnp.inf), jnp.full(self.size, jnp.inf)

    def project(self, control: Float[Array, " m"]) -> Float[Array, " m"]:
        return control


class Ball(AbstractControlSet):
    """Vectors of `size` components and a length of at most `radius`."""

    size: int = eqx.field(static=True)
    radius: Float[Array, ""] = float_field(default=1.0)

    def __check_init__(self) -> None:
        _require_size(self.size)
        require("radius", self.radius, lambda radius: radius > 0, "positive", shape=())

    def bounds(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        # A box that touched the ball would make its multipliers ambiguous along the axes.
        corner = jnp.full(self.size, 1.25 * self.radius)
        return -corner, corner

    def project(self, control: Float[Array, " m"]) -> Float[Array, " m"]:
        return control / jnp.sqrt(jnp.maximum(jnp.sum((control / self.radius) ** 2), 1))

    def inequalities(self, control: Float[Array, " m"]) -> Float[Array, "1"]:
        return jnp.sum((control / self.radius) ** 2, keepdims=True) - 1


class Product(AbstractControlSet):
    """The controls of several sets, end to end. `polar` marks those whose length is taken."""

    sets: tuple[AbstractControlSet, ...]
    polar: tuple[bool, ...] = eqx.field(static=True)

    def split(self, control: Array) -> list[tuple[AbstractControlSet, Array]]:
        ends = np.cumsum([len(x.bounds()[0]) for x in self.sets])
        return list(zip(self.sets, jnp.split(control, ends[:-1]), strict=True))

    def bounds(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        lower, upper = zip(*(x.bounds() for x in self.sets), strict=True)
        return jnp.concatenate(lower), jnp.concatenate(upper)

    def project(self, control: Float[Array, " m"]) -> Float[Array, " m"]:
        return jnp.concatenate([x.project(part) for x, part in self.split(control)])

    def inequalities(self, control: Float[Array, " m"]) -> Float[Array, " inequalities"]:
        return jnp.concatenate([x.inequalities(part) for x, part in self.split(control)])

    def equalities(self, control: Float[Array, " m"]) -> Float[Array, " equalities"]:
        return jnp.concatenate([x.equalities(part) for x, part in self.split(control)])


def require_ordered(name: str, lower: ArrayLike, upper: ArrayLike) -> None:
    """Refuse known bounds that are NaN or out of order, naming the first such component."""
    if not concrete(lower, upper):
        return
    lower, upper = np.broadcast_arrays(np.asarray(lower), np.asarray(upper))
    for index in np.flatnonzero(~(lower <= upper)):
        low, high = lower.flat[index], upper.flat[index]
        label = f"{name}[{index}]" if lower.ndim else name
        if np.isnan(low) or np.isnan(high):
            raise InputError(f"A bound of {label} is NaN. Give a number, or infinity for none.")
        raise InputError(
            f"The lower bound of {label}, {low:g}, is above its upper bound, {high:g}. Swap them."
        )


def _require_size(size: Any) -> None:
    if not isinstance(size, int) or size < 1:
        raise InputError(f"size is the number of controls, so it cannot be {size!r}.")
