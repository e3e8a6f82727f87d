"""What a craft shows to the light and to the air."""

import abc
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import InputError, as_floats, craft_field, float_field, require
from ..numerics._vectors import apply, dot
from ._attitude import AbstractAttitude, OrbitPointing, Scalar, Vector


class AbstractSurface(eqx.Module):
    """A craft's outside. Both methods take inertial vectors, and return areas over mass, m²/kg."""

    @abc.abstractmethod
    def light_area(self, t: Scalar, position: Vector, velocity: Vector, sunward: Vector) -> Vector:
        """The acceleration per unit of pressure, with the Sun along the unit vector `sunward`."""

    @abc.abstractmethod
    def drag_area(self, t: Scalar, position: Vector, velocity: Vector, heading: Vector) -> Scalar:
        """The drag coefficient times the area seen from the unit vector `heading`, over mass."""


def _require_each(name: str, value: Array, rank: int, *, zero: bool = True) -> None:
    if value.ndim not in (rank, rank + 1):
        raise InputError(
            f"{name} must be given once or for each craft, but has shape {value.shape}."
        )
    require(
        name, value, lambda x: x >= 0 if zero else x > 0, "at least zero" if zero else "positive"
    )


class Sphere(AbstractSurface):
    """A craft that looks the same from every side. Each field is one number, or one per craft.

    **Attributes:**

    - `mass`, `area`: kg, and the cross-section in m².
    - `cr`, `cd`: the coefficients of radiation pressure (1 for a black body) and of drag.
    """

    mass: Scalar = craft_field()
    area: Scalar = craft_field()
    cr: Scalar = craft_field(default=1.0)
    cd: Scalar = craft_field(default=2.2)

    def __check_init__(self) -> None:
        for name in ("mass", "area", "cr", "cd"):
            _require_each(name, getattr(self, name), 0, zero=name != "mass")

    def light_area(self, t: Scalar, position: Vector, velocity: Vector, sunward: Vector) -> Vector:
        return -self.cr * self.area / self.mass * sunward

    def drag_area(self, t: Scalar, position: Vector, velocity: Vector, heading: Vector) -> Scalar:
        return self.cd * self.area / self.mass


class Panels(AbstractSurface):
    """One-sided flat faces that turn with the craft and do not shade each other.

    All fields but `normals` may have a leading axis of craft.

    **Attributes:**

    - `mass`: kg.
    - `areas`: m², shape (face,).
    - `normals`: outward unit vectors in body axes, shape (face, 3).
    - `attitude`: the pointing law; by default the local orbital frame.
    - `specular`, `diffuse`: the shares of the light that are mirrored and scattered, as one number
        or one per face. The rest is absorbed.
    - `cd`: the drag coefficient, on the area seen along the flow.
    """

    mass: Scalar = craft_field()
    areas: Float[Array, " face"] = craft_field(ndim=1)
    normals: Float[Array, "face 3"] = float_field()
    attitude: AbstractAttitude = eqx.field(default_factory=OrbitPointing)
    specular: Float[Array, " #face"] = craft_field(ndim=1, default=0.0)
    diffuse: Float[Array, " #face"] = craft_field(ndim=1, default=0.0)
    cd: Scalar = craft_field(default=2.2)

    def __check_init__(self) -> None:
        _require_each("mass", self.mass, 0, zero=False)
        _require_each("areas", self.areas, 1)
        _require_each("cd", self.cd, 0)
        faces = self.areas.shape[-1]
        unit_length = lambda n: np.abs(np.linalg.norm(n, axis=1) - 1) < 1e-6  # noqa: E731
        require("normals", self.normals, unit_length, "unit vectors", shape=(faces, 3))
        for name, share in (("specular", self.specular), ("diffuse", self.diffuse)):
            if share.ndim > 2 or share.shape[-1:] not in ((), (1,), (faces,)):
                raise InputError(
                    f"{name} must be one number, or one for each of the {faces} faces."
                )
            require(name, share, lambda x: (x >= 0) & (x <= 1), "from 0 to 1")
        reflected = jnp.add(*jnp.broadcast_arrays(self.specular, self.diffuse))
        require("specular + diffuse", reflected, lambda x: x <= 1 + 1e-12, "at most 1")
        if not isinstance(self.attitude, AbstractAttitude):
            raise InputError("attitude must be a pointing law, such as spacecraft.OrbitPointing().")

    @classmethod
    def box(cls, mass: ArrayLike, areas: ArrayLike | Sequence[Any], **options: Any) -> "Panels":
        """Six faces: each of three `areas` on both sides of the body's x, y and z axis."""
        areas = as_floats(areas)
        if areas.shape[-1:] != (3,):
            raise InputError(f"A box has three areas, not shape {areas.shape}.")
        _require_each("areas", areas, 1)
        normals = as_floats(np.vstack([np.eye(3), -np.eye(3)]))
        return cls(as_floats(mass), jnp.concatenate([areas, areas], axis=-1), normals, **options)

    def _facing(self, axes: Array, direction: Vector) -> Float[Array, " face"]:
        """Each face's cosine to an inertial direction, or zero if it is turned away."""
        return jnp.maximum(dot(self.normals.T, apply(axes.T, direction)[:, None]), 0)

    def light_area(self, t: Scalar, position: Vector, velocity: Vector, sunward: Vector) -> Vector:
        axes = self.attitude(t, position, velocity)
        cosines = self._facing(axes, sunward)
        lit = self.areas * cosines / self.mass
        pressed = 2 * lit * (self.specular * cosines + self.diffuse / 3)
        in_body = jnp.sum(pressed[:, None] * self.normals, axis=0)
        return -jnp.sum(lit * (1 - self.specular)) * sunward - apply(axes, in_body)

    def drag_area(self, t: Scalar, position: Vector, velocity: Vector, heading: Vector) -> Scalar:
        cosines = self._facing(self.attitude(t, position, velocity), heading)
        return self.cd * jnp.sum(self.areas * cosines) / self.mass
