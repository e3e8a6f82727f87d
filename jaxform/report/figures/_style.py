"""The look that all figures share. It touches neither pyplot nor matplotlib's settings."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

INK, SOFT, FAINT = "#1f2933", "#616e7c", "#e1e5ea"
# Okabe and Ito's colours, which most colour-blind readers tell apart, and three more.
_PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"),
    *("#7b52ab", "#8c6d31", "#999999"),
)
_WIDTH, _DPI = 9.6, 130
_MOST_CURVES, _MOST_POINTS = 60, 150_000
_LONGEST_LABEL = 28


class _NotebookFigure(Figure):
    """A notebook shows a plain figure only after pyplot has set up its backend."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says it well enough.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def new_figure(
    title: str, rows: int = 1, columns: int = 1, *, height: float = 3.8, **options: Any
) -> tuple[Figure, list[Any]]:
    """A titled figure, `height` inches tall, and its axes. `options` go to `Figure.subplots`."""
    figure = _NotebookFigure(figsize=(_WIDTH, height), layout="constrained", facecolor="white")
    figure.suptitle(title, x=0.01, ha="left", color=INK, weight="bold", size=12, parse_math=False)
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.tick_params(colors=SOFT, labelsize=8.5)
        axes.grid(color=FAINT, linewidth=0.7)
        axes.set_axisbelow(True)
        for side, spine in axes.spines.items():
            spine.set(color=SOFT, visible=side in ("left", "bottom"))
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set(color=INK, size=9.5)
    return figure, panels


def colours(count: int) -> np.ndarray:
    """One RGBA row for each curve: distinct while a legend can name them, else a gradient."""
    if count <= len(_PALETTE):
        return mpl.colors.to_rgba_array(_PALETTE[:count])
    return mpl.colormaps["viridis"](np.linspace(0, 0.9, count))


def line_width(count: int) -> float:
    return 1.4 if count <= len(_PALETTE) else 0.6


def drawn(count: int, samples: int) -> np.ndarray:
    """Which of `count` curves to draw: all, or as many as stay legible, evenly spread."""
    most = np.clip(_MOST_POINTS // max(samples, 1), len(_PALETTE), _MOST_CURVES)
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def add_key(
    figure: Figure,
    panels: Sequence[Axes],
    names: Sequence[str],
    shown: int,
    extras: Sequence[Artist] = (),
) -> None:
    """Say which colour is which: by name for a few curves, and by number for many."""
    handles, labels = list(extras), [str(extra.get_label()) for extra in extras]
    if len(names) <= len(_PALETTE):
        handles[:0] = [Line2D([], [], color=colour, lw=2) for colour in colours(len(names))]
        # The space keeps a name that starts with an underscore from being hidden.
        labels[:0] = [f" {shortened(name)}" for name in names]
    else:
        scale = mpl.cm.ScalarMappable(
            mpl.colors.Normalize(1, len(names)), mpl.colors.ListedColormap(colours(len(names)))
        )
        bar = figure.colorbar(
            scale, ax=list(panels), shrink=0.8, aspect=30, pad=0.02, panchor=False
        )
        note = "" if shown == len(names) else f" (curves for {shown} of {len(names)})"
        bar.set_label(f"Craft{note}", color=INK, size=9)
        bar.ax.tick_params(colors=SOFT, labelsize=8.5)
        bar.ax.spines["outline"].set_visible(False)
    if handles:
        widths = [len(label) + 8 for label in labels]  # in letters, of which 140 fill a row
        fitting = len(labels) if sum(widths) <= 140 else 140 // max(widths)
        legend = figure.legend(
            handles, labels, loc="outside lower center", ncols=fitting, frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set(color=INK, parse_math=False)


def shortened(name: str, longest: int = _LONGEST_LABEL) -> str:
    return name if len(name) <= longest else f"{name[: longest - 1]}…"


def largest(values: np.ndarray) -> float:
    return float(np.max(np.abs(values), initial=0.0, where=np.isfinite(values)))


def length_unit(metres: np.ndarray) -> tuple[float, str]:
    return (1e3, "km") if largest(metres) >= 5e3 else (1.0, "m")


def time_unit(seconds: np.ndarray) -> tuple[float, str]:
    units = ((86400.0, "days"), (3600.0, "h"), (60.0, "min"))
    return next((unit for unit in units if largest(seconds) >= 4 * unit[0]), (1.0, "s"))
