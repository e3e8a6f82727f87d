"""Paths in space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._scene import RTN
from ._style import FAINT, INK, SOFT, add_key, colours, drawn, length_unit, line_width, new_figure

_MOST_SAMPLES = 20_000


def paths_3d(
    states: ArrayLike,
    names: Sequence[str],
    *,
    title: str = "Relative paths",
    axis_names: Sequence[str] = RTN,
    origin: str = "chief",
    targets: ArrayLike | None = None,
) -> Figure:
    """Each craft's path in perspective, to scale, with its start and its end.

    **Arguments:**

    - `states`: shape (time, craft, 3 or more), starting with the position in metres.
    - `axis_names`: of the three components; RTN unless given.
    - `origin`: what lies at zero.
    - `targets`: where the craft should end, shape (craft, 3 or more).
    """
    figure, (axes,) = new_figure(title, height=6.0, subplot_kw={"projection": "3d"})
    paths, goals, unit = _scaled(states, targets)
    shown = _draw(axes, paths, goals, [0, 1, 2])
    points = np.concatenate([paths.reshape(-1, 3), goals, np.zeros((1, 3))])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    # One scale on all axes, in a box that is never so thin that its labels collide.
    half = 0.55 * np.maximum(high - low, 0.5 * np.max(high - low) or 1.0)
    limits = np.stack([(low + high) / 2 - half, (low + high) / 2 + half], axis=1)
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    axes.set_box_aspect(half, zoom=0.88)
    axes.view_init(elev=22, azim=-35)
    ticks = np.rint(5 * half / half.max()).clip(3).astype(int)
    for axis, name, most in zip(
        (axes.xaxis, axes.yaxis, axes.zaxis), axis_names, ticks, strict=True
    ):
        axis.set_label_text(f"{name} ({unit})", color=INK, size=9.5)
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
        axis.set_pane_color("#fafbfc")
        axis.line.set_color(SOFT)
        axis._axinfo["grid"]["color"] = FAINT  # 3-D axes have no public way to colour a grid.
    add_key(figure, [axes], names, shown, _marker_key(origin, len(goals) > 0))
    return figure


def paths_projected(
    states: ArrayLike,
    names: Sequence[str],
    *,
    title: str = "Relative paths in projection",
    axis_names: Sequence[str] = RTN,
    origin: str = "chief",
    targets: ArrayLike | None = None,
) -> Figure:
    """Each craft's path on the three coordinate planes. Arguments are those of `paths_3d`."""
    figure, panels = new_figure(title, columns=3)
    paths, goals, unit = _scaled(states, targets)
    for axes, plane in zip(panels, ([1, 0], [1, 2], [2, 0]), strict=True):
        shown = _draw(axes, paths, goals, plane)
        across, up = (f"{axis_names[component]} ({unit})" for component in plane)
        axes.set(xlabel=across, ylabel=up)
        axes.locator_params(nbins=4)
        # True shape, unless a long drift would flatten the path to a line.
        width, height = axes.dataLim.size
        if max(width, height) < 6 * min(width, height):
            axes.set_aspect("equal", adjustable="datalim")
    add_key(figure, panels, names, shown, _marker_key(origin, len(goals) > 0))
    return figure


def _scaled(states: ArrayLike, targets: ArrayLike | None) -> tuple[np.ndarray, np.ndarray, str]:
    paths = np.asarray(states)[..., :3]
    goals = np.empty((0, 3)) if targets is None else np.asarray(targets)[..., :3]
    scale, unit = length_unit(paths)
    return np.where(np.isfinite(paths), paths, np.nan) / scale, goals / scale, unit


def _draw(axes: Any, paths: np.ndarray, goals: np.ndarray, components: list[int]) -> int:
    """Draw the chosen components, and return for how many craft there is a curve."""
    paths, goals = paths[..., components], goals[..., components]
    samples, count = paths.shape[:2]
    tints, stride = colours(count), -(-samples // _MOST_SAMPLES)
    # Lines between thinned samples would cut corners that the craft did not.
    pen = {"lw": 0.7 * line_width(count)} if stride == 1 else {"ls": "", "marker": ".", "ms": 1}
    shown = drawn(count, samples // stride)
    for craft in shown:
        axes.plot(*paths[::stride, craft].T, color=tints[craft], **pen)

    last = samples - 1 - np.argmax(np.isfinite(paths[::-1, :, 0]), axis=0)
    marks: dict[str, Any] = {"s": np.clip(600 / count, 5, 30), "zorder": 3}
    if len(components) == 3:
        marks["depthshade"] = False
    axes.scatter(*paths[0, shown].T, facecolors="white", edgecolors=tints[shown], **marks)
    axes.scatter(*paths[last, np.arange(count)].T, c=tints, linewidths=0, **marks)
    if len(goals):
        axes.scatter(*goals.T, marker="x", color=INK, linewidths=0.9, **marks)
    axes.plot(*np.zeros((len(components), 1)), marker="+", color=INK, ms=9, zorder=4)
    return len(shown)


def _marker_key(origin: str, targets: bool) -> list[Line2D]:
    marks: list[tuple[str, str, str]] = [("start", "o", "white"), ("end", "o", SOFT)]
    marks += [("target", "x", INK)] * targets + [(origin, "+", INK)]
    return [
        Line2D([], [], label=label, ls="", marker=marker, color=SOFT, markerfacecolor=face)
        for label, marker, face in marks
    ]
