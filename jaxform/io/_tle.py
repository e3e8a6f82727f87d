"""Two-line element sets, and the GCRF states that SGP4 makes of them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from .._core import InputError, blaming, read_text
from ..environment import Epoch, states_to_gcrf
from ..environment._epoch import DAY, MJD_ZERO

MAX_BYTES = 20_000_000  # room for the whole public catalogue
_MOST_DAYS = 366

# Each line's fields in their columns. SGP4 reads whatever it finds there, so they are checked.
_NUMBER, _ANGLE, _POWER = r"[A-Z\d ][\d ]{3}\d", r"[\d ]{3}\.\d{4}", r"[-+ ][\d ]{5}[-+ ]\d"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] .{{8}} \d\d[\d ]{{3}}\.\d{{8}} [-+0 ]\.\d{{8}} {_POWER} {_POWER} "
        r"[\d ] [\d ]{4}\d",
        re.ASCII,
    ),
    "2": re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} [\d ]{{7}} {_ANGLE} {_ANGLE} [\d ]\d\.\d{{8}}[\d ]{{5}}\d",
        re.ASCII,
    ),
}
_ELEMENT_LINE = re.compile(r"[12]\s+[A-Z]?\d{1,5}[A-Z]?\s+\S+.*\d[.,]\d")


@dataclass(frozen=True)
class Tle:
    """One element set, from `read_tle`.

    **Attributes:**

    - `name`: from the line above the elements, or else the catalogue number.
    - `number`: the catalogue number.
    - `lines`: the two lines.
    - `place`: its file and line, for messages.
    """

    name: str
    number: str
    lines: tuple[str, str]
    place: str

    @property
    def epoch(self) -> Epoch:
        """The instant of the elements."""
        orbit = self._orbit()
        return Epoch.from_day(orbit.jdsatepoch - MJD_ZERO, round(orbit.jdsatepochF * DAY, 6))

    def state(self, epoch: Epoch | None = None) -> np.ndarray:
        """The GCRF state, m and m/s, at `epoch`: by default, that of the elements."""
        own = self.epoch
        epoch = own if epoch is None else epoch
        elapsed = epoch.seconds_after(own)
        if abs(elapsed) > _MOST_DAYS * DAY:
            raise InputError(
                f"{self.place}: The elements of {self.name} date from {own.utc()[0][:10]}, and say "
                f"nothing of {epoch.utc()[0][:10]}. Give an epoch within a year, or leave it out."
            )
        code, position, velocity = self._orbit().sgp4_tsince(elapsed / 60)
        if code or not np.isfinite([position, velocity]).all():
            raise InputError(
                f"{self.place}: SGP4 fails for {self.name} at {epoch.isoformat()}: "
                f"{SGP4_ERRORS.get(code, 'the elements are no orbit')}. Give newer elements, or "
                "an epoch nearer to theirs."
            )
        return states_to_gcrf("TEME", epoch, 0.0, 1e3 * np.array([*position, *velocity]))

    def _orbit(self) -> Satrec:
        return Satrec.twoline2rv(*self.lines, WGS72)


def read_tle(path: str | os.PathLike) -> tuple[Tle, ...]:
    """Every element set in a file of up to 20 MB, each with or without a name above it."""
    with blaming(path):
        text = read_text(Path(path), MAX_BYTES).replace("\xa0", " ")
        stripped = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
        lines = ((number, line) for number, line in stripped if line and line[0] != "#")
        sets, name, named_at = [], "", 0
        for number, line in lines:
            if not _ELEMENT_LINE.match(line.upper()):
                if name:
                    raise InputError(_missing(number, "1"))
                name, named_at = " ".join(line.split()).removeprefix("0 "), number
                continue
            first, (later, line) = _checked(line, "1", number), next(lines, (number, ""))
            second = _checked(line, "2", later)
            if first[2:7] != second[2:7]:
                raise InputError(
                    f"line {later}: It is for object {second[2:7]}, but the line above is for "
                    f"{first[2:7]}. Copy both lines of one element set."
                )
            if not 1 <= float(first[20:32].replace(" ", "0")) < 367:
                raise InputError(f"line {number}: The day of the year is impossible. Mend it.")
            catalogue = first[2:7].strip().lstrip("0") or "0"
            sets.append(
                Tle(name or catalogue, catalogue, (first, second), f"{path}, line {number}")
            )
            name = ""
        if name:
            raise InputError(_missing(named_at, "1"))
        if not sets:
            raise InputError("It holds no element set. Give a TLE file.")
    return tuple(sets)


def _checked(line: str, kind: str, number: int) -> str:
    line = line.upper().replace("\t", " ")
    if line[:2] != f"{kind} ":
        raise InputError(_missing(number, kind))
    if re.search(r"\d,\d", line):
        raise InputError(f"line {number}: It has a decimal comma. Write a point instead.")
    if len(line) != 69:
        raise InputError(
            f"line {number}: It has {len(line)} characters, and a TLE line has 69. It is cut short "
            "or its spaces have changed: copy it again."
        )
    if not _LAYOUTS[kind].fullmatch(line):
        raise InputError(f"line {number}: Its fields are not in a TLE's columns. Copy it again.")
    checksum = (sum(int(c) for c in line[:-1] if c in "123456789") + line.count("-")) % 10
    if checksum != int(line[-1]):
        raise InputError(
            f"line {number}: Its checksum is {line[-1]}, but its digits give {checksum}. The line "
            "is damaged: copy it again."
        )
    return line


def _missing(number: int, kind: str) -> str:
    which = {"1": "first", "2": "second"}[kind]
    return (
        f"line {number}: The {which} line of an element set is missing here. The file is cut short "
        "or is no TLE file: fetch it again."
    )
