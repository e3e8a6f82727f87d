"""The figures of a deployment. Two of them solve the problem again, for other angles and times."""

import dataclasses
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._core import RESULTS, Verification
from ..._solve import solve
from ...formation._names import craft_names
from ...report.figures import new_figure
from ...report.figures._style import INK, SOFT, add_key, colours, line_width
from ._solution import LibrationDeploymentSolution
from ._transfer import AT_L2

_ANGLES = np.linspace(0, 2 * np.pi, 18, endpoint=False)
_DURATIONS = np.array([0.1, 0.25, 0.6, *np.linspace(1.1, 6.1, 6)])
_MOST_SWEPT = 6


def draw(solution: LibrationDeploymentSolution, verification: Verification) -> dict[str, Figure]:
    if solution.result != RESULTS.successful:
        return {}
    return {
        "trajectories": _trajectories(solution),
        "cost_against_angle": _against_angle(solution),
        "cost_against_time": _against_time(solution),
    }


def _trajectories(solution: LibrationDeploymentSolution) -> Figure:
    figure, (plane, history) = new_figure("Deployment from L2", columns=2, height=4.8)
    count, radius = len(solution.angles), float(solution.problem.radius)
    paths = np.asarray(solution.states)[..., :2] - AT_L2[:2]
    thrust = np.linalg.norm(solution.controls, axis=-1)
    circle = radius * np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    plane.plot(circle.real, circle.imag, color=SOFT, ls="--", lw=0.8)
    for craft, colour in enumerate(colours(count)):
        pen = {"color": colour, "lw": line_width(count)}
        plane.plot(*paths[:, craft].T, marker="o", ms=5, markevery=[-1], **pen)
        history.plot(solution.times, thrust[:, craft], **pen)
    plane.plot(0, 0, "+", color=INK, ms=9)
    plane.set(xlabel="x from L2 (Hill units)", ylabel="y (Hill units)")
    plane.set_aspect("equal", adjustable="datalim")
    history.set(xlabel="Time (Hill units)", ylabel="Thrust acceleration (Hill units)", ylim=0)
    history.margins(x=0)
    add_key(figure, [plane, history], craft_names(None, count), count)
    return figure


def _costs(solution: LibrationDeploymentSolution, angles: np.ndarray, duration: Any) -> np.ndarray:
    """In groups as large as the solution's own, which need no other compiled program."""
    size = min(len(solution.angles), len(_ANGLES))
    groups = np.pad(angles, (0, -len(angles) % size), "edge").reshape(-1, size)
    problem = dataclasses.replace(solution.problem, duration=duration)
    problems = (dataclasses.replace(problem, angles=group, count=None) for group in groups)
    return np.concatenate([solve(p, throw=False).cost_per_craft for p in problems])[: len(angles)]


def _against_angle(solution: LibrationDeploymentSolution) -> Figure:
    figure, (axes,) = new_figure(f"Cost against angle, in a time of {float(solution.duration):g}")
    costs, count = _costs(solution, _ANGLES, solution.duration), len(solution.angles)
    # The cost is smooth and periodic, so its Fourier series fills in between the angles solved.
    curve = np.fft.irfft(np.fft.rfft(costs, norm="forward"), 360, norm="forward")
    axes.plot(np.append(curve, curve[0]), color=SOFT, lw=1.2)
    axes.scatter(
        np.degrees(solution.angles) % 360, solution.cost_per_craft, c=colours(count), zorder=3
    )
    axes.set(xlabel="Final angle (deg)", ylabel="Cost (Hill units)", xlim=(0, 360), ylim=0)
    axes.set_xticks(range(0, 361, 45))
    add_key(figure, [axes], craft_names(None, count), count)
    return figure


def _against_time(solution: LibrationDeploymentSolution) -> Figure:
    figure, (axes,) = new_figure("Cost against transfer time")
    angles = np.asarray(solution.angles)
    shown = np.unique(np.linspace(0, len(angles) - 1, _MOST_SWEPT).round().astype(int))
    costs = np.array([_costs(solution, angles[shown], duration) for duration in _DURATIONS])
    for curve, craft, colour in zip(costs.T, shown, colours(len(shown)), strict=True):
        axes.semilogy(_DURATIONS, curve, ".-", color=colour, lw=1.4)
        axes.plot(solution.duration, solution.cost_per_craft[craft], "o", color=colour)
    axes.set(xlabel="Transfer time (Hill units)", ylabel="Cost (Hill units)")
    labels = [f"{angle:.5g} deg" for angle in np.degrees(angles[shown])]
    add_key(figure, [axes], labels, len(labels))
    return figure
