"""`[actuator]`."""

from typing import Any, Literal

import numpy as np

from ..planning import AbstractActuator, Impulsive, Thruster
from ._table import Table
from ._units import Acceleration, Force, NonNegative, Positive, Speed, Time

_KEYS = {
    "impulsive": ("axes", "min_delta_v", "max_delta_v", "min_spacing"),
    "thruster": ("axes", "max_acceleration", "thrust", "specific_impulse"),
}
_SI_KEYS = {
    "min_delta_v": "min_delta_v_m_s",
    "max_delta_v": "max_delta_v_m_s",
    "min_spacing": "min_spacing_s",
    "max_acceleration": "max_acceleration_m_s2",
    "thrust": "thrust_n",
    "specific_impulse": "specific_impulse_s",
    "mass": "mass_kg",
}


class ActuatorTable(Table):
    """What steers a craft. Each `type` has keys of its own."""

    type: Literal["impulsive", "thruster"]
    axes: str = "rtn"
    min_delta_v: NonNegative[Speed] = 0.0
    max_delta_v: Positive[Speed] | None = None
    min_spacing: NonNegative[Time] = 0.0
    max_acceleration: Positive[Acceleration] | None = None
    thrust: Positive[Force] | None = None
    specific_impulse: Positive[Time] | None = None

    def check(self) -> None:
        for field in self.given(*type(self).model_fields):
            if field not in ("type", *_KEYS[self.type]):
                raise self.error(field, f'The type "{self.type}" does not use it. Remove it.')
        if self.type == "thruster":
            self.one_of("max_acceleration", "thrust")
            self.one_of("max_acceleration", "specific_impulse", required=False)
            self.together("thrust", "specific_impulse")
        if self.max_delta_v is not None and self.max_delta_v <= self.min_delta_v:
            raise self.error("max_delta_v", f"Must be above {self.key('min_delta_v')}. Raise it.")

    def actuator(self, mass: Any) -> AbstractActuator:
        """`mass` is called for the craft's, kg, only where it is needed."""
        keys = {field: getattr(self, field) for field in _KEYS[self.type]}
        if self.thrust is not None:
            keys["mass"] = mass()
        with self.blame("axes"):
            return (Impulsive if self.type == "impulsive" else Thruster)(**keys)

    @staticmethod
    def write(actuator: AbstractActuator) -> dict[str, Any]:
        """The keys for one craft's actuator, and its `mass_kg` if it has one."""
        if not isinstance(actuator, Impulsive | Thruster):
            return {"type": type(actuator).__name__}
        numbers = {key: vars(actuator).get(field) for field, key in _SI_KEYS.items()}
        return {
            "type": type(actuator).__name__.lower(),
            "axes": "".join(np.array(list("rtn"))[np.asarray(actuator.axes) > 0]),
            **{key: float(value) for key, value in numbers.items() if value is not None},
        }
