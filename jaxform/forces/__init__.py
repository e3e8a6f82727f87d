"""Accelerations in an inertial frame. They add with `+`, and `dynamics.Inertial` flies them."""

from ._base import AbstractForce, craft_field
from ._zonal import ZonalGravity

__all__ = ["AbstractForce", "ZonalGravity", "craft_field"]
