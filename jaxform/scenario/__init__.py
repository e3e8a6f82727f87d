"""The parts from which each mission declares its scenario file. `jf.load` is the way in."""

from ..forces._model import ForceModel
from ._document import override, parse_setting, read_document
from ._fleet import Fleet, FleetScenario, FleetTable
from ._forces import AtmosphereTable, ForcesTable
from ._orbit import OrbitTable
from ._shared import CraftTable, EarthTable, StateTable, UtcEpoch
from ._spacecraft import SpacecraftTable
from ._table import Scenario, Table
from ._units import (
    Acceleration,
    Angle,
    Area,
    AreaToMass,
    Density,
    Flux,
    Force,
    Fraction,
    GravitationalParameter,
    Inertia,
    Length,
    Mass,
    NonNegative,
    Positive,
    Speed,
    Time,
    Torque,
    Vector,
)
from ._validate import match_choice, suggestion, validate

__all__ = [
    "Acceleration",
    "Angle",
    "Area",
    "AreaToMass",
    "AtmosphereTable",
    "CraftTable",
    "Density",
    "EarthTable",
    "Fleet",
    "FleetScenario",
    "FleetTable",
    "Flux",
    "Force",
    "ForceModel",
    "ForcesTable",
    "Fraction",
    "GravitationalParameter",
    "Inertia",
    "Length",
    "Mass",
    "NonNegative",
    "OrbitTable",
    "Positive",
    "Scenario",
    "SpacecraftTable",
    "Speed",
    "StateTable",
    "Table",
    "Time",
    "Torque",
    "UtcEpoch",
    "Vector",
    "match_choice",
    "override",
    "parse_setting",
    "read_document",
    "suggestion",
    "validate",
]
