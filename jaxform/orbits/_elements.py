"""Classical orbital elements."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, float_field, program, require
from ._anomalies import mean_to_eccentric, require_ellipse, true_to_mean
from ._arrays import as_six, polar, unit, wrap
from ._constants import MU_EARTH


class Elements(eqx.Module):
    """The classical elements of one ellipse. Angles are in radians and default to zero.

    **Attributes:**

    - `a`: semi-major axis, m.
    - `e`: eccentricity, at least 0 and below 1.
    - `i`: inclination.
    - `raan`: right ascension of the ascending node.
    - `argp`: argument of perigee.
    - `mean_anomaly`: from a true anomaly, use `true_to_mean`.
    """

    a: Float[Array, ""] = float_field()
    e: Float[Array, ""] = float_field(default=0.0)
    i: Float[Array, ""] = float_field(default=0.0)
    raan: Float[Array, ""] = float_field(default=0.0)
    argp: Float[Array, ""] = float_field(default=0.0)
    mean_anomaly: Float[Array, ""] = float_field(default=0.0)

    def __check_init__(self) -> None:
        for name in ("a", "e", "i", "raan", "argp", "mean_anomaly"):
            require(name, getattr(self, name), shape=())
        require_ellipse(self.e)
        require("The semi-major axis a", self.a, lambda a: a > 0, "positive")


def as_mu(mu: ArrayLike) -> Float[Array, ""]:
    mu = as_floats(mu)
    require("mu", mu, lambda mu: mu > 0, "positive", shape=())
    return mu


def as_bound_state(state: ArrayLike, mu: Float[Array, ""]) -> Float[Array, "6"]:
    """`state` as an array. A known state must lie on an ellipse."""
    state = as_six("state", state)
    require("state", state)
    if concrete(state, mu):
        position, velocity = np.split(np.asarray(state), 2)
        if not np.any(np.cross(position, velocity)):
            raise InputError("A state with no angular momentum has no orbit plane or elements.")
        if velocity @ velocity * np.linalg.norm(position) >= 2 * np.asarray(mu):
            raise InputError(
                "The state is on an escape orbit, and only ellipses are supported by elements. "
                "Keep it as a position and velocity."
            )
    return state


def elements_to_state(elements: Elements, mu: ArrayLike = MU_EARTH) -> Float[Array, "6"]:
    """Inertial position (m) and velocity (m/s), in the frame that the elements refer to."""
    return _to_state(elements, as_mu(mu))


def state_to_elements(state: ArrayLike, mu: ArrayLike = MU_EARTH) -> Elements:
    """The osculating elements of an inertial state of shape (6,), with angles in [-π, π].

    An equatorial orbit gets `raan = 0` and a circular one `argp = 0`. Derivatives stay finite
    there, but only those of `state_to_equinoctial` mean anything.
    """
    mu = as_mu(mu)
    return _to_elements(as_bound_state(state, mu), mu)


def _node_axes(i: Array, raan: Array) -> tuple[Float[Array, "3"], Float[Array, "3"]]:
    """Unit vectors in the orbit plane: to the ascending node, and a quarter turn beyond it."""
    sin, cos = jnp.sin(raan), jnp.cos(raan)
    return jnp.array([cos, sin, 0.0]), jnp.array([-sin * jnp.cos(i), cos * jnp.cos(i), jnp.sin(i)])


@program
def _to_state(elements: Elements, mu: Array) -> Float[Array, "6"]:
    a, e, argp = elements.a, elements.e, elements.argp
    node, beyond = _node_axes(elements.i, elements.raan)
    major = jnp.cos(argp) * node + jnp.sin(argp) * beyond
    minor = jnp.sqrt(1 - e**2) * (jnp.cos(argp) * beyond - jnp.sin(argp) * node)
    anomaly = mean_to_eccentric(elements.mean_anomaly, e)
    sin, cos = jnp.sin(anomaly), jnp.cos(anomaly)
    position = a * ((cos - e) * major + sin * minor)
    velocity = jnp.sqrt(mu / a) / (1 - e * cos) * (cos * minor - sin * major)
    return jnp.concatenate([position, velocity])


def size_and_shape(state: Array, mu: Array) -> tuple[Float[Array, ""], Float[Array, "3"]]:
    """The semi-major axis and the eccentricity vector."""
    position, velocity = state[:3], state[3:]
    a = 1 / (2 / jnp.linalg.norm(position) - velocity @ velocity / mu)
    return a, jnp.cross(velocity, jnp.cross(position, velocity)) / mu - unit(position)


@program
def _to_elements(state: Array, mu: Array) -> Elements:
    position = state[:3]
    pole = unit(jnp.cross(position, state[3:]))
    sin_i, raan = polar(-pole[1], pole[0])
    i = jnp.arctan2(sin_i, pole[2])
    node, beyond = _node_axes(i, raan)
    a, eccentricity = size_and_shape(state, mu)
    e, argp = polar(eccentricity @ node, eccentricity @ beyond)
    latitude = jnp.arctan2(position @ beyond, position @ node)
    return Elements(a, e, i, raan, argp, true_to_mean(wrap(latitude - argp), e))
