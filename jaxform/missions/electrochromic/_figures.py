"""The figures of an electrochromic result."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ..._core import RESULTS, Verification
from ...control._steering import Objective
from ...report.figures import paths_3d, paths_projected, separations, time_histories
from ._record import angles, dense_commands

if TYPE_CHECKING:
    from ._solution import ElectrochromicSolution


def figures(solution: "ElectrochromicSolution", verification: Verification) -> dict[str, Figure]:
    if solution.result != RESULTS.successful:
        return {}
    names, targets = solution.problem.names, np.asarray(solution.problem.target)
    states = np.asarray(solution.states)
    rows, commands = dense_commands(solution)
    azimuth, elevation = np.degrees(angles(commands))
    azimuth[1:][np.abs(np.diff(azimuth, axis=0)) > 180] = np.nan  # No line across the wrap.
    # An idle craft may point anywhere.
    shown = np.where(commands.throttle == 0, np.nan, 1)
    panels = {
        "Throttle": commands.throttle,
        "Azimuth (deg)": shown * azimuth,
        "Elevation (deg)": shown * elevation,
        "Angle to the light (deg)": shown * np.degrees(commands.cone),
    }
    least_time = solution.problem.objective == Objective.time
    switching = {
        "Primer along the light" if least_time else "Switching function": commands.switching
    }
    return {
        "relative_orbit": paths_3d(states, names, targets=targets),
        "projections": paths_projected(states, names, targets=targets),
        "control": time_histories(rows, panels, names, title="Throttle and attitude"),
        "switching": time_histories(
            rows, switching, names, title="Switching function", zero_line=True
        ),
        "separations": separations(
            solution.times,
            np.pad(states, ((0, 0), (1, 0), (0, 0))),
            ("chief", *names),
            least=verification.measures["min_separation_m"],
        ),
    }
