"""`[spacecraft]`, and the same keys in a `[[craft]]` that differs from the rest."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._core import as_floats
from ..environment import Sky
from ..spacecraft import (
    AbstractAttitude,
    AbstractSurface,
    InertialPointing,
    OrbitPointing,
    Panels,
    Sphere,
    SunPointing,
    VelocityPointing,
)
from ._table import Table
from ._units import Area, Fraction, Mass, NonNegative, Positive, Vector

_DEFAULTS = {"cr": 1.0, "cd": 2.2, "specular": 0.0, "diffuse": 0.0}
_POINTING = {
    "orbit": OrbitPointing,
    "velocity": VelocityPointing,
    "sun": SunPointing,
    "inertial": InertialPointing,
}
_BOX = np.vstack([np.eye(3), -np.eye(3)])


class SurfaceTable(Table):
    """A sphere, by `area` and `cr`, or a box, by `face_areas`, `specular` and `diffuse`."""

    mass: Positive[Mass] | None = None
    """Needed for radiation, drag or a thrust."""
    area: NonNegative[Area] | None = None
    """A sphere's cross-section. All craft are spheres, or all are boxes."""
    face_areas: Vector[NonNegative[Area]] | None = None
    """A box's faces normal to its x, y and z axis."""
    cr: NonNegative[float] | None = None
    """A sphere's radiation coefficient; 1 by default."""
    cd: NonNegative[float] | None = None
    """The drag coefficient; 2.2 by default."""
    specular: Fraction | None = None
    """The share of light that a box mirrors; 0 by default."""
    diffuse: Fraction | None = None
    """The share of light that a box scatters; 0 by default."""


class SpacecraftTable(SurfaceTable):
    """`[spacecraft]`: what surface forces need to know. A kind may subclass it to add keys."""

    pointing: Literal["orbit", "velocity", "sun", "inertial"] = "orbit"
    """A box's attitude. For `"orbit"` its axes are along-track, normal and radial."""

    def column(
        self, field: str, craft: Sequence[SurfaceTable], user: str = "Radiation and drag need"
    ) -> np.ndarray:
        """A row for each craft: its own value of `field`, or else this table's, or the default."""
        shared = _DEFAULTS.get(field) if getattr(self, field) is None else getattr(self, field)
        values = [shared if getattr(c, field) is None else getattr(c, field) for c in craft]
        if any(value is None for value in values):
            raise self.error(field, f"Missing. {user} it, here or in every craft.")
        return np.array(values, dtype=float)

    def surface(self, craft: Sequence[SurfaceTable], sky: Sky) -> Sphere | Panels:
        """Every craft's outside. Each number has a row for each craft."""
        tables = [self, *craft]
        box = any(table.face_areas is not None for table in tables)
        for table in tables:
            for field in table.given(
                *("area", "cr") if box else ("specular", "diffuse", "pointing")
            ):
                raise table.error(
                    field,
                    "It is for a sphere, but face areas are given. Give all craft one shape."
                    if box
                    else "It is for a box. Give face_areas_m2 in place of area_m2, or remove it.",
                )

        def numbers(field: str) -> Any:
            return as_floats(self.column(field, craft))

        if not box:
            return Sphere(*map(numbers, ("mass", "area", "cr", "cd")))
        shares = {field: self.column(field, craft)[:, None] for field in ("specular", "diffuse")}
        mass, areas = numbers("mass"), numbers("face_areas")
        with self.blame("diffuse"):
            return Panels.box(mass, areas, attitude=self.attitude(sky), cd=numbers("cd"), **shares)

    def attitude(self, sky: Sky) -> AbstractAttitude:
        return SunPointing(sky) if self.pointing == "sun" else _POINTING[self.pointing]()

    @staticmethod
    def write(surface: AbstractSurface, count: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The keys of `[spacecraft]`, and those of each of `count` craft where they differ."""
        shared: dict[str, Any] = {}
        if isinstance(surface, Sphere):
            columns = {"area_m2": _rows(surface.area, count), "cr": _rows(surface.cr, count)}
        elif isinstance(surface, Panels) and (faces := _box_keys(surface, count)):
            laws = {kind: name for name, kind in _POINTING.items()}
            columns, law = faces, type(surface.attitude)
            shared["pointing"] = laws.get(law, law.__name__)
        else:  # The record names it, and loading that is refused.
            return {"surface": type(surface).__name__}, [{}] * count
        columns |= {"mass_kg": _rows(surface.mass, count), "cd": _rows(surface.cd, count)}
        shared |= {
            key: rows[0].tolist() for key, rows in columns.items() if (rows == rows[0]).all()
        }
        own = {key: rows.tolist() for key, rows in columns.items() if key not in shared}
        return shared, [{key: rows[index] for key, rows in own.items()} for index in range(count)]


def _rows(value: Any, *shape: int) -> np.ndarray:
    return np.broadcast_to(np.asarray(value), shape)


def _box_keys(panels: Panels, count: int) -> dict[str, np.ndarray]:
    """Nothing, unless the panels are a box with one finish."""
    if not np.array_equal(panels.normals, _BOX):
        return {}
    areas, specular, diffuse = (
        _rows(value, count, 6) for value in (panels.areas, panels.specular, panels.diffuse)
    )
    if (areas[:, :3] != areas[:, 3:]).any() or np.ptp([specular, diffuse], axis=-1).any():
        return {}
    return {"face_areas_m2": areas[:, :3], "specular": specular[:, 0], "diffuse": diffuse[:, 0]}
