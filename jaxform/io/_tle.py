"""Two-line element sets, and the GCRF states that SGP4 makes of them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec

from .._core import InputError, blaming, read_text
from ..environment import Epoch, states_to_gcrf
from ..environment._epoch import DAY, MJD_ZERO, DateLike, as_epoch
from ._identity import Label, Record
from ._sgp4 import teme_state
from ._tle_syntax import element_sets

MAX_BYTES = 20_000_000  # room for the whole public catalogue
_MOST_DAYS = 366
_SGP4_TYPES = " 023"  # Published sets have 0. Some tools write 2 for SGP4 and 3 for SDP4.
_OTHER_THEORIES = {"1": "SGP", "4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}


@dataclass(frozen=True)
class Tle:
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

    def state(self, epoch: DateLike | None = None) -> np.ndarray:
        """The GCRF state, m and m/s, shape (6,), at `epoch`: by default, that of the elements.

        Elements of another theory than SGP4 are refused, and so is any time after a decay.
        """
        if not self._is_sgp4:
            kind = self.lines[0][62]
            raise InputError(
                f"{self.place}: The elements of {self.name} have ephemeris type {kind}, which is "
                f"{_OTHER_THEORIES.get(kind, 'unknown')}, and SGP4 would misread them. Give a set "
                "of type 0, or an OEM file."
            )
        own = self.epoch
        epoch = own if epoch is None else as_epoch(epoch)
        elapsed = epoch.seconds_after(own)
        if abs(elapsed) > _MOST_DAYS * DAY:
            raise InputError(
                f"{self.place}: The elements of {self.name} date from {own.utc()[0][:10]}, and say "
                f"nothing of {epoch.utc()[0][:10]}. Give an epoch within a year, or leave it out."
            )
        try:
            state = teme_state(self._orbit(), elapsed)
        except InputError as error:
            raise InputError(
                f"{self.place}: SGP4 fails for {self.name} at {epoch.isoformat()}: {error}. Give "
                f"newer elements, or an epoch nearer to their date, {own.utc()[0][:10]}."
            ) from None
        return states_to_gcrf("TEME", epoch, 0.0, state)

    @property
    def _is_sgp4(self) -> bool:
        return self.lines[0][62] in _SGP4_TYPES

    def _record(self) -> Record:
        """Its label and its modified Julian date in UTC, at far less cost than an `Epoch`."""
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
        return parse_tle(read_text(Path(path), MAX_BYTES), str(path))


def parse_tle(text: str, source: str) -> tuple[Tle, ...]:
    sets = []
    for name, first, second, line in element_sets(text):
        number = first[2:7].strip().lstrip("0") or "0"
        sets.append(Tle(name or number, number, (first, second), f"{source}, line {line}"))
    return tuple(sets)
