"""Quantities that are left to the solver."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, concrete, float_field, require
from ._sets import require_ordered


class Free(eqx.Module):
    """A number for the solver to choose: a component of `start` or `target`, or a part of `args`.

    **Attributes:**

    - `lower`, `upper`: its bounds; none by default.
    """

    lower: Float[Array, ""] = float_field(default=-np.inf)
    upper: Float[Array, ""] = float_field(default=np.inf)

    def __check_init__(self) -> None:
        if self.lower.ndim or self.upper.ndim:
            raise InputError("Free stands for one number. For several, make a list of them.")
        require_ordered("a Free value", self.lower, self.upper)


class Range(NamedTuple):
    """Bounds on a vector. They are equal where it is fixed."""

    lower: Float[Array, " n"]
    upper: Float[Array, " n"]

    @classmethod
    def open(cls, size: int) -> "Range":
        return cls(jnp.full(size, -jnp.inf), jnp.full(size, jnp.inf))

    @classmethod
    def joined(cls, parts: Sequence["Range"]) -> "Range":
        return cls(*(jnp.concatenate(side) for side in zip(*parts, strict=True)))

    def within(self, other: "Range | None") -> "Range":
        """What both allow. A fixed value stays as it is."""
        if other is None:
            return self
        lower, upper = jnp.maximum(self.lower, other.lower), jnp.minimum(self.upper, other.upper)
        return Range(*(jnp.where(self.fixed, self.lower, side) for side in (lower, upper)))

    @property
    def fixed(self) -> Array:
        return self.lower == self.upper

    def inside(self, default: Array | float) -> Float[Array, " n"]:
        """The middle of the range or, where that is open, the point nearest to `default`."""
        closed = jnp.isfinite(self.lower) & jnp.isfinite(self.upper)
        middle = (jnp.where(closed, self.lower, 0) + jnp.where(closed, self.upper, 0)) / 2
        return jnp.where(closed, middle, jnp.clip(default, self.lower, self.upper))

    def size(self) -> Float[Array, " n"]:
        """The largest finite bound's magnitude, or zero."""
        finite = [jnp.where(jnp.isfinite(bound), jnp.abs(bound), 0) for bound in self]
        return jnp.maximum(*finite)


def split_free(name: str, state: Any) -> tuple[Float[Array, " n"], Range]:
    """A state's fixed values, zero where it is free, and the range allowed about them."""
    parts = list(state) if isinstance(state, list | tuple) else None
    if parts is None or not any(part is None or isinstance(part, Free) for part in parts):
        values = as_floats(state)
        room: list[Any] = [np.zeros(values.shape)] * 2
    else:
        parts = [Free() if part is None else part for part in parts]
        values = as_floats([0.0 if isinstance(part, Free) else part for part in parts])
        room = [
            [getattr(part, side) if isinstance(part, Free) else 0.0 for part in parts]
            for side in Range._fields
        ]
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"{name} must be a list of numbers, but has shape {values.shape}.")
    if concrete(values):
        require(name, values)
    return values, Range(*map(as_floats, room))


def as_bounds(name: str, bounds: Any, size: int | None = None) -> Range | None:
    """From `(lower, upper)`: each a number for all, or a list with `None` where there is none."""
    if bounds is None:
        return None
    if not isinstance(bounds, list | tuple | np.ndarray | jax.Array) or len(bounds) != 2:
        raise InputError(f"{name} must be (lower, upper), each a number or a list of them.")
    sides = [
        as_floats(jax.tree.map(lambda x, e=end: e if x is None else x, side, is_leaf=is_none))
        for side, end in zip(bounds, (-np.inf, np.inf), strict=True)
    ]
    size = max(side.size for side in sides) if size is None else size
    if any(side.shape not in ((), (size,)) for side in sides):
        raise InputError(
            f"{name} must be (lower, upper), each one number or a list of {size}, but they have "
            f"shapes {sides[0].shape} and {sides[1].shape}."
        )
    lower, upper = (jnp.broadcast_to(side, (size,)) for side in sides)
    require_ordered(name, lower, upper)
    return Range(lower, upper)


def is_none(value: Any) -> bool:
    return value is None


def require_overlap(name: str, end: Range, bounds: Range | None, of: str = "state_bounds") -> None:
    """Refuse bounds on the states that leave no room for a known start or target."""
    if bounds is None or not concrete(end, bounds):
        return
    (low, high), (lower, upper) = jax.device_get((end, bounds))
    for k in np.flatnonzero((low > upper) | (high < lower)):
        value = f"{low[k]:g}" if low[k] == high[k] else f"from {low[k]:g} to {high[k]:g}"
        raise InputError(
            f"{of} keep state {k} from {lower[k]:g} to {upper[k]:g}, but {name}[{k}] is {value}. "
            f"Widen them, or change {name}."
        )
