"""Quantities against time."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ._style import (
    SOFT,
    add_key,
    colours,
    drawn,
    length_unit,
    line_width,
    new_figure,
    shortened,
    time_unit,
)

_BINS = 1500  # about one for each pixel across
_MOST_CRAFT_BY_PAIR = 5
_MOST_SEARCHED = 400_000
_MARKS: tuple[dict[str, Any], ...] = (
    {"color": SOFT, "ls": "--"},
    {"color": "#b42318"},
    {"color": SOFT, "ls": ":"},
)


def time_histories(
    times: ArrayLike,
    panels: Mapping[str, ArrayLike],
    names: Sequence[str],
    *,
    title: str,
    steps: bool = False,
    zero_line: bool = False,
) -> Figure:
    """Panels above one time axis, each with a curve for each craft.

    **Arguments:**

    - `times`: seconds, shape (time,), or (time, craft) if each craft has its own.
    - `panels`: values of shape (time, craft) by axis label, in the unit that the label gives.
    - `steps`: hold each value until the next time, as a switched control does.
    - `zero_line`: mark zero, as a switching function needs.
    """
    figure, rows = new_figure(title, len(panels), height=1.5 + 1.7 * len(panels), sharex=True)
    for axes, (label, values) in zip(rows, panels.items(), strict=True):
        shown = _curves(axes, np.asarray(times), np.asarray(values, dtype=float), steps)
        axes.set_ylabel(label)
        low, high = axes.get_ylim()
        if high - low < 1e-9 * abs(high):  # A constant, whose rounding would fill the panel.
            axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
        axes.label_outer()
        if zero_line:
            axes.axhline(0, color=SOFT, lw=0.8, zorder=1)
    figure.align_ylabels(rows)
    add_key(figure, rows, names, shown)
    return figure


def separations(
    times: ArrayLike,
    states: ArrayLike,
    names: Sequence[str],
    *,
    least: float | None = None,
    marks: Mapping[str, float] | None = None,
) -> Figure:
    """The distance within each pair of two or more craft; for many, between nearest neighbours.

    `states` has shape (time, craft, 3 or more). `least` marks the least separation, in metres,
    and `marks` up to two more distances by name, such as a limit.
    """
    times, positions = np.asarray(times), np.asarray(states)[..., :3]
    if len(names) <= _MOST_CRAFT_BY_PAIR:
        pairs = list(itertools.combinations(range(len(names)), 2))
        first, second = np.transpose(pairs)
        distances = np.linalg.norm(positions[:, first] - positions[:, second], axis=-1)
        labels = [f"{shortened(names[i], 12)} to {shortened(names[j], 12)}" for i, j in pairs]
    else:
        stride = -(-len(times) // min(2 * _BINS, max(_MOST_SEARCHED // len(names), 2)))
        times = times[::stride]
        distances = np.array([_neighbour_distances(cloud) for cloud in positions[::stride]])
        labels = ["closest pair", "median nearest neighbour", "most isolated craft"]

    figure, (axes,) = new_figure("Separations")
    scale, unit = length_unit(distances)
    _curves(axes, times, distances / scale, steps=False)
    levels = {"least": np.nan if least is None else least, **(marks or {})}
    lines = [
        axes.axhline(level / scale, lw=0.9, label=f"{name}: {level / scale:.4g} {unit}", **pen)
        for (name, level), pen in zip(levels.items(), _MARKS, strict=False)
        if np.isfinite(level)
    ]
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set_ylabel(f"Distance ({unit})")
    add_key(figure, [axes], labels, len(labels), lines)
    return figure


def _neighbour_distances(positions: np.ndarray) -> np.ndarray:
    """The least, median and greatest distance from a craft to its nearest neighbour."""
    from scipy.spatial import KDTree

    positions = positions[np.isfinite(positions).all(axis=1)]
    if len(positions) < 2:
        return np.full(3, np.nan)
    distances, _ = KDTree(positions).query(positions, k=[2])
    return np.quantile(distances, [0, 0.5, 1])


def _curves(axes: Axes, times: np.ndarray, values: np.ndarray, steps: bool) -> int:
    """Draw the columns of `values`, and return how many of them were drawn."""
    values = values.reshape(len(values), -1)
    samples, count = values.shape
    scale, unit = time_unit(times)
    times = np.broadcast_to(times.reshape(samples, -1) / scale, values.shape)
    tints, shown = colours(count), drawn(count, min(samples, 2 * _BINS))
    for column in shown:
        kept = _extremes(values[:, column])
        axes.plot(
            times[kept, column],
            values[kept, column],
            color=tints[column],
            lw=line_width(count),
            drawstyle="steps-post" if steps else "default",
            marker="o" if samples == 1 else "",
        )
    axes.margins(x=0)
    axes.set_xlabel(f"Time ({unit})")
    return len(shown)


def _extremes(values: np.ndarray) -> np.ndarray:
    """Indices that thin a long curve, yet keep its ends and the peaks within each pixel."""
    if len(values) <= 2 * _BINS:
        return np.arange(len(values))
    size = -(-len(values) // _BINS)
    bins = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(bins))
    ends = [0, len(values) - 1]
    return np.unique(np.concatenate([ends, starts + bins.argmin(1), starts + bins.argmax(1)]))
