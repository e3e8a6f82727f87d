"""Many problems, or many flights, at once."""

from ._closed_loop import ClosedLoopRuns
from ._design import Normal, Uniform
from ._monte_carlo import MonteCarlo, monte_carlo
from ._sweep import sweep

__all__ = ["ClosedLoopRuns", "MonteCarlo", "Normal", "Uniform", "monte_carlo", "sweep"]
