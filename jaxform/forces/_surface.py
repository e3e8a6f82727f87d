"""The forces of light and air on a craft's surface."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import InputError, craft_field, float_field, require
from ..environment import AbstractAtmosphere, AbstractShadow, ConicalShadow, Sky
from ..environment._daily import warn_of
from ..numerics._vectors import cross, dot, length
from ..orbits._constants import AU, SOLAR_PRESSURE
from ..spacecraft import AbstractAttitude, AbstractSurface
from ._base import AbstractForce, Scalar, Vector

EARTH_RATE = 7.292115146706979e-5  # rad/s


def _require_parts(force: eqx.Module, **classes: type) -> None:
    for name, kind in classes.items():
        if not isinstance(getattr(force, name), kind):
            given = type(getattr(force, name)).__name__
            raise InputError(
                f"{name} must be a {kind.__name__.removeprefix('Abstract')}, not {given}."
            )


def _sunlight(
    sky: Sky, shadow: AbstractShadow | None, t: Scalar, position: Vector
) -> tuple[Scalar, Vector]:
    """The light at a craft as a share of that at 1 au, and the unit vector towards the Sun."""
    sun = sky.sun(t)
    inverse = 1 / length(sun - position)
    share = 1.0 if shadow is None else shadow(position, sun)
    return share * (AU * inverse) ** 2, (sun - position) * inverse


class Radiation(AbstractForce):
    """The pressure of sunlight.

    **Attributes:**

    - `sky`: for the Sun.
    - `craft`: a `spacecraft.Sphere`, `Panels` or other surface.
    - `pressure`: at 1 au, N/m².
    - `shadow`: conical by default; `None` for none.
    """

    sky: Sky
    craft: AbstractSurface
    pressure: Scalar = float_field(default=SOLAR_PRESSURE)
    shadow: AbstractShadow | None = eqx.field(default_factory=ConicalShadow)

    def __check_init__(self) -> None:
        _require_parts(self, sky=Sky, craft=AbstractSurface)
        require("pressure", self.pressure, lambda x: x >= 0, "at least zero", shape=())

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        light, sunward = _sunlight(self.sky, self.shadow, t, position)
        return self.pressure * light * self.craft.light_area(t, position, velocity, sunward)

    def span(self) -> Float[Array, "2"]:
        return self.sky.span


class IdealSail(AbstractForce):
    """A perfect mirror on both sides, with its normal along the body's x axis.

    **Attributes:**

    - `sky`: for the Sun.
    - `characteristic_acceleration`: when it faces the Sun at 1 au, m/s²; one, or one per craft.
    - `attitude`: a pointing law; by default the sail faces the Sun.
    - `shadow`: conical by default; `None` for none.
    """

    sky: Sky
    characteristic_acceleration: Scalar = craft_field()
    attitude: AbstractAttitude | None = None
    shadow: AbstractShadow | None = eqx.field(default_factory=ConicalShadow)

    def __check_init__(self) -> None:
        _require_parts(self, sky=Sky)
        strength = self.characteristic_acceleration
        require("characteristic_acceleration", strength, lambda x: x >= 0, "at least zero")

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        light, sunward = _sunlight(self.sky, self.shadow, t, position)
        normal = sunward if self.attitude is None else self.attitude(t, position, velocity)[:, 0]
        cosine = dot(normal, sunward)
        return -self.characteristic_acceleration * light * cosine * jnp.abs(cosine) * normal

    def span(self) -> Float[Array, "2"]:
        return self.sky.span


class Drag(AbstractForce):
    """Drag in air that turns with the Earth. There is no lift and no wind.

    **Attributes:**

    - `sky`: for the Earth's pole and the Sun.
    - `craft`: a `spacecraft.Sphere`, `Panels` or other surface.
    - `atmosphere`: from `jf.environment`.
    """

    sky: Sky
    craft: AbstractSurface
    atmosphere: AbstractAtmosphere

    def __check_init__(self) -> None:
        _require_parts(self, sky=Sky, craft=AbstractSurface, atmosphere=AbstractAtmosphere)
        warn_of(self.atmosphere._cautions(self.sky))

    def __call__(self, t: Scalar, position: Vector, velocity: Vector) -> Vector:
        flow = velocity - EARTH_RATE * cross(self.sky.pole(t), position)
        speed = jnp.sqrt(dot(flow, flow) + 1e-200)
        area = self.craft.drag_area(t, position, velocity, flow / speed)
        return -0.5 * area * self.atmosphere.density(self.sky, t, position) * speed * flow

    def span(self) -> Float[Array, "2"]:
        return self.sky.span
