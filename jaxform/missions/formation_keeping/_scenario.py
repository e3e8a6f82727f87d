"""The keys of a `formation-keeping` file."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..._core import as_floats
from ...forces._model import body_of
from ...planning import AbstractKeeper, ImpulsiveKeeper, KeepingErrors, RecedingHorizonKeeper
from ...scenario import Angle, Length, NonNegative, Positive, Table, Time, Vector
from ...scenario._actuators import AreaRange
from ...scenario._safety import SafetyTable
from ...scenario._steered import (
    ActuatorTables,
    ChiefTable,
    SixLengths,
    Start,
    SteeredCraft,
    SteeredScenario,
)
from .._arguments import ArgumentError
from .._steered import end_keys, steered_keys
from ._checks import MAX_CRAFT, timing
from ._problem import FormationKeepingProblem
from ._solution import controller_name


class _Errors(Table):
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """The same seed gives the same flight."""
    position: NonNegative[Length] = 0.0
    """Of each axis of a measured relative position."""
    interval: Positive[Time] | None = None
    """Between measurements. By default 60 s, or about 4° of a high orbit."""
    thrust: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Of each manoeuvre, as a share of it."""
    pointing: Annotated[Angle, Field(ge=0, le=math.pi / 2)] = 0.0
    """Of each manoeuvre, about each axis. Only a command of three components is turned."""
    density: Annotated[float, Field(ge=0, le=2)] = 0.0
    """Of the logarithm of any air's density, a Gauss-Markov process with a memory of a day."""


class _Controller(Table):
    type: Literal["impulsive", "receding-horizon"]
    """Deadbands on the e and i vectors, or model predictive control."""
    deadband: Annotated[float, Field(gt=0, lt=1)] | None = None
    """About the share of the window that errors may reach; by default 0.5 and 0.35."""
    orbits: Annotated[int, Field(ge=2, le=30)] | None = None
    """The receding horizon; 4 by default."""

    def check(self) -> None:
        if self.type == "impulsive" and self.orbits is not None:
            raise self.error("orbits", 'The type "impulsive" has no horizon. Remove it.')

    def keeper(self) -> AbstractKeeper:
        kind = ImpulsiveKeeper if self.type == "impulsive" else RecedingHorizonKeeper
        return kind(**{field: getattr(self, field) for field in self.given("deadband", "orbits")})


class _Craft(SteeredCraft):
    relative_elements: SixLengths
    """The nominal motion: constant mean δa, δλ, δex, δey, δix, δiy, times the chief's a."""
    window: Vector[Positive[Length]] | Positive[Length]
    """How far it may stray from that motion: radial, transverse and normal, or one for all."""
    start: Start | None = None
    """Inside the window. By default on the nominal motion."""
    actuator: ActuatorTables | None = None
    """Its own, in place of the shared one."""
    area_range: AreaRange | None = None
    """Its own `[low, high]`, for a drag actuator."""


class FormationKeepingScenario(SteeredScenario):
    duration: Positive[Time]
    """How long the formation is kept."""
    chief: ChiefTable
    """Any ellipse. It coasts."""
    actuator: ActuatorTables | None = None
    """What steers every craft. Several tables act together."""
    safety: SafetyTable | None = None
    """A least separation, and passive safety."""
    errors: _Errors = _Errors()
    """Standard deviations. The filter knows them, and never sees the draws."""
    controller: _Controller | None = None
    """By default it is chosen to suit the case."""
    craft: Annotated[list[_Craft], Field(min_length=1, max_length=MAX_CRAFT)]
    """The craft that are steered."""

    def problem(self) -> FormationKeepingProblem:
        body, arguments = body_of(self._gravity), self.shared_arguments()
        errors = KeepingErrors(**self.errors.arguments(KeepingErrors))
        try:
            # First, so that an absurd duration is refused before the sky is tabulated for it.
            chief, duration = self.chief.elements(body), as_floats(self.duration)
            timing(chief, body, duration, errors.interval, arguments["limits"], len(self.craft))
            return FormationKeepingProblem(
                relative_elements=[craft.relative_elements for craft in self.craft],
                window=[np.broadcast_to(craft.window, 3) for craft in self.craft],
                duration=duration,
                start=self.ends([craft.start for craft in self.craft]),
                forces=self.forces_for(self.duration),
                errors=errors,
                controller=None if self.controller is None else self.controller.keeper(),
                **arguments,
            )
        except ArgumentError as error:
            if error.argument == "controller" and self.controller:
                raise self.controller.error("type", str(error)) from None
            table = self.table_of(error.argument, error.craft)
            raise table.error(error.argument, str(error)) from None

    @classmethod
    def write(cls, problem: FormationKeepingProblem) -> dict[str, Any]:
        extras = [
            {
                "relative_elements_m": np.asarray(problem.relative_elements)[craft],
                "window_m": np.asarray(problem.window)[craft],
                "start": None if form is None else end_keys(np.asarray(problem.start)[craft], form),
            }
            for craft, form in enumerate(problem._forms)
        ]
        controller = {"type": controller_name(problem.controller)}
        own = {"sensor": problem.sensor, "filter": problem.filter}
        return {
            "duration_s": problem.duration,
            "errors": _Errors.keys_of(problem.errors),
            "controller": controller | _Controller.keys_of(problem.controller, "type"),
            **{key: type(part).__name__ for key, part in own.items() if part is not None},
        } | steered_keys(problem, extras)
