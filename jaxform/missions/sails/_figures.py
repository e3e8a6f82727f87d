"""The figures that the three kinds share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..._core import Verification
from ...report.figures import new_figure, paths_projected, separations
from ...report.figures._paths import _draw, _marker_key, _scaled
from ...report.figures._style import add_key
from ._checks import CHIEF


def flight_figures(flight: Verification, deputies: Sequence[str]) -> dict[str, Figure]:
    """The deputies' paths about the chief, and all ranges."""
    relative = flight._flight.relative[: len(np.asarray(flight.times))]
    if np.abs(relative[..., 2]).max() > 0.02 * np.abs(relative[..., :2]).max():
        paths = paths_projected(relative[:, 1:], deputies)
    else:
        paths, (axes,) = new_figure("Relative paths in the orbit's plane", height=5.0)
        scaled, goals, unit = _scaled(relative[:, 1:], None)
        shown = _draw(axes, scaled, goals, [1, 0])
        axes.set(xlabel=f"Along-track ({unit})", ylabel=f"Radial ({unit})")
        axes.set_aspect("equal", adjustable="datalim")
        add_key(paths, [axes], deputies, shown, _marker_key(CHIEF, False))
    least, times = flight.measures.get("min_separation_m"), np.asarray(flight.times)
    ranges = separations(times, relative, (CHIEF, *deputies), least=least)
    return {"relative_paths": paths, "separations": ranges}
