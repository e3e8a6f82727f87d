"""How the Earth is turned, by IAU 2006/2000A, on the host."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from erfa import ufunc as erfa
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .._core import InputError, blaming, read_number, read_text, require
from ._epoch import DAY, MJD_ZERO, Epoch

EarthOrientation = str | os.PathLike | ArrayLike | None

_MAX_BYTES = 20_000_000
_ARCSECOND = np.pi / 648_000
# Where an IERS finals file keeps the date and Bulletin A's UT1-UTC, xp and yp.
_COLUMNS = slice(7, 15), slice(58, 68), slice(18, 27), slice(37, 46)
_POLE_STEP = DAY / 8


def orientation_parameters(
    epoch: Epoch, first: float, last: float, source: EarthOrientation
) -> Callable[[np.ndarray], np.ndarray]:
    """UT1-TAI (s), xp and yp (rad) as a function of seconds from the epoch, shape (time, 3).

    With no `source`, UT1 is UTC at the epoch and then runs evenly: the Earth does not jump back
    at a leap second.
    """
    if source is None:
        constant = np.array([-epoch.tai_minus_utc(0.0)[0], 0.0, 0.0])
        return lambda times: np.tile(constant, (len(times), 1))
    if isinstance(source, str | os.PathLike):
        with blaming(source):
            return _through(_read_finals(Path(source), epoch), epoch, first, last)
    rows = np.array(source, dtype=float)
    if rows.ndim != 2 or rows.shape[1] != 4 or len(rows) < 2:
        raise InputError(
            "earth_orientation must be a path, or two or more rows of (t, UT1-UTC, xp, yp), but "
            f"has shape {rows.shape}."
        )
    require("earth_orientation", rows)
    require("earth_orientation's t", rows[:, 0], lambda t: np.diff(t) > 0, "increasing")
    require("polar motion", rows[:, 2:], lambda angle: abs(angle) < 1e-4, "in radians")
    return _through(rows, epoch, first, last)


def celestial_to_terrestrial(epoch: Epoch, times: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The rotation from GCRF to ITRF at each time, given the `orientation_parameters` there."""
    lag, xp, yp = parameters.T
    angle = erfa.era00(*epoch.julian_date(times + lag, "TAI"))
    wobble = erfa.pom00(xp, yp, erfa.sp00(*epoch.julian_date(times, "TT")))
    return erfa.c2tcio(slowly(erfa.c2i06a, epoch, times), angle, wobble)


def slowly(series: Callable[..., np.ndarray], epoch: Epoch, times: np.ndarray) -> np.ndarray:
    """A long series in TT for precession and nutation. Dense times share a spline through it."""
    grid = np.arange(times.min() - 3 * _POLE_STEP, times.max() + 4 * _POLE_STEP, _POLE_STEP)
    if len(times) <= len(grid):
        return series(*epoch.julian_date(times, "TT"))
    return CubicSpline(grid, series(*epoch.julian_date(grid, "TT")))(times)


def _through(rows: np.ndarray, epoch: Epoch, first: float, last: float) -> CubicSpline:
    times = rows[:, 0]
    if first < times[0] or last > times[-1]:
        held, wanted = epoch.utc(times[[0, -1]]), epoch.utc([first, last])
        raise InputError(
            f"The Earth orientation covers {held[0][:19]} to {held[1][:19]}, but {wanted[0][:19]} "
            f"to {wanted[1][:19]} is needed. Give a longer table, or none to take UT1 as UTC."
        )
    # UT1-UTC jumps at a leap second and UT1-TAI does not. A row may lie right at one.
    lag = rows[:, 1] - epoch.tai_minus_utc(times + 1e-3)
    return CubicSpline(times, np.column_stack([lag, rows[:, 2:]]))


def _read_finals(path: Path, epoch: Epoch) -> np.ndarray:
    """Rows of (t, UT1-UTC, xp, yp) from an IERS finals2000A file."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), start=1):
        if not line[16:].strip():  # The file ends with days that are not yet predicted.
            continue
        if len(line.rstrip()) < _COLUMNS[1].stop or line[12] not in ".,":
            raise InputError(
                f"line {number}: This is not a whole row of an IERS finals2000A file. Fetch the "
                "file again, and keep its columns as they are."
            )
        rows.append([read_number(line[columns].strip(), number) for columns in _COLUMNS])
        if len(rows) > 1 and rows[-1][0] != rows[-2][0] + 1:
            raise InputError(f"line {number}: Each row must be one day after the last. Mend it.")
    if len(rows) < 2:
        raise InputError("It holds fewer than two days. Give an IERS finals2000A file.")
    table = np.array(rows)
    *tai, _ = erfa.utctai(MJD_ZERO, table[:, 0])
    times = (tai[0] - float(epoch.day) + tai[1]) * DAY - float(epoch.seconds)
    return np.column_stack([times.round(6), table[:, 1], table[:, 2:] * _ARCSECOND])
