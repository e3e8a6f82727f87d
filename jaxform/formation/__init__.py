"""The geometry of a group of craft."""

from ._separation import least_separation

__all__ = ["least_separation"]
