"""The circle that a follower draws about a point on its leader's track."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, require
from ..dynamics import Inertial
from ..forces import ZonalGravity
from ..numerics import least_squares
from ..orbits import (
    Body,
    Elements,
    elements_to_state,
    mean_to_true,
    state_inertial_to_rtn,
    true_to_mean,
)
from ..propagation import propagate
from ._averaging import period, require_apse_line
from ._sail import Sail

_SAMPLES = 400


class Circle(NamedTuple):
    """The fitted `centre` and `radius`, and the `path` itself, as (radial, along-track) in m."""

    centre: Float[Array, "2"]
    radius: Float[Array, ""]
    path: Float[Array, "time 2"]


def leader_follower_circle(chief: Elements, offset: ArrayLike, sail: Sail) -> Circle:
    """Fly a chief and a deputy for one Kepler period, and fit a circle to their relative motion.

    Both carry `sail`, and start on the same osculating ellipse with the deputy `offset` rad ahead
    in true anomaly. The fit is linear least squares on 400 even samples.
    """
    require_apse_line(chief, "chief")
    require("offset", as_floats(offset), lambda x: x != 0, "other than zero", shape=())
    if not isinstance(sail, Sail):
        raise InputError("sail must be such as jf.sails.Sail(1.2e-4).")
    anomaly = true_to_mean(mean_to_true(chief.mean_anomaly, chief.e) + offset, chief.e)
    deputy = dataclasses.replace(chief, mean_anomaly=anomaly)
    states = propagate(
        Inertial(ZonalGravity(Body(mu=sail.mu), degree=0) + sail),
        jnp.stack([elements_to_state(orbit, sail.mu) for orbit in (chief, deputy)]),
        period(chief, sail.mu) * np.arange(_SAMPLES) / _SAMPLES,
    ).states
    return _fit(states)


@jax.jit
def _fit(states: Float[Array, "time 2 6"]) -> Circle:
    path = jax.vmap(state_inertial_to_rtn)(states[:, 0], states[:, 1])[:, :2]
    middle = jnp.mean(path, axis=0)
    about = path - middle[None]
    squares = jnp.sum(about**2, axis=1)
    shift = least_squares(2 * about, squares - jnp.mean(squares))
    return Circle(middle + shift, jnp.sqrt(jnp.mean(squares) + shift @ shift), path)
