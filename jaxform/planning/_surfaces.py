"""Actuators that use no propellant: a coating, a solar sail and a drag area."""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from .._core import Disturbance, InputError, as_floats, require
from ..control._steering import (
    AbstractSteering,
    AxialSteering,
    IdealSteering,
    OneSidedSailSteering,
    TwoSidedSailSteering,
)
from ..forces._model import ForceModel
from ..numerics._vectors import apply, dot
from ..orbits._constants import SOLAR_PRESSURE
from ..spacecraft import Sphere
from ._actuator import AbstractActuator, Surroundings, each_craft, optional, turned
from ._effectors import ShownArea
from ._sunlight import AbstractSun, RealLight

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]

STEERING: dict[str, AbstractSteering] = {
    "full": TwoSidedSailSteering(),
    "one-sided": OneSidedSailSteering(),
    "sun-pointing": AxialSteering(),
    "ideal": IdealSteering(),
}
_MIRRORS = (OneSidedSailSteering, TwoSidedSailSteering)
# Beside propellant, a second of full use counts as this delta-v, m/s: enough to settle ties.
PRICE_BESIDE_PROPELLANT = 1e-9


class _Light(NamedTuple):
    light: Any  # called as a `RealLight` is
    pressure: Scalar  # at 1 au, N/m²


class AbstractSurfaceActuator(AbstractActuator):
    """One that acts through the problem's own light or air. Its cost is seconds of full use."""

    cost_unit: ClassVar[str] = "s"
    _on_surface: ClassVar[bool] = True

    _surroundings: eqx.AbstractVar[Any]

    def limit(self, spent: Scalar) -> Scalar:
        return jnp.ones(())

    def price(self) -> Scalar:
        return self._bound()[1]

    @abc.abstractmethod
    def _medium(self, forces: ForceModel, chief: Float[Array, "6"]) -> PyTree:
        """The light or the air. It raises `InputError` if the model lacks it."""

    def _needs(self, surroundings: Surroundings) -> PyTree:
        price = PRICE_BESIDE_PROPELLANT if surroundings.propellant else 1.0
        return self._medium(surroundings.forces, surroundings.chief), jnp.full((), price, float)

    def _given(self, needs: PyTree) -> Self:
        return eqx.tree_at(lambda x: x._surroundings, self, needs, is_leaf=lambda x: x is None)

    def _bound(self) -> tuple[Any, Scalar]:
        if self._surroundings is None:
            raise InputError(
                f"A {type(self).__name__} acts through the forces of a problem. Give it to "
                "jf.ReconfigurationProblem as its actuator."
            )
        return self._surroundings


def _real_light(actuator: AbstractActuator, forces: ForceModel) -> RealLight:
    if forces.sky is None:
        raise InputError(
            f"A {type(actuator).__name__} steers by sunlight, and the forces do not say where the "
            "Sun is. Give forces=jf.ForceModel(sky=jf.environment.Sky(epoch, duration))."
        )
    return RealLight(forces.sky, forces.shadow)


def _mirror_throttle(command: Float[Array, "3 *rows"]) -> Float[Array, "*rows"]:
    """The u of a command u cos²(cone) n. One too faint to have a direction has none."""
    square = command[0] ** 2 + command[1] ** 2 + command[2] ** 2
    lit = command[0] ** 2 > 1e-200
    return jnp.where(lit, jnp.where(lit, square, 1) ** 1.5 / jnp.where(lit, command[0] ** 2, 1), 0)


def _mispointed_mirror(
    errors: Disturbance, position: Vector, velocity: Vector, frame: Array, command: Vector
) -> Vector:
    """u cos²(cone) n, inertial, once the error of attitude has turned n and so changed the cone."""
    square = dot(command, command)
    normal = apply(frame, command) / jnp.sqrt(jnp.where(square > 0, square, 1))
    normal = turned(errors, position, velocity, normal)
    cosine = dot(normal, frame[:, 0])
    return _mirror_throttle(command) * jnp.sign(command[0]) * cosine * jnp.abs(cosine) * normal


def _mirror_settings(commands: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The signed throttle, and the cone and clock angles of the normal that faces from the Sun."""
    side = np.where(commands[:, 0] < 0, -1.0, 1.0)
    x, y, z = side * commands.T
    throttle = (x**2 + y**2 + z**2) ** 1.5 / np.maximum(x**2, 1e-300)
    return side * np.minimum(throttle, 1), np.arctan2(np.hypot(y, z), x), np.arctan2(z, y)


class Coating(AbstractSurfaceActuator):
    """An electrochromic coating: a flat surface that changes its reflectivity.

    With a throttle u, and the surface's normal n at a cone angle to the light, it adds

        a = u a₀ S cos²(cone) n,    a₀ = P (A / m) Δρ

    to whatever the force model gives the craft. P is the model's pressure of sunlight at 1 au, and
    S the share of that which reaches the craft, by the model's sky and shadow. A command is
    u cos²(cone) n in the Sun's frame: x along the light, z nearest the ecliptic's north pole.
    Each number is one for all craft, or one for each.

    **Arguments:**

    - `max_acceleration`: a₀, m/s². Or else both of:
    - `area_to_mass`, `reflectivity_change`: A / m in m²/kg, and Δρ from 0 to 1.
    - `steering`: `"full"` for u from -1 to 1, `"one-sided"` for 0 to 1, `"sun-pointing"` for
        n along the light, `"ideal"` for a₀ S in any direction, or a `control.AbstractSteering`.
    - `sun`: a `SimplifiedSun`, in place of the real one.
    """

    steering: AbstractSteering
    max_acceleration: Scalar | None = each_craft(authority="max_acceleration_m_s2")
    area_to_mass: Scalar | None = each_craft(authority="area_to_mass_m2_kg")
    reflectivity_change: Scalar | None = each_craft()
    sun: AbstractSun | None  # type: ignore[misc]
    _surroundings: Any = eqx.field(repr=False)

    def __init__(
        self,
        max_acceleration: ArrayLike | None = None,
        *,
        area_to_mass: ArrayLike | None = None,
        reflectivity_change: ArrayLike | None = None,
        steering: str | AbstractSteering = "full",
        sun: AbstractSun | None = None,
    ) -> None:
        parts = (area_to_mass, reflectivity_change)
        if any((x is None) == (max_acceleration is None) for x in parts):
            raise InputError(
                "Give either max_acceleration, or area_to_mass and reflectivity_change."
            )
        found = STEERING.get(steering) if isinstance(steering, str) else steering
        if not isinstance(found, AbstractSteering) or not 1 <= found.size <= 3:
            raise InputError(
                f"steering must be one of {', '.join(map(repr, STEERING))}, or an "
                f"AbstractSteering of up to 3 components, not {steering!r}."
            )
        if not isinstance(sun, AbstractSun | None):
            raise InputError(f"sun must be a SimplifiedSun or None, not {type(sun).__name__}.")
        self.steering, self.sun, self._surroundings = found, sun, None
        self.max_acceleration = optional("max_acceleration", max_acceleration)
        self.area_to_mass = optional("area_to_mass", area_to_mass)
        self.reflectivity_change = optional("reflectivity_change", reflectivity_change)
        if self.reflectivity_change is not None:
            require("reflectivity_change", self.reflectivity_change, lambda x: x <= 1, "at most 1")

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return self.sun is not None and self.sun.smooth

    @property
    def columns(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("coating_x", "coating_y", "coating_z")[: self.steering.size]

    def acceleration(self, t: Scalar, position: Vector, velocity: Vector, command: Array) -> Vector:
        strength, frame = self._lit(t, position, velocity)
        return strength * apply(frame, jnp.pad(command, (0, 3 - len(command))))

    def _lit(self, t: Scalar, position: Vector, velocity: Vector) -> tuple[Scalar, Array]:
        light, pressure = self._bound()[0]
        share, frame = light(t, position, velocity)
        if self.area_to_mass is None or self.reflectivity_change is None:
            return share * self.max_acceleration, frame
        return share * pressure * self.area_to_mass * self.reflectivity_change, frame

    def _medium(self, forces: ForceModel, chief: Float[Array, "6"]) -> _Light:
        pressure = as_floats(SOLAR_PRESSURE) if forces.radiation is None else forces.radiation
        if self.sun is None:
            return _Light(_real_light(self, forces), pressure)
        return _Light(self.sun._about(chief, forces.body), pressure)

    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        strength, frame = self._lit(t, position, velocity)
        command = jnp.pad(command, (0, 3 - len(command)))
        if isinstance(self.steering, (*_MIRRORS, AxialSteering)):
            direction = _mispointed_mirror(errors, position, velocity, frame, command)
        else:
            direction = turned(errors, position, velocity, apply(frame, command))
        return (1 + errors.reflectivity) * strength * direction

    def _throttle_of(self, points: Array) -> Array:
        if isinstance(self.steering, _MIRRORS):
            return _mirror_throttle(points)
        return jnp.ones(points.shape[1:])

    def _settings(self, commands: np.ndarray) -> dict[str, np.ndarray]:
        if not isinstance(self.steering, (*_MIRRORS, AxialSteering)):
            return super()._settings(commands)
        settings = _mirror_settings(np.pad(commands, ((0, 0), (0, 3 - self.steering.size))))
        return dict(zip(("throttle", "cone_rad", "clock_rad"), settings, strict=True))


class SolarSail(AbstractSurfaceActuator):
    """A flat, ideal mirror that can be turned at will. It cannot push towards the Sun.

    With its normal n at a cone angle to the light, it adds a = a₀ S cos²(cone) n to whatever the
    force model gives the craft, as `forces.IdealSail` does. S is the share of the light at 1 au
    that reaches it, by the model's sky and shadow. It is idle edge-on, and a plan turns it there
    and back at once. A command is cos²(cone) n in the Sun's frame: x along the light, z nearest
    the ecliptic's north pole.

    **Arguments:**

    - `characteristic_acceleration`: a₀, m/s²; one for all craft, or one for each.
    """

    steering: ClassVar[AbstractSteering] = OneSidedSailSteering()  # type: ignore[misc]
    columns: ClassVar[tuple[str, ...]] = ("sail_x", "sail_y", "sail_z")
    smooth: ClassVar[bool] = False
    throttles: ClassVar[bool] = False

    characteristic_acceleration: Scalar = each_craft(authority="characteristic_acceleration_m_s2")
    _surroundings: Any = eqx.field(repr=False)

    def __init__(self, characteristic_acceleration: ArrayLike) -> None:
        self.characteristic_acceleration = as_floats(characteristic_acceleration)
        strength, self._surroundings = self.characteristic_acceleration, None
        require("characteristic_acceleration", strength, lambda x: x > 0, "positive")

    def acceleration(self, t: Scalar, position: Vector, velocity: Vector, command: Array) -> Vector:
        share, frame = self._bound()[0](t, position, velocity)
        return self.characteristic_acceleration * share * apply(frame, command)

    def _medium(self, forces: ForceModel, chief: Float[Array, "6"]) -> RealLight:
        return _real_light(self, forces)

    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        share, frame = self._bound()[0](t, position, velocity)
        direction = _mispointed_mirror(errors, position, velocity, frame, command)
        return (1 + errors.reflectivity) * self.characteristic_acceleration * share * direction

    def _throttle_of(self, points: Array) -> Array:
        return _mirror_throttle(points)

    def _settings(self, commands: np.ndarray) -> dict[str, np.ndarray]:
        _, cone, clock = _mirror_settings(commands)
        return {"sail_cone_rad": cone, "sail_clock_rad": clock}


class DragArea(AbstractSurfaceActuator):
    """Differential drag: a craft that shows the flow more or less area, by turning or by flaps.

    The force model's `spacecraft.Sphere` holds the area A that the craft shows when idle. A command
    u from -1 to 1 makes it A + u `swing`, and so adds

        a = -½ density (cd u swing / m) |v| v

    for the velocity v through the model's air. If the model has radiation, that changes with the
    area too. The chief keeps its own area, so a craft needs room on both sides of the chief's
    ballistic coefficient. Drag has almost no part across the orbit plane.

    **Arguments:**

    - `swing`: half the range of the area, m², at most A; one for all craft, or one for each.
    """

    steering: ClassVar[AbstractSteering] = AxialSteering()  # type: ignore[misc]
    columns: ClassVar[tuple[str, ...]] = ("area_swing",)
    smooth: ClassVar[bool] = False

    swing: Scalar = each_craft()
    _surroundings: Any = eqx.field(repr=False)

    def __init__(self, swing: ArrayLike) -> None:
        self.swing, self._surroundings = as_floats(swing), None
        require("swing", self.swing, lambda x: x > 0, "positive")

    def acceleration(self, t: Scalar, position: Vector, velocity: Vector, command: Array) -> Vector:
        # Light and air act in proportion to the area, so a change of area adds its own force.
        return self._bound()[0].acceleration(t, position, velocity, self.swing * command)

    def _idle_area(self) -> Scalar:
        return self._bound()[0].forces.craft.area

    def _area_range(self) -> np.ndarray:
        """One craft's. Host only."""
        return float(self._idle_area()) + float(self.swing) * np.array([-1.0, 1.0])

    def _medium(self, forces: ForceModel, chief: Float[Array, "6"]) -> ShownArea:
        if forces.atmosphere is None:
            raise InputError(
                "A DragArea steers by drag, and the forces have no air. Give jf.ForceModel an "
                "atmosphere, a sky and a craft."
            )
        if not isinstance(forces.craft, Sphere):
            raise InputError(
                "A DragArea varies the one area of a spacecraft.Sphere, but the forces' craft is "
                f"a {type(forces.craft).__name__}. Give a Sphere with the middle of the range."
            )
        return ShownArea(forces)

    def _acceleration_under(
        self, errors: Disturbance, t: Scalar, position: Vector, velocity: Vector, command: Array
    ) -> Vector:
        shown, change = self._bound()[0], self.swing * command
        return shown._acceleration_under(errors, t, position, velocity, change)

    def _settings(self, commands: np.ndarray) -> dict[str, np.ndarray]:
        return {"area_m2": float(self._idle_area()) + float(self.swing) * commands[:, 0]}
