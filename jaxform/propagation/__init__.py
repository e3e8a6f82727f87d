"""Integrators, impulses and transition matrices."""

from ._propagate import propagate
from ._trajectory import Impulses, Trajectory

__all__ = ["Impulses", "Trajectory", "propagate"]
