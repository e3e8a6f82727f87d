"""Time, the sky, the Earth's gravity field and its air."""

from ._atmosphere import AbstractAtmosphere, ExponentialAtmosphere
from ._epoch import Epoch
from ._geodetic import geodetic_height
from ._gravity import GravityField
from ._sky import Sky

__all__ = [
    "AbstractAtmosphere",
    "Epoch",
    "ExponentialAtmosphere",
    "GravityField",
    "Sky",
    "geodetic_height",
]
