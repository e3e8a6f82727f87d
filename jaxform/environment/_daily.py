"""What files with a row for each day have in common."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._core import InputError
from ._dates import calendar_date

MAX_BYTES = 20_000_000
NEVER = 1e9  # a modified Julian day beyond every date, for a file with no predictions


class DailyRow(NamedTuple):
    line: int
    day: int
    values: tuple[float, ...]
    predicted: bool


def in_order(rows: Sequence[DailyRow], remedy: str) -> list[DailyRow]:
    """Two or more days in a row, from a file that may have the newest first or a row twice."""
    if rows and rows[0].day > rows[-1].day:
        rows = rows[::-1]
    kept = list(rows[:1])
    for row in rows[1:]:
        if row.day == kept[-1].day + 1:
            kept.append(row)
        elif (row.day, row.values) != (kept[-1].day, kept[-1].values):
            raise InputError(
                f"line {row.line}: Each row must be one day after the last, but "
                f"{calendar_date(row.day)} follows {calendar_date(kept[-1].day)}. {remedy}"
            )
    if len(kept) < 2:
        raise InputError(f"It holds fewer than two days. {remedy}")
    return kept


def first_prediction(rows: Iterable[DailyRow]) -> float:
    return next((row.day for row in rows if row.predicted), NEVER)


def prediction_caution(source: str | os.PathLike, what: str, day: float) -> str:
    return (
        f"{os.path.basename(source)}: From {calendar_date(day)} on, its {what} is predicted, not "
        "observed, so whatever is flown from then on rests on predictions."
    )


def warn_of(cautions: Iterable[str]) -> None:
    """All from this line, so that Python shows each once however often it comes up."""
    for caution in cautions:
        warnings.warn(caution, stacklevel=1)
