"""Pointing laws, and the rates and torques that they take."""

import abc
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, craft_field, require
from ..environment import Sky
from ..numerics._vectors import apply, cross, unit
from ._rotations import axial_vector, euler_to_rotation

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]
Rotation = Float[Array, "3 3"]
Acceleration = Callable[[Scalar, Vector, Vector], Vector]

_OBLIQUITY = np.radians(23.4392794)
_ECLIPTIC_POLE = np.array([0.0, -np.sin(_OBLIQUITY), np.cos(_OBLIQUITY)])


class AbstractAttitude(eqx.Module):
    """How a craft points. Subclass it and write `__call__`."""

    @abc.abstractmethod
    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Rotation:
        """The body's axes, as the columns of a matrix, in the inertial frame."""


class InertialPointing(AbstractAttitude):
    """Body axes along the inertial ones. Wrap it in `Turned` for any other fixed attitude."""

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Rotation:
        return jnp.eye(3)


class OrbitPointing(AbstractAttitude):
    """The local orbital frame: x along-track, y along the orbit normal, z radially outwards."""

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Rotation:
        radial, normal = unit(position), unit(cross(position, velocity))
        return jnp.stack([cross(normal, radial), normal, radial], axis=1)


class VelocityPointing(AbstractAttitude):
    """The VNB frame: x along the velocity, y along the orbit normal, z outwards."""

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Rotation:
        along, normal = unit(velocity), unit(cross(position, velocity))
        return jnp.stack([along, normal, cross(along, normal)], axis=1)


class SunPointing(AbstractAttitude):
    """x towards the Sun, and z as near to the ecliptic's north pole as that allows."""

    sky: Sky

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Rotation:
        sunward = unit(self.sky.sun(t) - position)
        side = unit(cross(jnp.asarray(_ECLIPTIC_POLE), sunward))
        return jnp.stack([sunward, side, cross(sunward, side)], axis=1)


class Turned(AbstractAttitude):
    """Another law, turned by (roll, pitch, yaw) `angles` in radians, for all craft or each."""

    base: AbstractAttitude
    angles: Vector = craft_field(ndim=1)

    def __check_init__(self) -> None:
        require("angles", self.angles)
        if self.angles.ndim not in (1, 2) or self.angles.shape[-1] != 3:
            raise InputError(f"angles must have shape (3,) or (craft, 3), not {self.angles.shape}.")

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Rotation:
        return apply(self.base(t, position, velocity), euler_to_rotation(self.angles))


def _along_flight(
    function: Callable[[Scalar, Vector, Vector], Array], acceleration: Acceleration, *point: Array
) -> tuple[Array, Array]:
    """A function of time and state, and its rate of change as the craft flies on."""
    return jax.jvp(function, point, (jnp.ones(()), point[2], acceleration(*point)))


def body_rates(
    attitude: AbstractAttitude, acceleration: Acceleration, t: ArrayLike, state: ArrayLike
) -> Vector:
    """The angular velocity in body axes, rad/s, of one craft at an inertial `state`.

    `acceleration` is the force under which it flies, because a local frame turns with that too.
    """
    position, velocity = jnp.split(as_floats(state), 2)
    axes, change = _along_flight(attitude, acceleration, as_floats(t), position, velocity)
    return axial_vector(apply(axes.T, change))


def torque(
    attitude: AbstractAttitude,
    acceleration: Acceleration,
    inertia: ArrayLike,
    t: ArrayLike,
    state: ArrayLike,
) -> Vector:
    """The torque in body axes, N m, that holds a craft to its law, by Euler's equation.

    `inertia` is the three principal moments along the body's axes or the whole tensor, in kg m².
    The other arguments are those of `body_rates`.
    """
    inertia = as_floats(inertia)
    require_inertia(inertia)
    tensor = jnp.diag(inertia) if inertia.ndim == 1 else inertia

    def rates(t: Scalar, position: Vector, velocity: Vector) -> Vector:
        return body_rates(attitude, acceleration, t, jnp.concatenate([position, velocity]))

    spin, change = _along_flight(rates, acceleration, as_floats(t), *jnp.split(as_floats(state), 2))
    return apply(tensor, change) + cross(spin, apply(tensor, spin))


def require_inertia(inertia: Array) -> None:
    """Refuse moments of inertia that no body can have."""
    if inertia.shape not in ((3,), (3, 3)):
        raise InputError(f"inertia must have shape (3,) or (3, 3), not {inertia.shape}.")

    def possible(inertia: np.ndarray) -> bool:
        tensor = np.diag(inertia) if inertia.ndim == 1 else inertia
        least, middle, greatest = np.linalg.eigvalsh(tensor)
        return (
            np.allclose(tensor, tensor.T) and least > 0 and least + middle >= greatest * (1 - 1e-9)
        )

    require("inertia", inertia, possible, "positive, with no moment above the sum of the other two")
