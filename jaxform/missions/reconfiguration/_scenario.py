"""The keys of a `reconfiguration` file."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..._core import as_floats
from ...forces._model import body_of
from ...orbits import Body
from ...planning import InertialState, RelativeElements
from ...scenario import (
    CraftTable,
    Length,
    NonNegative,
    OrbitTable,
    Positive,
    StateTable,
    Table,
    Time,
)
from ...scenario._actuators import ActuatorTable
from ...scenario._fleet import ForcesScenario
from ...scenario._safety import SafetyTable
from ...scenario._shared import ShapeTable
from ...scenario._spacecraft import SurfaceTable
from ._checks import MAX_CRAFT, ArgumentError, mesh_size
from ._problem import DEFAULT_TOLERANCE, ReconfigurationProblem
from ._record import scenario_of


class _Elements(Table):
    relative_elements: tuple[Length, Length, Length, Length, Length, Length]


class _Chief(OrbitTable, SurfaceTable):
    """An orbit, and whatever of `[spacecraft]` is different for the chief."""


class _Craft(CraftTable, SurfaceTable):
    # A position and a velocity are in RTN, unless `frame` makes them an orbit of its own.
    start: ShapeTable | StateTable | _Elements | OrbitTable
    target: ShapeTable | StateTable | _Elements
    actuator: ActuatorTable | None = None


class ReconfigurationScenario(ForcesScenario):
    objective: Literal["fuel", "energy", "time"] = "fuel"
    duration: Positive[Time] | tuple[NonNegative[Time], Positive[Time]]
    no_control: list[tuple[Time, Time]] = Field(default_factory=list)
    assign: bool = False
    tolerance: Positive[Length] = DEFAULT_TOLERANCE
    cells: int | None = None
    chief: _Chief
    actuator: ActuatorTable | None = None
    safety: SafetyTable | None = None
    craft: Annotated[list[_Craft], Field(min_length=1, max_length=MAX_CRAFT)]

    def check(self) -> None:
        super().check()
        if isinstance(self.duration, tuple) and self.duration[0] > self.duration[1]:
            raise self.error("duration", "The pair is out of order. Write [shortest, longest].")
        if self.actuator is None and any(craft.actuator is None for craft in self.craft):
            raise self.error(
                "actuator", 'Missing. Add [actuator], with type = "impulsive" for one.'
            )

    def _surfaces(self) -> list[SurfaceTable]:
        return [self.chief, *self.craft]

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
        fields = ("duration", "no_control", "objective", "assign", "tolerance", "cells")
        arguments |= {field: getattr(self, field) for field in fields}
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
            return ReconfigurationProblem(**arguments, forces=self.force_model(span))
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
        def fitted(table: ActuatorTable | None, craft: list[_Craft]) -> Any:
            def mass() -> np.ndarray:
                masses = self.shared_surface().column("mass", craft, "A thrust needs")
                return masses if len(craft) > 1 else masses[0]

            return None if table is None else table.actuator(mass)

        if all(craft.actuator is None for craft in self.craft):
            return fitted(self.actuator, self.craft)
        return [fitted(craft.actuator or self.actuator, [craft]) for craft in self.craft]

    @classmethod
    def write(cls, problem: ReconfigurationProblem) -> dict[str, Any]:
        return scenario_of(problem)
