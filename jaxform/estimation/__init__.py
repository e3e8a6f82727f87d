"""Orbit determination and navigation: states and their covariance, from what was measured."""

from ._estimate import Estimate
from ._filter import Actuation, Belief, RelativeFilter
from ._observations import Observations

__all__ = ["Actuation", "Belief", "Estimate", "Observations", "RelativeFilter"]
