"""Least-time phasing of Sun-pointing smart dust, after Quarta, Mengali and Denti."""

from . import _solution as _solution
from ._problem import DustPhasingProblem

__all__ = ["DustPhasingProblem"]
