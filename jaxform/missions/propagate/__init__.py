"""Kind `propagate`: craft coast about the Earth."""

from . import _solution as _solution
from ._problem import PropagateProblem

__all__ = ["PropagateProblem"]
