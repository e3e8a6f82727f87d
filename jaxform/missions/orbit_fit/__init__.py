"""Kind `orbit-fit`: each craft's orbit and coefficients from measured positions."""

from . import _solution as _solution
from ._problem import OrbitFitProblem

__all__ = ["OrbitFitProblem"]
