"""Optimal control, and feedback."""

from ._direct import Direct
from ._free import Free
from ._guess import Guess
from ._indirect import Collocation, Shooting
from ._loop import (
    AbstractController,
    AbstractExecution,
    AbstractFilter,
    ClosedLoop,
    LoopState,
    Tick,
)
from ._multiphase import MultiphaseProblem
from ._phase import Phase
from ._problem import ControlProblem
from ._rollout import Rollout, rollout
from ._sets import AbstractControlSet, Ball, Box, Unbounded
from ._steering import AbstractSteering, AxialSteering, IdealSteering

__all__ = [
    "AbstractControlSet",
    "AbstractController",
    "AbstractExecution",
    "AbstractFilter",
    "AbstractSteering",
    "AxialSteering",
    "Ball",
    "Box",
    "ClosedLoop",
    "Collocation",
    "ControlProblem",
    "Direct",
    "Free",
    "Guess",
    "IdealSteering",
    "LoopState",
    "MultiphaseProblem",
    "Phase",
    "Rollout",
    "Shooting",
    "Tick",
    "Unbounded",
    "rollout",
]
