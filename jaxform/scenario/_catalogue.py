"""The objects in a TLE or OEM file, and picking among them."""

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._core import InputError
from ..environment import Epoch
from ..io import Oem, Segment, Tle, read_oem, read_tle

_MOST_LISTED = 8


@dataclass(frozen=True)
class Catalogued:
    """One object, with its ephemeris or with every element set that the file has for it."""

    name: str
    number: str
    orbit: Oem | Sequence[Tle]

    @functools.cached_property
    def epoch(self) -> Epoch:
        """Where an ephemeris begins, or the date of the newest elements."""
        if isinstance(self.orbit, Oem):
            return self.orbit.epoch
        epochs = [tle.epoch for tle in self.orbit]
        return max(epochs, key=lambda epoch: epoch.seconds_after(epochs[0]))

    def state(self, epoch: Epoch | None, earth_orientation: Path | None) -> np.ndarray:
        when = self.epoch if epoch is None else epoch
        if isinstance(self.orbit, Oem):
            return self.orbit.state(when, earth_orientation=earth_orientation)
        return min(self.orbit, key=lambda tle: abs(when.seconds_after(tle.epoch))).state(when)


class Catalogue:
    """A file's objects, in its order."""

    def __init__(self, path: Path, objects: list[Catalogued]) -> None:
        self.path, self.objects = path, objects
        self._by_key = collections.defaultdict(list)
        for found in objects:
            for key in {_plain(found.name), _plain(found.number)}:
                self._by_key[key].append(found)

    def one(self, wanted: str | None) -> Catalogued:
        """The object of that name or number; with `None`, the only one."""
        matches = self.objects if wanted is None else self._by_key.get(_plain(wanted), [])
        if len(matches) == 1:
            return matches[0]
        choices = [f"{found.name} ({found.number})" for found in matches or self.objects]
        more = " and more" if len(choices) > _MOST_LISTED else ""
        called = "" if wanted is None else f' called "{wanted}"'
        raise InputError(
            f"{self.path} holds {len(matches) or 'no'} objects{called}. Set object to the name or "
            f"the number of one: {', '.join(choices[:_MOST_LISTED])}{more}."
        )


def read_catalogue(form: str, path: Path) -> Catalogue:
    """Read a `"tle"` or an `"oem"` file, once however many craft name it."""
    status = path.stat()
    return _read(form, path, (status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=4)
def _read(form: str, path: Path, version: tuple[int, ...]) -> Catalogue:
    if form == "tle":
        sets: dict[str, list[Tle]] = collections.defaultdict(list)
        for tle in read_tle(path):
            sets[tle.number].append(tle)
        return Catalogue(path, [Catalogued(own[-1].name, key, own) for key, own in sets.items()])
    segments: dict[str, list[Segment]] = collections.defaultdict(list)
    for segment in read_oem(path).segments:
        segment.earth_frame()
        segments[segment.name].append(segment)
    objects = [
        Catalogued(name, own[0].metadata.get("OBJECT_ID", name), Oem(tuple(own)))
        for name, own in segments.items()
    ]
    return Catalogue(path, objects)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split()).lstrip("0")
