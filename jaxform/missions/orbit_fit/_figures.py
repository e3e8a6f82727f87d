"""Figures of a fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._core import Verification
from ...report.figures import new_figure
from ...report.figures._style import SOFT, add_key, colours, drawn, length_unit, time_unit
from ._solution import OrbitFitSolution

_AXES = ("Radial", "Transverse", "Normal")
_OUTLIER: dict[str, Any] = {"ls": "", "marker": "x", "ms": 5, "clip_on": False}
_DENSE = 300  # points, from which the dots are small


def draw(solution: OrbitFitSolution, verification: Verification) -> dict[str, Figure]:
    fits, figures = solution._each(), {}
    if any(fit.converged for fit in fits):
        figures["residuals"] = _residuals(solution, "Residuals of the fit", predicted=False)
    if any(fit.converged and fit.compared.any() for fit in fits):
        title = "The prediction against data that the fit did not see"
        figures["prediction"] = _residuals(solution, title, predicted=True)
    return figures


def _residuals(solution: OrbitFitSolution, title: str, *, predicted: bool) -> Figure:
    """Observed less computed. An outlier beyond the scale is marked at its edge."""
    problem, fits, end = solution.problem, solution._each(), float(solution.problem.fit)
    times, residuals = np.asarray(problem.observations.times), np.asarray(solution.residuals)
    kept = np.array([fit.used | (fit.compared & predicted) for fit in fits])
    outliers = np.asarray(solution.outliers) & (predicted | (times <= end))
    (metres, length), (seconds, unit) = length_unit(residuals[kept]), time_unit(times[kept])
    figure, panels = new_figure(title, 3, height=6.6, sharex=True)
    tints, shown = colours(len(fits)), drawn(len(fits), times.shape[1])
    dots = {"ls": "", "marker": ".", "ms": 2 if times.shape[1] > _DENSE else 4}
    for axis, axes in enumerate(panels):
        values = residuals[..., axis] / metres
        axes.axhline(0, color=SOFT, lw=0.8, zorder=1)
        for k in shown:
            axes.plot(times[k, kept[k]] / seconds, values[k, kept[k]], color=tints[k], **dots)
        if predicted:
            axes.axvline(end / seconds, color=SOFT, lw=0.9, ls="--")
        limits = axes.set_ylim(axes.get_ylim())
        for k in shown[outliers[shown].any(axis=1)]:
            marks = np.clip(values[k, outliers[k]], *limits)
            axes.plot(times[k, outliers[k]] / seconds, marks, color=tints[k], **_OUTLIER)
        axes.set(ylabel=f"{_AXES[axis]} ({length})", xlabel=f"Time ({unit})")
        axes.label_outer()
    extras = [Line2D([], [], color=SOFT, ls="--", label="end of the fit")] * predicted
    extras += [Line2D([], [], color=SOFT, label="outlier", **_OUTLIER)] * bool(outliers.any())
    figure.align_ylabels(panels)
    add_key(figure, panels, problem.names, len(shown), extras)
    return figure
