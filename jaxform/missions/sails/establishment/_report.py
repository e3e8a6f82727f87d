"""The summary, arrays, tables and figures of an establishment."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...._core import Record, Variable, Verification
from ....report._layout import craft_table
from .._report import flight_figures, flight_record
from ._scenario import SailEstablishmentScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._solution import SailEstablishmentSolution

_ELEMENTS = ("a", "e", "argp", "mean_anomaly")


def record(solution: "SailEstablishmentSolution", flight: Verification) -> Record:
    names, scenario = solution.problem.names, SailEstablishmentScenario.write(solution.problem)
    summary: dict[str, Any] = {"cost_per_craft": solution.cost_per_craft, **solution._scalars()}
    if flight.states is None:
        return Record(summary | dict.fromkeys(["miss_m", "optimality"]), scenario=scenario)
    summary |= {
        "targets": solution.targets,
        "characteristic_acceleration_m_s2": solution.characteristic_accelerations,
    }
    if solution.design is not None:
        summary["mean_quality"] = solution.design.mean_quality
    history, table = ("time", "deputy", "element"), ("node", "deputy")
    per_element = f"{solution.cost_unit} per m or rad"
    variables = {
        "deputy": Variable(("deputy",), names, "", "name"),
        "element": Variable(("element",), _ELEMENTS, "", "osculating element"),
        "differences": Variable(history, solution.differences, "m, rad", "deputy less chief"),
        "costates": Variable(history, solution.costates, per_element, "cost's derivative"),
        "switching": Variable(history[:2], solution.switching, "SI", "switching function"),
        "control_times": Variable(table, solution.tilt_times, "s", "time from the start"),
        "controls": Variable(table, solution.tilts, "rad", "tilt, linear between the nodes"),
    }
    # Each deputy has nodes of its own.
    columns = {"time_s": solution.tilt_times, "tilt_rad": solution.tilts}
    tables = {"control": craft_table(solution.tilt_times[:, 0], names, columns)}
    return flight_record(flight, names, None, summary, scenario, variables, tables)


def figures(solution: "SailEstablishmentSolution", flight: Verification) -> dict[str, "Figure"]:
    from ....report.figures import time_histories

    names, times = solution.problem.names, solution.times
    shown = np.asarray(solution.differences) * [1e-3, 1, 180 / np.pi, 180 / np.pi]
    labels = ("δa (km)", "δe", "δω (deg)", "δM (deg)")
    differences = dict(zip(labels, np.moveaxis(shown, 2, 0), strict=True))
    labels = ("By δa (per m)", "By δe", "By δω", "By δM")
    costates = dict(zip(labels, np.moveaxis(np.asarray(solution.costates), 2, 0), strict=True))
    costates["Switching function"] = solution.switching
    tilts = {"Tilt (deg)": np.degrees(solution.tilts)}
    drawn = {
        "tilt": time_histories(solution.tilt_times, tilts, names, title="Tilt", zero_line=True),
        "differences": time_histories(times, differences, names, title="Deputy less chief"),
        "costates": time_histories(times, costates, names, title="Costates"),
    }
    return drawn | flight_figures(flight, names)
