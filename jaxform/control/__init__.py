"""Optimal control."""

from ._steering import AbstractSteering

__all__ = ["AbstractSteering"]
