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
    """About the chief, or an orbit of its own: a file, elements, or a state with a `frame`."""
    target: RelativeEnd
    """About the chief, at the end."""
    actuator: ActuatorTables | None = None
    """Its own, in place of the shared one."""
    area_range: AreaRange | None = None
    """Its own `[low, high]`, for a drag actuator."""


class ReconfigurationScenario(SteeredScenario):
    objective: Literal["fuel", "energy", "time"] = "fuel"
    """Least delta-v (m/s) or use (s); least ½∫a² dt (m²/s³); or least time (s)."""
    duration: Duration
    """One number, or `[shortest, longest]`. For least time, one number is the longest."""
    no_control: list[tuple[Time, Time]] = Field(default_factory=list)
    """Spans in which no craft manoeuvres, such as `[[0, 5801]]`."""
    assign: bool = False
    """Whether any craft may take any target."""
    tolerance: Positive[Length] = DEFAULT_TOLERANCE
    """How near its target each craft must end; a thousandth of it in m/s."""
    cells: int | None = None
    """Of the planner's mesh. By default 32 an orbit for impulses, and 48 for the rest."""
    chief: ChiefTable
    """Any ellipse. It coasts."""
    actuator: ActuatorTables | None = None
    """What steers every craft. Several tables act together."""
    safety: SafetyTable | None = None
    """A least separation, and passive safety."""
    craft: Annotated[list[_Craft], Field(min_length=1, max_length=MAX_CRAFT)]
    """The craft that are steered."""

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
