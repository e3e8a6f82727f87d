"""Mean and osculating elements, to first order in J2.

Mean elements are free of the oscillations within one orbit, but keep the slow ones that follow
the perigee. The correction is the Hamiltonian flow of one generating function. Written in
position and velocity, that is regular at every inclination, the critical one included, and for
circular orbits.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.layout import outside_mesh
from ..numerics import fixed_point
from ._arrays import wrap
from ._constants import Body
from ._elements import Elements, elements_to_state, state_to_elements
from ._equinoctial import equation_of_centre

# Each pass of the inversion gains about a factor of J2.
_PASSES = 10


def _generator(state: Float[Array, "6"], body: Body) -> Float[Array, ""]:
    """The time integral, along the ellipse, of the J2 potential less its mean."""
    position, velocity = state[:3], state[3:]
    momentum = jnp.cross(position, velocity)
    r, h = jnp.linalg.norm(position), jnp.linalg.norm(momentum)
    p = h**2 / body.mu
    e_cos, e_sin = p / r - 1, h * (position @ velocity) / (body.mu * r)
    # sin i times the sine and the cosine of the argument of latitude.
    sin, cos = position[2] / r, jnp.cross(momentum, position)[2] / (h * r)
    once = (2 - 3 * (sin**2 + cos**2)) * (equation_of_centre(e_cos, e_sin) + e_sin)
    twice = sin * cos * (3 + 4 * e_cos) - (cos**2 - sin**2) * e_sin
    return -h * body.j2 / 4 * (body.radius / p) ** 2 * (once + twice)


def _oscillation(mean_state: Float[Array, "6"], body: Body) -> Float[Array, "6"]:
    by_position, by_velocity = jnp.split(jax.grad(_generator)(mean_state, body), 2)
    return jnp.concatenate([by_velocity, -by_position])


def _elements_near(state: Array, near: Elements, body: Body) -> Elements:
    """The elements of `state`, in the same revolution as `near`."""
    found = state_to_elements(state, body.mu)
    node, perigee = wrap(found.raan - near.raan), wrap(found.argp - near.argp)
    latitude = wrap(found.argp + found.mean_anomaly - near.argp - near.mean_anomaly)
    anomaly = near.mean_anomaly + latitude - perigee
    return Elements(found.a, found.e, found.i, near.raan + node, near.argp + perigee, anomaly)


def mean_to_state(mean: Elements, body: Body) -> Float[Array, "6"]:
    """The inertial state, m and m/s, of a craft with these mean elements."""
    state = elements_to_state(mean, body.mu)
    return state + _oscillation(state, body)


def secular_rates(a: Array, e_squared: Array, i: Array, body: Body) -> tuple[Array, Array, Array]:
    """The steady rates of the node, the perigee and the mean anomaly under J2, rad/s."""
    motion, cos = jnp.sqrt(body.mu / a**3), jnp.cos(i)
    scale = 0.75 * motion * body.j2 * (body.radius / (a * (1 - e_squared))) ** 2
    anomaly = motion + scale * jnp.sqrt(1 - e_squared) * (3 * cos**2 - 1)
    return -2 * scale * cos, scale * (5 * cos**2 - 1), anomaly


@jax.jit
def mean_to_osculating(mean: Elements, body: Body | None = None) -> Elements:
    """Add the short-period effect of J2 to mean elements. `body` defaults to the Earth."""
    body = Body() if body is None else body
    return _elements_near(mean_to_state(mean, body), mean, body)


@outside_mesh
@jax.jit
def osculating_to_mean(osculating: Elements, body: Body | None = None) -> Elements:
    """Remove the short-period effect of J2: the exact inverse of `mean_to_osculating`."""
    body = Body() if body is None else body
    state = elements_to_state(osculating, body.mu)
    mean = fixed_point(lambda mean: state - _oscillation(mean, body), state, _PASSES)
    return _elements_near(mean, osculating, body)
