"""CCSDS Orbit Ephemeris Messages (version 2.0, keyword-value form)."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..environment import Epoch

_TEMPLATE = """\
CCSDS_OEM_VERS = 2.0
CREATION_DATE = {created:%Y-%m-%dT%H:%M:%S}
ORIGINATOR = JAXFORM

META_START
OBJECT_NAME = {name}
OBJECT_ID = UNKNOWN
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = UTC
START_TIME = {start}
STOP_TIME = {stop}
META_STOP

{rows}"""
_ROW = "%s %.9f %.9f %.9f %.12f %.12f %.12f\n"
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def oem_files(
    names: Sequence[str], epoch: Epoch, times: ArrayLike, states: ArrayLike
) -> dict[str, str]:
    """One message for each craft, by a file name that is safe and unique on any system.

    **Arguments:**

    - `names`: one for each craft. The format allows only ASCII, so accents are dropped.
    - `epoch`, `times`: the states' instants, as seconds from the epoch in any order.
    - `states`: GCRF, m and m/s, shape (time, craft, 6). Rows that hold NaN are left out.
    """
    times, order = np.unique(np.asarray(times), return_index=True)
    dates = np.array(epoch.utc(times))
    kilometres = np.asarray(states)[order].swapaxes(0, 1) / 1e3
    created = datetime.datetime.now(datetime.UTC)
    files = {}
    for name, stem, path in zip(names, _stems(names), kilometres, strict=True):
        known = np.isfinite(path).all(axis=1)
        when = dates[known].tolist()
        if when:
            rows = "".join(
                _ROW % (date, *row) for date, row in zip(when, path[known].tolist(), strict=True)
            )
            files[f"{stem}.oem"] = _TEMPLATE.format(
                created=created, name=_ascii(name) or stem, start=when[0], stop=when[-1], rows=rows
            )
    return files


def _ascii(name: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[^ -~]", "_", "".join(letters)).strip()


def _stems(names: Sequence[str]) -> list[str]:
    stems: dict[str, str] = {}  # by lower case, which some file systems do not tell apart
    for number, name in enumerate(names, start=1):
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", _ascii(name)).strip("_-")[:64] or f"craft-{number}"
        while stem.lower() in stems or _WINDOWS_DEVICES.fullmatch(stem):
            stem += f"-{number}"
        stems[stem.lower()] = stem
    return list(stems.values())
