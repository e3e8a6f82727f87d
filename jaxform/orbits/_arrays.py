"""Small helpers that keep the conversions quick to call and finite at singular points."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import InputError, as_floats


def as_six(name: str, value: Any) -> Float[Array, "6"]:
    """One state, or one set of six elements, as an array."""
    array = as_floats(value)
    if array.shape != (6,):
        raise InputError(
            f"{name} must have shape (6,), but has shape {array.shape}. For many, use jax.vmap."
        )
    return array


def polar(
    x: Float[Array, ""], y: Float[Array, ""], floor: float | Array = 1e-14
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Length and angle of (x, y). Both are zero, with zero derivatives, within `floor` of 0."""
    lost = x**2 + y**2 <= floor**2
    x, y = jnp.where(lost, 1.0, x), jnp.where(lost, 0.0, y)
    return jnp.where(lost, 0.0, jnp.sqrt(x**2 + y**2)), jnp.arctan2(y, x)


def wrap(angle: Float[Array, "..."]) -> Float[Array, "..."]:
    """The same angle between -π and π; a small one keeps all its digits."""
    return angle - 2 * jnp.pi * jnp.round(angle / (2 * jnp.pi))


def unit(vector: Float[Array, "3"]) -> Float[Array, "3"]:
    return vector / jnp.linalg.norm(vector)
