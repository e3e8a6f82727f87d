"""Indirect methods: the minimum principle as a boundary value problem."""

from .methods import Collocation, Shooting

__all__ = ["Collocation", "Shooting"]
