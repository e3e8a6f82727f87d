"""Any actuator, under any forces, within any limits: plans, planners and their verification."""

from ._actuator import AbstractActuator, Impulsive, Thruster
from ._ends import InertialState, RelativeElements
from ._keeping.horizon import RecedingHorizonKeeper
from ._keeping.impulsive import ImpulsiveKeeper
from ._keeping.task import AbstractKeeper, Keeping, KeepingErrors, Navigation
from ._limits import AbstractLimit, Separation
from ._plan import Plan
from ._planner import SuccessiveConvexification
from ._sunlight import SimplifiedSun
from ._surfaces import Coating, DragArea, SolarSail
from ._transfer import AbstractPlanner, Proposal, Transfer

__all__ = [
    "AbstractActuator",
    "AbstractKeeper",
    "AbstractLimit",
    "AbstractPlanner",
    "Coating",
    "DragArea",
    "Impulsive",
    "ImpulsiveKeeper",
    "InertialState",
    "Keeping",
    "KeepingErrors",
    "Navigation",
    "Plan",
    "Proposal",
    "RecedingHorizonKeeper",
    "RelativeElements",
    "Separation",
    "SimplifiedSun",
    "SolarSail",
    "SuccessiveConvexification",
    "Thruster",
    "Transfer",
]
