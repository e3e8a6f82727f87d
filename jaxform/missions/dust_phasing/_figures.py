"""The figures of a phasing result."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from matplotlib.figure import Figure

from ..._core import RESULTS, Verification, program
from ..._solve import solve
from ...orbits._constants import AU
from ...report.figures import new_figure, time_histories
from ...report.figures._style import FAINT, INK, SOFT, colours
from ._problem import DustPhasingProblem
from ._solution import DustPhasingSolution

_DAY = 86400
_BLUE, _ORANGE = colours(2)


def draw(solution: DustPhasingSolution, verification: Verification) -> dict[str, Figure]:
    if solution.result == RESULTS.infeasible:
        return {"against_angle": _against_angle(solution)}
    if solution.result != RESULTS.successful:
        return {}
    return {
        "trajectory": _trajectory(solution),
        "schedule": _schedule(solution),
        "against_angle": _against_angle(solution),
    }


def _trajectory(solution: DustPhasingSolution) -> Figure:
    figure, (axes,) = new_figure("Path relative to the mother ship", height=4.4)
    times, states = np.asarray(solution.times), np.asarray(solution.states)
    phase, offset = np.degrees(states[:, 1]), states[:, 0] / AU
    on = np.asarray(solution.control(times) == solution.problem.lightness[1])
    for shown, colour, label in ((on, _BLUE, "coating on"), (~on, _ORANGE, "coating off")):
        joined = shown | np.append(shown[1:], False)
        axes.plot(phase, np.where(joined, offset, np.nan), color=colour, lw=1.4, label=label)
    axes.plot(0, 0, "+", color=INK, ms=9, label="mother ship")
    axes.plot(phase[-1], 0, "x", color=INK, label="target")
    axes.set(xlabel="Phase (deg)", ylabel="Radial offset (au)")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _schedule(solution: DustPhasingSolution) -> Figure:
    edges, levels = (np.ravel(column) for column in solution._schedule())
    samples = np.asarray(solution.times)
    times = np.sort(np.concatenate([samples, edges, np.nextafter(edges, 0)]))
    gravity = float(solution.problem.mu / solution.problem.orbit_radius**2)
    offset, costate = np.asarray(solution.states)[:, 0], np.asarray(solution.costates)[:, 2]
    panels = {
        "Lightness": np.interp(times, edges, levels),
        "Switching function": np.interp(times, samples, -gravity * costate),
        "Radial offset (au)": np.interp(times, samples, offset / AU),
    }
    return time_histories(times, panels, ["dust"], title="Schedule", zero_line=True)


@program
def _sweep(problem: DustPhasingProblem, phases: np.ndarray) -> tuple[Array, Array, Array]:
    def measures(phase: Array) -> tuple[Array, Array, Array]:
        found = solve(eqx.tree_at(lambda p: p.phase, problem, phase), throw=False)
        return found.cost / _DAY, found.time_on / _DAY, found.max_radial_offset / AU

    return jax.lax.map(measures, jnp.asarray(phases))


def _against_angle(solution: DustPhasingSolution) -> Figure:
    problem, lag = solution.problem, float(solution.problem._lag)
    linear = dataclasses.replace(problem, model="linear")
    per_turn = 4 * np.pi * float(problem.lightness[1])
    widest = min(max(1.5 * lag, 3 * per_turn), problem.revolutions * per_turn)
    phases = -np.linspace(0, widest, 1201)[1:]
    own = (solution.cost / _DAY, solution.time_on / _DAY, solution.max_radial_offset / AU)
    labels = ("Least time (days)", "Coating on (days)", "Largest offset (au)")

    figure, rows = new_figure("Optima against phase", 3, height=6.6, sharex=True)
    for axes, curve, value, label in zip(rows, _sweep(linear, phases), own, labels, strict=True):
        degrees, band = np.degrees(phases), axes.get_xaxis_transform()
        axes.plot(degrees, curve, color=_BLUE, lw=1.4, label="linear model")
        gaps = np.isnan(curve)
        axes.fill_between(degrees, 0, 1, gaps, color=FAINT, transform=band, label="its gaps")
        axes.axvline(-np.degrees(lag), color=SOFT, ls="--", lw=0.9)
        axes.plot(-np.degrees(lag), value, "o", color=_ORANGE, label=f"this case ({problem.model})")
        axes.set(xlabel="Phase (deg)", ylabel=label, xlim=(degrees[-1], 0))
        axes.label_outer()
    figure.align_ylabels(rows)
    handles = rows[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
