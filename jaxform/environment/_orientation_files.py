"""Earth orientation files from the IERS and from CelesTrak."""

import re
from collections.abc import Iterator
from pathlib import Path

from .._core import InputError, read_number, read_text
from .._core.columns import Row, read_columns
from ._daily import MAX_BYTES, DailyRow, in_order

_FETCH = "Give finals2000A or EOP C04 from the IERS, or EOP-All from CelesTrak."
_COLUMNS = ("MJD", "UT1-UTC", "X|X_POLE", "Y|Y_POLE")
_LAST_DAY = 99_999

# Every text form begins a row with its date and its modified Julian day.
_ROW = re.compile(r"\s*(?P<date>[\d\s]{3,20}?)\s+(?P<day>\d{5})(?:[.,]0*)?(?P<rest>\s.*|)")
_ANGLE = r"\s*(-?\d?[.,]\d{6})"
_TIME = r"\s*(-?\d?[.,]\d{7})"
# Bulletin A's part of a finals file: the pole and UT1-UTC, with errors, each flagged I or P.
_FINALS = re.compile(rf"\s*([IP]){_ANGLE}{_ANGLE}{_ANGLE}{_ANGLE}\s*([IP]){_TIME}")
_SERIES = re.compile(rf"{_ANGLE}{_ANGLE}{_TIME}")  # C04, and CelesTrak's text


def read_orientation(path: Path) -> list[DailyRow]:
    """Each day's UT1-UTC (s), xp and yp (arcseconds)."""
    text = read_text(path, MAX_BYTES).upper()
    first = next(filter(_ROW.fullmatch, text.split("\n", 500)[:500]), None)
    table = None if first else read_columns(text, _COLUMNS, ["DATA_TYPE|TYPE"])
    rows = list(_text_rows(text) if table is None else _table_rows(table))
    for row in rows:
        if max(map(abs, row.values)) >= 1 or not 0 < row.day <= _LAST_DAY:
            raise InputError(
                f"line {row.line}: Expected a modified Julian day, with UT1-UTC under 1 s and the "
                f"pole within 1 arcsecond. {_FETCH}"
            )
    return in_order(rows, _FETCH)


def _table_rows(table: list[Row]) -> Iterator[DailyRow]:
    for row in table:
        if row.cells["UT1-UTC"]:  # A file may end with days that are not yet predicted.
            day, *values = (row.number(name.split("|")[0]) for name in _COLUMNS)
            if day != int(day):
                raise InputError(
                    f'line {row.line}: The MJD "{row.cells["MJD"]}" is no whole day. Give rows for '
                    "midnight, with no thousands separator."
                )
            predicted = row.cells.get("DATA_TYPE", "").startswith("P")
            yield DailyRow(row.line, int(day), tuple(values), predicted)


def _text_rows(text: str) -> Iterator[DailyRow]:
    section = ""
    for number, line in enumerate(text.split("\n"), start=1):
        found = _ROW.fullmatch(line)
        if line.split()[:1] == ["BEGIN"]:
            section = line
        if found is None or not found["rest"].strip():  # a note, or a day not yet predicted
            continue
        if finals := _FINALS.match(found["rest"]):
            words, predicted = finals.group(7, 2, 4), "P" in finals.group(1, 6)
        elif series := _SERIES.match(found["rest"]):
            words, predicted = series.group(3, 1, 2), "PREDICTED" in section
        else:
            raise InputError(
                f"line {number}: This is not a whole row of Earth orientation. {_FETCH}"
            )
        values = tuple(read_number(word, number) for word in words)
        yield DailyRow(number, int(found["day"]), values, predicted)
