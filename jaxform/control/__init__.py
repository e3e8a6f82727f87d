"""Optimal control."""

from ._direct import Direct
from ._free import Free
from ._indirect import Collocation, Shooting
from ._problem import ControlProblem
from ._rollout import Rollout, rollout
from ._sets import AbstractControlSet, Ball, Box, Unbounded
from ._steering import AbstractSteering

__all__ = [
    "AbstractControlSet",
    "AbstractSteering",
    "Ball",
    "Box",
    "Collocation",
    "ControlProblem",
    "Direct",
    "Free",
    "Rollout",
    "Shooting",
    "Unbounded",
    "rollout",
]
