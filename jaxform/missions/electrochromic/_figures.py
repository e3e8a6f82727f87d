"""The figures of an electrochromic result."""

import jax
import numpy as np
from matplotlib.figure import Figure

from ..._core import Verification
from ...control._steering import Objective
from ...report.figures import paths_3d, paths_projected, separations, time_histories
from ._solution import ElectrochromicSolution


def draw(solution: ElectrochromicSolution, verification: Verification) -> dict[str, Figure]:
    if (flight := verification._flight) is None:
        return {}
    names, targets = solution.problem.names, np.asarray(solution.problem.target)
    states, limit = np.asarray(solution.states), solution.problem.min_separation
    table = jax.device_get(flight.plan.schedule())
    rows, (throttle, *angles) = table.times.T, table.commands.T[:4]
    # An idle craft may point anywhere.
    azimuth, elevation, cone = np.where(throttle == 0, np.nan, np.degrees(angles))
    azimuth = (azimuth + 180) % 360 - 180
    azimuth[1:][np.abs(np.diff(azimuth, axis=0)) > 180] = np.nan  # No line across the wrap.
    panels = {
        "Throttle": throttle,
        "Azimuth (deg)": azimuth,
        "Elevation (deg)": elevation,
        "Angle to the light (deg)": cone,
    }
    least_time = (
        solution.problem.objective == Objective.time and solution.problem.min_separation is None
    )
    switching = {
        "Primer along the light" if least_time else "Switching function": solution.control(
            solution.times
        ).switching
    }
    return {
        "relative_orbit": paths_3d(states, names, targets=targets),
        "projections": paths_projected(states, names, targets=targets),
        "control": time_histories(rows, panels, names, title="Throttle and attitude"),
        "switching": time_histories(
            solution.times, switching, names, title="Switching function", zero_line=True
        ),
        "separations": separations(
            solution.times,
            np.pad(states, ((0, 0), (1, 0), (0, 0))),
            ("chief", *names),
            least=verification.measures["min_separation_m"],
            marks={} if limit is None else {"limit": float(limit)},
        ),
    }
