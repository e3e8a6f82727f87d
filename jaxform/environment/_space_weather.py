"""Solar flux and geomagnetic activity by date, from CelesTrak's files."""

import calendar
import os
import re
from collections.abc import Iterator
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, blaming, read_text
from .._core.columns import Row, read_columns
from ._daily import MAX_BYTES, NEVER, DailyRow, first_prediction, in_order, prediction_caution
from ._dates import calendar_date, parse_dates

LEAST_FLUX, MOST_FLUX = 50, 400  # sfu. More is a radio burst, which does not heat the air.
MOST_AP = 400
AP_MEMORY = 3  # days that cover the 57 hours of `ap_history`
# Bartels' table: ap for each third of Kp.
_AP = (
    *(0, 2, 3, 4, 5, 6, 7, 9, 12, 15, 18, 22, 27, 32, 39, 48, 56, 67, 80, 94, 111, 132, 154, 179),
    *(207, 236, 300, MOST_AP),
)
_SLOTS = 8  # values of Kp in a day
_KP_DELAY = 6.7 / 24  # days that the air takes to respond
_USUAL_KP = 2.0  # near the mean of a solar cycle, for predictions that have none
_LONGEST_GAP = 62  # days from the last daily row to the first monthly one
_KP = tuple(f"KP{n + 1}" for n in range(_SLOTS))
_FLUXES = ("F10.7_OBS", "F10.7_OBS_CENTER81")
_KIND = "F10.7_DATA_TYPE"
_SECTIONS = {"DAILY": "PRD", "MONTHLY": "PRM"}
_FETCH = "Give SW-All or SW-Last5Years from CelesTrak, as .csv or .txt."


class SpaceWeather(eqx.Module):
    """A file's observed and predicted rows, with the monthly ones spread over their days.

    `bursts` is the flux that the file has on the days where the mean stands in for it, else zero.
    `memory` is how many days its model looks back. With more than one, it has histories of `ap`.
    """

    first_day: Float[Array, ""]
    predicted_from: Float[Array, ""]
    monthly_from: Float[Array, ""]
    fluxes: Float[Array, "day 2"]
    bursts: Float[Array, " day"]
    kp: Float[Array, " slot"]
    ap: Float[Array, "slot 6"] | None
    memory: int = eqx.field(static=True)
    source: str = eqx.field(static=True)

    def __init__(self, path: str | os.PathLike, memory: int = 1) -> None:
        with blaming(path):
            daily, monthly = _read(read_text(Path(path), MAX_BYTES).upper())
            rows = in_order(daily + _each_day(monthly, daily), _FETCH)
        table = np.array([row.values for row in rows])
        flux, mean = table[:, _SLOTS:].T
        self.first_day, self.source = as_floats(rows[0].day), os.path.abspath(path)
        self.predicted_from = as_floats(first_prediction(rows))
        without_kp = (row.day for row in rows if not row.values[0] >= 0)
        self.monthly_from = as_floats(next(without_kp, NEVER))
        self.fluxes = as_floats(np.column_stack([np.where(flux > MOST_FLUX, mean, flux), mean]))
        self.bursts = as_floats(np.where(flux > MOST_FLUX, flux, 0.0))
        kp = np.nan_to_num(table[:, :_SLOTS].ravel() / 10, nan=_USUAL_KP)
        self.kp, self.memory = as_floats(kp), memory
        self.ap = as_floats(_histories(kp_to_ap(np.round(3 * kp) / 3))) if memory > 1 else None

    def __call__(self, date: Float[Array, ""]) -> tuple[Array, Array, Array]:
        """Yesterday's flux, today's mean flux and the delayed Kp at a modified Julian date."""
        days = date - self.first_day
        flux, mean = _row(self.fluxes, days - 1)[0], _row(self.fluxes, days)[1]
        return flux, mean, _row(self.kp, (days - _KP_DELAY) * _SLOTS)

    def ap_history(self, date: Float[Array, ""]) -> Float[Array, "6"]:
        """Now and 3, 6 and 9 hours ago, and the means from 12 to 33 and 36 to 57 hours ago."""
        assert self.ap is not None
        return _row(self.ap, (date - self.first_day) * _SLOTS)

    def check_dates(self, first: float, last: float) -> None:
        start, stop = (float(self.first_day) + days for days in (self.memory, len(self.fluxes)))
        if first < start or last >= stop:
            dates = [calendar_date(day) for day in (start, stop - 1, first, last)]
            raise InputError(
                "{}: Its values serve from {} to {}, but {} to {} is needed. Give a longer file, "
                "or constant indices.".format(self.source, *dates)
            )

    def cautions(self, first: float, last: float) -> list[str]:
        """A sentence for the radio bursts and one for the predictions between two dates."""
        cautions, bursts = [], np.asarray(self.bursts)
        days = float(self.first_day) + np.arange(len(bursts))
        used = (bursts > 0) & (days + 2 > first) & (days + 1 <= last)
        if used.any():
            found = zip(days[used], bursts[used], strict=True)
            listed = ", ".join(f"{flux:g} sfu on {calendar_date(day)}" for day, flux in found)
            cautions.append(
                f"{os.path.basename(self.source)}: A solar flux above {MOST_FLUX} sfu is a radio "
                f"burst, which does not heat the air. The 81-day mean replaces it: {listed}."
            )
        if last >= float(self.predicted_from):
            caution = prediction_caution(self.source, "space weather", float(self.predicted_from))
            if last >= float(self.monthly_from):
                caution += (
                    f" From {calendar_date(float(self.monthly_from))} on they are monthly and have "
                    f"no Kp, which is taken as {_USUAL_KP:g}."
                )
            cautions.append(caution)
        return cautions


def kp_to_ap(kp: float | np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(3 * kp, np.arange(len(_AP)), _AP))


def _histories(ap: np.ndarray) -> np.ndarray:
    """NaN where they reach back beyond the file."""
    past = np.lib.stride_tricks.sliding_window_view(np.append(np.full(19, np.nan), ap), 20)[:, ::-1]
    return np.column_stack([past[:, :4], past[:, 4:12].mean(axis=1), past[:, 12:].mean(axis=1)])


def _row(table: Array, place: Array) -> Array:
    """NaN beyond the table, but for a little room at each end for an integrator's last step."""
    index = jnp.clip(jnp.floor(place), 0, len(table) - 1).astype(jnp.int32)
    row = jax.lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)
    return jnp.where((place > -0.1) & (place < len(table) + 0.1), row, jnp.nan)


def _read(text: str) -> tuple[list[DailyRow], list[DailyRow]]:
    """The daily and the monthly rows: eight Kp in tenths or NaN, the flux and the mean flux."""
    table = read_columns(text, ("DATE", *_KP, *_FLUXES), [_KIND])
    table = list(_text_rows(text)) if table is None else table
    dates = parse_dates(
        [(row.line, row.cells["DATE"]) for row in table],
        lambda days: np.sum(np.abs(np.diff(days)) == 1),
    )
    daily: list[DailyRow] = []
    monthly: list[DailyRow] = []
    for row, date in zip(table, dates, strict=True):
        has_kp = any(row.cells[name] for name in _KP)
        kind = row.cells.get(_KIND) or ("OBS" if has_kp else "PRM")
        kp = [row.number(name) for name in _KP] if has_kp or kind != "PRM" else []
        flux, mean = map(row.number, _FLUXES)
        if not all(0 <= tenths <= 90 and tenths == round(tenths) for tenths in kp):
            raise InputError(
                f"line {row.line}: Kp must be in whole tenths from 0 to 90. Mend the line."
            )
        if flux <= 0 or not LEAST_FLUX <= mean <= MOST_FLUX:
            raise InputError(
                f"line {row.line}: The flux must be positive, and its mean from {LEAST_FLUX} to "
                f"{MOST_FLUX} sfu. Mend the line."
            )
        values = (*(kp or [np.nan] * _SLOTS), flux, mean)
        rows = monthly if kind == "PRM" else daily
        rows.append(DailyRow(row.line, date.day, values, kind.startswith("PR")))
    return (in_order(daily, _FETCH) if len(daily) > 1 else daily), monthly


def _each_day(monthly: list[DailyRow], daily: list[DailyRow]) -> list[DailyRow]:
    """A row for each day after the daily ones. The first month also fills the gap before it."""
    rows: list[DailyRow] = []
    for row in sorted(monthly, key=lambda row: row.day):
        date = calendar_date(row.day)
        start = row.day - date.day + 1
        follows = (rows or daily)[-1].day + 1 if rows or daily else start
        if start - follows > (0 if rows else _LONGEST_GAP):
            raise InputError(
                f"line {row.line}: The months from {calendar_date(follows)} to this one are "
                f"missing. {_FETCH}"
            )
        stop = start + calendar.monthrange(date.year, date.month)[1]
        rows += (row._replace(day=day) for day in range(follows, stop))
    return rows


def _text_rows(text: str) -> Iterator[Row]:
    """The rows of the text form, by the names that the CSV form has for their columns."""
    kind = "OBS"
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.split()
        if words[:1] == ["BEGIN"]:
            kind = next((code for name, code in _SECTIONS.items() if name in line), "OBS")
        if not re.match(r"\s*\d{4}(\s+\d|\s*$)", line):
            continue
        # Predicted rows leave one flag blank, so the fluxes are counted from the end.
        whole = all(re.search(r"[.,]\d", word) for word in words[-5:])
        has_kp = len(words) in (32, 33)
        if not whole or not (has_kp or (kind == "PRM" and len(words) in (12, 13))):
            raise InputError(f"line {number}: The row is cut short or out of shape. {_FETCH}")
        cells = ["-".join(words[:3]), *(words[5:13] if has_kp else [""] * _SLOTS), *words[-3:-1]]
        yield Row(number, dict(zip(("DATE", *_KP, *_FLUXES, _KIND), [*cells, kind], strict=True)))
