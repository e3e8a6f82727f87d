"""The figures of an establishment."""

import numpy as np
from matplotlib.figure import Figure

from ...._core import Verification
from ....report.figures import time_histories
from .._figures import flight_figures
from ._solution import SailEstablishmentSolution


def draw(solution: SailEstablishmentSolution, flight: Verification) -> dict[str, Figure]:
    if flight.states is None:
        return {}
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
