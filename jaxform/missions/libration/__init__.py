"""Least-energy deployment from L2 of the Hill problem, after Guibout and Scheeres."""

from . import _solution as _solution
from ._problem import LibrationDeploymentProblem

__all__ = ["LibrationDeploymentProblem"]
