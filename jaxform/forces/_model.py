"""What acts on a craft whether or not one steers."""

import warnings
from typing import Any, NamedTuple, cast

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, concrete, require
from ..environment import AbstractAtmosphere, AbstractShadow, ConicalShadow, GravityField, Sky
from ..orbits import Body
from ..orbits._constants import SOLAR_PRESSURE
from ..spacecraft import AbstractSurface
from ._base import AbstractForce, Vector
from ._harmonics import SphericalHarmonics
from ._surface import Drag, Radiation
from ._third_body import MoonGravity, SunGravity
from ._tides import SolidTides
from ._zonal import ZonalGravity

CROWD = 8  # From this many craft, an unrolled gravity field repays its compilation.
_THIRD_BODIES = {"sun": SunGravity, "moon": MoonGravity}


class Forces(NamedTuple):
    """What acts whether or not one steers. A `craft_field` has a row for the chief first.

    `surface` is the part that grows as a craft gets lighter. `smooth` stands in for the whole in
    the state transition matrices, where a thousandth is near enough.
    """

    field: AbstractForce
    surface: AbstractForce | None
    smooth: AbstractForce

    def __call__(self, t: Array, state: Array, mass_share: Any = 1.0) -> Vector:
        point = t, state[:3], state[3:]
        pull = self.field(*point)
        return pull if self.surface is None else pull + self.surface(*point) / mass_share


def _as_pressure(radiation: bool | float | Array | None) -> Float[Array, ""] | None:
    if radiation is None or radiation is False:
        return None
    return as_floats(SOLAR_PRESSURE if radiation is True else radiation)


class ForceModel(eqx.Module):
    """The Earth's gravity, and what disturbs it.

    Each number is held once, so the derivative by `craft.mass` covers both light and air.

    **Attributes:**

    - `gravity`: a `forces.ZonalGravity` (by default with J2) or an `environment.GravityField`.
    - `sky`: needed by everything but zonal gravity.
    - `third_bodies`: any of `"sun"` and `"moon"`.
    - `radiation`: the pressure of sunlight at 1 au, N/m². `True` gives 4.56e-6.
    - `shadow`: conical by default; `None` for none.
    - `atmosphere`: with one, there is drag.
    - `craft`: a `spacecraft.Sphere` or `Panels`, for radiation and drag.
    - `extra`: any further `forces.AbstractForce`, such as your own. No scenario file can state it.
    - `tides`: whether there are `forces.SolidTides`, in the tide system of the gravity.
    """

    gravity: ZonalGravity | GravityField = eqx.field(default_factory=ZonalGravity)
    sky: Sky | None = None
    third_bodies: tuple[str, ...] = eqx.field(default=(), static=True, converter=tuple)
    radiation: Float[Array, ""] | None = eqx.field(default=None, converter=_as_pressure)
    shadow: AbstractShadow | None = eqx.field(default_factory=ConicalShadow)
    atmosphere: AbstractAtmosphere | None = None
    craft: AbstractSurface | None = None
    extra: AbstractForce | None = None
    tides: bool = eqx.field(default=False, static=True, converter=bool)

    def __check_init__(self) -> None:
        if not isinstance(self.gravity, ZonalGravity | GravityField):
            raise InputError(
                "gravity must be a forces.ZonalGravity or an environment.GravityField."
            )
        if len(set(self.third_bodies) & _THIRD_BODIES.keys()) != len(self.third_bodies):
            raise InputError('third_bodies must list "sun", "moon" or both, each once.')
        if not isinstance(self.extra, AbstractForce | None):
            raise InputError("extra must be a jf.forces.AbstractForce. Add several with +.")
        on_surface = self.radiation is not None or self.atmosphere is not None
        if on_surface and not isinstance(self.craft, AbstractSurface):
            raise InputError("Radiation and drag need a craft, such as a spacecraft.Sphere.")
        harmonic = isinstance(self.gravity, GravityField)
        dated = on_surface or self.third_bodies or self.tides or harmonic
        if dated and not isinstance(self.sky, Sky):
            raise InputError("These forces need a sky: give environment.Sky(epoch, span).")
        if self.radiation is not None:
            require("radiation", self.radiation, lambda p: p >= 0, "at least zero", shape=())
        if self.atmosphere is not None and self.sky is not None:
            self.atmosphere.check_span(self.sky)
        if self.tides and self._tide_system == "unknown":
            warnings.warn(
                "The gravity file names no tide_system, so the tides take it as tide_free. If it "
                "is zero_tide or mean_tide, say so in its header.",
                stacklevel=1,
            )

    @property
    def _tide_system(self) -> str:
        """The default J2 is that of EGM96, which is tide-free."""
        return self.gravity.tide_system if isinstance(self.gravity, GravityField) else "tide_free"

    @property
    def body(self) -> Body:
        """The gravity's constants, for orbital elements."""
        return body_of(self.gravity)

    def force(self, *, unrolled: bool = False) -> AbstractForce:
        """The sum of them all, for `dynamics.Inertial`. `unrolled` goes to `SphericalHarmonics`."""
        return sum(self._on_surface(), start=self._field(unrolled=unrolled))

    def _field(
        self, gravity: AbstractForce | None = None, *, unrolled: bool = False
    ) -> AbstractForce:
        """All that does not act on the craft's surface, or with another `gravity` and no tides."""
        sky, terms = self.sky, [] if self.extra is None else [self.extra]
        if sky is not None:
            terms[:0] = [_THIRD_BODIES[name](sky) for name in self.third_bodies]
        if gravity is None and self.tides:
            assert sky is not None
            earth = self.gravity if isinstance(self.gravity, GravityField) else self.gravity.body
            terms.append(SolidTides(sky, earth.mu, earth.radius, self._tide_system))
        if gravity is None and isinstance(self.gravity, GravityField):
            assert sky is not None
            gravity = SphericalHarmonics(self.gravity, sky, unrolled=unrolled)
        return sum(terms, start=gravity or cast(AbstractForce, self.gravity))

    def _on_surface(self) -> list[AbstractForce]:
        sky, craft, terms = self.sky, self.craft, list[AbstractForce]()
        if sky is not None and craft is not None:
            if self.radiation is not None:
                terms.append(Radiation(sky, craft, self.radiation, self.shadow))
            if self.atmosphere is not None:
                terms.append(Drag(sky, craft, self.atmosphere))
        return terms

    def _relative_cost(self) -> float:
        """About how many times longer a flight takes than under J2 alone."""
        terms = self.gravity.cosines.size if isinstance(self.gravity, GravityField) else 0
        others = self.radiation, self.atmosphere, self.extra
        costly = self.tides + sum(x is not None for x in others)
        return 1 + terms / 40 + len(self.third_bodies) + 5 * costly

    def _for_planning(self, *, unrolled: bool = False) -> Forces:
        surface = self._on_surface()
        zonal = self.gravity if isinstance(self.gravity, ZonalGravity) else ZonalGravity(self.body)
        return Forces(
            self._field(unrolled=unrolled),
            sum(surface[1:], start=surface[0]) if surface else None,
            self._field(zonal),
        )


def body_of(gravity: ZonalGravity | GravityField) -> Body:
    if isinstance(gravity, ZonalGravity):
        return gravity.body
    cosines = np.asarray(gravity.cosines) if concrete(gravity) else gravity.cosines
    j2, j3 = (-((2 * n + 1) ** 0.5) * cosines[n, 0] if n < len(cosines) else 0.0 for n in (2, 3))
    return Body(gravity.mu, gravity.radius, as_floats(j2), as_floats(j3))
