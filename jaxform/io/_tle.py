"""Two-line element sets, and the GCRF states that SGP4 makes of them."""

import os
from dataclasses import dataclass

from sgp4.api import WGS72, Satrec

from .._core import blaming
from ..environment import Epoch
from ..environment._epoch import DAY, MJD_ZERO
from ._element_set import AbstractElementSet, type_misfit
from ._formats import read_format
from ._identity import Label, Record
from ._tle_syntax import element_sets

MAX_BYTES = 20_000_000  # room for the whole public catalogue


@dataclass(frozen=True)
class Tle(AbstractElementSet):
    """One element set, from `read_tle`.

    **Attributes:**

    - `name`: from the line above the elements, or else the catalogue number.
    - `number`: the catalogue number.
    - `lines`: the two lines, in the standard's columns.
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

    @property
    def _misfit(self) -> str:
        return type_misfit(self.lines[0][62].strip())

    def _record(self) -> Record:
        orbit, (first, second) = self._orbit(), self.lines
        label = Label(
            "" if self.name == self.number else self.name, self.number, first[9:17].strip()
        )
        return Record(label, orbit.jdsatepoch - MJD_ZERO + orbit.jdsatepochF, second[8:63])

    def _orbit(self) -> Satrec:
        return Satrec.twoline2rv(*self.lines, WGS72)


def read_tle(path: str | os.PathLike) -> tuple[Tle, ...]:
    """Every element set in a file of up to 20 MB, each with or without a name above it.

    Other text around the sets is passed over. Lines may lack their checksums, or have had their
    blanks changed by a web page.
    """
    with blaming(path):
        return parse_tle(read_format(path, "TLE", MAX_BYTES), str(path))


def parse_tle(text: str, source: str) -> tuple[Tle, ...]:
    sets = []
    for name, first, second, line in element_sets(text):
        number = first[2:7].strip().lstrip("0") or "0"
        sets.append(Tle(name or number, number, (first, second), f"{source}, line {line}"))
    return tuple(sets)
