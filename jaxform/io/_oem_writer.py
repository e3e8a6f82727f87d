"""From an `Oem`, or from flown states, to keyword-value text."""

import collections
import datetime
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._core import InputError
from ..environment._epoch import DateLike, as_epoch
from ._ccsds_syntax import escaped
from ._ephemeris import Oem, Segment
from ._keywords import HEADER
from ._oem_reader import BOUNDS, METADATA

_STATE = "%s %.9f %.9f %.9f %.12f %.12f %.12f"
_ACCELERATION = " %.15e %.15e %.15e"
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
FLOWN = {"CENTER_NAME": "EARTH", "REF_FRAME": "GCRF", "TIME_SYSTEM": "UTC"}


def write_oem(path: str | os.PathLike, oem: Oem) -> None:
    """Write a message as keyword-value text, with each segment in its own frame and time system.

    Positions keep a micrometre and times a nanosecond. A file at `path` is replaced.
    """
    for segment in oem.segments:
        if np.isnan(segment.states).any():
            raise InputError(
                f"{segment.name} lacks velocities, which an OEM file needs. Fill them in from "
                "Oem.state, which derives them."
            )
    text = _text(oem)
    try:
        Path(path).write_text(text, encoding="ascii", newline="\n")
    except OSError as error:
        raise InputError(f"{path}: Cannot write it: {error.strerror}. Check the path.") from None


def oem_files(
    names: Sequence[str], epoch: DateLike, times: ArrayLike, states: ArrayLike
) -> dict[str, str]:
    """One message for each craft, by a file name that is safe and unique on any system.

    **Arguments:**

    - `names`: one for each craft. The format allows only ASCII, so accents are dropped, unless
        two names would then be one. Other letters are escaped, and `read_oem` restores them.
    - `epoch`, `times`: the states' instants, as seconds from the epoch in any order.
    - `states`: GCRF, m and m/s, shape (time, craft, 6). Rows that hold NaN are left out.
    """
    epoch = as_epoch(epoch)
    times, order = np.unique(np.asarray(times), return_index=True)
    paths = np.asarray(states)[order].swapaxes(0, 1)
    dates = np.array(epoch.utc(times))  # once for all craft
    files, spelled = {}, ascii_names(names)
    for name, stem, path in zip(names, file_stems(names), paths, strict=True):
        known = np.isfinite(path).all(axis=1)
        if known.any():
            metadata = {"OBJECT_NAME": name, **FLOWN}
            segment = Segment(metadata, epoch, times[known], path[known])
            lines = [
                *_header(Oem(())),
                *_segment(segment, spelled[name] or stem, dates[known].tolist()),
            ]
            files[f"{stem}.oem"] = "\n".join(lines) + "\n"
    return files


def _text(oem: Oem) -> str:
    lines, spelled = list(_header(oem)), ascii_names(segment.name for segment in oem.segments)
    for segment in oem.segments:
        lines += _segment(segment, spelled[segment.name], _dates(segment, segment.times))
    return "\n".join(lines) + "\n"


def new_header() -> dict[str, str]:
    now = f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"
    return {"CREATION_DATE": now, "ORIGINATOR": "JAXFORM"}


def _header(oem: Oem) -> Iterator[str]:
    header = new_header() | dict(oem.header)
    yield f"CCSDS_OEM_VERS = {'3.0' if header.keys() & {'MESSAGE_ID', 'CLASSIFICATION'} else '2.0'}"
    yield from (f"COMMENT {_ascii(comment)}".strip() for comment in oem.comments)
    yield from (f"{key} = {_ascii(header[key])}" for key in HEADER if key in header)


def _segment(segment: Segment, name: str, dates: list[str]) -> Iterator[str]:
    metadata = {"OBJECT_ID": "UNKNOWN", "START_TIME": dates[0], "STOP_TIME": dates[-1]}
    metadata |= {key: _ascii(value) for key, value in segment.metadata.items()}
    metadata["OBJECT_NAME"] = name
    for key in segment.bounds.keys() & BOUNDS:
        metadata[key] = _dates(segment, segment.bounds[key])[0]
    yield from ("", "META_START")
    yield from (f"COMMENT {_ascii(comment)}".strip() for comment in segment.comments)
    yield from (f"{key} = {metadata[key]}" for key in METADATA if key in metadata)
    yield from ("META_STOP", "")

    row, values = _STATE, segment.states
    if segment.accelerations is not None:
        row, values = row + _ACCELERATION, np.hstack([values, segment.accelerations])
    for date, numbers in zip(dates, (values / 1e3).tolist(), strict=True):
        yield row % (date, *numbers)

    if segment.covariances:
        yield from ("", "COVARIANCE_START")
        for time, frame, matrix in segment.covariances:
            yield f"EPOCH = {_dates(segment, time)[0]}"
            yield f"COV_REF_FRAME = {_ascii(frame)}"
            for index, line in enumerate(matrix / 1e6):
                yield " ".join(f"{number:.15e}" for number in line[: index + 1])
        yield "COVARIANCE_STOP"


def _dates(segment: Segment, times: ArrayLike) -> list[str]:
    return segment.epoch.dates(times, segment.metadata["TIME_SYSTEM"])


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _ascii(text: str) -> str:
    return escaped(plain if (plain := _unaccented(text)).isascii() else text)


def ascii_names(names: Iterable[str]) -> dict[str, str]:
    """Each name in ASCII, with no two alike."""
    plain = {name: _ascii(name) for name in names}
    uses = collections.Counter(" ".join(text.upper().split()) for text in plain.values())
    return {
        name: text if uses[" ".join(text.upper().split())] == 1 else escaped(name)
        for name, text in plain.items()
    }


def file_stems(names: Sequence[str]) -> list[str]:
    stems: dict[str, str] = {}  # by lower case, which some file systems do not tell apart
    for number, name in enumerate(names, start=1):
        stem = (
            re.sub(r"[^A-Za-z0-9_-]+", "_", _unaccented(name)).strip("_-")[:64] or f"craft-{number}"
        )
        while stem.lower() in stems or _WINDOWS_DEVICES.fullmatch(stem):
            stem += f"-{number}"
        stems[stem.lower()] = stem
    return list(stems.values())
