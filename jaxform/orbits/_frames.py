"""Frames that travel with a chief.

- RTN: radial (outward), transverse, and normal (along the angular momentum).
- VNB: along the velocity, normal, and binormal (outward on a circle).
- CCSDS LVLH: transverse, against the angular momentum, and towards the centre.

States are position (m) then velocity (m/s). A relative velocity is the one seen in the turning
frame. A rotation matrix acts on a column vector: `rotation @ vector`.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, concrete, require
from ._arrays import as_six, unit

_Axes = Callable[[Array], Float[Array, "3 3"]]
_RTN_TO_CCSDS = np.kron(np.eye(2), [[0, 1, 0], [0, 0, -1], [-1, 0, 0]])


@jax.jit
def _rtn(state: Array) -> Float[Array, "3 3"]:
    radial, normal = unit(state[:3]), unit(jnp.cross(state[:3], state[3:]))
    return jnp.stack([radial, jnp.cross(normal, radial), normal])


@jax.jit
def _vnb(state: Array) -> Float[Array, "3 3"]:
    along, normal = unit(state[3:]), unit(jnp.cross(state[:3], state[3:]))
    return jnp.stack([along, normal, jnp.cross(along, normal)])


def _as_chief(state: ArrayLike) -> Float[Array, "6"]:
    state = as_six("The chief's state", state)
    if concrete(state) and not np.any(np.cross(np.asarray(state)[:3], np.asarray(state)[3:])):
        raise InputError(
            "The chief has no angular momentum, so its orbital frame is undefined. "
            "Give its inertial state, not a relative one."
        )
    return state


def _as_acceleration(acceleration: ArrayLike | None) -> Float[Array, "3"]:
    acceleration = as_floats(np.zeros(3) if acceleration is None else acceleration)
    require("chief_acceleration", acceleration, shape=(3,))
    return acceleration


def _rotation_and_rate(axes: _Axes, chief: Array, acceleration: Array) -> tuple[Array, Array]:
    return jax.jvp(axes, (chief,), (jnp.concatenate([chief[3:], acceleration]),))


@partial(jax.jit, static_argnums=0)
def _into(axes: _Axes, chief: Array, deputy: Array, acceleration: Array) -> Float[Array, "6"]:
    rotation, rate = _rotation_and_rate(axes, chief, acceleration)
    position, velocity = jnp.split(deputy - chief, 2)
    return jnp.concatenate([rotation @ position, rotation @ velocity + rate @ position])


@partial(jax.jit, static_argnums=0)
def _out_of(axes: _Axes, chief: Array, relative: Array, acceleration: Array) -> Float[Array, "6"]:
    rotation, rate = _rotation_and_rate(axes, chief, acceleration)
    position, velocity = jnp.split(relative, 2)
    return chief + jnp.concatenate([position @ rotation, velocity @ rotation + position @ rate])


def rotation_inertial_to_rtn(state: ArrayLike) -> Float[Array, "3 3"]:
    """The matrix whose rows are the radial, transverse and normal axes of an inertial state."""
    return _rtn(_as_chief(state))


def rotation_rtn_to_inertial(state: ArrayLike) -> Float[Array, "3 3"]:
    """The inverse of `rotation_inertial_to_rtn`."""
    return rotation_inertial_to_rtn(state).T


def rotation_inertial_to_vnb(state: ArrayLike) -> Float[Array, "3 3"]:
    """The matrix whose rows are the velocity, normal and binormal axes of an inertial state."""
    return _vnb(_as_chief(state))


def rotation_vnb_to_inertial(state: ArrayLike) -> Float[Array, "3 3"]:
    """The inverse of `rotation_inertial_to_vnb`."""
    return rotation_inertial_to_vnb(state).T


def state_inertial_to_rtn(
    chief: ArrayLike, deputy: ArrayLike, chief_acceleration: ArrayLike | None = None
) -> Float[Array, "6"]:
    """The deputy's state relative to the chief, in the chief's turning RTN frame.

    **Arguments:**

    - `chief`, `deputy`: inertial states, shape (6,).
    - `chief_acceleration`: inertial, m/s², shape (3,). Its part out of the orbit plane (from J2,
        say) rolls the frame about the radial axis. Without it, the plane is taken as fixed.
    """
    acceleration = _as_acceleration(chief_acceleration)
    return _into(_rtn, _as_chief(chief), as_six("deputy", deputy), acceleration)


def state_rtn_to_inertial(
    chief: ArrayLike, relative: ArrayLike, chief_acceleration: ArrayLike | None = None
) -> Float[Array, "6"]:
    """The deputy's inertial state: the inverse of `state_inertial_to_rtn`."""
    acceleration = _as_acceleration(chief_acceleration)
    return _out_of(_rtn, _as_chief(chief), as_six("relative", relative), acceleration)


def state_inertial_to_vnb(
    chief: ArrayLike, deputy: ArrayLike, chief_acceleration: ArrayLike
) -> Float[Array, "6"]:
    """The deputy's state relative to the chief, in the chief's turning VNB frame.

    This frame turns with the velocity, so it needs the chief's whole inertial acceleration
    (m/s²), central gravity included.
    """
    acceleration = _as_acceleration(chief_acceleration)
    return _into(_vnb, _as_chief(chief), as_six("deputy", deputy), acceleration)


def state_vnb_to_inertial(
    chief: ArrayLike, relative: ArrayLike, chief_acceleration: ArrayLike
) -> Float[Array, "6"]:
    """The deputy's inertial state: the inverse of `state_inertial_to_vnb`."""
    acceleration = _as_acceleration(chief_acceleration)
    return _out_of(_vnb, _as_chief(chief), as_six("relative", relative), acceleration)


def state_rtn_to_ccsds_lvlh(relative: ArrayLike) -> Float[Array, "6"]:
    """An RTN state in the LVLH frame of CCSDS messages: (R, T, N) becomes (T, -N, -R)."""
    return jnp.matmul(_RTN_TO_CCSDS, as_six("relative", relative))


def state_ccsds_lvlh_to_rtn(relative: ArrayLike) -> Float[Array, "6"]:
    """The inverse of `state_rtn_to_ccsds_lvlh`."""
    return jnp.matmul(_RTN_TO_CCSDS.T, as_six("relative", relative))
