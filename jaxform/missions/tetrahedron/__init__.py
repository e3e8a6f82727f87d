"""Repairing a tetrahedron by attitude alone, after La Norcia, Spiller, Circi and Curti."""

from ._problem import TetrahedronRepairProblem

__all__ = ["TetrahedronRepairProblem"]
