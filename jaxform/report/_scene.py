"""The flight as the report's 3-D view takes it."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import Record
from ..orbits._constants import RADIUS_EARTH
from ._readable import unit_for

RTN = ("Radial", "Along-track", "Cross-track")
# A point takes 16 bytes of the page, and there may be two views.
_MOST_POINTS, _MOST_SAMPLES, _MOST_CRAFT = 120_000, 12_000, 120
_CLOSE = 0.1  # of the orbit's radius, within which craft are a formation
_SHARPEST_TURN = np.radians(40)


class View(NamedTuple):
    """Positions of shape (time, craft, 3) about `origin`, a body if it has a `radius`."""

    title: str
    times: np.ndarray
    names: Sequence[str]
    positions: np.ndarray
    origin: str
    axes: Sequence[str] = RTN
    unit: str = "m"
    radius: float = 0.0


def views_of(record: Record) -> list[View]:
    """Those of a record with `state_variables`, the most telling first."""
    variables = record.variables
    if "craft" not in variables or "states" not in variables:
        return []
    times, names = np.asarray(variables["time"].values), list(np.asarray(variables["craft"].values))
    states = np.asarray(variables["states"].values)
    frame = variables["states"].description.removeprefix("state in ")
    if frame.endswith("'s RTN frame"):
        origin = frame.removesuffix("'s RTN frame")
        return [View(f"About {origin}", times, names, states[..., :3], origin)]
    radius = (record.scenario.get("earth") or {}).get("radius_m", RADIUS_EARTH)
    orbits = View(
        f"Orbits in {frame}", times, names, states[..., :3], "the Earth", "xyz", "m", radius
    )
    if len(names) == 1:
        return [orbits]
    offsets = _about_the_first(states)
    relative = View(f"About {names[0]}", times, names[1:], offsets, names[0])
    close = np.linalg.norm(offsets[:1], axis=-1) < _CLOSE * np.linalg.norm(states[:1, 0, :3])
    return [relative, orbits] if close.all() else [orbits, relative]


def _about_the_first(states: np.ndarray) -> np.ndarray:
    position = states[:, 0, :3]
    normal = np.cross(position, states[:, 0, 3:])
    axes = np.stack([position, np.cross(normal, position), normal], axis=1)
    with np.errstate(invalid="ignore"):  # A craft that falls straight down has no plane.
        axes = axes / np.linalg.norm(axes, axis=-1, keepdims=True)
    return (states[:, 1:, :3] - position[:, None]) @ axes.transpose(0, 2, 1)


def packed(view: View, time_unit: str) -> dict[str, Any]:
    """As JSON data, thinned to what a page can hold, and in units that suit it."""
    craft = _evenly(len(view.names), _MOST_CRAFT)
    rows = _evenly(len(view.times), min(_MOST_POINTS // len(craft), _MOST_SAMPLES))
    times, positions = view.times[rows], view.positions[np.ix_(rows, craft)]
    (unit, size), (time_unit, tick) = unit_for(positions, view.unit), unit_for(times, time_unit)
    return {
        "title": view.title,
        "origin": view.origin,
        "axes": list(view.axes),
        "unit": unit,
        "timeUnit": time_unit,
        "radius": view.radius / size,
        "names": [str(view.names[index]) for index in craft],
        "total": len(view.names),
        "dotted": _cuts_corners(positions),
        "times": _text(times / tick),
        "positions": _text(positions.transpose(1, 2, 0) / size),
    }


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _cuts_corners(positions: np.ndarray) -> bool:
    """Whether lines between these samples would show a path that was not flown."""
    steps = np.diff(positions, axis=0)
    lengths = np.linalg.norm(steps, axis=-1)
    straight = np.cos(_SHARPEST_TURN) * lengths[1:] * lengths[:-1]
    sharp = np.sum(steps[1:] * steps[:-1], axis=-1) < straight
    return bool(np.count_nonzero(sharp) > sharp.size / 4)


def _text(values: np.ndarray) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()
