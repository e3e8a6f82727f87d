"""Any actuator, under any forces, within any limits: plans, planners and their verification."""

from ._actuator import AbstractActuator, Impulsive, Thruster
from ._ends import InertialState, RelativeElements
from ._limits import AbstractLimit, Separation
from ._plan import Plan
from ._planner import SuccessiveConvexification
from ._sunlight import SimplifiedSun
from ._surfaces import Coating, DragArea, SolarSail
from ._transfer import AbstractPlanner, Proposal, Transfer

__all__ = [
    "AbstractActuator",
    "AbstractLimit",
    "AbstractPlanner",
    "Coating",
    "DragArea",
    "Impulsive",
    "InertialState",
    "Plan",
    "Proposal",
    "RelativeElements",
    "Separation",
    "SimplifiedSun",
    "SolarSail",
    "SuccessiveConvexification",
    "Thruster",
    "Transfer",
]
