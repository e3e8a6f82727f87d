"""Kind `propagate`: craft coast about the Earth."""

from ._problem import PropagateProblem

__all__ = ["PropagateProblem"]
