"""The keys of a `drag-phasing` file."""

import contextlib
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..._core import InputError, as_floats
from ...environment import Epoch, Sky
from ...forces._model import body_of
from ...scenario import (
    Area,
    FleetScenario,
    FleetTable,
    ForceModel,
    Length,
    NonNegative,
    Positive,
    SpacecraftTable,
    Speed,
    Time,
)
from ...scenario._safety import KeepsApart
from ...spacecraft import Sphere
from ._fleet import require_low_orbits
from ._problem import (
    COAST,
    DRIFT_TOLERANCE,
    GAP_TOLERANCE,
    MAX_CRAFT,
    DragPhasingProblem,
    require_areas,
    require_gaps,
    watched_steps,
)

_Areas = tuple[NonNegative[Area], NonNegative[Area]]
_UNUSED = ("area", "face_areas", "specular", "diffuse", "pointing")
_LEAST_SPAN = 40 * 86400.0


class _Spacecraft(SpacecraftTable):
    area_range: _Areas | None = None
    """`[low, high]`, required here or in each craft. It replaces other areas, and `pointing`."""


class _Craft(FleetTable):
    area_range: _Areas | None = None
    """Its own `[low, high]`."""


class DragPhasingScenario(KeepsApart, FleetScenario):
    gap: Positive[Length] | list[Positive[Length]] | Literal["even"]
    """One for all, a list from the leader back, or an even ring."""
    max_duration: Positive[Time]
    """The plan may end sooner."""
    objective: Literal["time", "altitude"] = "time"
    """Least time, or the least altitude that all craft together lose during the plan."""
    order: Literal["keep", "best"] = "keep"
    """The present one, led by the craft with the most room ahead; or the quickest found."""
    min_dwell: NonNegative[Time] = 0.0
    """The least length of an arc. Every craft then flies low, high and low drag for that long."""
    margin: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of the range of drag that is left for corrections."""
    gap_tolerance: Positive[Length] = GAP_TOLERANCE
    """What the second flight must meet."""
    drift_tolerance: Positive[Speed] = DRIFT_TOLERANCE
    """What the second flight must meet; by default 1 km a day."""
    spacecraft: _Spacecraft = _Spacecraft()
    craft: Annotated[list[_Craft], Field(min_length=1)] | None = None  # type: ignore[assignment]

    def check(self) -> None:
        super().check()
        self.spacecraft._path = "spacecraft"
        if not 2 <= len(self._tables) <= MAX_CRAFT:
            raise self.error(self._source, f"Give 2 to {MAX_CRAFT} craft, not {len(self._tables)}.")
        if self.atmosphere is None:
            raise self.error("atmosphere", "Missing. Drag needs air: add an [atmosphere] table.")
        tables: list[_Spacecraft | _Craft] = [self.spacecraft, *(self.craft or [])]
        for table in tables:
            for field in table.given(*_UNUSED):
                raise table.error(field, "This kind takes area_range_m2 = [low, high]. Remove it.")
            if table.cd == 0:
                raise table.error("cd", "Must be above 0, or there is no drag to steer by.")
            if table.area_range is not None:
                with table.blame("area_range"):
                    require_areas(np.array(table.area_range), 1)

    def _areas(self) -> np.ndarray:
        shared = self.spacecraft.area_range
        rows = [dict(table).get("area_range") or shared for table in self._tables]
        if None in rows:
            raise self.spacecraft.error(
                "area_range", "Missing. Give [low, high], here or by craft."
            )
        return np.array(rows)

    def surface(self, sky: Sky) -> Sphere:
        mass, cr, cd = (self.spacecraft.column(key, self._tables) for key in ("mass", "cr", "cd"))
        return Sphere(*map(as_floats, (mass, self._areas()[:, 0], cr, cd)))

    def _orbit_dates(self, epoch: Epoch) -> list[float]:
        """Of the element set that each craft's state comes from. Other orbits are of the epoch."""
        dates = []
        for table in self.craft or self._tables[:1]:
            if not table._objects:
                dates.append(0.0)
            dates += [found.known_at(epoch).seconds_after(epoch) for found in table._objects]
        return dates

    def _long_forces(self) -> ForceModel:
        """Replanning, and the time that too short a plan needs, look beyond `max_duration`."""
        with contextlib.suppress(InputError):  # A file of weather or of the sky may end sooner.
            return self.force_model(max(2 * self.max_duration, _LEAST_SPAN) + 2 * COAST)
        return self.force_model(self.max_duration + COAST)

    def problem(self) -> DragPhasingProblem:
        fleet = self.fleet()
        with self.blame(self._source):
            require_low_orbits(fleet.names, fleet.states, body_of(self._gravity))
        with self.blame("gap"):
            require_gaps(None if self.gap == "even" else np.array(self.gap), fleet.states)
        if self.safety is not None:
            with self.safety.blame("min_separation"):
                watched_steps(fleet.names, fleet.states, self.max_duration, self.separation())
        forces = self._long_forces()
        assert fleet.epoch is not None
        return DragPhasingProblem(
            states=fleet.states,
            forces=forces,
            area_range=self._areas(),
            **self.arguments(DragPhasingProblem),
            min_separation=self.separation(),
            names=fleet.names,
            orbit_dates=self._orbit_dates(fleet.epoch),
        )

    @classmethod
    def write(cls, problem: DragPhasingProblem) -> dict[str, Any]:
        names = problem.names
        shared = cls.write_fleet(names, problem.states, problem._sky.epoch, problem.forces)
        areas = np.broadcast_to(problem.area_range, (len(names), 2))
        shared["spacecraft"]["area_m2"] = None
        for craft, own in zip(shared["craft"], areas, strict=True):
            craft |= {"area_m2": None, "area_range_m2": own}
        gap = {"gap_m": "even" if problem.gap is None else problem.gap}
        return cls.keys_of(problem) | gap | cls.write_safety(problem.min_separation) | shared
