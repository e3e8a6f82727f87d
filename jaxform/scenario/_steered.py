"""The base of the kinds whose craft each have an actuator, about a chief that coasts."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from .._core import as_floats
from ..forces._model import ForceModel, body_of
from ..orbits import Body
from ..planning import InertialState, RelativeElements
from ._actuators import ActuatorTable, AreaRange, check_area_range
from ._fleet import ForcesScenario
from ._orbit import OrbitTable
from ._safety import SafetyTable
from ._shared import CraftTable, ShapeTable, StateTable
from ._spacecraft import SpacecraftTable, SurfaceTable
from ._table import Table
from ._units import Length

SixLengths = tuple[Length, Length, Length, Length, Length, Length]
ActuatorTables = ActuatorTable | Annotated[list[ActuatorTable], Field(min_length=1, max_length=4)]


class _Spacecraft(SpacecraftTable):
    area_range: AreaRange | None = None
    """`[low, high]`, for a drag actuator that gives none."""

    def check(self) -> None:
        check_area_range(self)


class _Elements(Table):
    relative_elements: SixLengths
    """Mean relative orbital elements (ROE) δa, δλ, δex, δey, δix, δiy, times the chief's a."""


class ChiefTable(OrbitTable, SurfaceTable):
    """An orbit, and whatever of `[spacecraft]` is different for the chief."""


# A position and a velocity are in RTN, unless `frame` makes them an orbit of its own.
RelativeEnd = ShapeTable | StateTable | _Elements
Start = ShapeTable | StateTable | _Elements | OrbitTable


class SteeredCraft(CraftTable, SurfaceTable):
    if TYPE_CHECKING:
        start: Start | None
        actuator: ActuatorTables | None
        area_range: AreaRange | None

    def check(self) -> None:
        check_area_range(self)


class SteeredScenario(ForcesScenario):
    """A kind declares the keys that are only named here, in the order that its messages list."""

    unsupported: ClassVar[Mapping[str, str]] = {
        "sun": "A simplified Sun belongs to a coating: write [actuator.sun].",
        "coating": 'Put these keys in [actuator], with type = "coating".',
        "sail": 'Write [actuator], with type = "sail" and characteristic_acceleration_mm_s2.',
    }

    spacecraft: _Spacecraft | None = None
    """What all craft share; needed for radiation and drag."""
    if TYPE_CHECKING:
        chief: ChiefTable
        actuator: ActuatorTables | None
        safety: SafetyTable | None
        craft: Sequence[SteeredCraft]

    def check(self) -> None:
        super().check()
        if self.actuator is None and any(craft.actuator is None for craft in self.craft):
            raise self.error(
                "actuator", 'Missing. Add [actuator], with type = "impulsive" for one.'
            )
        for craft in self.craft:
            self._check_drag(craft)

    def _check_drag(self, craft: SteeredCraft) -> None:
        tables = [table for table in self._tables_of(craft) if table.type == "drag"]
        if not tables:
            if craft.area_range is not None:
                raise craft.error("area_range", 'It is for an actuator of type "drag". Remove it.')
            return
        if len(tables) > 1:
            raise tables[1].error("type", "A craft has one drag area. Remove this one.")
        if tables[0].area_range is None:
            raise tables[0].error("area_range", "Missing. Give [low, high].")
        if self.atmosphere is None:
            raise self.error("atmosphere", "Missing. Drag needs air: add an [atmosphere] table.")
        for table in (self.shared_surface(), self.chief, *self.craft):
            if table.face_areas is not None:
                raise table.error("face_areas", "A drag area is that of a sphere. Give area_m2.")
        if craft.area is not None and not math.isclose(craft.area, np.mean(tables[0].area_range)):
            raise craft.error("area", "The craft idles at the middle of area_range_m2. Remove it.")
        if (holder := self.shared_surface() if craft.cd is None else craft).cd == 0:
            raise holder.error("cd", "Must be above 0, or there is no drag to steer by.")

    def _tables_of(self, craft: SteeredCraft) -> list[ActuatorTable]:
        """A drag area takes its range from the craft, or else the actuator, or `[spacecraft]`."""
        given = craft.actuator or self.actuator or []
        shared = self.spacecraft and self.spacecraft.area_range
        return [
            table.model_copy(update={"area_range": craft.area_range or table.area_range or shared})
            if table.type == "drag"
            else table
            for table in (given if isinstance(given, list) else [given])
        ]

    def _surfaces(self) -> list[SurfaceTable]:
        """A drag area idles at the middle of its range. By default the chief shows that too."""
        tables: list[SurfaceTable] = [self.chief._with_fitted(self.chief)]
        for craft in self.craft:
            start = craft.start
            tables.append(start._with_fitted(craft) if isinstance(start, OrbitTable) else craft)
        middles = {
            row: float(np.mean(table.area_range))
            for row, craft in enumerate(self.craft, 1)
            for table in self._tables_of(craft)
            if table.area_range is not None
        }
        unstated = self.chief.area is None and self.shared_surface().area is None
        if unstated and len(set(middles.values())) == 1:
            middles[0] = min(middles.values())
        for row, area in middles.items():
            tables[row] = tables[row].model_copy(update={"area": area})
        return tables

    def shared_arguments(self) -> dict[str, Any]:
        """The chief, actuator, limits, epoch and names of a problem."""
        body = body_of(self._gravity)
        chief: Any = self.chief.elements(body)
        if self.chief.a is None:
            chief = self.chief._states(body, self.forces.earth_orientation)[0]
        return {
            "chief": chief,
            "actuator": self._actuators(),
            "limits": [] if self.safety is None else [self.safety.limit()],
            "epoch": self.start_epoch(),
            "names": CraftTable.names(self.craft),
        }

    def forces_for(self, duration: float) -> ForceModel:
        """Ready for any passive coast after it, and for actuators that steer by the Sun."""
        span = duration + ((self.safety and self.safety.passive) or 0)
        sunlit = any(x.needs_sun() for craft in self.craft for x in self._tables_of(craft))
        return self.force_model(span, sunlit=sunlit)

    def ends(self, tables: Sequence[Table | None]) -> list[Any]:
        """Starts or targets, as a problem takes them."""
        body = body_of(self._gravity)
        rate = math.sqrt(float(body.mu) / float(self.chief.elements(body).a) ** 3)
        return [None if end is None else self._end(end, body, rate) for end in tables]

    def table_of(self, argument: str, craft: int | None) -> Table:
        """The table that holds the key for one of a problem's arguments."""
        if argument == "passive" and self.safety:
            return self.safety
        return self if craft is None else self.craft[craft]

    def _end(self, end: Table, body: Body, mean_motion: float) -> Any:
        if isinstance(end, OrbitTable):
            return InertialState(end._states(body, self.forces.earth_orientation)[0])
        if isinstance(end, _Elements):
            return RelativeElements(as_floats(end.relative_elements))
        return end.state(mean_motion) if isinstance(end, ShapeTable) else end.state()  # type: ignore[attr-defined]

    def _actuators(self) -> Any:
        unheld = self.forces.solar_flux is not None and not self.forces.radiation
        pressure = self.forces.pressure() if unheld else None

        def fitted(craft: Sequence[SteeredCraft]) -> Any:
            def mass() -> np.ndarray:
                masses = self.shared_surface().column("mass", craft, "A thrust needs")
                return masses if len(craft) > 1 else masses[0]

            parts = tuple(table.actuator(mass, pressure) for table in self._tables_of(craft[0]))
            return parts if len(parts) > 1 else parts[0]

        if not any(craft.given("actuator", "area_range") for craft in self.craft):
            return fitted(self.craft)
        return [fitted([craft]) for craft in self.craft]
