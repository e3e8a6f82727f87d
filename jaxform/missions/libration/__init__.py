"""Least-energy deployment from L2 of the Hill problem, after Guibout and Scheeres."""

from ._problem import LibrationDeploymentProblem

__all__ = ["LibrationDeploymentProblem"]
