"""The keys of an `electrochromic` file."""

import math
from typing import Annotated, Any, Literal

import jax
import numpy as np
from pydantic import Field

from ...environment import Sky
from ...orbits._constants import SOLAR_PRESSURE
from ...scenario import (
    Acceleration,
    AreaToMass,
    CraftTable,
    EarthTable,
    OrbitTable,
    Positive,
    Scenario,
    SpacecraftTable,
    StateTable,
    Table,
    UtcEpoch,
)
from ...scenario._actuators import SunTable, steering_name
from ...scenario._safety import KeepsApart
from ...scenario._shared import Duration, ShapeTable, check_duration
from .._arguments import objective_name
from ._problem import (
    COMPONENTS,
    MAX_CRAFT,
    ElectrochromicProblem,
    require_room,
)


class _Coating(Table):
    steering: Literal["full", "one-sided", "sun-pointing", "ideal"] = "full"
    """The directions in which it can push."""
    area_to_mass: Positive[AreaToMass] | None = None
    """With `reflectivity_change`, in place of the acceleration."""
    reflectivity_change: Annotated[float, Field(gt=0, le=1)] | None = None
    """Between the coating's two states."""
    max_acceleration: Positive[Acceleration] | None = None
    """At full throttle, facing the light."""

    def check(self) -> None:
        self.one_of("area_to_mass", "max_acceleration")
        self.one_of("reflectivity_change", "max_acceleration")

    def acceleration(self) -> float:
        if self.area_to_mass and self.reflectivity_change:
            return SOLAR_PRESSURE * self.area_to_mass * self.reflectivity_change
        return self.max_acceleration or math.nan


class _Craft(CraftTable):
    start: ShapeTable | StateTable
    """About the chief."""
    target: ShapeTable | StateTable
    """A relative orbit stands for its state at the phases given, whatever the duration."""
    free: tuple[Literal["x", "y", "z", "vx", "vy", "vz"], ...] = ()
    """The final components that are left open."""


class ElectrochromicScenario(KeepsApart, Scenario):
    objective: Literal["fuel", "energy", "time"] = "fuel"
    """The integral of the throttle, that of half its square, or the time. All are in seconds."""
    duration: Duration
    """For all craft: one number, or `[shortest, longest]`. For least time, one number is the
    longest."""
    assign: bool = False
    """Whether any craft may take any target. Every pair is then solved."""
    chief: OrbitTable
    """One from a file brings its epoch, unless there is a `[sun]`."""
    sun: SunTable | None = None
    """Light that turns once an orbit in the chief's RTN frame."""
    epoch: UtcEpoch | None = None
    """In place of `[sun]`: the real Sun. Each craft then gets an OEM file."""
    coating: _Coating
    """What every craft has."""
    earth: EarthTable = EarthTable()
    """The gravity constants."""
    spacecraft: SpacecraftTable | None = None
    """It is read, and not used."""
    craft: Annotated[list[_Craft], Field(min_length=1, max_length=MAX_CRAFT)]
    """The craft that are steered."""
    cells: Annotated[int, Field(ge=4, le=2**14)] | None = None
    """Of the mesh. By default 128 up to 3.2 round orbits. That doubles from there, and sooner by
    √((1 + e) / (1 - e))."""

    def check(self) -> None:
        if self.sun is None and self.start_epoch() is None:
            raise self.error("sun", "Missing. Add [sun], or an epoch for the real Sun.")
        self.one_of("sun", "epoch", required=False)
        check_duration(self)

    def problem(self) -> ElectrochromicProblem:
        body = self.earth.body()
        chief = self.chief.elements(body)
        ends = [end for craft in self.craft for end in (craft.start, craft.target)]
        rate = math.sqrt(float(body.mu) / float(chief.a) ** 3)
        states = np.stack([x.state(rate) if isinstance(x, ShapeTable) else x.state() for x in ends])
        free = np.array([[name in craft.free for name in COMPONENTS] for craft in self.craft])
        names, distance = CraftTable.names(self.craft), self.separation()
        if self.safety is not None:
            with self.safety.blame("min_separation"):
                require_room(names, states[0::2], states[1::2], free, distance)
        with self.blame("duration"):
            return ElectrochromicProblem(
                chief=chief,
                start=states[0::2],
                target=states[1::2],
                max_acceleration=self.coating.acceleration(),
                steering=self.coating.steering,
                free=free,
                body=body,
                names=names,
                min_separation=distance,
                **self._light(),
                **self.arguments(ElectrochromicProblem),
            )

    def _light(self) -> dict[str, Any]:
        if self.sun is None:
            epoch = self.start_epoch()
            assert epoch is not None
            return {"sky": Sky(epoch, np.max(self.duration))}
        return {"sun_in_plane": self.sun.in_plane, "sun_out_of_plane": self.sun.out_of_plane}

    @classmethod
    def write(cls, problem: ElectrochromicProblem) -> dict[str, Any]:
        """The keys of a file that states `problem`. A user's own steering set goes by its class."""
        sun = {"in_plane_rad": problem.sun_in_plane, "out_of_plane_rad": problem.sun_out_of_plane}
        ends = jax.device_get((problem.start, problem.target, problem.free))
        return {
            **cls.keys_of(problem),
            **cls.write_safety(problem.min_separation),
            "objective": objective_name(problem.objective),
            "chief": OrbitTable.write(problem.chief),
            "epoch": None if problem.sky is None else problem.sky.epoch.isoformat(),
            "sun": sun if problem.sky is None else None,
            "coating": {
                "steering": steering_name(problem.steering),
                "max_acceleration_m_s2": problem.max_acceleration,
            },
            "earth": EarthTable.write(problem.body),
            "craft": [
                {
                    "name": name,
                    "start": StateTable.write(start),
                    "target": StateTable.write(target),
                    "free": np.array(COMPONENTS)[free].tolist(),
                }
                for name, start, target, free in zip(problem.names, *ends, strict=True)
            ],
        }
