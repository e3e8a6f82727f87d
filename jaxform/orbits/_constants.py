"""Physical constants, in SI units."""

import equinox as eqx
from jaxtyping import Array, Float

from .._core import float_field, require

MU_EARTH = 3.986004418e14
RADIUS_EARTH = 6378137.0
J2_EARTH = 1.08262668e-3
J3_EARTH = -2.5326565e-6
MU_SUN = 1.32712440018e20
AU = 149_597_870_700.0
SOLAR_PRESSURE = 4.56e-6  # N/m² at 1 au


class Body(eqx.Module):
    """The gravity constants of a central body; the defaults are the Earth's.

    **Attributes:**

    - `mu`: gravitational parameter, m³/s².
    - `radius`: equatorial radius, m.
    - `j2`, `j3`: unnormalised zonal coefficients.
    """

    mu: Float[Array, ""] = float_field(default=MU_EARTH)
    radius: Float[Array, ""] = float_field(default=RADIUS_EARTH)
    j2: Float[Array, ""] = float_field(default=J2_EARTH)
    j3: Float[Array, ""] = float_field(default=J3_EARTH)

    def __check_init__(self) -> None:
        require("mu", self.mu, lambda mu: mu > 0, "positive", shape=())
        require("radius", self.radius, lambda radius: radius > 0, "positive", shape=())
        require("j2", self.j2, shape=())
        require("j3", self.j3, shape=())
