"""Reconfiguration and maintenance by electrochromic coatings, after Mingotti and McInnes."""

from ._problem import ElectrochromicProblem

__all__ = ["ElectrochromicProblem"]
