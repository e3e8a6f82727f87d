"""What a CCSDS Orbit Ephemeris Message holds, and the Earth orbit that it describes."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core import InputError, blaming
from ..environment import Epoch, states_from_gcrf, states_to_gcrf
from ..environment._epoch import scale_named
from ..environment._frames import frame_named
from ..environment._orientation import EarthOrientation
from ._interpolation import interpolate

_SAME_TIME = 1e-6  # s
_MOST_ERROR = 10.0  # m, of an interpolated position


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
    - `states`: m and m/s, shape (time, 6).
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
    """An Orbit Ephemeris Message: `segments`, with the `header`'s keywords and `comments`."""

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

    def converted(
        self,
        frame: str | None = None,
        time_system: str | None = None,
        *,
        earth_orientation: str | None = None,
    ) -> "Oem":
        """The same orbit in another frame, another time system, or both.

        A new frame drops the accelerations. Covariances stay in the frames that they name.
        `earth_orientation` is the path of an IERS finals2000A file, which ITRF needs to be exact.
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
        self, epoch: Epoch | None = None, *, earth_orientation: EarthOrientation = None
    ) -> np.ndarray:
        """The GCRF state, m and m/s, at `epoch`: by default the first.

        Between a segment's states it is interpolated, unless they lie so far apart that the
        error may exceed 10 m. Where two segments meet, the later one counts.
        """
        epoch = self.epoch if epoch is None else epoch
        for other in (segment for segment in self.segments if segment.name != self.name):
            raise InputError(
                f"{other._place('OBJECT_NAME')}: {other.name} is another object than {self.name}. "
                "Make an Oem of one object's segments."
            )
        frames = [segment.earth_frame() for segment in self.segments]
        for segment, frame in zip(self.segments[::-1], frames[::-1], strict=True):
            t, (first, last) = epoch.seconds_after(segment.epoch), segment.usable
            if first - _SAME_TIME <= t <= last + _SAME_TIME:
                state, error = interpolate(segment.times, segment.states, t)
                if not error <= _MOST_ERROR:
                    nearest = segment.times[np.abs(segment.times - t).argmin()]
                    raise InputError(
                        f"{segment._place('OBJECT_NAME')}: The states are too far apart to "
                        f"interpolate at {epoch.isoformat()}: the error may be {error:.3g} m. Use "
                        f"the time of one, such as {segment.epoch.shifted(nearest).isoformat()}."
                    )
                return states_to_gcrf(frame, epoch, 0.0, state, earth_orientation=earth_orientation)
        raise InputError(self._not_covered(epoch))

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
