"""The figure of a study of replanning."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...report import figures
from ...report.figures._style import INK, colours, time_unit

_MOST_RUNS = 100


def draw_spread(times: ArrayLike, loops: Sequence[ArrayLike], spreads: Mapping[str, Any]) -> Figure:
    figure, panels = figures.new_figure("The worst gap under uncertain density", 1, 2, sharey=True)
    scale, unit = time_unit(np.asarray(times))
    times = np.asarray(times) / scale
    for axes, errors, colour, (name, spread) in zip(
        panels, loops, colours(2)[::-1], spreads.items(), strict=True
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
