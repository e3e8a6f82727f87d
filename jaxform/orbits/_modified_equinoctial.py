"""Modified equinoctial elements (p, f, g, h, k, true longitude), which hold on any conic."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._arrays import unit
from ._elements import size_and_shape
from ._equinoctial import _axes, _tilt

_Scalar = Float[Array, ""]
_Six = Float[Array, "6"]


def radial_transverse_normal(h: _Scalar, k: _Scalar, longitude: _Scalar) -> Float[Array, "3 3"]:
    """The RTN frame's unit vectors, as rows."""
    first, second = _axes(h, k, jnp.ones(()))
    cos, sin = jnp.cos(longitude), jnp.sin(longitude)
    pole = jnp.stack([2 * k, -2 * h, 1 - h**2 - k**2]) / (1 + h**2 + k**2)
    return jnp.stack([cos * first + sin * second, cos * second - sin * first, pole])


@jax.jit
def modified_equinoctial_to_state(elements: _Six, mu: _Scalar) -> _Six:
    p, f, g, h, k, longitude = elements
    radial, transverse, _ = radial_transverse_normal(h, k, longitude)
    cos, sin = jnp.cos(longitude), jnp.sin(longitude)
    w = 1 + f * cos + g * sin
    velocity = jnp.sqrt(mu / p) * ((f * sin - g * cos) * radial + w * transverse)
    return jnp.concatenate([p / w * radial, velocity])


@jax.jit
def state_to_modified_equinoctial(state: _Six, mu: _Scalar) -> _Six:
    momentum, direct = jnp.cross(state[:3], state[3:]), jnp.ones(())
    h, k = _tilt(unit(momentum), direct)
    axes = jnp.stack(_axes(h, k, direct))
    (f, g), (x, y) = axes @ size_and_shape(state, mu)[1], axes @ state[:3]
    return jnp.stack([momentum @ momentum / mu, f, g, h, k, jnp.arctan2(y, x)])
