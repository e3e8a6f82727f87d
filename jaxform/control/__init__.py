"""Optimal control."""

from ._direct import Direct
from ._free import Free
from ._guess import Guess
from ._indirect import Collocation, Shooting
from ._multiphase import MultiphaseProblem
from ._phase import Phase
from ._problem import ControlProblem
from ._rollout import Rollout, rollout
from ._sets import AbstractControlSet, Ball, Box, Unbounded
from ._steering import AbstractSteering, AxialSteering, IdealSteering

__all__ = [
    "AbstractControlSet",
    "AbstractSteering",
    "AxialSteering",
    "Ball",
    "Box",
    "Collocation",
    "ControlProblem",
    "Direct",
    "Free",
    "Guess",
    "IdealSteering",
    "MultiphaseProblem",
    "Phase",
    "Rollout",
    "Shooting",
    "Unbounded",
    "rollout",
]
