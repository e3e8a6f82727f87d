"""The keys of a `reconfiguration` file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ..._core import as_floats
from ...forces._model import body_of
from ...orbits import Body
from ...planning import InertialState, RelativeElements
from ...scenario import (
    CraftTable,
    Length,
    OrbitTable,
    Positive,
    SpacecraftTable,
    StateTable,
    Table,
    Time,
)
from ...scenario._actuators import ActuatorTable, AreaRange, check_area_range
from ...scenario._fleet import ForcesScenario
from ...scenario._safety import SafetyTable
from ...scenario._shared import Duration, ShapeTable, check_duration
from ...scenario._spacecraft import SurfaceTable
from ._checks import MAX_CRAFT, ArgumentError, mesh_size
from ._problem import DEFAULT_TOLERANCE, ReconfigurationProblem
from ._record import scenario_of

_Actuators = ActuatorTable | Annotated[list[ActuatorTable], Field(min_length=1, max_length=4)]


class _Spacecraft(SpacecraftTable):
    area_range: AreaRange | None = None

    def check(self) -> None:
        check_area_range(self)


class _Elements(Table):
    relative_elements: tuple[Length, Length, Length, Length, Length, Length]


class _Chief(OrbitTable, SurfaceTable):
    """An orbit, and whatever of `[spacecraft]` is different for the chief."""


class _Craft(CraftTable, SurfaceTable):
    # A position and a velocity are in RTN, unless `frame` makes them an orbit of its own.
    start: ShapeTable | StateTable | _Elements | OrbitTable
    target: ShapeTable | StateTable | _Elements
    actuator: _Actuators | None = None
    area_range: AreaRange | None = None

    def check(self) -> None:
        check_area_range(self)


class ReconfigurationScenario(ForcesScenario):
    unsupported: ClassVar[Mapping[str, str]] = {
        "sun": "A simplified Sun belongs to a coating: write [actuator.sun].",
        "coating": 'Put these keys in [actuator], with type = "coating".',
        "sail": 'Write [actuator], with type = "sail" and characteristic_acceleration_mm_s2.',
    }

    spacecraft: _Spacecraft | None = None
    objective: Literal["fuel", "energy", "time"] = "fuel"
    duration: Duration
    no_control: list[tuple[Time, Time]] = Field(default_factory=list)
    assign: bool = False
    tolerance: Positive[Length] = DEFAULT_TOLERANCE
    cells: int | None = None
    chief: _Chief
    actuator: _Actuators | None = None
    safety: SafetyTable | None = None
    craft: Annotated[list[_Craft], Field(min_length=1, max_length=MAX_CRAFT)]

    def check(self) -> None:
        super().check()
        check_duration(self)
        if self.actuator is None and any(craft.actuator is None for craft in self.craft):
            raise self.error(
                "actuator", 'Missing. Add [actuator], with type = "impulsive" for one.'
            )
        for craft in self.craft:
            self._check_drag(craft)

    def _check_drag(self, craft: _Craft) -> None:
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

    def _tables_of(self, craft: _Craft) -> list[ActuatorTable]:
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

    def problem(self) -> ReconfigurationProblem:
        body = body_of(self._gravity)
        chief: Any = self.chief.elements(body)
        rate = math.sqrt(float(body.mu) / float(chief.a) ** 3)
        if self.chief.a is None:
            chief = self.chief._states(body, self.forces.earth_orientation)[0]
        arguments = {
            "chief": chief,
            "start": [self._end(craft.start, body, rate) for craft in self.craft],
            "target": [self._end(craft.target, body, rate) for craft in self.craft],
            "actuator": self._actuators(),
            "limits": [] if self.safety is None else [self.safety.limit()],
            "epoch": self.start_epoch(),
            "names": CraftTable.names(self.craft),
        }
        arguments |= self.arguments(ReconfigurationProblem)
        try:
            # First, so that an absurd duration is refused before the sky is tabulated for it.
            mesh_size(
                self.chief.elements(body),
                body,
                as_floats(self.duration),
                (),
                arguments["limits"],
                self.cells,
            )
            span = np.max(self.duration) + ((self.safety and self.safety.passive) or 0)
            sunlit = any(x.needs_sun() for craft in self.craft for x in self._tables_of(craft))
            return ReconfigurationProblem(**arguments, forces=self.force_model(span, sunlit=sunlit))
        except ArgumentError as error:
            table: Table = self if error.craft is None else self.craft[error.craft]
            table = self.safety if error.argument == "passive" and self.safety else table
            raise table.error(error.argument, str(error)) from None

    def _end(self, end: Table, body: Body, mean_motion: float) -> Any:
        if isinstance(end, OrbitTable):
            return InertialState(end._states(body, self.forces.earth_orientation)[0])
        if isinstance(end, _Elements):
            return RelativeElements(as_floats(end.relative_elements))
        return end.state(mean_motion) if isinstance(end, ShapeTable) else end.state()  # type: ignore[attr-defined]

    def _actuators(self) -> Any:
        unheld = self.forces.solar_flux is not None and not self.forces.radiation
        pressure = self.forces.pressure() if unheld else None

        def fitted(craft: list[_Craft]) -> Any:
            def mass() -> np.ndarray:
                masses = self.shared_surface().column("mass", craft, "A thrust needs")
                return masses if len(craft) > 1 else masses[0]

            parts = tuple(table.actuator(mass, pressure) for table in self._tables_of(craft[0]))
            return parts if len(parts) > 1 else parts[0]

        if not any(craft.given("actuator", "area_range") for craft in self.craft):
            return fitted(self.craft)
        return [fitted([craft]) for craft in self.craft]

    @classmethod
    def write(cls, problem: ReconfigurationProblem) -> dict[str, Any]:
        return scenario_of(problem)
