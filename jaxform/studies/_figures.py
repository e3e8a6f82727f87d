"""A figure for each of a sweep's outcomes."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..report.figures import new_figure
from ..report.figures._style import FAINT, SOFT, add_key, colours
from ._design import Design

_TINTS = {
    "solved": "#009e73",
    "infeasible": "#d55e00",
    "not_converged": "#cc79a7",
    "check_failed": "#e69f00",
    "invalid_input": "#999999",
}
_MOST_PANELS, _MOST_DOTS = 3, 20_000

Columns = dict[str, np.ndarray]


def figures(design: Design, values: Columns, outcomes: Columns) -> dict[str, Figure]:
    """A map for a grid of two keys; otherwise a panel for each key."""
    axes = {key: grid for key, grid in design.grid.items() if len(grid) > 1}
    status, drawn = outcomes["status"], {}
    is_map = len(axes) == 2 and not design.drawn
    for name, column in outcomes.items():
        if name == "status" or not np.isfinite(column).any():
            continue
        if name != "cost" and np.nanmin(column) == np.nanmax(column):
            continue
        keys = {key: values[key] for key in (*axes, *design.drawn)} or values
        drawn[name] = (
            _map(name, axes, column)
            if is_map
            else _panels(name, keys, column, status, bool(design.drawn))
        )
    return drawn | ({"status": _status_map(axes, status)} if is_map else {})


def _wide(column: np.ndarray) -> bool:
    return bool(np.nanmax(column) > 100 * np.nanmin(column) > 0)


def _panels(
    name: str, keys: Columns, column: np.ndarray, status: np.ndarray, random: bool
) -> Figure:
    shown = list(keys.items())[:_MOST_PANELS]
    figure, panels = new_figure(name, columns=len(shown) + random, sharey=True)
    line, stride = len(keys) == 1 and not random, -(-len(column) // _MOST_DOTS)
    marks = {}
    for axes, (key, values) in zip(panels, shown, strict=False):
        order = np.argsort(values[::stride])
        x, y, states = (each[::stride][order] for each in (values, column, status))
        axes.plot(x, y, ".-" if line else ".", color=colours(1)[0], lw=1.4, ms=5 if line else 3)
        axes.set_xlabel(key)
        for state in np.unique(states[states != "solved"]):
            at, label = x[states == state], state.replace("_", " ")
            pen = {"color": _TINTS[state], "transform": axes.get_xaxis_transform(), "label": label}
            (marks[state],) = axes.plot(at, np.full(len(at), 0.02), "|", ms=9, **pen)
    if random:
        known = column[np.isfinite(column)]
        bins = np.geomspace(known.min(), known.max(), 40) if _wide(column) else 40
        panels[-1].hist(known, bins, orientation="horizontal", color=colours(1)[0])
        panels[-1].set_xlabel("Points")
    panels[0].set(ylabel=name, yscale="log" if _wide(column) else "linear")
    add_key(figure, panels, (), 0, list(marks.values()))
    return figure


def _mesh(name: str, grid: Columns, column: np.ndarray, **options: Any) -> tuple[Figure, Any, Any]:
    figure, (axes,) = new_figure(name, height=5.5)
    (across, x), (up, y) = grid.items()
    cells = column.reshape(len(x), len(y))[np.ix_(np.argsort(x), np.argsort(y))]
    axes.set(xlabel=across, ylabel=up, facecolor=FAINT)
    axes.grid(False)
    return (
        figure,
        axes,
        axes.pcolormesh(np.sort(x), np.sort(y), cells.T, shading="nearest", **options),
    )


def _map(name: str, grid: Columns, column: np.ndarray) -> Figure:
    figure, axes, mesh = _mesh(name, grid, column, norm=LogNorm() if _wide(column) else None)
    figure.colorbar(mesh, ax=axes, pad=0.02).ax.tick_params(colors=SOFT, labelsize=8.5)
    if np.isnan(column).any():
        add_key(figure, [axes], (), 0, [Patch(color=FAINT, label="no value")])
    return figure


def _status_map(grid: Columns, status: np.ndarray) -> Figure:
    present, codes = np.unique(status, return_inverse=True)
    tints = ListedColormap([_TINTS[state] for state in present])
    figure, axes, _ = _mesh("status", grid, codes, cmap=tints, vmin=-0.5, vmax=len(present) - 0.5)
    add_key(
        figure, [axes], (), 0, [Patch(color=_TINTS[s], label=s.replace("_", " ")) for s in present]
    )
    return figure
