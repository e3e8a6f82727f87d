"""Reconfiguration and maintenance by electrochromic coatings, after Mingotti and McInnes."""

from . import _solution as _solution
from ._problem import ElectrochromicProblem

__all__ = ["ElectrochromicProblem"]
