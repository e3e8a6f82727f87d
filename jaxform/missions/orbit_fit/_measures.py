"""How far the observations lie from the fitted and predicted orbits. Traceable."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...estimation import Observations
from ...estimation._batch import Fit
from ...estimation._observations import SAME_TIME, nth

_WIDEST_GAP = 0.6  # rad along the orbit, over which another craft's residual is interpolated


class Errors(NamedTuple):
    """RMS distances, m, with NaN where there is nothing to compare."""

    own: Float[Array, " craft"]
    relative: Float[Array, ""]  # the worst craft's, about the first


def _rms(residuals: Float[Array, "craft point 3"], mask: Bool[Array, "craft point"]) -> Array:
    return jnp.sqrt(
        jnp.where(mask, jnp.sum(residuals**2, axis=2), 0).sum(axis=1) / mask.sum(axis=1)
    )


def errors(seen: Observations, fits: Fit, mask: Bool[Array, "craft point"], mu: Array) -> Errors:
    """Over the points in `mask`. The relative error is taken at the times of the first craft."""
    wanted = seen.times[0]
    widest = _WIDEST_GAP * jnp.sqrt(jnp.sum(seen.positions[0] ** 2, axis=1) ** 1.5 / mu)

    def about_first(times: Array, residuals: Array, mask: Array) -> tuple[Array, Array]:
        in_turn = nth(mask, np.arange(len(mask)))
        times, residuals = times[in_turn], residuals[in_turn]
        after = jnp.minimum(jnp.searchsorted(times, wanted - SAME_TIME), len(times) - 1)
        same = jnp.abs(times[after] - wanted) <= SAME_TIME
        before = jnp.where(same, after, jnp.maximum(after - 1, 0))
        gap = times[after] - times[before]
        between = (times[before] < wanted) & (wanted < times[after]) & (gap <= widest)
        share = jnp.where(same, 0, (wanted - times[before]) / gap)[:, None]
        there = (1 - share) * residuals[before] + share * residuals[after]
        return there - fits.residuals[0], (same | between) & mask.any()

    relative, known = jax.vmap(about_first)(seen.times[1:], fits.residuals[1:], mask[1:])
    each = jnp.append(_rms(relative, known & mask[:1]), jnp.nan)
    return Errors(_rms(fits.residuals, mask), jnp.nanmax(each))
