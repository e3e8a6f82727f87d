"""Formations of solar sails in Sun-synchronous ellipses, after Parsay."""

from .design import _solution as _design
from .design._problem import SailDesignProblem
from .establishment import _solution as _establishment
from .establishment._problem import SailEstablishmentProblem
from .hybrid import _solution as _hybrid
from .hybrid._problem import HybridEstablishmentProblem

# Importing each solution registers its search.
del _design, _establishment, _hybrid

__all__ = ["HybridEstablishmentProblem", "SailDesignProblem", "SailEstablishmentProblem"]
