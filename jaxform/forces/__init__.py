"""Accelerations in an inertial frame. They add with `+`, and `dynamics.Inertial` flies them."""

from .._core import craft_field
from ._base import AbstractForce
from ._harmonics import SphericalHarmonics
from ._surface import Drag, IdealSail, Radiation
from ._third_body import MoonGravity, SunGravity
from ._thrust import Thrust
from ._tides import SolidTides
from ._zonal import ZonalGravity

__all__ = [
    "AbstractForce",
    "Drag",
    "IdealSail",
    "MoonGravity",
    "Radiation",
    "SolidTides",
    "SphericalHarmonics",
    "SunGravity",
    "Thrust",
    "ZonalGravity",
    "craft_field",
]
