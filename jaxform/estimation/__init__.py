"""Orbit determination and navigation: states and their covariance, from what was measured."""

from ._estimate import Estimate
from ._filter import Belief, RelativeFilter, Thrust
from ._observations import Observations

__all__ = ["Belief", "Estimate", "Observations", "RelativeFilter", "Thrust"]
