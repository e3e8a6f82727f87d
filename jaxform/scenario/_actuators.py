"""`[actuator]`."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ..control import AbstractSteering
from ..planning import (
    AbstractActuator,
    Coating,
    DragArea,
    Impulsive,
    SimplifiedSun,
    SolarSail,
    Thruster,
)
from ..planning._surfaces import STEERING
from ._table import Table
from ._units import (
    Acceleration,
    Angle,
    Area,
    AreaToMass,
    Force,
    NonNegative,
    Positive,
    Speed,
    Time,
)

AreaRange = tuple[NonNegative[Area], NonNegative[Area]]

_TYPES: dict[str, tuple[type[AbstractActuator], tuple[str, ...]]] = {
    "impulsive": (Impulsive, ("axes", "min_delta_v", "max_delta_v", "min_spacing")),
    "thruster": (Thruster, ("axes", "max_acceleration", "thrust", "specific_impulse")),
    "coating": (
        Coating,
        ("steering", "area_to_mass", "reflectivity_change", "max_acceleration", "sun"),
    ),
    "drag": (DragArea, ("area_range",)),
    "sail": (SolarSail, ("characteristic_acceleration",)),
}
_SI_KEYS = {
    "min_delta_v": "min_delta_v_m_s",
    "max_delta_v": "max_delta_v_m_s",
    "min_spacing": "min_spacing_s",
    "max_acceleration": "max_acceleration_m_s2",
    "thrust": "thrust_n",
    "specific_impulse": "specific_impulse_s",
    "mass": "mass_kg",
    "area_to_mass": "area_to_mass_m2_kg",
    "reflectivity_change": "reflectivity_change",
    "characteristic_acceleration": "characteristic_acceleration_m_s2",
}
_FREE_SAIL = (
    "This sail is an ideal mirror that takes any attitude, and idles edge-on. Remove the key, or "
    'use kind = "sail-establishment" for small tilts about a pointing law.'
)


class SunTable(Table):
    """The angles of a `planning.SimplifiedSun`."""

    in_plane: Angle
    """Where the light travels at the start, clockwise from the radial."""
    out_of_plane: Annotated[Angle, Field(ge=-math.pi / 2, le=math.pi / 2)]
    """Its angle out of the orbit plane."""


def steering_name(steering: AbstractSteering) -> str:
    """A user's own set goes by its class."""
    names = {type(x): name for name, x in STEERING.items()}
    return names.get(type(steering), type(steering).__name__)


def check_area_range(table: Table) -> None:
    if (areas := dict(table)["area_range"]) is not None and areas[0] >= areas[1]:
        raise table.error("area_range", "The second area must be the larger. Write [low, high].")


class ActuatorTable(Table):
    """What steers a craft. Each `type` has keys of its own."""

    unsupported: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("pointing", "cosine_law", "max_tilt_deg", "max_tilt_rad"), _FREE_SAIL
    )

    type: Literal["impulsive", "thruster", "coating", "drag", "sail"]
    """Each type takes only the keys that name it."""
    axes: str = "rtn"
    """Impulsive, thruster: the RTN axes that it can push along, such as `"tn"`."""
    min_delta_v: NonNegative[Speed] = 0.0
    """Impulsive: the least burn."""
    max_delta_v: Positive[Speed] | None = None
    """Impulsive: the greatest burn."""
    min_spacing: NonNegative[Time] = 0.0
    """Impulsive: the least time between two burns."""
    max_acceleration: Positive[Acceleration] | None = None
    """Thruster; or coating, at 1 au."""
    thrust: Positive[Force] | None = None
    """Thruster: in place of the acceleration. It needs a specific impulse and the craft's mass."""
    specific_impulse: Positive[Time] | None = None
    """Thruster: with a thrust, the craft gets lighter by the rocket equation."""
    steering: Literal["full", "one-sided", "sun-pointing", "ideal"] = "full"
    """Coating: the directions in which it can push."""
    area_to_mass: Positive[AreaToMass] | None = None
    """Coating: with `reflectivity_change`, in place of the acceleration."""
    reflectivity_change: Annotated[float, Field(gt=0, le=1)] | None = None
    """Coating: between its two states."""
    sun: SunTable | None = None
    """Coating: a simplified Sun, in place of the real one."""
    area_range: AreaRange | None = None
    """Drag: `[low, high]`. It needs `[atmosphere]` and the craft's mass."""
    characteristic_acceleration: Positive[Acceleration] | None = None
    """Sail: facing the Sun at 1 au."""

    def check(self) -> None:
        for field in self.given(*type(self).model_fields):
            if field not in ("type", *_TYPES[self.type][1]):
                raise self.error(field, f'The type "{self.type}" does not use it. Remove it.')
        pairs = {
            "thruster": ("thrust", "specific_impulse"),
            "coating": ("area_to_mass", "reflectivity_change"),
        }
        if pair := pairs.get(self.type):
            self.one_of("max_acceleration", pair[0])
            self.one_of("max_acceleration", pair[1], required=False)
            self.together(*pair)
        if self.type == "sail":
            self.one_of("characteristic_acceleration")
        check_area_range(self)
        if self.max_delta_v is not None and self.max_delta_v <= self.min_delta_v:
            raise self.error("max_delta_v", f"Must be above {self.key('min_delta_v')}. Raise it.")

    def needs_sun(self) -> bool:
        return self.type == "sail" or (self.type == "coating" and self.sun is None)

    def actuator(self, mass: Callable[[], Any], pressure: float | None = None) -> AbstractActuator:
        """`mass` is called for the craft's, kg, only where it is needed.

        `pressure` is that of sunlight at 1 au, N/m², where the force model does not hold it.
        """
        if self.area_range is not None:
            return DragArea((self.area_range[1] - self.area_range[0]) / 2)
        kind, fields = _TYPES[self.type]
        keys = {field: getattr(self, field) for field in fields}
        if self.thrust is not None:
            keys["mass"] = mass()
        if self.sun is not None:
            keys["sun"] = SimplifiedSun(**dict(self.sun))
        if pressure is not None and self.area_to_mass is not None:
            share = keys.pop("area_to_mass") * keys.pop("reflectivity_change")
            keys["max_acceleration"] = pressure * share
        with self.blame("axes"):
            return kind(**keys)

    @staticmethod
    def write(actuator: AbstractActuator) -> dict[str, Any]:
        """The keys for one craft's actuator, and its `mass_kg` if it has one.

        What no file can state goes by its class's name.
        """
        names = {kind: name for name, (kind, _) in _TYPES.items()}
        if type(actuator) not in names:
            return {"type": type(actuator).__name__}
        keys: dict[str, Any] = {"type": names[type(actuator)]}
        if isinstance(actuator, Impulsive | Thruster):
            keys["axes"] = "".join(np.array(list("rtn"))[np.asarray(actuator.axes) > 0])
        if isinstance(actuator, DragArea):
            keys["area_range_m2"] = actuator._area_range().tolist()
        if isinstance(actuator, Coating):
            keys["steering"] = steering_name(actuator.steering)
            if actuator.sun is not None:
                keys["sun"] = {f"{name}_rad": float(x) for name, x in vars(actuator.sun).items()}
        numbers = {key: vars(actuator).get(field) for field, key in _SI_KEYS.items()}
        return keys | {key: float(value) for key, value in numbers.items() if value is not None}
