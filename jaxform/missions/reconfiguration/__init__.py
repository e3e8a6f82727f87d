"""Take any formation from here to there: any actuator, under any forces, within any limits."""

from ._problem import ReconfigurationProblem

__all__ = ["ReconfigurationProblem"]
