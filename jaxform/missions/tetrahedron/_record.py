"""The summary, arrays and tables of a repair. All come from the second flight."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core import RESULTS, Record, Variable, Verification
from ...io import oem_files
from ...report._layout import craft_table, split, state_variables, trajectory_table
from ._scenario import TetrahedronRepairScenario

if TYPE_CHECKING:
    from ._solution import TetrahedronRepairSolution

_ANGLES = ("roll_rad", "pitch_rad", "yaw_rad")
_TORQUES = ("torque_x_n_m", "torque_y_n_m", "torque_z_n_m")


def record(solution: "TetrahedronRepairSolution", verification: Verification) -> Record:
    problem, names = solution.problem, solution.problem.names
    scenario = TetrahedronRepairScenario.write(problem)
    summary: dict[str, Any] = {"names": names, "iterations": solution.iterations}
    if verification.states is None:
        return Record(summary, scenario=scenario)
    flown = verification.measures
    summary |= {
        "quality_range": [flown["least_quality"], flown["greatest_quality"]],
        "uncontrolled_quality_range": solution.uncontrolled_quality_range,
    }
    if solution.result == RESULTS.successful:
        summary["cost"] = flown[f"{problem.objective}_departure"]

    # One orbit's last sample is the next one's first.
    times, kept = np.unique(solution.times, return_index=True)
    states = np.asarray(verification.states)[kept]
    quality, drifting, angles, torques = (
        np.asarray(history)[kept]
        for history in (solution.quality, solution._uncontrolled, solution.angles, solution.torques)
    )
    vector = ("time", "craft", "axis")
    variables = state_variables(times, names, states, "GCRF") | {
        "axis": Variable(("axis",), ("x", "y", "z"), "", "body axis"),
        "controls": Variable(vector, angles, "rad", "roll, pitch and yaw from the orbital frame"),
        "torques": Variable(vector, torques, "N m", "torque"),
        "quality": Variable(("time",), quality, "", "quality factor"),
        "uncontrolled_quality": Variable(("time",), drifting, "", "quality factor in free drift"),
    }
    tables = {
        "trajectory": trajectory_table(times, names, states),
        "control": craft_table(times, names, split(_ANGLES, angles) | split(_TORQUES, torques)),
    }
    assert problem.forces.sky is not None
    texts = oem_files(names, problem.forces.sky.epoch, times, states)
    return Record(summary, variables, tables, texts, scenario)
