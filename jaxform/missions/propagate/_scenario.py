"""The keys of a `propagate` file."""

from typing import Any

import numpy as np

from ...scenario import FleetScenario, Length, Positive, Time
from ._problem import DEFAULT_ACCURACY, PropagateProblem, count_samples, require_short_enough


class PropagateScenario(FleetScenario):
    duration: Time
    """A negative one runs backwards, and zero returns the start."""
    step: Positive[Time] | None = None
    """Between saved states, not integration steps. By default 60 s, or more for a large result."""
    accuracy: Positive[Length] = DEFAULT_ACCURACY
    """The error of integration that is allowed."""

    def problem(self) -> PropagateProblem:
        fleet = self.fleet()
        if self.step is not None:
            with self.blame("step"):
                count_samples(self.duration, self.step, len(fleet.names))
        with self.blame("duration"):
            if fleet.epoch is not None:
                fleet.epoch.utc(self.duration)
            require_short_enough(self.duration)
        forces = self.force_model(self.duration)
        with self.blame("duration"):
            require_short_enough(self.duration, np.asarray(fleet.states), forces)
        given: dict[str, Any] = {"forces": forces, "epoch": fleet.epoch, "names": fleet.names}
        return PropagateProblem(fleet.states, **self.arguments(PropagateProblem), **given)

    @classmethod
    def write(cls, problem: PropagateProblem) -> dict[str, Any]:
        fleet = cls.write_fleet(problem.names, problem.states, problem.epoch, problem.forces)
        return cls.keys_of(problem) | fleet
