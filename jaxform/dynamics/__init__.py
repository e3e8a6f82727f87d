"""Vector fields for `jf.propagate`."""

from ._base import AbstractChiefDynamics, AbstractDynamics

__all__ = ["AbstractChiefDynamics", "AbstractDynamics"]
