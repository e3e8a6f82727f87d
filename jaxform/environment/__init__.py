"""Time, the sky, the Earth's gravity field and its air."""

from ._atmosphere import AbstractAtmosphere, ExponentialAtmosphere
from ._epoch import Epoch
from ._frames import (
    rotation_ecliptic_to_gcrf,
    rotation_gcrf_to_ecliptic,
    states_from_gcrf,
    states_to_gcrf,
)
from ._geodetic import geodetic_height
from ._gravity import GravityField
from ._jacchia_roberts import JacchiaRoberts
from ._nrlmsise00 import Nrlmsise00
from ._shadow import AbstractShadow, ConicalShadow, CylindricalShadow
from ._sky import Sky

__all__ = [
    "AbstractAtmosphere",
    "AbstractShadow",
    "ConicalShadow",
    "CylindricalShadow",
    "Epoch",
    "ExponentialAtmosphere",
    "GravityField",
    "JacchiaRoberts",
    "Nrlmsise00",
    "Sky",
    "geodetic_height",
    "rotation_ecliptic_to_gcrf",
    "rotation_gcrf_to_ecliptic",
    "states_from_gcrf",
    "states_to_gcrf",
]
