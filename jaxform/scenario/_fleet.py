"""The base of every kind that flies craft about the Earth under a full force model."""

import abc
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr

from .._core import as_floats
from ..environment import Epoch, GravityField, Sky
from ..forces import ZonalGravity
from ..forces._model import ForceModel, body_of
from ..formation._names import check_name
from ..spacecraft import AbstractSurface
from ._catalogue import ORBIT_FILES, Catalogue, Catalogued, names_of
from ._forces import AtmosphereTable, ForcesTable
from ._orbit import OrbitTable
from ._shared import CraftTable, EarthTable, StateTable, UtcEpoch
from ._spacecraft import SpacecraftTable, SurfaceTable
from ._table import Scenario, Table

MAX_CRAFT = 10_000


class FleetTable(CraftTable, OrbitTable, SurfaceTable):
    """A `[[craft]]`: a name, an orbit, and whatever of `[spacecraft]` is different for it.

    One that names a file, and neither an `object` nor a `name`, stands for all the file's objects.
    """

    def _choose(self, catalogue: Catalogue) -> list[Catalogued]:
        if self.object is None and (self.name is None or len(catalogue.objects) == 1):
            return [found.called(self.name or "") for found in catalogue.objects]
        return [catalogue.one(self.name if self.object is None else self.object)]

    def _names(self) -> list[str | None]:
        if self.name is not None or not self._objects:
            return [self.name and self.name.strip()]
        return [*names_of(self._objects)]


class Fleet(NamedTuple):
    """The craft at the start: GCRF `states` of shape (craft, 6), and the table of each."""

    names: tuple[str, ...]
    states: np.ndarray
    epoch: Epoch | None
    tables: tuple[FleetTable, ...]


class ForcesScenario(Scenario):
    """The keys of a force model. A kind that overrides `check` calls this one too."""

    epoch: UtcEpoch | None = None
    """The start, such as `"2030-03-15T06:00:00Z"`. By default the latest date of the orbit
    files."""
    forces: ForcesTable = ForcesTable()
    """Gravity, third bodies and sunlight."""
    atmosphere: AtmosphereTable | None = None
    """With it, there is drag."""
    earth: EarthTable = EarthTable()
    """Constants of zonal gravity. Refused with a gravity field, which brings its own."""
    spacecraft: SpacecraftTable | None = None
    """What all craft share; needed for radiation and drag."""

    _gravity: ZonalGravity | GravityField = PrivateAttr()

    def check(self) -> None:
        self._gravity = self.forces.gravity_model(self.earth.body(), self.start_epoch())
        if isinstance(self._gravity, GravityField) and self.given("earth"):
            raise self.error("earth", "A gravity field brings its own constants. Remove the table.")

    def sky(self, span: ArrayLike) -> Sky:
        """The sky for a duration from the start, or for a first and a last time."""
        epoch, forces = self.start_epoch(), self.forces
        if epoch is None:
            raise self.error(
                "epoch",
                'Missing. These forces depend on the date: add epoch = "2030-03-15T06:00:00Z".',
            )
        with self.blame("forces"):
            return Sky(
                epoch, span, ephemeris=forces.ephemeris, earth_orientation=forces.earth_orientation
            )

    def force_model(self, span: ArrayLike, *, sunlit: bool = False) -> ForceModel:
        """The forces, ready for `span`. A kind with its own craft overrides `surface`.

        With `sunlit`, the model has a sky even if none of its forces needs one.
        """
        forces, air = self.forces, self.atmosphere
        if air is None and not sunlit and not forces.needs_sky():
            return ForceModel(self._gravity)
        sky, atmosphere = self.sky(span), None
        if air is not None:
            atmosphere = air.atmosphere()
            with air.blame("space_weather"):
                atmosphere.check_span(sky)
        return ForceModel(
            gravity=self._gravity,
            sky=sky,
            third_bodies=forces.third_bodies,
            radiation=as_floats(forces.pressure()) if forces.radiation else None,
            shadow=forces.shadow_model(),
            atmosphere=atmosphere,
            craft=self.surface(sky) if forces.radiation or air is not None else None,
            tides=forces.tides,
        )

    def surface(self, sky: Sky) -> AbstractSurface:
        """Every craft's outside, from `[spacecraft]` and the craft's own keys."""
        return self.shared_surface().surface(self._surfaces(), sky)

    def shared_surface(self) -> SpacecraftTable:
        shared = self.spacecraft or SpacecraftTable()
        shared._path = "spacecraft"
        return shared

    @abc.abstractmethod
    def _surfaces(self) -> Sequence[SurfaceTable]:
        """A table for each row of the force model."""


class _ListedCraft(Scenario):
    """A base of its own, so that messages list these keys before the forces'."""

    epoch: UtcEpoch | None = None
    tle: Path | None = None
    """In place of `[[craft]]`: every object of a TLE file."""
    omm: Path | None = None
    """In place of `[[craft]]`: every object of an OMM file."""
    oem: Path | None = None
    """In place of `[[craft]]`: every object of an OEM file."""
    sp3: Path | None = None
    """In place of `[[craft]]`: every object of an SP3 file."""
    opm: Path | None = None
    """In place of `[[craft]]`: every object of an OPM file."""
    orbit_fit: Path | None = None
    """In place of `[[craft]]`: every craft of an orbit fit's `result.nc`."""
    craft: Annotated[list[FleetTable], Field(min_length=1, max_length=MAX_CRAFT)] | None = None
    """One that names a file, and no `object` or `name`, stands for all its objects."""


class FleetScenario(ForcesScenario, _ListedCraft):
    """The shared keys. A kind adds its own, and builds on `fleet` and `force_model`.

    A kind that overrides `check` calls this one too.
    """

    _tables: list[FleetTable] = PrivateAttr([])

    def check(self) -> None:
        self.one_of("craft", *ORBIT_FILES)
        tables = self.craft or [
            FleetTable(**{k: getattr(self, k) for k in self.given(*ORBIT_FILES)})
        ]
        if self.craft is None:
            tables[0].check()
        counts = [len(table._objects) or 1 for table in tables]
        if sum(counts) > MAX_CRAFT:
            raise self.error(
                self._source,
                f"There are more than {MAX_CRAFT:,} craft, the limit. Pick some by object.",
            )
        self._tables = [
            table._with_fitted(table, k)
            for table, n in zip(tables, counts, strict=True)
            for k in range(n)
        ]
        super().check()

    @property
    def _source(self) -> str:
        """The key that lists the craft."""
        return self.given("craft", *ORBIT_FILES)[0]

    def _parts(self) -> Iterator[Table]:
        yield from super()._parts()
        if self.craft is None:
            yield self._tables[0]

    def _names(self) -> tuple[str, ...]:
        names: dict[str, None] = {}
        for table in self.craft or self._tables[:1]:
            for name in table._names():
                name = f"craft-{len(names) + 1}" if name is None else name
                with table.blame("name"):
                    check_name(name, names)
                names[name] = None
        return tuple(names)

    def fleet(self) -> Fleet:
        """Every craft, with those from files brought to one epoch."""
        tables, body = self.craft or self._tables[:1], body_of(self._gravity)
        names = self._names()
        states = [table._states(body, self.forces.earth_orientation) for table in tables]
        return Fleet(names, np.vstack(states), self.start_epoch(), tuple(self._tables))

    def _surfaces(self) -> Sequence[SurfaceTable]:
        return self._tables

    @staticmethod
    def write_fleet(
        names: Sequence[str], states: ArrayLike, epoch: Epoch | None, model: ForceModel
    ) -> dict[str, Any]:
        """The shared keys of a file that states these craft and forces."""
        shared, own = None, [dict[str, Any]()] * len(names)
        if model.craft is not None:
            shared, own = SpacecraftTable.write(model.craft, len(names))
        zonal = isinstance(model.gravity, ZonalGravity)
        return {
            "epoch": None if epoch is None else epoch.isoformat(),
            "forces": ForcesTable.write(model),
            "atmosphere": model.atmosphere and AtmosphereTable.write(model.atmosphere),
            "earth": EarthTable.write(model.body) if zonal else None,
            "spacecraft": shared,
            "craft": [
                {"name": name, **StateTable.write(state), **keys}
                for name, state, keys in zip(names, np.asarray(states), own, strict=True)
            ],
        }
