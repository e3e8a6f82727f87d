"""The figures of a sequence."""

import jax
import numpy as np
from matplotlib.figure import Figure

from ..._core import Verification
from ...formation import pair_separations
from ...report.figures import new_figure
from ...report.figures._style import INK, SOFT, add_key, colours, line_width, shortened, time_unit
from ._solution import SlotSequenceSolution

_SAMPLES_PER_POINT, _MOST_PAIRS = 128, 10


def draw(solution: SlotSequenceSolution, verification: Verification) -> dict[str, Figure]:
    if verification.times is None or verification.states is None:
        return {}
    names, drawn = solution.problem.names, {"sequence": _sequence(solution)}
    if (counted := solution._histogram()) is not None:
        drawn["histogram"] = _histogram(solution, *counted)
    if len(names) > 1:
        drawn["separations"] = _separations(solution, verification)
    return drawn


def _sequence(solution: SlotSequenceSolution) -> Figure:
    figure, (slots, fuel) = new_figure("Slots and fuel", 2, height=5.2, sharex=True)
    names, times = solution.problem.names, np.asarray(solution.impulse_times)
    scale, unit = time_unit(times)
    spent = np.cumsum(np.linalg.norm(solution.impulses, axis=-1), axis=0)
    for craft, colour in enumerate(colours(len(names))):
        pen = {"color": colour, "lw": line_width(len(names)), "marker": "o", "ms": 4}
        slots.plot(times / scale, np.asarray(solution.sequence)[:, craft], **pen)
        fuel.plot(times / scale, spent[:, craft], drawstyle="steps-post", **pen)
    slots.locator_params(axis="y", integer=True)
    slots.set_ylabel("Slot")
    fuel.set(xlabel=f"Time ({unit})", ylabel="Spent so far (m/s)", ylim=0)
    add_key(figure, [slots, fuel], names, len(names))
    return figure


def _histogram(solution: SlotSequenceSolution, edges: np.ndarray, counts: np.ndarray) -> Figure:
    figure, (axes,) = new_figure(f"The costs of all {counts.sum():,} sequences")
    axes.stairs(counts, edges, fill=True, color=colours(1)[0])
    marks = [
        axes.axvline(cost, color=colour, ls="--", lw=1, label=f"{name}: {float(cost):.4g} m/s")
        for name, cost, colour in (
            ("chosen", solution.cost, INK),
            ("worst", solution.worst_cost, SOFT),
        )
    ]
    axes.set(xlabel="Cost (m/s)", ylabel="Sequences", xlim=0)
    add_key(figure, [axes], (), 0, marks)
    return figure


def _separations(solution: SlotSequenceSolution, verification: Verification) -> Figure:
    """Hundreds of revolutions would fill the page, so each point is the least of a stretch."""
    times, states = np.asarray(verification.times), np.asarray(verification.states)
    width = int(np.clip(len(times) // 250, 1, _SAMPLES_PER_POINT))
    rows = np.minimum(
        np.arange(0, len(times) - 1, width)[:, None] + np.arange(width + 1), len(times) - 1
    )
    names, (scale, unit) = solution.problem.names, time_unit(times)
    first, second = np.triu_indices(len(names), 1)
    gaps = jax.lax.map(lambda stretch: pair_separations(*stretch), (times[rows], states[rows]))
    gaps = np.asarray(gaps)[:, first, second]
    labels = [
        f"{shortened(names[i], 12)} to {shortened(names[j], 12)}"
        for i, j in zip(first, second, strict=True)
    ]
    if len(labels) > _MOST_PAIRS:
        gaps, labels = gaps.min(axis=1, keepdims=True), ["closest pair"]
    figure, (axes,) = new_figure("Closest approaches", height=4.4)
    for curve, colour in zip(gaps.T, colours(len(labels)), strict=True):
        axes.semilogy(times[rows].mean(axis=1) / scale, curve, color=colour, lw=1.2)
    least = verification.measures["min_separation_m"]
    mark = axes.axhline(least, color=SOFT, ls="--", lw=0.9, label=f"least: {least:.4g} m")
    axes.set(xlabel=f"Time ({unit})", ylabel="Least distance in each stretch (m)", xmargin=0)
    add_key(figure, [axes], labels, len(labels), [mark])
    return figure
