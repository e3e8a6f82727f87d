"""Figures of a schedule, and of its replanning."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ...report import figures
from ...report.figures._style import FAINT, INK, colours, shortened, time_unit

if TYPE_CHECKING:
    from ._replanning import Replanning
    from ._solution import DragPhasingSolution

_MOST_NAMED, _MOST_RUNS = 30, 100


def draw(solution: "DragPhasingSolution") -> dict[str, Figure]:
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


def _schedule(solution: "DragPhasingSolution") -> Figure:
    names, order = solution.problem.names, np.asarray(solution.order)
    height = min(1.6 + 0.35 * len(names), 7)
    figure, (axes,) = figures.new_figure("Schedule: high drag in colour", height=height)
    scale, unit = time_unit(np.asarray(solution.times))
    places, (rise, drop) = np.arange(len(names)) + 1, np.asarray(solution.windows)[order].T / scale
    axes.barh(places, float(solution.duration) / scale, height=0.7, color=FAINT)
    axes.barh(places, drop - rise, left=rise, height=0.7, color=colours(len(names))[order])
    if len(names) <= _MOST_NAMED:
        axes.set_yticks(places, [shortened(names[index]) for index in order], parse_math=False)
    start = solution.problem._sky.epoch.utc()[0][:19].replace("T", " ")
    axes.set(xlabel=f"Time ({unit}) from {start} UTC", ylabel="Leading first")
    axes.grid(False, axis="y")
    axes.margins(x=0)
    axes.invert_yaxis()
    return figure


def draw_replanning(study: "Replanning") -> Figure:
    figure, panels = figures.new_figure("The worst gap under uncertain density", 1, 2, sharey=True)
    scale, unit = time_unit(np.asarray(study.times))
    times, loops = np.asarray(study.times) / scale, (study.open_loop, study.closed_loop)
    for axes, errors, colour, (name, spread) in zip(
        panels, loops, colours(2)[::-1], study.spread().items(), strict=True
    ):
        worst = np.maximum(np.abs(errors).max(axis=-1) / 1e3, 1e-3)
        axes.semilogy(times, worst[:_MOST_RUNS].T, color=colour, lw=0.6, alpha=0.35)
        bound = np.quantile(worst, 0.95, axis=0, method="higher")
        axes.semilogy(times, bound, color=INK, lw=1.5, label=f"95 % of {len(worst)} runs")
        title = f"{name.replace('_', ' ').capitalize()}: ends within {float(spread) / 1e3:.3g} km"
        axes.set_title(title, color=INK, size=10)
        axes.set_xlabel(f"Time ({unit})")
        axes.margins(x=0)
        axes.legend(frameon=False, fontsize=9, loc="lower left")
    panels[0].set_ylabel("Error (km)")
    return figure
