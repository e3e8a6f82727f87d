"""One constrained solver, for dense programmes and for transcriptions."""

from .dense import minimise, result_of
from .interior import OPTIMAL, Outcome, interior_point
from .program import Program, Terms, Variables
from .sensitivity import with_derivatives

__all__ = [
    "OPTIMAL",
    "Outcome",
    "Program",
    "Terms",
    "Variables",
    "interior_point",
    "minimise",
    "result_of",
    "with_derivatives",
]
