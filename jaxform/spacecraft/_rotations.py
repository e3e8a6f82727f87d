"""Rotations as matrices, Euler angles and quaternions.

A matrix takes body components to those of the outer frame, so its columns are the body's axes.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core import as_floats, require


def euler_to_rotation(angles: ArrayLike) -> Float[Array, "3 3"]:
    """From (roll, pitch, yaw), rad: yaw about z, pitch about the new y, roll about the new x."""
    angles = as_floats(angles)
    require("angles", angles, shape=(3,))
    (sr, sp, sy), (cr, cp, cy) = jnp.sin(angles), jnp.cos(angles)
    return jnp.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def rotation_to_euler(rotation: ArrayLike) -> Float[Array, "3"]:
    """The inverse of `euler_to_rotation`. At a pitch of ±90°, yaw is taken as zero."""
    r = _as_rotation(rotation)
    square = r[0, 0] ** 2 + r[1, 0] ** 2
    locked = square < 1e-24
    yaw = jnp.arctan2(jnp.where(locked, 0, r[1, 0]), jnp.where(locked, 1, r[0, 0]))
    sin, cos = jnp.sin(yaw), jnp.cos(yaw)
    roll = jnp.arctan2(sin * r[0, 2] - cos * r[1, 2], cos * r[1, 1] - sin * r[0, 1])
    return jnp.stack([roll, jnp.arctan2(-r[2, 0], cos * r[0, 0] + sin * r[1, 0]), yaw])


def quaternion_to_rotation(quaternion: ArrayLike) -> Float[Array, "3 3"]:
    """From (w, x, y, z), in Hamilton's convention. It need not have unit length."""
    q = as_floats(quaternion)
    require("quaternion", q, lambda q: q @ q > 0, "other than zero", shape=(4,))
    w, vector = q[0], q[1:]
    skew = jnp.cross(jnp.eye(3), vector[None])
    return jnp.eye(3) + 2 * (w * skew + skew @ skew) / (q @ q)


def rotation_to_quaternion(rotation: ArrayLike) -> Float[Array, "4"]:
    """The inverse of `quaternion_to_rotation`, with unit length and w at least zero."""
    r = _as_rotation(rotation)
    twist, trace = axial_vector(r - r.T), jnp.trace(r)
    # This is 4 q qᵀ, and its largest row is the one to trust.
    outer = jnp.block(
        [[1 + trace, twist[None]], [twist[:, None], r + r.T + (1 - trace) * jnp.eye(3)]]
    )
    row = outer[jnp.argmax(jnp.diag(outer))]
    return jnp.where(row[0] < 0, -row, row) / jnp.linalg.norm(row)


def axial_vector(skew: Float[Array, "3 3"]) -> Float[Array, "3"]:
    """The vector whose cross product a skew matrix takes."""
    return jnp.stack([skew[2, 1], skew[0, 2], skew[1, 0]])


def _as_rotation(rotation: ArrayLike) -> Float[Array, "3 3"]:
    rotation = as_floats(rotation)
    require("rotation", rotation, shape=(3, 3))
    return rotation
