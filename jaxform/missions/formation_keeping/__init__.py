"""Keep a formation in its windows in closed loop, under errors of navigation and thrust."""

from . import _solution as _solution
from ._problem import FormationKeepingProblem

__all__ = ["FormationKeepingProblem"]
