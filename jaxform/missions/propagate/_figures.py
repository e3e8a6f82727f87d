"""Figures of a coast."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from ...orbits import rotation_inertial_to_rtn
from ...report import figures

_rotations = jax.jit(jax.vmap(rotation_inertial_to_rtn))


def draw(
    times: np.ndarray, states: np.ndarray, names: Sequence[str], radius: float
) -> dict[str, Figure]:
    positions = states[..., :3]
    panels = {
        "Altitude (km)": (np.linalg.norm(positions, axis=-1) - radius) / 1e3,
        "Speed (km/s)": np.linalg.norm(states[..., 3:], axis=-1) / 1e3,
    }
    drawn = {
        "orbits": figures.paths_3d(
            states, names, title="Inertial paths", axis_names="xyz", origin="Earth's centre"
        ),
        "altitude": figures.time_histories(times, panels, names, title="Altitude and speed"),
    }
    if len(names) == 1:
        return drawn
    rotations = np.asarray(_rotations(states[:, 0]))
    relative = (positions - positions[:, :1]) @ rotations.swapaxes(1, 2)
    labels: dict[str, Any] = {"title": "Paths about the first craft", "origin": "first craft"}
    return {
        "relative_3d": figures.paths_3d(relative, names, **labels),
        "relative_projections": figures.paths_projected(relative, names, **labels),
        "separations": figures.separations(times, states, names),
        **drawn,
    }
