"""Kind `propagate`: craft coast through the Earth's gravity."""

from ._problem import PropagateProblem

__all__ = ["PropagateProblem"]
