"""The elements (a, u, ex, ey, i, raan), whose differences are the relative orbital elements.

Here u = argp + mean anomaly and (ex, ey) = e (cos argp, sin argp). Unlike classical elements they
have true derivatives for a circular orbit, and they are cheap enough for the inside of a loop.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..numerics._vectors import cross, dot, length, unit
from ._arrays import wrap
from ._equinoctial import _to_state, equation_of_centre

Six = Float[Array, "6"]


def state_to_nonsingular(state: Six, mu: Array) -> Six:
    position, velocity = state[:3], state[3:]
    momentum, radial = cross(position, velocity), unit(position)
    pole = unit(momentum)
    sine = jnp.sqrt(pole[0] ** 2 + pole[1] ** 2)
    node = jnp.stack([-pole[1], pole[0], 0.0]) / sine
    beyond, eccentricity = cross(pole, node), cross(velocity, momentum) / mu - radial
    ex, ey, cos, sin = (dot(x, axis) for x in (eccentricity, radial) for axis in (node, beyond))
    u = jnp.arctan2(sin, cos) - equation_of_centre(ex * cos + ey * sin, ex * sin - ey * cos)
    a = 1 / (2 / length(position) - dot(velocity, velocity) / mu)
    return jnp.stack([a, u, ex, ey, jnp.arctan2(sine, pole[2]), jnp.arctan2(node[1], node[0])])


def nonsingular_to_state(elements: Six, mu: Array) -> Six:
    a, u, ex, ey, i, raan = elements
    x, y, _ = _to_state(jnp.stack([a, ex, ey, 0.0, 0.0, u]), mu, 1.0).reshape(2, 3).T
    cos, sin, level = jnp.cos(raan), jnp.sin(raan), y * jnp.cos(i)
    return jnp.stack([cos * x - sin * level, sin * x + cos * level, y * jnp.sin(i)], 1).ravel()


def relative_metres(chief: Six, deputy: Six) -> Six:
    """The elements of `elements_to_relative`, times the chief's a."""
    da, du, dex, dey, di, node = deputy - chief
    node, (a, _, _, _, i, _) = wrap(node), chief
    others = [wrap(du + node * jnp.cos(i)), dex, dey, di, node * jnp.sin(i)]
    return jnp.stack([da, *(a * x for x in others)])


def deputy_of(chief: Six, metres: Six) -> Six:
    """The inverse of `relative_metres`."""
    _, longitude, dex, dey, dix, diy = metres / chief[0]
    node = diy / jnp.sin(chief[4])
    return chief + jnp.stack([metres[0], longitude - node * jnp.cos(chief[4]), dex, dey, dix, node])
