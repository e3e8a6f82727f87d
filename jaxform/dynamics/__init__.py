"""Vector fields for `jf.propagate`."""

from ._base import AbstractChiefDynamics, AbstractDynamics
from ._gauss import Gauss
from ._hamiltonian import Hamiltonian
from ._heliocentric import Heliocentric, LinearHeliocentric
from ._hill import Hill
from ._inertial import Inertial
from ._j2_relative import J2Relative
from ._linear import ClohessyWiltshire, YamanakaAnkersen
from ._relative_orbit import RelativeOrbit

__all__ = [
    "AbstractChiefDynamics",
    "AbstractDynamics",
    "ClohessyWiltshire",
    "Gauss",
    "Hamiltonian",
    "Heliocentric",
    "Hill",
    "Inertial",
    "J2Relative",
    "LinearHeliocentric",
    "RelativeOrbit",
    "YamanakaAnkersen",
]
