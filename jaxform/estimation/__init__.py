"""Orbit determination: what was measured, and the states and covariance estimated from it."""

from ._estimate import Estimate
from ._observations import Observations

__all__ = ["Estimate", "Observations"]
