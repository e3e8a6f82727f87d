"""The figures of a sequence."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ..._core import Verification
from ...report.figures import new_figure, separations
from ...report.figures._style import INK, SOFT, add_key, colours, line_width, time_unit
from ._record import histogram

if TYPE_CHECKING:
    from ._solution import SlotSequenceSolution


def figures(solution: "SlotSequenceSolution", verification: Verification) -> dict[str, Figure]:
    if verification.times is None or verification.states is None:
        return {}
    names, drawn = solution.problem.names, {"sequence": _sequence(solution)}
    if (counted := histogram(solution)) is not None:
        drawn["histogram"] = _histogram(solution, *counted)
    if len(names) > 1:
        least = verification.measures["min_separation_m"]
        drawn["separations"] = separations(
            verification.times, verification.states, names, least=least
        )
    return drawn


def _sequence(solution: "SlotSequenceSolution") -> Figure:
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


def _histogram(solution: "SlotSequenceSolution", edges: np.ndarray, counts: np.ndarray) -> Figure:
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
