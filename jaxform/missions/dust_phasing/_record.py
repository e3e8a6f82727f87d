"""The summary, arrays and tables of a phasing result."""

from typing import TYPE_CHECKING

import numpy as np

from ..._core import RESULTS, Record, Variable, Verification
from ._scenario import DustPhasingScenario

if TYPE_CHECKING:
    from ._solution import DustPhasingSolution

_STATE = ("radial_offset_m", "phase_rad", "radial_speed_m_s", "drift_m_s")


def record(solution: "DustPhasingSolution", verification: Verification) -> Record:
    scenario = DustPhasingScenario.write(solution.problem)
    switch_times = np.asarray(solution.switch_times)[: int(solution.switches)]
    summary = {
        "switch_times_s": switch_times,
        "time_on_s": solution.time_on,
        "max_radial_offset_m": solution.max_radial_offset,
    }
    if solution.result != RESULTS.successful:
        flown = ("miss_m", "miss_m_s", "two_body_miss_m", "reflectivity_error_shift_m")
        absent = dict.fromkeys((*summary, *flown))
        return Record(
            absent | {"nearest_reachable_rad": solution.nearest_reachable}, scenario=scenario
        )

    times, states = np.asarray(solution.times), np.asarray(solution.states)
    state = ("time", "component")
    variables = {
        "time": Variable(("time",), times, "s", "time from the start"),
        "component": Variable(("component",), _STATE, "", "polar component"),
        "states": Variable(state, states, "m, rad, m/s", "state relative to the mother ship"),
        "costates": Variable(
            state, solution.costates, "s/m, s, s2/m", "time's derivative by state"
        ),
        "controls": Variable(("time",), solution.control(times), "", "lightness"),
        "switch_times": Variable(("switch",), switch_times, "s", "toggles of the coating"),
    }
    tables = {
        "trajectory": {"time_s": times, **dict(zip(_STATE, states.T, strict=True))},
        "control": dict(zip(("time_s", "lightness"), staircase(solution), strict=True)),
    }
    return Record(summary, variables, tables, scenario=scenario)


def staircase(solution: "DustPhasingSolution") -> tuple[np.ndarray, np.ndarray]:
    """The time and the lightness at both ends of each arc."""
    count = int(solution.switches)
    edges = np.concatenate([[0], np.asarray(solution.switch_times)[:count], [solution.duration]])
    levels = np.asarray(solution.problem.lightness)[1 - np.arange(count + 1) % 2]
    return np.repeat(edges, 2)[1:-1], np.repeat(levels, 2)
