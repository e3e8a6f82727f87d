"""Regions of interest: the stretch of an orbit on which a formation does its work."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, require
from ..orbits import Elements, true_to_mean
from ..orbits._constants import MU_EARTH


def region_above(orbit: Elements, radius: ArrayLike) -> Float[Array, "2"]:
    """The true anomalies, on either side of π, between which an orbit is above `radius`, m."""
    radius = as_floats(radius)
    require("radius", radius, lambda radius: radius > 0, "positive", shape=())
    if concrete(orbit, radius) and radius >= (apogee := float(orbit.a * (1 + orbit.e))):
        raise InputError(
            f"The orbit never enters the region: its apogee radius is {apogee / 1e3:.6g} km. "
            "Lower the region's radius."
        )
    excess = orbit.a * (1 - orbit.e**2) / radius - 1
    crosses = jnp.abs(excess) < orbit.e
    cosine = jnp.where(crosses, excess / jnp.where(crosses, orbit.e, 1), 0)
    entry = jnp.where(crosses, jnp.arccos(cosine), jnp.where(excess > 0, 0, np.pi))
    return jnp.stack([entry, 2 * np.pi - entry])


def region_times(
    orbit: Elements, anomalies: ArrayLike, mu: ArrayLike = MU_EARTH
) -> Float[Array, "2"]:
    """When a Kepler orbit enters and leaves the region between two rising true anomalies, s.

    It is the first passage that ends after the epoch, so the entry is negative if that lies inside.
    """
    anomalies = as_floats(anomalies)
    within_a_turn = lambda x: 0 < x[1] - x[0] <= 2 * np.pi  # noqa: E731
    require("anomalies", anomalies, within_a_turn, "rising, within one turn", shape=(2,))
    entry, leaving = true_to_mean(anomalies, orbit.e)
    ahead = 2 * np.pi - (orbit.mean_anomaly - leaving) % (2 * np.pi)
    return jnp.stack([ahead - (leaving - entry), ahead]) * jnp.sqrt(orbit.a**3 / as_floats(mu))
