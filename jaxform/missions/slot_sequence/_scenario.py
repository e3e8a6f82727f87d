"""The keys of a `slot-sequence` file."""

from typing import Any, Literal

from ..._core import as_floats
from ...formation._names import craft_names
from ...formation._sequences.choice import choose_method
from ...scenario import (
    EarthTable,
    Length,
    NonNegative,
    OrbitTable,
    Positive,
    Scenario,
    StateTable,
    Time,
    UtcEpoch,
    Vector,
)
from ._problem import OBJECTIVES, SlotSequenceProblem, as_slots, as_window, require_times


class SlotSequenceScenario(Scenario):
    times: list[Time]
    slots: list[Vector[Length]] | list[list[Vector[Length]]]
    objective: Literal["fuel", "hungriest", "separation"] = "fuel"
    rest_frame: Literal["inertial", "rotating"] = "inertial"
    min_separation: NonNegative[Length] | None = None
    time_window: NonNegative[Time] | list[NonNegative[Time]] | None = None
    method: Literal["auto", "enumeration", "dynamic", "integer"] = "auto"
    time_limit: Positive[Time] = 600.0
    names: list[str] | None = None
    epoch: UtcEpoch | None = None
    reference: OrbitTable
    earth: EarthTable = EarthTable()

    def problem(self) -> SlotSequenceProblem:
        body, times = self.earth.body(), as_floats(self.times)
        self.reference.elements(body)
        with self.blame("times"):
            require_times(times)
        with self.blame("slots"):
            slots = as_slots(self.slots, len(times))
        with self.blame("time_window"):
            window = None if self.time_window is None else as_window(self.time_window, times)
        with self.blame("method"):
            choose_method(self.method, OBJECTIVES[self.objective], slots.shape[1], len(times) - 1)
        with self.blame("names"):
            names = craft_names(self.names, slots.shape[1])
        with self.blame("times"):
            return SlotSequenceProblem(
                reference=self.reference.state(body),
                times=times,
                slots=slots,
                objective=self.objective,
                rest_frame=self.rest_frame,
                min_separation=self.min_separation,
                time_window=window,
                method=self.method,
                time_limit=self.time_limit,
                body=body,
                names=names,
            )

    @staticmethod
    def write(problem: SlotSequenceProblem) -> dict[str, Any]:
        """The keys of a file that states `problem`."""
        return {
            "times_s": problem.times,
            "slots_m": problem.slots,
            "objective": problem.objective,
            "rest_frame": problem.rest_frame,
            "min_separation_m": problem.min_separation,
            "time_window_s": problem.time_window,
            "method": problem.method,
            "time_limit_s": problem.time_limit,
            "names": problem.names,
            "reference": StateTable.write(problem.reference),
            "earth": EarthTable.write(problem.body),
        }
