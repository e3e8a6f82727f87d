"""Take any formation from here to there: any actuator, under any forces, within any limits."""

from . import _solution as _solution
from ._problem import ReconfigurationProblem

__all__ = ["ReconfigurationProblem"]
