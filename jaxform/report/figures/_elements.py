"""Relative orbital elements, as the three plane vectors that analysts draw."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ._paths import _marker_key
from ._style import INK, add_key, colours, drawn, length_unit, line_width, new_figure


def element_planes(
    elements: np.ndarray,
    names: Sequence[str],
    title: str = "Mean relative orbital elements",
    origin: str = "chief",
) -> Figure:
    """`elements` are in metres, of shape (time, craft, 6)."""
    figure, panels = new_figure(title, columns=3)
    tints, shown = colours(len(names)), drawn(len(names), len(elements))
    planes = {("δex", "δey"): [2, 3], ("δix", "δiy"): [4, 5], ("δλ", "δa"): [1, 0]}
    for axes, (labels, plane) in zip(panels, planes.items(), strict=True):
        scale, unit = length_unit(elements[..., plane])
        for craft in shown:
            path, tint = elements[:, craft, plane].T / scale, tints[craft]
            axes.plot(*path, color=tint, lw=0.8 * line_width(len(names)))
            axes.plot(*path[:, 0], "o", color=tint, mfc="white", ms=5.5)
            axes.plot(*path[:, -1], "o", color=tint, ms=5)
        axes.plot(0, 0, "+", color=INK, ms=9)
        axes.set(xlabel=f"a {labels[0]} ({unit})", ylabel=f"a {labels[1]} ({unit})")
        axes.locator_params(nbins=4)
        if plane[0] > 1:
            axes.set_aspect("equal", adjustable="datalim")
    add_key(figure, panels, names, len(shown), _marker_key(origin, targets=False))
    return figure
