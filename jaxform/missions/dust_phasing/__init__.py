"""Least-time phasing of Sun-pointing smart dust, after Quarta, Mengali and Denti."""

from ._problem import DustPhasingProblem

__all__ = ["DustPhasingProblem"]
