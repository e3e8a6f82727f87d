"""Solar flux and geomagnetic activity by date, from CelesTrak's files."""

import csv
import datetime
import os
import re
from collections.abc import Iterator
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, blaming, read_number, read_text
from ._epoch import MJD_ORIGIN

_MAX_BYTES = 20_000_000
_SLOTS = 8  # values of Kp in a day
_KP_DELAY = 6.7 / 24  # days that the air takes to respond
_COLUMNS = ("DATE", *(f"KP{n + 1}" for n in range(_SLOTS)), "F10.7_OBS", "F10.7_OBS_CENTER81")
_FETCH = "Give SW-All or SW-Last5Years from CelesTrak, as .csv or .txt."

# A line's number, and its date, eight Kp in tenths, flux and mean flux.
_Rows = Iterator[tuple[int, list[str]]]


class SpaceWeather(eqx.Module):
    """The observed and the daily predicted rows of a file. Monthly ones have no Kp."""

    first_day: Float[Array, ""]
    fluxes: Float[Array, "day 2"]
    kp: Float[Array, " slot"]
    source: str = eqx.field(static=True)

    def __init__(self, path: str | os.PathLike) -> None:
        with blaming(path):
            first_day, table = _read(read_text(Path(path), _MAX_BYTES))
        self.first_day, self.source = as_floats(first_day), os.path.abspath(path)
        self.fluxes = as_floats(table[:, _SLOTS:])
        self.kp = as_floats(table[:, :_SLOTS].ravel() / 10)

    def __call__(self, date: Float[Array, ""]) -> tuple[Array, Array, Array]:
        """Yesterday's flux, today's mean flux and the delayed Kp at a modified Julian date."""
        days = date - self.first_day
        flux, mean = _row(self.fluxes, days - 1)[0], _row(self.fluxes, days)[1]
        return flux, mean, _row(self.kp, (days - _KP_DELAY) * _SLOTS)

    def check_dates(self, first: float, last: float) -> None:
        start, stop = float(self.first_day) + 1, float(self.first_day) + len(self.fluxes)
        if first < start or last >= stop:
            raise InputError(
                f"{self.source}: Its daily values serve from {_date(start)} to {_date(stop - 1)}, "
                f"but {_date(first)} to {_date(last)} is needed. Give a longer file, or constant "
                "f107, f107_mean and kp."
            )


def _row(table: Array, place: Array) -> Array:
    """NaN beyond the table, but for a little room at each end for an integrator's last step."""
    index = jnp.clip(jnp.floor(place), 0, len(table) - 1).astype(jnp.int32)
    row = jax.lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)
    return jnp.where((place > -0.1) & (place < len(table) + 0.1), row, jnp.nan)


def _date(day: float) -> datetime.date:
    return MJD_ORIGIN + datetime.timedelta(days=int(day))


def _read(text: str) -> tuple[int, np.ndarray]:
    lines = text.upper().split("\n")
    days: list[int] = []
    table: list[list[float]] = []
    for number, (date, *words) in _csv_rows(lines) if "KP1" in text.upper() else _text_rows(lines):
        try:
            year, month, day = map(int, re.split(r"[-/. ]", date.partition("T")[0])[:3])
            days.append((datetime.date(year, month, day) - MJD_ORIGIN).days)
        except (ValueError, OverflowError):
            raise InputError(
                f'line {number}: "{date}" is not a date. Write it year first.'
            ) from None
        if days[-1] != days[0] + len(table):
            raise InputError(f"line {number}: Each row must be one day after the last. {_FETCH}")
        values = [read_number(word, number) for word in words]
        tenths = all(0 <= kp <= 90 and kp == round(kp) for kp in values[:_SLOTS])
        if not tenths or min(values[_SLOTS:]) <= 0:
            raise InputError(
                f"line {number}: Kp must be in whole tenths from 0 to 90, and the flux positive. "
                "Mend the line."
            )
        table.append(values)
    if len(table) < 2:
        raise InputError(f"It holds fewer than two days of space weather. {_FETCH}")
    return days[0], np.array(table)


def _csv_rows(lines: list[str]) -> _Rows:
    top = next(index for index, line in enumerate(lines) if "KP1" in line)
    delimiter = max(",;\t", key=lines[top].count)

    def cells(number: int) -> list[str]:
        try:
            (row,) = csv.reader([lines[number - 1]], delimiter=delimiter, skipinitialspace=True)
            return [cell.strip() for cell in row]
        except csv.Error:
            raise InputError(f"line {number}: This is not a row of a table. {_FETCH}") from None

    header = cells(top + 1)
    for name in _COLUMNS:
        if name not in header:
            raise InputError(f"line {top + 1}: The column {name} is missing. {_FETCH}")
    places = [header.index(name) for name in _COLUMNS]
    width = max(index for index, name in enumerate(header) if name) + 1
    for number in range(top + 2, len(lines) + 1):
        row = cells(number)
        if not any(row) or row[0].startswith("#"):
            continue
        if len(row) < width:
            raise InputError(f"line {number}: The row is cut short. Fetch the file again.")
        if any(row[len(header) :]):
            raise InputError(f"line {number}: The row is too long. Is there a decimal comma?")
        if "PRM" in row:
            return
        yield number, [row[place] for place in places]


def _text_rows(lines: list[str]) -> _Rows:
    for number, line in enumerate(lines, start=1):
        words = line.split()
        if words and words[-1].startswith("MONTHLY"):
            return
        if words and words[0].isdecimal():
            # Predicted rows leave one flag blank, so the fluxes are counted from the end.
            whole = all(re.search(r"[.,]\d", word) for word in words[-5:])
            if len(words) not in (32, 33) or not whole:
                raise InputError(f"line {number}: The row is cut short or out of shape. {_FETCH}")
            yield number, [" ".join(words[:3]), *words[5:13], *words[-3:-1]]
