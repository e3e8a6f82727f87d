"""The keys of a `propagate` file."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ...forces import ZonalGravity
from ...scenario import (
    CraftTable,
    EarthTable,
    Length,
    OrbitTable,
    Positive,
    Scenario,
    SpacecraftTable,
    StateTable,
    Table,
    Time,
    UtcEpoch,
)
from ._problem import DEFAULT_ACCURACY, MAX_CRAFT, PropagateProblem, count_samples

_DEGREES = {"point-mass": 0, "j2": 2}


class _Harmonics(Table):
    degree: int
    order: int = 0

    def check(self) -> None:
        raise self.error(
            "", 'Spherical harmonics are not supported in this version. Use "j2" or "point-mass".'
        )


class _Forces(Table):
    gravity: Literal["point-mass", "j2"] | _Harmonics = "j2"
    third_bodies: tuple[str, ...] = ()
    radiation: bool = False

    unsupported: ClassVar[Mapping[str, str]] = {"ephemeris": "Remove it."}

    def check(self) -> None:
        for force in ("third_bodies", "radiation"):
            if getattr(self, force):
                raise self.error(force, "Not supported in this version. Remove it.")


class _Craft(CraftTable, OrbitTable):
    pass


class PropagateScenario(Scenario):
    epoch: UtcEpoch | None = None
    duration: Time
    step: Positive[Time] | None = None
    accuracy: Positive[Length] = DEFAULT_ACCURACY
    forces: _Forces = _Forces()
    earth: EarthTable = EarthTable()
    spacecraft: SpacecraftTable | None = None
    craft: Annotated[list[_Craft], Field(min_length=1, max_length=MAX_CRAFT)]

    unsupported: ClassVar[Mapping[str, str]] = {"atmosphere": "Remove it, to fly without drag."}

    def check(self) -> None:
        if self.step is not None:
            with self.blame("step"):
                count_samples(self.duration, self.step, len(self.craft))
        if self.epoch is not None:
            with self.blame("duration"):
                self.epoch.utc(self.duration)

    def problem(self) -> PropagateProblem:
        body = self.earth.body()
        return PropagateProblem(
            np.stack([craft.state(body) for craft in self.craft]),
            self.duration,
            step=self.step,
            accuracy=self.accuracy,
            gravity=ZonalGravity(body, _DEGREES[str(self.forces.gravity)]),
            epoch=self.epoch,
            names=CraftTable.names(self.craft),
        )

    @staticmethod
    def write(problem: PropagateProblem) -> dict[str, Any]:
        """The keys of a file that states `problem`."""
        gravity = {degree: name for name, degree in _DEGREES.items()}[problem.gravity.degree]
        return {
            "epoch": None if problem.epoch is None else problem.epoch.isoformat(),
            "duration_s": problem.duration,
            "step_s": problem.step,
            "accuracy_m": problem.accuracy,
            "forces": {"gravity": gravity},
            "earth": EarthTable.write(problem.gravity.body),
            "craft": [
                {"name": name, **StateTable.write(state)}
                for name, state in zip(problem.names, np.asarray(problem.states), strict=True)
            ],
        }
