"""From an OEM file to an `Oem`."""

import os
import re

import numpy as np

from .._core import InputError, blaming, read_number
from ._ccsds_syntax import COVARIANCE, SEGMENT, STATE, Item, unescaped, version_key
from ._ephemeris import Covariance, Oem, Segment
from ._formats import read_format
from ._keywords import HEADER, IDENTITY, Keywords, comments_of, instants, messages, symmetric

MAX_BYTES = 64_000_000
BOUNDS = ("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME")
METADATA = (*IDENTITY, *BOUNDS, "INTERPOLATION", "INTERPOLATION_DEGREE")
_REQUIRED = ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")


def read_oem(path: str | os.PathLike) -> Oem:
    """Read up to 64 MB of Orbit Ephemeris Messages: version 1, 2 or 3, as text or XML.

    States keep the file's frame and centre, in SI units. `Oem.state` and `Oem.converted` convert
    them. Times may be in UTC, TAI, TT, TDB or GPS.
    """
    with blaming(path):
        parts = [
            _parts(message) for message in messages(read_format(path, "OEM", MAX_BYTES), "OEM")
        ]
        headers = [_header(head, bodies) for head, *bodies in parts]
        segments = tuple(_segment(body, path) for _, *bodies in parts for body in bodies)
    comments = tuple(comment for head, *_ in parts for comment in comments_of(head))
    return Oem(segments, headers[0], comments)


def _parts(message: list[Item]) -> list[list[Item]]:
    """The header and each segment."""
    parts: list[list[Item]] = [[]]
    for item in message:
        if item.key == SEGMENT:
            parts.append([])
        parts[-1].append(item)
    return parts


def _header(head: list[Item], bodies: list[list[Item]]) -> dict[str, str]:
    known = version_key("OEM"), *HEADER
    header = Keywords(head, known)
    if not bodies:
        raise InputError(f"line {header.line}: It ends before any segment. Fetch it again.")
    return header.texts(known)


def _segment(group: list[Item], path: str | os.PathLike) -> Segment:
    data = (SEGMENT, STATE, COVARIANCE, "COV_REF_FRAME")
    keywords = Keywords([item for item in group if item.key not in data], METADATA)
    for key in _REQUIRED:
        if not keywords.text(key):
            raise InputError(f"line {group[0].line}: This segment has no {key}. Add it.")
    scale = keywords.scale()
    rows = [item for item in group if item.key == STATE]
    if not rows:
        raise InputError(f"line {group[-1].line}: The segment ends with no state. Fetch it again.")

    dates, numbers = zip(*(_row(row, (6, 9)) for row in rows), strict=True)
    bounds = [keywords[key] for key in BOUNDS if key in keywords]
    matrices = [_row(item, (21,)) for item in group if item.key == COVARIANCE]
    epoch, seconds = instants([*dates, *bounds, *(date for date, _ in matrices)], scale)
    times, limits, moments = np.split(seconds, [len(dates), len(dates) + len(bounds)])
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
            matrix = symmetric(matrices[len(covariances)][1])
            covariances.append(Covariance(moments[len(covariances)], frame.value, matrix))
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
        comments=comments_of(group),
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
