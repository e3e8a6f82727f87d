"""The figures of a design."""

import numpy as np
from matplotlib.figure import Figure

from ...._core import Verification
from ....report.figures import new_figure
from ....report.figures._style import SOFT, add_key, colours
from .._figures import flight_figures
from ._solution import SailDesignSolution


def draw(solution: SailDesignSolution, flight: Verification) -> dict[str, Figure]:
    if flight.states is None:
        return {}
    problem, days = solution.problem, np.asarray(solution.times) / 86400
    figure, (axes,) = new_figure(f"Quality of the {problem.shape}")
    radii = np.linalg.norm(np.asarray(solution.states)[:, 0, :3], axis=1)
    inside, quality = radii > float(problem.region_min_radius), np.asarray(solution.quality)
    (outside,) = axes.plot(days, quality, color=SOFT, lw=0.6, label="outside it")
    axes.plot(days, np.where(inside, quality, np.nan), color=colours(1)[0], lw=1.8)
    mean = float(solution.mean_quality)
    level = axes.axhline(mean, color=SOFT, ls="--", lw=0.9, label=f"mean: {mean:.4f}")
    axes.set(xlabel="Time (days)", ylabel="Quality", ylim=(0, 1.05))
    axes.margins(x=0)
    add_key(figure, [axes], ["in the region"], 1, [outside, level])
    return {"quality": figure, **flight_figures(flight, problem.names)}
