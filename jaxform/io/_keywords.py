"""What CCSDS messages share above their syntax: versions, keywords, units, dates, covariances."""

import re
from collections.abc import Container, Iterable, Sequence

import numpy as np

from .._core import InputError, blaming, read_number
from ..environment import Epoch
from ..environment._dates import DAY, FIRST_YEAR, calendar_date, parse_dates
from ..environment._epoch import scale_named, to_tai
from ._ccsds_syntax import STATE, TRIANGLE, Item, items, version_key
from ._ephemeris import Covariance

HEADER = ("CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID")
IDENTITY = (
    *("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"),
)
_UNIT = re.compile(r"([^\[]*)\[(.*)\]")


def messages(text: str, kind: str) -> list[list[Item]]:
    """The items of each message of a `kind` such as "OEM". Comments above the first join it."""
    version, found = version_key(kind), list[list[Item]]()
    above: list[Item] = []
    for item in items(text, kind):
        if item.key == version:
            if read_number(item.value, item.line) not in (1, 2, 3):
                raise InputError(
                    f'line {item.line}: Version "{item.value}" is unknown. Use 1.0, 2.0 or 3.0.'
                )
            found.append([item] if found else [item, *above])
        elif found:
            found[-1].append(item)
        elif item.key == "COMMENT":
            above.append(item)
        else:
            raise InputError(f"line {item.line}: Expected {version}. Give an {kind} file.")
    if not found:
        raise InputError(f"It has no {version}. Give an {kind} file.")
    return found


def comments_of(group: Iterable[Item]) -> tuple[str, ...]:
    return tuple(item.value for item in group if item.key == "COMMENT")


class Keywords(dict[str, Item]):
    """The items of a message or a block by keyword. With `known` ones, others are refused."""

    def __init__(self, group: Sequence[Item], known: Sequence[str] | None = None) -> None:
        self.line = group[-1].line if group else 0
        for item in group:
            if item.key in self:
                raise InputError(f"line {item.line}: {item.key} is given twice. Keep one of them.")
            if item.key == "COMMENT":
                continue
            if item.key == STATE or (known is not None and item.key not in known):
                raise InputError(f"line {item.line}: {_misplaced(item, known)}")
            self[item.key] = item

    def needed(self, key: str) -> Item:
        if not self.text(key):
            raise InputError(
                f"line {self.line}: {key} is missing by this line. If the file is cut short, fetch "
                "it again."
            )
        return self[key]

    def text(self, key: str, default: str = "") -> str:
        return (self[key].value if key in self else "") or default

    def texts(self, keys: Container[str]) -> dict[str, str]:
        return {key: item.value for key, item in self.items() if key in keys}

    def number(self, key: str, unit: str = "") -> float:
        """A value in the standard's `unit`, which the file may repeat but not change."""
        line, _, value = self.needed(key)
        if found := _UNIT.fullmatch(value):
            value = found[1].strip()
            if _plain(found[2]) != _plain(unit):
                raise InputError(
                    f'line {line}: {key} is in "{found[2]}", but the standard has it '
                    f"{f'in {unit}' if unit else 'as a plain number'}. Convert it."
                )
        number = read_number(value, line)
        if abs(number) > 1e100:
            raise InputError(f"line {line}: A number is far too large. Mend the line.")
        return number

    def scale(self) -> str:
        line, _, name = self.needed("TIME_SYSTEM")
        with blaming(f"line {line}"):
            return scale_named(name)

    def covariance(self, frame: str) -> Covariance | None:
        """That of a message with one state, in its `frame` unless it names another."""
        if self.keys().isdisjoint(("COV_REF_FRAME", *TRIANGLE)):
            return None
        units = "km**2", "km**2/s", "km**2/s**2"
        triangle = [self.number(key, units[key.count("DOT")]) for key in TRIANGLE]
        return Covariance(0.0, self.text("COV_REF_FRAME", frame), symmetric(triangle))


def _misplaced(item: Item, known: Sequence[str] | None) -> str:
    shown = f'"{(item.value if item.key == STATE else item.key)[:40]}" does not belong here.'
    if known is None or len(known) > 12:
        return f"{shown} Check its spelling or, if the file is cut short, fetch it again."
    return f"{shown} Use {', '.join(known)} or COMMENT."


def _plain(unit: str) -> str:
    return re.sub(r"[\s*^]|n/a", "", unit.lower())


def symmetric(triangle: Sequence[float]) -> np.ndarray:
    """A covariance in SI units, from its lower triangle in km and s."""
    matrix = np.zeros((6, 6))
    matrix[np.tril_indices(6)] = matrix.T[np.tril_indices(6)] = 1e6 * np.array(triangle)
    return matrix


def days_and_clocks(dates: Sequence[Item], scale: str) -> tuple[np.ndarray, np.ndarray]:
    """The modified Julian days of dates on a time `scale`, and the seconds on its clock."""
    parsed = parse_dates([(date.line, date.value) for date in dates])
    for (line, _, text), date in zip(dates, parsed, strict=True):
        if date.scale not in (None, scale):
            raise InputError(f'line {line}: "{text}" is not in {scale}, the TIME_SYSTEM. Mend it.')
    days, clocks = np.array([date[:2] for date in parsed]).T
    if calendar_date(days.min()).year < FIRST_YEAR:
        line, _, text = dates[days.argmin()]
        raise InputError(f'line {line}: "{text}" is not a date from {FIRST_YEAR} on. Mend it.')
    for index in np.flatnonzero(np.isnan(to_tai(days, clocks, scale)))[:1]:
        line, _, text = dates[index]
        raise InputError(f"line {line}: {text} is no leap second of {scale}. Mend the date.")
    return days, clocks


def instants(dates: Sequence[Item], scale: str) -> tuple[Epoch, np.ndarray]:
    """The first date, and the SI seconds from it to each."""
    days, clocks = days_and_clocks(dates, scale)
    seconds = to_tai(days, clocks, scale)
    elapsed = (days - days[0]) * DAY + (seconds - seconds[0])
    return Epoch.from_day(days[0], clocks[0], scale), elapsed
