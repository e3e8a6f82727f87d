"""Repairing a tetrahedron by attitude alone, after La Norcia, Spiller, Circi and Curti."""

from . import _solution as _solution
from ._problem import TetrahedronRepairProblem

__all__ = ["TetrahedronRepairProblem"]
