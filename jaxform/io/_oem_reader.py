"""From an OEM file to an `Oem`."""

import datetime
import functools
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from .._core import InputError, blaming, read_number, read_text
from ..environment import Epoch
from ..environment._epoch import DAY, FIRST_YEAR, MJD_ORIGIN, scale_named, to_tai
from ._ephemeris import Covariance, Oem, Segment
from ._oem_syntax import COVARIANCE, SEGMENT, STATE, Item, items

MAX_BYTES = 64_000_000
HEADER = ("CCSDS_OEM_VERS", "CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID")
BOUNDS = ("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME")
METADATA = (
    *("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"),
    *(*BOUNDS, "INTERPOLATION", "INTERPOLATION_DEGREE"),
)
_REQUIRED = ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
_DATE = re.compile(
    r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ]([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d|(?<=23:59:)60)(\.\d*)?)?"
    r"(?:Z|\+00:?00)?",
    re.ASCII | re.IGNORECASE,
)


def read_oem(path: str | os.PathLike) -> Oem:
    """Read an Orbit Ephemeris Message of up to 64 MB: version 1, 2 or 3, as text or XML.

    States keep the file's frame and centre, in SI units. `Oem.state` and `Oem.converted` convert
    them. Times may be in UTC, TAI, TT, TDB or GPS.
    """
    with blaming(path):
        groups: list[list[Item]] = [[]]
        for item in items(read_text(Path(path), MAX_BYTES)):
            if not groups[0] and item.key not in ("CCSDS_OEM_VERS", "COMMENT"):
                raise InputError(f"line {item.line}: Expected CCSDS_OEM_VERS. Give an OEM file.")
            if item.key == SEGMENT:
                groups.append([])
            groups[-1].append(item)
        head, *bodies = groups
        header = _keywords(head, HEADER)
        if "CCSDS_OEM_VERS" not in header:
            raise InputError("It has no CCSDS_OEM_VERS. Give an OEM file.")
        line, _, version = header["CCSDS_OEM_VERS"]
        if read_number(version, line) not in (1, 2, 3):
            raise InputError(f'line {line}: Version "{version}" is unknown. Use 1.0, 2.0 or 3.0.')
        if not bodies:
            raise InputError(f"line {head[-1].line}: It ends before any segment. Fetch it again.")
        segments = tuple(_segment(body, path) for body in bodies)
    return Oem(segments, {key: item.value for key, item in header.items()}, _comments(head))


def _keywords(group: Iterable[Item], known: Sequence[str]) -> dict[str, Item]:
    found: dict[str, Item] = {}
    for item in group:
        if item.key in found:
            raise InputError(f"line {item.line}: {item.key} is given twice. Keep one of them.")
        if item.key in known:
            found[item.key] = item
        elif item.key != "COMMENT":
            raise InputError(
                f'line {item.line}: "{item.key[:40] if item.key != STATE else item.value[:40]}" '
                f"does not belong here. Use {', '.join(known)} or COMMENT."
            )
    return found


def _comments(group: Iterable[Item]) -> tuple[str, ...]:
    return tuple(item.value for item in group if item.key == "COMMENT")


def _segment(group: list[Item], path: str | os.PathLike) -> Segment:
    data = (SEGMENT, STATE, COVARIANCE, "COV_REF_FRAME")
    keywords = _keywords((item for item in group if item.key not in data), METADATA)
    for key in _REQUIRED:
        if key not in keywords or not keywords[key].value:
            raise InputError(f"line {group[0].line}: This segment has no {key}. Add it.")
    with blaming(f"line {keywords['TIME_SYSTEM'].line}"):
        scale = scale_named(keywords["TIME_SYSTEM"].value)
    rows = [item for item in group if item.key == STATE]
    if not rows:
        raise InputError(f"line {group[-1].line}: The segment ends with no state. Fetch it again.")

    dates, numbers = zip(*(_row(row, (6, 9)) for row in rows), strict=True)
    epoch = Epoch.from_day(*_day_and_clock(dates[0]), scale)
    times = _seconds(dates, epoch, scale)
    # Only a repeated state may repeat a time.
    for index in np.flatnonzero(np.diff(times) <= 0):
        if times[index + 1] < times[index] or numbers[index + 1] != numbers[index]:
            raise InputError(
                f"line {rows[index + 1].line}: This state is no later than the one above. Sort the "
                "states, and start a new segment at a manoeuvre."
            )
    accelerated = all(len(row) == 9 for row in numbers)
    values = 1e3 * np.array([row[: 9 if accelerated else 6] for row in numbers])
    bounds = [keywords[key] for key in BOUNDS if key in keywords]
    limits = _seconds(bounds, epoch, scale).tolist()

    covariances, frame = [], keywords["REF_FRAME"]
    for item in group:
        if item.key == "COV_REF_FRAME":
            frame = item
        elif item.key == COVARIANCE:
            date, triangle = _row(item, (21,))
            matrix = np.zeros((6, 6))
            matrix[np.tril_indices(6)] = matrix.T[np.tril_indices(6)] = 1e6 * np.array(triangle)
            covariances.append(Covariance(_seconds([date], epoch, scale)[0], frame.value, matrix))
            frame = keywords["REF_FRAME"]

    return Segment(
        metadata={key: item.value for key, item in keywords.items() if key not in BOUNDS},
        epoch=epoch,
        times=times,
        states=values[:, :6],
        accelerations=values[:, 6:] if accelerated else None,
        bounds={item.key: limit for item, limit in zip(bounds, limits, strict=True)},
        covariances=tuple(covariances),
        comments=_comments(group),
        places={key: f"{path}, line {item.line}" for key, item in keywords.items()},
    )


def _row(item: Item, counts: tuple[int, ...]) -> tuple[Item, list[float]]:
    """A row's date and its numbers."""
    date, *words = item.value.split()
    if words and ":" in words[0]:  # a space in place of the date's T
        date = f"{date}T{words.pop(0)}"
    if len(words) not in counts:
        raise InputError(
            f"line {item.line}: Expected a date and {' or '.join(map(str, counts))} numbers, but "
            f"found {len(words)}. If the file is cut short, fetch it again."
        )
    numbers = [read_number(word, item.line) for word in words]
    if max(map(abs, numbers)) > 1e100:
        raise InputError(f"line {item.line}: A number is far too large. Mend the line.")
    return item._replace(value=date), numbers


def _seconds(dates: Sequence[Item], epoch: Epoch, scale: str) -> np.ndarray:
    """SI seconds from `epoch` to each date."""
    days, clocks = np.reshape([_day_and_clock(date) for date in dates], (-1, 2)).T
    seconds = to_tai(days, clocks, scale) - float(epoch.seconds)
    for index in np.flatnonzero(np.isnan(seconds))[:1]:
        line, _, date = dates[index]
        raise InputError(f"line {line}: {date} is no leap second of {scale}. Mend the date.")
    return (days - epoch.modified_julian_day) * DAY + seconds


def _day_and_clock(date: Item) -> tuple[int, float]:
    """The modified Julian day, and the seconds since its midnight."""
    found = _DATE.fullmatch(date.value)
    day = found and _day(found[1])
    if not found or day is None:
        comma = " It has a decimal comma." if "," in date.value else ""
        raise InputError(
            f'line {date.line}: "{date.value[:40]}" is not a date from {FIRST_YEAR} on.{comma} '
            "Write it as 2030-03-15T06:00:00.0 or 2030-074T06:00:00.0."
        )
    return day, 3600 * int(found[2]) + 60 * int(found[3]) + float(
        f"{found[4] or 0}{found[5] or ''}"
    )


@functools.lru_cache(maxsize=64)
def _day(text: str) -> int | None:
    try:
        day = datetime.datetime.strptime(text, "%Y-%j" if len(text) == 8 else "%Y-%m-%d").date()
    except ValueError:
        return None
    return (day - MJD_ORIGIN).days if day.year == int(text[:4]) >= FIRST_YEAR else None
