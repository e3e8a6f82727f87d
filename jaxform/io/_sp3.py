"""From an SP3 file, the IGS's Standard Product 3 in versions a to d, to an `Oem`."""

import os
import re
import warnings
from dataclasses import dataclass, field

import numpy as np

from .._core import InputError, blaming, read_number
from ..environment import Epoch
from ._ccsds_syntax import CUT_SHORT, Item
from ._ephemeris import Oem, Segment
from ._formats import read_format
from ._keywords import instants

MAX_BYTES = 64_000_000
_FIRST_LINE = re.compile(r"#([A-Z ])([PV ])(\d{4}(?:\s+\d\d?){4}\s+[\d.,]+)\s+(\d+)(.*)", re.ASCII)
_RECORD = re.compile(r"([PV])\s*([A-Z]?)\s*(\d\d?)(?=[\s-])(.*)", re.ASCII)
_DATE = re.compile(r"(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d?\d?)(\.\d*)", re.ASCII)
# Each time system's scale, and the seconds by which it lags that. GLO is UTC, as it is in RINEX.
_SYSTEMS = {
    **dict.fromkeys(("GPS", "GAL", "QZS", "IRN"), ("GPS", 0.0)),
    **dict.fromkeys(("UTC", "GLO"), ("UTC", 0.0)),
    "BDT": ("GPS", 14.0),
    "TAI": ("TAI", 0.0),
}
# The format is Earth-fixed under dozens of labels, but some tools write inertial frames into it.
_INERTIAL = re.compile(r"[GI]CR[FS].?|J2000|EME.*|TEME|[MT]OD|ECI|INER.*")
_UNITS = {"P": 1e3, "V": 0.1}  # km and dm/s
_MISSING = (
    999_999.0  # The format has zeros for a missing vector, and some tools its mark for clocks.
)
_DECIMALS = 6


@dataclass
class _Track:
    """One craft's records: the places of their epochs, their states, and where manoeuvres end."""

    line: int
    epochs: list[int] = field(default_factory=list)
    states: list[list[float]] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)


def read_sp3(path: str | os.PathLike) -> Oem:
    """Read up to 64 MB of precise orbits in SP3, versions a to d.

    Each craft has a `Segment`, named as in the file (`G01`, `L52`), and a further one after each
    manoeuvre that is flagged. It holds just what the file gives, in m and m/s and in the file's
    frame: a missing position has no row, and a missing velocity is NaN. `Oem.select` picks a craft,
    `Oem.converted("GCRF")` converts the rows, and `Oem.state` derives a velocity where need be.
    """
    with blaming(path):
        products: list[_Product] = []  # Daily files may have been joined.
        lines = read_format(path, "SP3", MAX_BYTES).replace("\xa0", " ").split("\n")
        for number, line in enumerate(lines, start=1):
            if not (line := line.strip()):
                continue
            if line[0] == "#" and (first := _FIRST_LINE.fullmatch(line.upper())):
                products.append(_Product(first, number))
            elif products:
                products[-1].take(line, number)
        if not products:
            raise InputError('line 1: Expected a header such as "#dP2024 ...". Give an SP3 file.')
        segments = tuple(segment for product in products for segment in product.segments(path))
    comments = tuple(comment for product in products for comment in product.comments)
    return Oem(segments, products[0].header, comments)


class _Product:
    """One header and its records, taken line by line."""

    def __init__(self, first: re.Match[str], line: int) -> None:
        version, labels = first[1].strip().lower() or "a", first[5].split()
        if version > "d":
            raise InputError(f'line {line}: SP3 version "{version}" is unknown. Use a to d.')
        if len(labels) != 4:  # One is blank, or has a blank in it.
            labels = [
                first.string[a:b].strip() for a, b in ((40, 45), (46, 51), (52, 55), (56, 60))
            ]
        self.header = dict(
            zip(("DATA_USED", "COORDINATE_SYSTEM", "ORBIT_TYPE", "ORIGINATOR"), labels, strict=True)
        )
        self.line, self.promised = line, int(first[4][:9])
        self.system: Item | None = None if version in "cd" else Item(line, "", "GPS")
        self.dates: list[Item] = []
        self.counts: list[int] = []  # of the records at each epoch
        self.tracks: dict[str, _Track] = {}
        self.comments: list[str] = []
        self.last, self.ended = (line, ""), False

    def take(self, line: str, number: int) -> None:
        if line.startswith(("/*", "%/*")):
            self.comments += filter(None, [line.partition("/*")[2].strip()])
            return
        line = line.upper()
        if self.ended and not _RECORD.fullmatch(line):  # a note below the file
            return
        self.last = number, line
        if line[0] == "*":
            self._take_epoch(line[1:].strip(), number)
        elif self.dates and not self.ended and (record := _RECORD.fullmatch(line)):
            self._take_record(record, number)
        elif line.startswith("EOF"):
            self.ended = True
        elif line.startswith("%C") and self.system is None:
            self.system = Item(number, "", "".join(line.split()[3:4]))
        elif not line.startswith(("EP", "EV") if self.dates else ("#", "+", "%")):
            raise InputError(f'line {number}: "{line[:40]}" is no record of SP3 here. {CUT_SHORT}')

    def _take_epoch(self, text: str, number: int) -> None:
        if not (date := _DATE.fullmatch(text)):
            for word in text.split():
                read_number(word, number)
            raise InputError(f"line {number}: Expected an epoch of six numbers. {CUT_SHORT}")
        iso = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}{}".format(*date.groups())
        self.dates.append(Item(number, "", iso))
        self.counts.append(0)

    def _take_record(self, record: re.Match[str], number: int) -> None:
        kind, name = record[1], f"{record[2] or 'G'}{record[3]:0>2}"
        words = _words(record[4])
        if len(words) < 3:
            raise InputError(f"line {number}: Expected three coordinates. {CUT_SHORT}")
        vector = [read_number(word, number) for word in words[:3]]
        largest = max(map(abs, vector))
        if largest > 1e9:
            raise InputError(f"line {number}: A number is far too large. Mend the line.")
        missing = largest == 0 or _MISSING <= largest <= _MISSING + 1
        vector = [np.nan if missing else _UNITS[kind] * x for x in vector]
        track = self.tracks.get(name) or self.tracks.setdefault(name, _Track(number))
        epoch = len(self.dates) - 1
        self.counts[-1] += 1
        if (track.epochs[-1:] == [epoch]) == (kind == "P"):
            fault = "is given twice" if kind == "P" else "has a velocity but no position"
            raise InputError(f"line {number}: {name} {fault} at this epoch. {CUT_SHORT}")
        if kind == "V":
            track.states[-1][3:] = vector
            return
        if "M" in record[4]:
            track.breaks.append(len(track.epochs))
        track.epochs.append(epoch)
        track.states.append([*vector, np.nan, np.nan, np.nan])

    def segments(self, path: str | os.PathLike) -> list[Segment]:
        self._check_whole(path)
        scale, lag = self._time_system(path)
        start, seconds = instants(self.dates, scale)
        for index in np.flatnonzero(np.diff(seconds) <= 0)[:1]:
            raise InputError(
                f"line {self.dates[index + 1].line}: This epoch is no later than the one above. "
                "Sort the epochs, and keep each once."
            )
        segments = [
            segment
            for name, track in self.tracks.items()
            for segment in self._stretches(name, track, start.shifted(lag), seconds, scale, path)
        ]
        if not segments:
            raise InputError(f"line {self.last[0]}: It ends with no position. Give another file.")
        return segments

    def _stretches(
        self, name: str, track: _Track, start: Epoch, seconds: np.ndarray, scale: str, path: object
    ) -> list[Segment]:
        label = self.header["COORDINATE_SYSTEM"]
        frame = re.sub(r"EME.*", "EME2000", label) if _INERTIAL.fullmatch(label) else "ITRF"
        metadata = {"CENTER_NAME": "EARTH", "REF_FRAME": frame, "TIME_SYSTEM": scale}
        places = dict.fromkeys(metadata, f"{path}, line {self.line}")
        places["OBJECT_NAME"] = f"{path}, line {track.line}"
        places["STOP_TIME"] = f"{path}, line {self.dates[track.epochs[-1]].line}"
        times, states = seconds[track.epochs], np.array(track.states)
        if _too_slow(times, states):
            warnings.warn(
                f"{places['OBJECT_NAME']}: The velocities of {name} are too small for its "
                "positions, so they are not in dm/s as SP3 demands. They are left out.",
                stacklevel=1,
            )
            states[:, 3:] = np.nan
        stretches = np.split(np.arange(len(times)), track.breaks)
        known = (rows[np.isfinite(states[rows, 0])] for rows in stretches)
        metadata = {"OBJECT_NAME": name, **metadata}
        return [
            Segment(metadata, start, times[rows], states[rows], places=places)
            for rows in known
            if len(rows)
        ]

    def _check_whole(self, path: object) -> None:
        """Some centres write no EOF, so the counts and the last number must tell."""
        (number, line), found = self.last, len(self.dates)
        fewer = f"It ends after {found} epochs, and its header promises {self.promised}."
        if not found or (found < self.promised and not self.ended):
            raise InputError(f"line {number}: {fewer} {CUT_SHORT}")
        if found < self.promised:
            warnings.warn(f"{path}, line {number}: {fewer} Some may be lost.", stacklevel=1)
        record = _RECORD.fullmatch(line)
        words = _words(record[4]) if record else []
        within = len(words) == 3 and len(words[2].partition(".")[2]) < _DECIMALS
        if not self.ended and (within or self.counts[-1] < max(1, min(self.counts[:-1] or [1]))):
            raise InputError(f"line {number}: It ends within its last epoch. {CUT_SHORT}")

    def _time_system(self, path: object) -> tuple[str, float]:
        line, _, name = self.system or Item(self.line, "", "")
        if not name.strip("C"):
            warnings.warn(
                f"{path}, line {line}: It names no time system, so GPS time is assumed.",
                stacklevel=1,
            )
            name = "GPS"
        if name not in _SYSTEMS:
            raise InputError(
                f'line {line}: The time system "{name}" is unknown. Use one of '
                f"{', '.join(_SYSTEMS)}."
            )
        return _SYSTEMS[name]


def _words(numbers: str) -> list[str]:
    """From 100,000 km on, a minus sign touches the number before it."""
    return re.sub(r"(?<=\d)-", " -", numbers).split()


def _too_slow(times: np.ndarray, states: np.ndarray) -> bool:
    """Whether most steps are far longer than the speed allows, as with m/s or km/s for dm/s."""
    chords = np.linalg.norm(np.diff(states[:, :3], axis=0), axis=1)
    speeds = np.linalg.norm(states[:, 3:], axis=1)
    arcs = np.maximum(speeds[1:], speeds[:-1]) * np.diff(times)
    return bool(np.sum(chords > 3 * arcs + 1) > np.sum(chords <= 3 * arcs + 1))
