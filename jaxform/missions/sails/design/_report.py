"""The summary, arrays and figures of a design."""

from typing import TYPE_CHECKING

import numpy as np

from ...._core import Record, Variable, Verification
from .._report import flight_figures, flight_record
from ._scenario import SailDesignScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._solution import SailDesignSolution


def record(solution: "SailDesignSolution", flight: Verification) -> Record:
    problem = solution.problem
    scenario = SailDesignScenario.write(problem)
    summary = {
        "quality_per_orbit": solution.quality_per_orbit,
        "initial_states": solution.initial_states,
        "characteristic_acceleration_m_s2": solution.characteristic_accelerations,
        "differences": solution.differences,
    }
    if flight.states is None:
        return Record(dict.fromkeys([*solution._scalars(), *summary]), scenario=scenario)
    strengths = solution.characteristic_accelerations
    variables = {
        "quality": Variable(("time",), solution.quality, "", "quality factor"),
        "characteristic_acceleration": Variable(("craft",), strengths, "m/s^2", "of the sail"),
    }
    return flight_record(
        flight, problem.names, problem.forces.sky, summary, scenario, variables, {}
    )


def figures(solution: "SailDesignSolution", flight: Verification) -> dict[str, "Figure"]:
    from ....report.figures import new_figure
    from ....report.figures._style import SOFT, add_key, colours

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
