"""How the Earth is turned, by IAU 2006/2000A, on the host."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy  # It loads each of its packages on first use.
from erfa import ufunc as erfa
from numpy.typing import ArrayLike

from .._core import InputError, blaming, require
from ._daily import NEVER, first_prediction, prediction_caution, warn_of
from ._epoch import DAY, MJD_ZERO, Epoch
from ._orientation_files import read_orientation

EarthOrientation = str | os.PathLike | ArrayLike | None

_ARCSECOND = np.pi / 648_000
_POLE_STEP = DAY / 8
_NEAREST = np.arange(-2, 4)  # the points of the grid about each time


class Orientation(NamedTuple):
    """How the Earth is turned.

    **Attributes:**

    - `parameters`: UT1-TAI (s), xp and yp (rad) by seconds from the epoch, shape (time, 3).
    - `predicted_from`: the modified Julian day on which its file's predictions begin.
    """

    parameters: Callable[[np.ndarray], np.ndarray]
    predicted_from: float = NEVER


def orientation_of(
    epoch: Epoch, first: float, last: float, source: EarthOrientation
) -> Orientation:
    """The orientation from `first` to `last` s. It warns if that rests on predictions.

    With no `source`, UT1 is UTC at the epoch and then runs evenly: the Earth does not jump back
    at a leap second.
    """
    if source is None:
        constant = np.array([-epoch.tai_minus_utc(0.0)[0], 0.0, 0.0])
        return Orientation(lambda times: np.tile(constant, (len(times), 1)))
    if isinstance(source, str | os.PathLike):
        with blaming(source):
            rows, predicted_from = _read(Path(source), epoch)
            parameters = _through(rows, epoch, first, last)
        warn_of(orientation_cautions(source, predicted_from, epoch, last))
        return Orientation(parameters, predicted_from)
    rows = np.array(source, dtype=float)
    if rows.ndim != 2 or rows.shape[1] != 4 or len(rows) < 2:
        raise InputError(
            "earth_orientation must be a path, or two or more rows of (t, UT1-UTC, xp, yp), but "
            f"has shape {rows.shape}."
        )
    require("earth_orientation", rows)
    require("earth_orientation's t", rows[:, 0], lambda t: np.diff(t) > 0, "increasing")
    require("polar motion", rows[:, 2:], lambda angle: abs(angle) < 1e-4, "in radians")
    return Orientation(_through(rows, epoch, first, last))


def orientation_cautions(
    source: str | os.PathLike, predicted_from: float, epoch: Epoch, last: float
) -> list[str]:
    """A sentence, if the time `last` lies beyond the last observed row."""
    days, fractions = epoch.julian_date(last, "UTC")
    if days[0] - MJD_ZERO + fractions[0] <= predicted_from - 1:
        return []
    return [prediction_caution(source, "Earth orientation", predicted_from)]


def celestial_to_terrestrial(epoch: Epoch, times: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The rotation from GCRF to ITRF at each time, given an `Orientation`'s parameters there."""
    lag, xp, yp = parameters.T
    angle = erfa.era00(*epoch.julian_date(times + lag, "TAI"))
    wobble = erfa.pom00(xp, yp, erfa.sp00(*epoch.julian_date(times, "TT")))
    return erfa.c2tcio(slowly(erfa.c2i06a, epoch, times), angle, wobble)


def slowly(series: Callable[..., np.ndarray], epoch: Epoch, times: np.ndarray) -> np.ndarray:
    """A long series in TT for precession and nutation. Dense times share quintics through it."""
    grid = np.arange(times.min() - 3 * _POLE_STEP, times.max() + 4 * _POLE_STEP, _POLE_STEP)
    if len(times) <= len(grid):
        return series(*epoch.julian_date(times, "TT"))
    # SciPy's splines take half a second to import, which every dated scenario would pay.
    values, places = series(*epoch.julian_date(grid, "TT")), (times - grid[0]) / _POLE_STEP
    nodes = np.floor(places).astype(int)[:, None] + _NEAREST
    weights = np.vander(places % 1, len(_NEAREST)) @ np.linalg.inv(np.vander(_NEAREST))
    return np.einsum("tn,tn...->t...", weights, values[nodes])


def _through(
    rows: np.ndarray, epoch: Epoch, first: float, last: float
) -> Callable[[np.ndarray], np.ndarray]:
    times = rows[:, 0]
    if first < times[0] or last > times[-1]:
        held, wanted = epoch.utc(times[[0, -1]]), epoch.utc([first, last])
        raise InputError(
            f"The Earth orientation covers {held[0][:19]} to {held[1][:19]}, but {wanted[0][:19]} "
            f"to {wanted[1][:19]} is needed. Give a longer table, or none to take UT1 as UTC."
        )
    # UT1-UTC jumps at a leap second and UT1-TAI does not. A row may lie right at one.
    lag = rows[:, 1] - epoch.tai_minus_utc(times + 1e-3)
    return scipy.interpolate.CubicSpline(times, np.column_stack([lag, rows[:, 2:]]))


def _read(path: Path, epoch: Epoch) -> tuple[np.ndarray, float]:
    """A file's rows as (t, UT1-UTC, xp, yp), and the day on which its predictions begin."""
    rows = read_orientation(path)
    table = np.array([(row.day, *row.values) for row in rows])
    *tai, _ = erfa.utctai(MJD_ZERO, table[:, 0])
    times = (tai[0] - float(epoch.day) + tai[1]) * DAY - float(epoch.seconds)
    pole = table[:, 2:] * _ARCSECOND
    return np.column_stack([times.round(6), table[:, 1], pole]), first_prediction(rows)
