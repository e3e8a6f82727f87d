"""Figures of a schedule."""

import numpy as np
from matplotlib.figure import Figure

from ..._core import Verification
from ...report import figures
from ...report.figures._style import FAINT, colours, shortened, time_unit
from ._solution import DragPhasingSolution

_MOST_NAMED = 30


def draw(solution: DragPhasingSolution, verification: Verification) -> dict[str, Figure]:
    if not (solution.has_plan and solution.duration > 0):
        return {}
    curves = {
        "phase": ("Phase from the fleet's mean", "Ahead (km)", solution.phases / 1e3),
        "drift": ("Drift from the fleet's mean", "Drift (km/day)", solution.drifts * 86.4),
        "altitude": ("Mean altitude", "Altitude (km)", solution.altitudes / 1e3),
    }
    names = solution.problem.names
    return {"schedule": _schedule(solution)} | {
        stem: figures.time_histories(solution.times, {label: values}, names, title=title)
        for stem, (title, label, values) in curves.items()
    }


def _schedule(solution: DragPhasingSolution) -> Figure:
    names, order = solution.problem.names, np.asarray(solution.order)
    height = min(1.6 + 0.35 * len(names), 7)
    figure, (axes,) = figures.new_figure("Schedule: high drag in colour", height=height)
    scale, unit = time_unit(np.asarray(solution.times))
    places, (rise, drop) = np.arange(len(names)) + 1, np.asarray(solution.windows)[order].T / scale
    axes.barh(places, float(solution.duration) / scale, height=0.7, color=FAINT)
    arcs = np.asarray(solution.avoidance)[order] / scale
    for left, width in ((rise, drop - rise), (0, arcs)):
        axes.barh(places, width, left=left, height=0.7, color=colours(len(names))[order])
    if len(names) <= _MOST_NAMED:
        axes.set_yticks(places, [shortened(names[index]) for index in order], parse_math=False)
    start = solution.problem._sky.epoch.utc()[0][:19].replace("T", " ")
    axes.set(xlabel=f"Time ({unit}) from {start} UTC", ylabel="Leading first")
    axes.grid(False, axis="y")
    axes.margins(x=0)
    axes.invert_yaxis()
    return figure
