"""Vector fields for `jf.propagate`, and with a throttle for `jf.ControlProblem`."""

from ._base import AbstractChiefDynamics, AbstractDynamics
from ._gauss import Gauss
from ._hamiltonian import Hamiltonian
from ._heliocentric import Heliocentric, LinearHeliocentric
from ._hill import Hill
from ._inertial import Inertial
from ._j2_relative import J2Relative
from ._linear import ClohessyWiltshire, YamanakaAnkersen
from ._low_thrust import EquinoctialLowThrust, LowThrust
from ._relative_orbit import RelativeOrbit
from ._three_body import ThreeBody

__all__ = [
    "AbstractChiefDynamics",
    "AbstractDynamics",
    "ClohessyWiltshire",
    "EquinoctialLowThrust",
    "Gauss",
    "Hamiltonian",
    "Heliocentric",
    "Hill",
    "Inertial",
    "J2Relative",
    "LinearHeliocentric",
    "LowThrust",
    "RelativeOrbit",
    "ThreeBody",
    "YamanakaAnkersen",
]
