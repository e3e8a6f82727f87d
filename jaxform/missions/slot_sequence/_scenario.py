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
from ...scenario._safety import KeepsApart
from ._problem import OBJECTIVES, SlotSequenceProblem, as_slots, as_window, require_times


class SlotSequenceScenario(KeepsApart, Scenario):
    times: list[Time]
    """Rising, from the instant of `[reference]`."""
    slots: list[Vector[Length]] | list[list[Vector[Length]]]
    """Offsets on the reference's RTN axes: one list, or one for each time."""
    objective: Literal["fuel", "hungriest", "separation"] = "fuel"
    """The fuel of all craft, or of the hungriest; or the widest separation and then the least
    fuel."""
    rest_frame: Literal["inertial", "rotating"] = "inertial"
    """Where the craft rest before the first impulse and after the last."""
    min_separation: NonNegative[Length] | None = None
    """Or in `[safety]`. If no sequence keeps it, the message gives the widest at these times."""
    time_window: NonNegative[Time] | list[NonNegative[Time]] | None = None
    """How far the times may move. One number leaves the first fixed; a list has one for each."""
    method: Literal["auto", "enumeration", "dynamic", "integer"] = "auto"
    """How the sequence is chosen."""
    time_limit: Positive[Time] = 600.0
    """For each integer programme."""
    names: list[str] | None = None
    """Of the craft."""
    epoch: UtcEpoch | None = None
    """It serves only to take the reference from an orbit file."""
    reference: OrbitTable
    """The orbit about which the slots lie."""
    earth: EarthTable = EarthTable()
    """The gravity constants."""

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
        given: dict[str, Any] = {
            "slots": slots,
            "time_window": window,
            "names": names,
            "body": body,
        }
        given |= {"reference": self.reference.state(body), "min_separation": self.separation()}
        with self.blame("times"):
            return SlotSequenceProblem(**self.arguments(SlotSequenceProblem) | given)

    @classmethod
    def write(cls, problem: SlotSequenceProblem) -> dict[str, Any]:
        reference, earth = StateTable.write(problem.reference), EarthTable.write(problem.body)
        return cls.keys_of(problem) | {"reference": reference, "earth": earth}
