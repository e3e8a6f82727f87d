"""One constrained solver, for dense programmes and for transcriptions."""

from .dense import minimise, result_of
from .interior import OPTIMAL, STALLED, Outcome, interior_point
from .program import Program, Stage, Terms, Variables
from .sensitivity import with_derivatives

__all__ = [
    "OPTIMAL",
    "STALLED",
    "Outcome",
    "Program",
    "Stage",
    "Terms",
    "Variables",
    "interior_point",
    "minimise",
    "result_of",
    "with_derivatives",
]
