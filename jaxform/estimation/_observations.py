"""Measured positions."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._core import InputError, as_floats, concrete, require

SAME_TIME = 1e-6  # s


class Observations(eqx.Module):
    """Where one craft was measured to be.

    **Attributes:**

    - `times`: seconds from the epoch, shape (point,). They are put in order.
    - `positions`: GCRF, m, shape (point, 3). A row with NaN counts as missing.
    """

    times: Float[Array, " point"]
    positions: Float[Array, "point 3"]

    def __init__(self, times: ArrayLike | Sequence[float], positions: ArrayLike | Sequence) -> None:
        times, positions = as_floats(times), as_floats(positions)
        if times.ndim != 1 or positions.shape != (len(times), 3):
            raise InputError(
                "Observations take times of shape (point,) and positions of shape (point, 3), not "
                f"{times.shape} and {positions.shape}."
            )
        require("times", times)
        numpy = np if concrete(times, positions) else jnp
        order = numpy.argsort(numpy.asarray(times), stable=True)
        self.times, self.positions = (
            as_floats(numpy.asarray(x)[order]) for x in (times, positions)
        )

    def _within(self, end: ArrayLike) -> Bool[Array, "... point"]:
        """Which points were measured, from the epoch to `end`."""
        numpy = np if concrete(self, end) else jnp
        times, known = numpy.asarray(self.times), numpy.isfinite(self.positions).all(axis=-1)
        return known & (times >= -SAME_TIME) & (times <= numpy.asarray(end) + SAME_TIME)


def stacked(each: Sequence[Observations]) -> Observations:
    """With a first axis of craft. Missing points fill up those that have fewer."""
    most, numpy = max(len(x.times) for x in each), np if concrete(each) else jnp
    times, positions = [], []
    for own in each:
        spare = 0, most - len(own.times)
        times.append(numpy.pad(own.times, spare, mode="edge" if len(own.times) else "constant"))
        positions.append(numpy.pad(own.positions, (spare, (0, 0)), constant_values=np.nan))
    rows = as_floats(numpy.stack(times)), as_floats(numpy.stack(positions))
    return eqx.tree_at(lambda x: (x.times, x.positions), each[0], rows)


def nth(mask: Bool[Array, " point"], ranks: Int[ArrayLike, "..."]) -> Int[Array, "..."]:
    """The indices of the true entries of these ranks. Beyond the last, that of the last."""
    counts = jnp.cumsum(mask)
    return jnp.searchsorted(counts, jnp.minimum(jnp.asarray(ranks) + 1, counts[-1]))


def median(values: Float[Array, "point n"], mask: Bool[Array, "point *n"]) -> Float[Array, " n"]:
    """Of what `mask` picks in each column; infinite if that is nothing."""
    mask = jnp.broadcast_to(mask.reshape(len(mask), -1), values.shape)
    ordered = jnp.sort(jnp.where(mask, values, jnp.inf), axis=0)
    return jnp.take_along_axis(ordered, mask.sum(axis=0, keepdims=True) // 2, 0)[0]
