"""Formations of solar sails in Sun-synchronous ellipses, after Parsay."""

from .design._problem import SailDesignProblem
from .establishment._problem import SailEstablishmentProblem
from .hybrid._problem import HybridEstablishmentProblem

__all__ = ["HybridEstablishmentProblem", "SailDesignProblem", "SailEstablishmentProblem"]
