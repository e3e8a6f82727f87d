"""The summary, arrays and tables of a deployment."""

from typing import TYPE_CHECKING

import numpy as np

from ..._core import RESULTS, Record, Variable
from ...formation._names import craft_names
from ._scenario import LibrationDeploymentScenario

if TYPE_CHECKING:
    from ._solution import LibrationDeploymentSolution

_STATE, _THRUST = ("x", "y", "vx", "vy"), ("ax", "ay")


def record(solution: "LibrationDeploymentSolution") -> Record:
    scenario = LibrationDeploymentScenario.write(solution.problem)
    summary = {"cost_per_craft": solution.cost_per_craft, "angles_rad": solution.angles}
    if solution.result != RESULTS.successful:
        return Record(summary | {"miss": None}, scenario=scenario)

    times, names = np.asarray(solution.times), craft_names(None, len(solution.angles))
    state, units = ("time", "craft", "component"), solution.cost_unit
    variables = {
        "time": Variable(("time",), times, units, "time from the start"),
        "craft": Variable(("craft",), names, "", "name"),
        "component": Variable(("component",), _STATE, "", "component in the rotating frame"),
        "axis": Variable(("axis",), ("x", "y"), "", "axis of the rotating frame"),
        "states": Variable(state, solution.states, units, "state, from the small body"),
        "costates": Variable(state, solution.costates, units, "cost's derivative by state"),
        "controls": Variable(("time", "craft", "axis"), solution.controls, units, "acceleration"),
    }
    rows = {
        "time": np.tile(times, len(names)),
        "craft": np.repeat(np.array(names, dtype=object), len(times)),
    }
    tables = {
        stem: rows | dict(zip(columns, np.asarray(values).T.reshape(len(columns), -1), strict=True))
        for stem, columns, values in (
            ("trajectory", _STATE, solution.states),
            ("control", _THRUST, solution.controls),
        )
    }
    return Record(summary, variables, tables, scenario=scenario)
