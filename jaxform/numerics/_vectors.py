"""Three-vectors written out by component, so that a whole force model stays one kernel."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, "3 ..."]


def dot(a: Vector, b: Vector) -> Float[Array, "..."]:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return jnp.stack(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def length(a: Vector) -> Float[Array, "..."]:
    return jnp.sqrt(dot(a, a))


def unit(a: Float[Array, "3"]) -> Float[Array, "3"]:
    return a * (1 / length(a))


def apply(matrix: Float[Array, "3 3"], other: Vector) -> Vector:
    """`matrix @ other`, for a vector or a matrix."""
    if other.ndim == 1:
        return dot(matrix.T, other)
    return dot(matrix.T[:, :, None], other[:, None])
