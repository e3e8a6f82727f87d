"""The files and figures that the three kinds share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from ..._core import Record, Variable, Verification
from ...environment import Sky
from ...io import oem_files
from ...report._layout import state_variables, trajectory_table
from ._checks import CHIEF
from ._flight import about_chief, to_gcrf

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def flight_record(
    flight: Verification,
    deputies: Sequence[str],
    sky: Sky | None,
    summary: Mapping[str, Any],
    scenario: Mapping[str, Any],
    variables: Mapping[str, Variable],
    tables: Mapping[str, Any],
) -> Record:
    """The second flight's states, with a kind's own arrays and tables."""
    names = (CHIEF, *deputies)
    times, states = np.asarray(flight.times), np.asarray(flight.states)
    texts = {} if sky is None else oem_files(names, sky.epoch, times, to_gcrf(jnp.asarray(states)))
    return Record(
        summary={"names": names, **summary},
        variables={**state_variables(times, names, states, "the ecliptic frame"), **variables},
        tables={"trajectory": trajectory_table(times, names, states), **tables},
        texts=texts,
        scenario=scenario,
    )


def flight_figures(flight: Verification, deputies: Sequence[str]) -> dict[str, "Figure"]:
    """The deputies' paths about the chief, and all ranges."""
    from ...report.figures import new_figure, paths_projected, separations
    from ...report.figures._paths import _draw, _marker_key, _scaled
    from ...report.figures._style import add_key

    relative = np.asarray(about_chief(flight.states))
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
