"""What an OEM or an SP3 file holds, and the Earth orbit that it describes."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core import InputError, blaming
from ..environment import Epoch, states_from_gcrf, states_to_gcrf
from ..environment._epoch import DateLike, as_epoch, scale_named
from ..environment._frames import frame_named
from ..environment._orientation import EarthOrientation
from ._identity import Label, Record, identifier, is_placeholder, objects_in
from ._interpolation import interpolate

_SAME_TIME = 1e-6  # s
_MOST_ERROR = 10.0  # m, of an interpolated position
_MOST_SPEED_ERROR = 0.01  # m/s, of a velocity from positions: as far off after 1000 s


class Covariance(NamedTuple):
    """A state's covariance in SI units, `time` seconds from its segment's epoch."""

    time: float
    frame: str
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of an ephemeris with no manoeuvre in it, in its own frame.

    **Attributes:**

    - `metadata`: the keywords that are not times, such as `OBJECT_NAME` and `REF_FRAME`.
    - `epoch`, `times`: the states' instants, as SI seconds from the epoch.
    - `states`: m and m/s, shape (time, 6). A velocity that an SP3 file lacks is NaN.
    - `accelerations`: m/s², shape (time, 3), or `None`.
    - `bounds`: `START_TIME`, `USEABLE_STOP_TIME` and the like, as seconds from the epoch.
    - `covariances`, `comments`: as in the file.
    - `places`: the file and line of each keyword, for messages.
    """

    metadata: Mapping[str, str]
    epoch: Epoch
    times: np.ndarray
    states: np.ndarray
    accelerations: np.ndarray | None = None
    bounds: Mapping[str, float] = field(default_factory=dict)
    covariances: tuple[Covariance, ...] = ()
    comments: tuple[str, ...] = ()
    places: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return self.metadata["OBJECT_NAME"]

    @property
    def usable(self) -> tuple[float, float]:
        """The first and last time at which it gives a state."""
        first = max(self.times[0], self.bounds.get("USEABLE_START_TIME", -np.inf))
        last = min(self.times[-1], self.bounds.get("USEABLE_STOP_TIME", np.inf))
        return float(first), float(last)

    def earth_frame(self) -> str:
        """The frame, if it is about the Earth and can be converted. Else it is refused by name."""
        centre = self.metadata["CENTER_NAME"]
        if centre.upper() not in ("EARTH", "399"):
            raise InputError(
                f'{self._place("CENTER_NAME")}: The centre is "{centre}", and an orbit about the '
                "Earth is needed. Give a file with CENTER_NAME = EARTH."
            )
        with blaming(self._place("REF_FRAME")):
            frame = frame_named(self.metadata["REF_FRAME"])
        if "REF_FRAME_EPOCH" in self.metadata and frame in ("MOD", "TOD", "TEME"):
            raise InputError(
                f"{self._place('REF_FRAME_EPOCH')}: {frame} frozen at REF_FRAME_EPOCH cannot be "
                f"converted. Export the orbit in GCRF, or in {frame} of each state's own date."
            )
        return frame

    @property
    def _label(self) -> Label:
        return Label(self.name, self.metadata.get("OBJECT_ID", ""))

    def _state(self, epoch: Epoch, orientation: EarthOrientation) -> np.ndarray:
        t = epoch.seconds_after(self.epoch)
        state, error, speed_error = interpolate(self.times, self.states, t)
        if error <= _MOST_ERROR and not speed_error <= _MOST_SPEED_ERROR:
            raise InputError(
                f"{self._place('OBJECT_NAME')}: {self.name} has no velocity at "
                f"{epoch.isoformat()}, and its positions are too few or too far apart to give one: "
                f"it may be {speed_error:.3g} m/s off. Give an epoch amid them, or a denser file."
            )
        if not error <= _MOST_ERROR:
            nearest = self.times[np.abs(self.times - t).argmin()]
            raise InputError(
                f"{self._place('OBJECT_NAME')}: The states are too far apart to interpolate at "
                f"{epoch.isoformat()}, or too rough: the error may be {error:.3g} m. Use the time "
                f"of one, such as {self.epoch.shifted(nearest).isoformat()}."
            )
        return states_to_gcrf(self.earth_frame(), epoch, 0.0, state, earth_orientation=orientation)

    def _place(self, key: str) -> str:
        return self.places.get(key, key)

    def _in_frame(self, frame: str, orientation: EarthOrientation) -> "Segment":
        own, metadata = self.earth_frame(), {**self.metadata, "REF_FRAME": frame.upper()}
        if own == frame_named(frame):
            return dataclasses.replace(self, metadata=metadata)
        when = self.epoch, self.times
        states = states_to_gcrf(own, *when, self.states, earth_orientation=orientation)
        states = states_from_gcrf(frame, *when, states, earth_orientation=orientation)
        metadata.pop("REF_FRAME_EPOCH", None)
        return dataclasses.replace(self, metadata=metadata, states=states, accelerations=None)


@dataclass(frozen=True, eq=False)
class Oem:
    """An ephemeris, from OEM or SP3: `segments`, with the `header`'s keywords and `comments`.

    Of a file with several messages it has all segments and comments, and the first header.
    """

    segments: tuple[Segment, ...]
    header: Mapping[str, str] = field(default_factory=dict)
    comments: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The name of the object in its first segment."""
        return self.segments[0].name

    @property
    def epoch(self) -> Epoch:
        """The first instant at which it gives a state."""
        starts = [segment.epoch.shifted(segment.usable[0]) for segment in self.segments]
        return min(starts, key=lambda start: start.seconds_after(starts[0]))

    def select(self, name: str) -> "Oem":
        """The segments of the one object that has this name or ID, in any letter case."""
        objects, wanted = self._by_object(), identifier(name)
        found = [
            oem
            for oem in objects
            if wanted in map(identifier, filter(None, oem.segments[0]._label))
        ]
        if len(found) != 1:
            titles = [" ".join(oem.segments[0]._label).strip() for oem in found or objects]
            raise InputError(
                f'It holds {len(found) or "no"} objects called "{name}". Give a name or an ID that '
                f"only one of them has: {', '.join(titles[:8])}{' and more' * (len(titles) > 8)}."
            )
        return dataclasses.replace(self, segments=found[0].segments)

    def converted(
        self,
        frame: str | None = None,
        time_system: str | None = None,
        *,
        earth_orientation: str | None = None,
    ) -> "Oem":
        """The same orbit in another frame, another time system, or both.

        A new frame drops the accelerations. Covariances stay in the frames that they name.
        `earth_orientation` is the path of a file as for a `Sky`, which ITRF needs to be exact.
        """
        segments = self.segments
        if frame is not None:
            segments = tuple(segment._in_frame(frame, earth_orientation) for segment in segments)
        if time_system is not None:
            system = {"TIME_SYSTEM": scale_named(time_system)}
            segments = tuple(
                dataclasses.replace(segment, metadata={**segment.metadata, **system})
                for segment in segments
            )
        return dataclasses.replace(self, segments=segments)

    def state(
        self, epoch: DateLike | None = None, *, earth_orientation: EarthOrientation = None
    ) -> np.ndarray:
        """The GCRF state, m and m/s, at `epoch`: by default the first.

        Between a segment's states it is interpolated, unless the error may exceed 10 m. Where two
        segments meet, the later one counts. A missing velocity is the positions' derivative.
        """
        epoch = self.epoch if epoch is None else as_epoch(epoch)
        for other in self._by_object()[1:]:
            names = [" ".join(oem.segments[0]._label).strip() for oem in (other, self)]
            raise InputError(
                f"{other.segments[0]._place('OBJECT_NAME')}: {names[0]} is another object than "
                f"{names[1]}. Pick one with Oem.select."
            )
        covering = []  # each segment that holds the epoch, with its ends as seen from there
        for segment in self.segments:
            segment.earth_frame()
            first, last = np.subtract(segment.usable, epoch.seconds_after(segment.epoch))
            if first <= _SAME_TIME and last >= -_SAME_TIME:
                covering.append((round(first, 6), round(last, 6), segment))
        if not covering:
            raise InputError(self._not_covered(epoch))
        *earlier, (start, _, latest) = sorted(covering, key=lambda ends: ends[0])
        state = latest._state(epoch, earth_orientation)
        for first, last, segment in earlier:
            if not first < last <= start + _SAME_TIME:
                try:
                    rival = segment._state(epoch, earth_orientation)
                except InputError:  # It is too rough to say anything else.
                    continue
                _report_overlap(segment, latest, float(np.linalg.norm((rival - state)[:3])))
        return state

    def _by_object(self) -> list["Oem"]:
        objects = objects_in([Record(segment._label) for segment in self.segments])
        return [Oem(tuple(self.segments[place] for place in places)) for places in objects]

    def _not_covered(self, epoch: Epoch) -> str:
        def gap(segment: Segment) -> float:
            return min(abs(epoch.seconds_after(segment.epoch) - end) for end in segment.usable)

        segment = min(self.segments, key=gap)
        first, last = (segment.epoch.shifted(end).isoformat() for end in segment.usable)
        stop = segment.bounds.get("STOP_TIME", -np.inf)
        promised = segment.times[-1] < epoch.seconds_after(segment.epoch) <= stop
        return (
            f"{segment._place('STOP_TIME')}: There is no state at {epoch.isoformat()}: the nearest "
            f"segment runs from {first} to {last}. "
            + ("It ends before its STOP_TIME, so the file may be cut short. " if promised else "")
            + "Give an epoch within it."
        )


def _report_overlap(earlier: Segment, later: Segment, apart: float) -> None:
    """Two segments for one time: a newer prediction or, if no ID says otherwise, another craft."""
    if apart <= _MOST_ERROR:
        return
    overlap = (
        f"{later._place('OBJECT_NAME')}: This segment overlaps another of {later.name} "
        f"({earlier._place('OBJECT_NAME').rpartition(', ')[2]}), and they lie {apart:,.0f} m apart."
    )
    remedy = "If they are two craft, give each its own OBJECT_NAME."
    if is_placeholder(later._label.number):
        raise InputError(f"{overlap} {remedy} If not, remove one, or give both an OBJECT_ID.")
    warnings.warn(f"{overlap} The later one counts. {remedy}", stacklevel=3)
