"""The one reader of tables with named columns, as providers publish and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from .checks import InputError
from .text import read_number

_DELIMITERS = ",;\t| "


class Row(NamedTuple):
    """A row's line number, and its cells by the names that were asked for."""

    line: int
    cells: Mapping[str, str]

    def number(self, name: str) -> float:
        """A cell's value. A comma within a cell is a decimal comma: it cannot be a separator."""
        cell = unicodedata.normalize("NFKC", self.cells[name])
        try:
            return read_number(cell if "." in cell else cell.replace(",", ".", 1), self.line)
        except InputError:
            found = f'"{cell[:40]}"' if cell else "nothing"
            raise InputError(
                f"line {self.line}: Expected a plain number for {name}, but found {found}. Mend "
                "the cell."
            ) from None


def read_columns(
    text: str, required: Sequence[str], optional: Sequence[str] = ()
) -> list[Row] | None:
    """The rows below the header, or `None` if no line names two of the `required` columns.

    `"X|X_POLE"` asks for a column of either name, and calls it `X`. Names match whatever their
    letter case and punctuation. Titles, notes, units and blank rows are passed over.
    """
    lines = text.split("\n")
    wanted = {
        _plain(n): name.split("|")[0] for name in (*required, *optional) for n in name.split("|")
    }
    needed = [name.split("|")[0] for name in required]
    count, top, delimiter = max(
        _headers(lines, wanted, needed), default=(0, 0, ""), key=lambda h: h[0]
    )
    if count < 2:
        return None
    header = _cells(lines[top - 1], delimiter, top)
    places: dict[str, int] = {}
    for place, cell in enumerate(header):
        name = wanted.get(_plain(cell))
        if name in needed and name in places:
            raise InputError(f"line {top}: The column {name} is given twice. Keep one of them.")
        if name is not None:
            places.setdefault(name, place)
    for name in needed:
        if name not in places:
            raise InputError(f"line {top}: The column {name} is missing. Give the file whole.")

    # Spreadsheets drop empty cells at a row's end, but a short row that ends the file is cut.
    width = max(place for place, cell in enumerate(header) if cell) + 1
    rows = []
    for number, line in enumerate(lines[top:], top + 1):
        cells = _cells(line, delimiter, number)
        filled = [cell for cell in cells if cell]
        numbers = [bool(re.match(r"[-+.]?\d", cell)) for cell in filled]
        note = not any(numbers) or (len(filled) < len(needed) and not numbers[0])
        if note or filled[0].startswith("#"):
            continue
        if len(cells) < (width if number == len(lines) else max(places.values()) + 1):
            raise InputError(f"line {number}: The row is cut short. Fetch the file again.")
        if any(cells[len(header) :]):
            raise InputError(
                f"line {number}: The row is too long. If it has a decimal comma, write a point."
            )
        rows.append(Row(number, {name: cells[place] for name, place in places.items()}))
    return rows


def _headers(
    lines: Sequence[str], wanted: Mapping[str, str], needed: Sequence[str]
) -> Iterator[tuple[int, int, str]]:
    """How many needed columns each line names, with its number and its delimiter."""
    for number, line in enumerate(lines[:200], 1):
        for delimiter in _DELIMITERS:
            # With blanks between them, the words of a comment would pass for a header.
            if delimiter in line and not (delimiter == " " and line.lstrip().startswith("#")):
                named = {wanted.get(_plain(cell)) for cell in line.split(delimiter)}
                count = len(named.intersection(needed))
                if delimiter != " " or count == len(needed):
                    yield count, number, delimiter


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        raise InputError(f"line {number}: This is not a row of a table. Mend it.") from None
    return [cell.strip() for cell in cells]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper())
