"""Optimal steering of control-affine systems, by the indirect method and with no guess."""

from .derivative import steer
from .fleet import Fleet, FleetPlan
from .law import Plan, sample_times
from .sets import (
    AbstractSteering,
    AxialSteering,
    IdealSteering,
    OneSidedSailSteering,
    TwoSidedSailSteering,
)
from .system import AbstractSteeredSystem, Objective, Transfer

__all__ = [
    "AbstractSteeredSystem",
    "AbstractSteering",
    "AxialSteering",
    "Fleet",
    "FleetPlan",
    "IdealSteering",
    "Objective",
    "OneSidedSailSteering",
    "Plan",
    "Transfer",
    "TwoSidedSailSteering",
    "sample_times",
    "steer",
]
