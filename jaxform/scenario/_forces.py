"""`[forces]` and `[atmosphere]`.

On the way back into a file, a part that no file can state goes by its class's name, so that the
record is true and loading it is refused.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from ..environment import (
    AbstractAtmosphere,
    AbstractShadow,
    ConicalShadow,
    CylindricalShadow,
    Epoch,
    ExponentialAtmosphere,
    GravityField,
    JacchiaRoberts,
    Nrlmsise00,
)
from ..environment._gravity import BUILT_IN, MAX_DEGREE
from ..environment._space_weather import LEAST_FLUX, MOST_AP, MOST_FLUX, kp_to_ap
from ..forces import ZonalGravity
from ..forces._model import ForceModel
from ..orbits import Body
from ..orbits._constants import SOLAR_PRESSURE
from ._table import Table
from ._units import Density, Flux, Length, NonNegative, Positive

_LIGHT_SPEED = 299_792_458.0
_ZONAL_DEGREES = {"point-mass": 0, "j2": 2, "j3": 3}
_SHADOWS: dict[str, type] = {
    "conical": ConicalShadow,
    "cylindrical": CylindricalShadow,
    "none": type(None),
}
_EXPONENTIAL, _FLUXES = ("density", "base_height", "scale_height"), ("f107", "f107_mean")
# Each with the keys of its magnetic index, its own first.
_THERMOSPHERES: dict[str, tuple[type[JacchiaRoberts | Nrlmsise00], tuple[str, ...]]] = {
    "jacchia-roberts": (JacchiaRoberts, ("kp",)),
    "nrlmsise-00": (Nrlmsise00, ("ap", "kp")),
}

_SolarFlux = Annotated[float, Field(ge=LEAST_FLUX, le=MOST_FLUX)]


class _Harmonics(Table):
    degree: Annotated[int, Field(ge=0, le=MAX_DEGREE)]
    """Of the spherical harmonics; EGM2008 is built in up to 70."""
    order: NonNegative[int] | None = None
    """By default the degree."""
    file: Path | None = None
    """An ICGEM `.gfc` file, in place of EGM2008."""

    def check(self) -> None:
        if self.order is not None and self.order > self.degree:
            raise self.error("order", f"Must be at most the degree, {self.degree}. Lower it.")

    def field(self, epoch: Epoch | None) -> GravityField:
        with self.blame("degree" if self.file is None else "file"):
            if self.file is None:
                return GravityField.egm2008(self.degree, self.order)
            return GravityField.from_icgem(self.file, self.degree, self.order, epoch=epoch)


class ForcesTable(Table):
    """`[forces]`: gravity and sunlight, and the files from which the sky is tabulated."""

    gravity: Literal["point-mass", "j2", "j3"] | _Harmonics = "j2"
    """Zonal, about the GCRF z axis (`"j3"` has J2 too); or a gravity field."""
    third_bodies: tuple[Literal["sun", "moon"], ...] = ()
    """Those that pull on the craft."""
    tides: bool = False
    """Solid Earth tides."""
    radiation: bool = False
    """Solar radiation pressure (SRP)."""
    solar_flux: NonNegative[Flux] | None = None
    """At 1 au. By default 4.56e-6 N/m² times the speed of light."""
    shadow: Literal["conical", "cylindrical", "none"] = "conical"
    """The model of an eclipse."""
    ephemeris: Path | None = None
    """An SPK file for the Sun and the Moon, in place of the built-in series."""
    earth_orientation: Path | None = None
    """An IERS or CelesTrak file. It serves Earth-fixed orbit files too."""

    def check(self) -> None:
        if len(set(self.third_bodies)) < len(self.third_bodies):
            raise self.error("third_bodies", "A body is listed twice. Keep one.")

    def needs_sky(self) -> bool:
        harmonic = isinstance(self.gravity, _Harmonics)
        return bool(self.third_bodies or self.tides or self.radiation or harmonic)

    def gravity_model(self, body: Body, epoch: Epoch | None = None) -> ZonalGravity | GravityField:
        """Zonal gravity with the constants of `body`, or a field with its own, at `epoch`."""
        if isinstance(self.gravity, _Harmonics):
            return self.gravity.field(epoch)
        return ZonalGravity(body, _ZONAL_DEGREES[self.gravity])

    def pressure(self) -> float:
        """Of sunlight at 1 au, N/m²."""
        return SOLAR_PRESSURE if self.solar_flux is None else self.solar_flux / _LIGHT_SPEED

    def shadow_model(self) -> AbstractShadow | None:
        return _SHADOWS[self.shadow]()

    @staticmethod
    def write(model: ForceModel) -> dict[str, Any]:
        table = {"gravity": _gravity_keys(model.gravity), "third_bodies": list(model.third_bodies)}
        if model.tides:
            table["tides"] = True
        if model.radiation is not None or not isinstance(model.shadow, ConicalShadow):
            shadows = {kind: name for name, kind in _SHADOWS.items()}
            table["shadow"] = shadows.get(type(model.shadow), type(model.shadow).__name__)
        if model.radiation is not None:
            table["radiation"] = True
            if float(model.radiation) != SOLAR_PRESSURE:
                table["solar_flux_w_m2"] = float(model.radiation) * _LIGHT_SPEED
        if model.extra is not None:
            table["extra"] = type(model.extra).__name__
        if model.sky is not None:
            table["ephemeris"] = model.sky.ephemeris
            table["earth_orientation"] = model.sky.earth_orientation
        return table


def _gravity_keys(gravity: ZonalGravity | GravityField) -> Any:
    if isinstance(gravity, ZonalGravity):
        return {degree: name for name, degree in _ZONAL_DEGREES.items()}[gravity.degree]
    rows, columns = gravity.cosines.shape
    file = None if gravity.source == BUILT_IN else gravity.source or type(gravity).__name__
    return {"degree": rows - 1, "order": columns - 1, "file": file}


class AtmosphereTable(Table):
    """`[atmosphere]`: with it, there is drag."""

    model: Literal["exponential", "jacchia-roberts", "nrlmsise-00"]
    """The last two take the fluxes and an index, or else a space weather file."""
    density: NonNegative[Density] | None = None
    """Exponential: at the base height."""
    base_height: Length | None = None
    """Exponential: above the ellipsoid."""
    scale_height: Positive[Length] | None = None
    """Exponential: over which the air thins by a factor of e."""
    f107: _SolarFlux | None = None
    """The daily solar flux at 10.7 cm, sfu."""
    f107_mean: _SolarFlux | None = None
    """Its 81-day mean."""
    kp: Annotated[float, Field(ge=0, le=9)] | None = None
    """The geomagnetic index."""
    ap: Annotated[float, Field(ge=0, le=MOST_AP)] | None = None
    """NRLMSISE-00: the daily index, in place of `kp`."""
    space_weather: Path | None = None
    """A CelesTrak file, in place of the fluxes and the index."""

    def check(self) -> None:
        needs: list[tuple[str, ...]] = [(field,) for field in _EXPONENTIAL]
        if self.model in _THERMOSPHERES:
            indices = *((flux,) for flux in _FLUXES), _THERMOSPHERES[self.model][1]
            needs = [(*fields, "space_weather") for fields in indices]
        for field in self.given(*type(self).model_fields):
            if field != "model" and not any(field in fields for fields in needs):
                raise self.error(field, f'The model "{self.model}" does not use it. Remove it.')
        for fields in needs:
            self.one_of(*fields)

    def atmosphere(self) -> AbstractAtmosphere:
        if self.model == "exponential":
            return ExponentialAtmosphere(*(getattr(self, field) for field in _EXPONENTIAL))
        kind, (own, *_) = _THERMOSPHERES[self.model]
        index = kp_to_ap(self.kp) if own == "ap" and self.kp is not None else getattr(self, own)
        with self.blame("space_weather"):
            return kind(self.f107, self.f107_mean, index, space_weather=self.space_weather)

    @staticmethod
    def write(air: AbstractAtmosphere) -> dict[str, Any]:
        if isinstance(air, ExponentialAtmosphere):
            return {
                "model": "exponential",
                "density_kg_m3": float(air.base_density),
                "base_height_m": float(air.base_height),
                "scale_height_m": float(air.scale_height),
            }
        for model, (kind, (own, *_)) in _THERMOSPHERES.items():
            if isinstance(air, kind):
                if air.space_weather is not None:
                    return {"model": model, "space_weather": air.space_weather.source}
                return {"model": model} | {key: float(getattr(air, key)) for key in (*_FLUXES, own)}
        return {"model": type(air).__name__}
