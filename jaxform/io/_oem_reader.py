"""From an OEM file to an `Oem`."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from .._core import InputError, blaming, read_number, read_text
from ..environment import Epoch
from ..environment._dates import DAY, FIRST_YEAR, calendar_date, parse_dates
from ..environment._epoch import scale_named, to_tai
from ._ephemeris import Covariance, Oem, Segment
from ._oem_syntax import COVARIANCE, SEGMENT, STATE, VERSION, Item, items, unescaped

MAX_BYTES = 64_000_000
HEADER = (VERSION, "CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID")
BOUNDS = ("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME")
METADATA = (
    *("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"),
    *(*BOUNDS, "INTERPOLATION", "INTERPOLATION_DEGREE"),
)
_REQUIRED = ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")


def read_oem(path: str | os.PathLike) -> Oem:
    """Read up to 64 MB of Orbit Ephemeris Messages: version 1, 2 or 3, as text or XML.

    States keep the file's frame and centre, in SI units. `Oem.state` and `Oem.converted` convert
    them. Times may be in UTC, TAI, TT, TDB or GPS.
    """
    with blaming(path):
        messages: list[list[list[Item]]] = []  # each a header and its segments
        comments = []  # from above the first
        for item in items(read_text(Path(path), MAX_BYTES)):
            if item.key == VERSION:
                messages.append([[]])
            elif not messages and item.key == "COMMENT":
                comments.append(item.value)
                continue
            elif not messages:
                raise InputError(f"line {item.line}: Expected {VERSION}. Give an OEM file.")
            elif item.key == SEGMENT:
                messages[-1].append([])
            messages[-1][-1].append(item)
        if not messages:
            raise InputError(f"It has no {VERSION}. Give an OEM file.")
        headers = [_header(head, bodies) for head, *bodies in messages]
        segments = tuple(_segment(body, path) for _, *bodies in messages for body in bodies)
    comments += (comment for head, *_ in messages for comment in _comments(head))
    return Oem(segments, headers[0], tuple(comments))


def _header(head: list[Item], bodies: list[list[Item]]) -> dict[str, str]:
    header = _keywords(head, HEADER)
    line, _, version = header[VERSION]
    if read_number(version, line) not in (1, 2, 3):
        raise InputError(f'line {line}: Version "{version}" is unknown. Use 1.0, 2.0 or 3.0.')
    if not bodies:
        raise InputError(f"line {head[-1].line}: It ends before any segment. Fetch it again.")
    return {key: item.value for key, item in header.items()}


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
    bounds = [keywords[key] for key in BOUNDS if key in keywords]
    matrices = [_row(item, (21,)) for item in group if item.key == COVARIANCE]
    epoch, seconds = _seconds([*dates, *bounds, *(date for date, _ in matrices)], scale)
    times, limits, instants = np.split(seconds, [len(dates), len(dates) + len(bounds)])
    # Only a repeated state may repeat a time.
    for index in np.flatnonzero(np.diff(times) <= 0):
        if times[index + 1] < times[index] or numbers[index + 1] != numbers[index]:
            raise InputError(
                f"line {rows[index + 1].line}: This state is no later than the one above. Sort the "
                "states, and start a new segment at a manoeuvre."
            )
    accelerated = all(len(row) == 9 for row in numbers)
    values = 1e3 * np.array([row[: 9 if accelerated else 6] for row in numbers])

    covariances: list[Covariance] = []
    frame = keywords["REF_FRAME"]
    for item in group:
        if item.key == "COV_REF_FRAME":
            frame = item
        elif item.key == COVARIANCE:
            matrix, triangle = np.zeros((6, 6)), np.array(matrices[len(covariances)][1])
            matrix[np.tril_indices(6)] = matrix.T[np.tril_indices(6)] = 1e6 * triangle
            covariances.append(Covariance(instants[len(covariances)], frame.value, matrix))
            frame = keywords["REF_FRAME"]

    metadata = {key: item.value for key, item in keywords.items() if key not in BOUNDS}
    return Segment(
        metadata=metadata | {"OBJECT_NAME": unescaped(metadata["OBJECT_NAME"])},
        epoch=epoch,
        times=times,
        states=values[:, :6],
        accelerations=values[:, 6:] if accelerated else None,
        bounds={item.key: limit for item, limit in zip(bounds, limits.tolist(), strict=True)},
        covariances=tuple(covariances),
        comments=_comments(group),
        places={key: f"{path}, line {item.line}" for key, item in keywords.items()},
    )


def _row(item: Item, counts: tuple[int, ...]) -> tuple[Item, list[float]]:
    """A row's date and its numbers."""
    words = item.value.split()
    length = 1  # of the date, which may have blanks in it
    if len(words) - 1 not in counts or item.value.count(":") != words[0].count(":"):
        length += max((n for n, word in enumerate(words[:6]) if ":" in word), default=0)
        while length < len(words) and re.fullmatch(r"(?i)(?!NAN|INF)[A-Z]+", words[length]):
            length += 1
    date, words = " ".join(words[:length]), words[length:]
    if len(words) not in counts:
        raise InputError(
            f"line {item.line}: Expected a date and {' or '.join(map(str, counts))} numbers, but "
            f"found {len(words)}. If the file is cut short, fetch it again."
        )
    numbers = [read_number(word, item.line) for word in words]
    if max(map(abs, numbers)) > 1e100:
        raise InputError(f"line {item.line}: A number is far too large. Mend the line.")
    return item._replace(value=date), numbers


def _seconds(dates: Sequence[Item], scale: str) -> tuple[Epoch, np.ndarray]:
    """The first date, and the SI seconds from it to each."""
    parsed = parse_dates([(date.line, date.value) for date in dates])
    for (line, _, text), date in zip(dates, parsed, strict=True):
        if date.scale not in (None, scale):
            raise InputError(f'line {line}: "{text}" is not in {scale}, the TIME_SYSTEM. Mend it.')
    days, clocks = np.array([date[:2] for date in parsed]).T
    if calendar_date(days.min()).year < FIRST_YEAR:
        line, _, text = dates[days.argmin()]
        raise InputError(f'line {line}: "{text}" is not a date from {FIRST_YEAR} on. Mend it.')
    seconds = to_tai(days, clocks, scale)
    for index in np.flatnonzero(np.isnan(seconds))[:1]:
        line, _, text = dates[index]
        raise InputError(f"line {line}: {text} is no leap second of {scale}. Mend the date.")
    return Epoch.from_day(days[0], clocks[0], scale), (days - days[0]) * DAY + (
        seconds - seconds[0]
    )
