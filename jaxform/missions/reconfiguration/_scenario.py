"""The keys of a `reconfiguration` file."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..._core import as_floats
from ...forces._model import body_of
from ...scenario import Length, Positive, Time
from ...scenario._actuators import AreaRange
from ...scenario._safety import SafetyTable
from ...scenario._shared import Duration, check_duration
from ...scenario._steered import (
    ActuatorTables,
    ChiefTable,
    RelativeEnd,
    Start,
    SteeredCraft,
    SteeredScenario,
)
from .._arguments import ArgumentError
from ._checks import MAX_CRAFT, mesh_size
from ._problem import DEFAULT_TOLERANCE, ReconfigurationProblem
from ._record import scenario_of


class _Craft(SteeredCraft):
    start: Start
    target: RelativeEnd
    actuator: ActuatorTables | None = None
    area_range: AreaRange | None = None


class ReconfigurationScenario(SteeredScenario):
    objective: Literal["fuel", "energy", "time"] = "fuel"
    duration: Duration
    no_control: list[tuple[Time, Time]] = Field(default_factory=list)
    assign: bool = False
    tolerance: Positive[Length] = DEFAULT_TOLERANCE
    cells: int | None = None
    chief: ChiefTable
    actuator: ActuatorTables | None = None
    safety: SafetyTable | None = None
    craft: Annotated[list[_Craft], Field(min_length=1, max_length=MAX_CRAFT)]

    def check(self) -> None:
        check_duration(self)
        super().check()

    def problem(self) -> ReconfigurationProblem:
        body = body_of(self._gravity)
        arguments = self.shared_arguments() | self.arguments(ReconfigurationProblem)
        arguments["start"] = self.ends([craft.start for craft in self.craft])
        arguments["target"] = self.ends([craft.target for craft in self.craft])
        try:
            # First, so that an absurd duration is refused before the sky is tabulated for it.
            chief, duration = self.chief.elements(body), as_floats(self.duration)
            mesh_size(chief, body, duration, (), arguments["limits"], self.cells)
            forces = self.forces_for(np.max(self.duration))
            return ReconfigurationProblem(**arguments, forces=forces)
        except ArgumentError as error:
            table = self.table_of(error.argument, error.craft)
            raise table.error(error.argument, str(error)) from None

    @classmethod
    def write(cls, problem: ReconfigurationProblem) -> dict[str, Any]:
        return scenario_of(problem)
