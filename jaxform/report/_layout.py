"""The arrays and tables that every kind lays out alike."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._core import Variable

STATE = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")


def state_variables(
    times: ArrayLike, names: Sequence[str], states: ArrayLike, frame: str
) -> dict[str, Variable]:
    """States of shape (time, craft, 6) in the named frame, and their coordinates."""
    return {
        "time": Variable(("time",), times, "s", "time from the start"),
        "craft": Variable(("craft",), names, "", "name"),
        "component": Variable(("component",), STATE, "", f"component in {frame}"),
        "states": Variable(("time", "craft", "component"), states, "m, m/s", f"state in {frame}"),
    }


def craft_table(
    times: ArrayLike, names: Sequence[str], columns: Mapping[str, ArrayLike]
) -> dict[str, np.ndarray]:
    """A table with a row for each craft and time, from columns of shape (time, craft)."""
    return {
        "time_s": np.tile(times, len(names)),
        "craft": np.repeat(np.array(names, dtype=object), np.size(times)),
        **{name: np.asarray(column).T.ravel() for name, column in columns.items()},
    }


def split(names: Sequence[str], values: ArrayLike) -> dict[str, np.ndarray]:
    """A column for each component on the last axis."""
    return dict(zip(names, np.moveaxis(np.asarray(values), -1, 0), strict=True))


def trajectory_table(
    times: ArrayLike, names: Sequence[str], states: ArrayLike
) -> dict[str, np.ndarray]:
    return craft_table(times, names, split(STATE, states))
