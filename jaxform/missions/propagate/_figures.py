"""Figures of a coast."""

from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from ..._core import Verification
from ...orbits import Body, rotation_inertial_to_rtn, state_to_elements
from ...report import figures
from ._solution import PropagateSolution

_rotations = jax.jit(jax.vmap(rotation_inertial_to_rtn))
_elements = jax.jit(jax.vmap(state_to_elements, in_axes=(0, None)))


def draw(solution: PropagateSolution, verification: Verification) -> dict[str, Figure]:
    (times, states), names = solution._reached(), solution.problem.names
    body = solution.problem.forces.body
    positions = states[..., :3]
    panels = {
        "Altitude (km)": (np.linalg.norm(positions, axis=-1) - float(body.radius)) / 1e3,
        "Speed (km/s)": np.linalg.norm(states[..., 3:], axis=-1) / 1e3,
    }
    drawn = {
        "orbits": figures.paths_3d(
            states, names, title="Inertial paths", axis_names="xyz", origin="Earth's centre"
        ),
        "altitude": figures.time_histories(times, panels, names, title="Altitude and speed"),
    }
    if elements := _element_panels(states, body):
        drawn["elements"] = figures.time_histories(
            times, elements, names, title="Osculating elements"
        )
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


def _element_panels(states: np.ndarray, body: Body) -> dict[str, np.ndarray]:
    """Nothing if no craft is ever on an ellipse; a gap wherever one is not."""
    found = _elements(states.reshape(-1, 6), body.mu)
    a, e, i, raan, argp = (
        np.asarray(element).reshape(states.shape[:2])
        for element in (found.a, found.e, found.i, found.raan, found.argp)
    )
    bound = (a > 0) & (e < 1)
    if not bound.any():
        return {}
    panels = {
        "a (km)": a / 1e3,
        "e": e,
        "i (deg)": np.degrees(i),
        "Node (deg)": np.degrees(np.unwrap(np.nan_to_num(raan), axis=0)),
        "Perigee (deg)": np.degrees(np.unwrap(np.nan_to_num(argp), axis=0)),
    }
    return {label: np.where(bound, values, np.nan) for label, values in panels.items()}
