"""The objects in an orbit file, and picking among them."""

import abc
import collections
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._core import InputError
from ..environment import Epoch
from ..environment._epoch import MJD_ZERO
from ..estimation._estimate import Prediction
from ..io import Oem, Opm, read_oem, read_omm, read_opm, read_sp3, read_tle
from ..io._element_set import AbstractElementSet
from ..io._identity import Label, Record, identifier, is_placeholder, objects_in, proper_names
from ..io._tle import parse_tle

_MOST_LISTED = 8
_SAME_TIME = 1e-6  # s
_INLINE = "The element set"
_MOST_REVISION = 50e3  # m, by which a catalogue may move an object when it issues a set again


@dataclass(frozen=True)
class Catalogued(abc.ABC):
    """One object of a file, with every label that it has there, the current one first."""

    labels: tuple[Label, ...]

    @property
    def name(self) -> str:
        return next((label.name for label in self.labels if label.name), self.number)

    @property
    def number(self) -> str:
        """What best tells it from others of its name."""
        _, number, designator = self.labels[0]
        return (designator if is_placeholder(number) else "") or number

    @property
    @abc.abstractmethod
    def epoch(self) -> Epoch:
        """The instant at which a scenario with no epoch of its own starts."""

    @abc.abstractmethod
    def state(self, epoch: Epoch | None, earth_orientation: Path | None) -> np.ndarray:
        """The GCRF state, m and m/s."""

    def known_at(self, epoch: Epoch) -> Epoch:
        """The date of the data from which its state at `epoch` comes."""
        return epoch

    def called(self, name: str) -> "Catalogued":
        """As much of it as the file has under that name."""
        return self

    def coefficients(self) -> dict[str, float]:
        """Those of `cd` and `cr` that were fitted with its orbit."""
        return {}


@dataclass(frozen=True)
class _Fitted(Catalogued):
    """One craft of an `orbit-fit`'s result."""

    prediction: Prediction
    craft: int

    @functools.cached_property
    def epoch(self) -> Epoch:
        if (start := self.prediction.start) is None:
            raise InputError("The fit has no date. Give its problem an epoch, and save it again.")
        return start

    def state(self, epoch: Epoch | None, earth_orientation: Path | None) -> np.ndarray:
        return np.asarray(self.prediction.at(epoch).states)[self.craft]

    def known_at(self, epoch: Epoch) -> Epoch:
        return self.epoch

    def coefficients(self) -> dict[str, float]:
        return self.prediction.fitted_coefficients(self.craft)


@dataclass(frozen=True)
class _Ephemeris(Catalogued):
    oem: Oem

    @functools.cached_property
    def epoch(self) -> Epoch:
        return self.oem.epoch

    def state(self, epoch: Epoch | None, earth_orientation: Path | None) -> np.ndarray:
        return self.oem.state(epoch, earth_orientation=earth_orientation)


@dataclass(frozen=True)
class _SingleStates(Catalogued):
    """Orbit Parameter Messages, each of which holds at its own epoch alone."""

    messages: Sequence[Opm]  # the last in the file first

    @functools.cached_property
    def epoch(self) -> Epoch:
        epochs = [opm.epoch for opm in self.messages]
        return max(epochs, key=lambda epoch: epoch.seconds_after(epochs[0]))

    def state(self, epoch: Epoch | None, earth_orientation: Path | None) -> np.ndarray:
        when = self.epoch if epoch is None else epoch
        opm = min(self.messages, key=lambda opm: abs(opm.epoch.seconds_after(when)))
        place = opm.segment._place("EPOCH")
        if abs(opm.epoch.seconds_after(when)) > _SAME_TIME:
            raise InputError(
                f"{place}: The state of {opm.name} holds at {opm.epoch.isoformat()}, but the "
                f"scenario starts at {when.isoformat()}. Set epoch to the first, or fly the craft "
                "on by the kind propagate and give its OEM file."
            )
        if opm.manoeuvres:
            ahead = sum(burn.time + burn.duration >= 0 for burn in opm.manoeuvres)
            warnings.warn(
                f"{place}: Only the state of {opm.name} is taken, and no manoeuvre of the file is "
                f"flown. It lists {len(opm.manoeuvres)}, with {ahead} still to come at its epoch.",
                stacklevel=1,
            )
        return opm.state(earth_orientation=earth_orientation)


@dataclass(frozen=True)
class _History(Catalogued):
    """Element sets, of which the newest gives the epoch and the nearest gives the state."""

    sets: Sequence[tuple[Record, AbstractElementSet]]  # the newest first

    @classmethod
    def of(cls, sets: Sequence[tuple[Record, AbstractElementSet]]) -> "_History":
        # Of two with one date, the later in the file is the revision.
        sets = sorted(sets, key=lambda pair: pair[0].time)[::-1]
        labels = tuple(dict.fromkeys(record.label for record, _ in sets))
        return cls(labels, [pair for pair in sets if not pair[1]._misfit] or sets)

    @functools.cached_property
    def epoch(self) -> Epoch:
        return self.sets[0][1].epoch

    def called(self, name: str) -> Catalogued:
        others = self._names() - {identifier(name)}
        if identifier(name) not in self._names() or not others:
            return self
        return self.of([s for s in self.sets[::-1] if identifier(s[0].label.name) not in others])

    def state(self, epoch: Epoch | None, earth_orientation: Path | None) -> np.ndarray:
        when = self.epoch if epoch is None else epoch
        record, nearest = self._nearest(when)
        self._check_that_it_is_one(record, nearest)
        return nearest.state(when)

    def known_at(self, epoch: Epoch) -> Epoch:
        return self._nearest(epoch)[1].epoch

    def _nearest(self, epoch: Epoch) -> tuple[Record, AbstractElementSet]:
        days, fractions = epoch.julian_date(0.0, "UTC")
        date = float(days[0] - MJD_ZERO + fractions[0])
        return min(self.sets, key=lambda pair: abs(pair[0].time - date))

    def _names(self) -> set[str]:
        return proper_names(label.name for label in self.labels)

    def _check_that_it_is_one(self, record: Record, nearest: AbstractElementSet) -> None:
        placeholder = is_placeholder(nearest.number)
        for other, tle in self.sets:
            if other.time == record.time and other.content != record.content:
                apart = np.linalg.norm((tle.state() - nearest.state())[:3])
                if placeholder or apart > _MOST_REVISION:
                    raise InputError(
                        f"{nearest.place} and {tle.place.rpartition(', ')[2]}: These sets have one "
                        f"number and one date, but lie {apart / 1e3:.4g} km apart, so they may be "
                        "two craft. Put a name of its own above each, or remove one."
                    )
        if len(names := sorted(self._names())) > 1:
            doubt = f"is called {' and '.join(names)} in turn"
            remedy = "pick each by its name"
        elif placeholder and not names and self.sets[0][0].time != self.sets[-1][0].time:
            doubt, remedy = "is a placeholder, on sets of several dates", "name each set"
        else:
            return
        warnings.warn(
            f"{nearest.place}: Number {nearest.number} {doubt}. They are taken for one object. If "
            f"they are several craft, {remedy}.",
            stacklevel=1,
        )


class Catalogue:
    """A file's objects, in its order."""

    def __init__(self, path: Path | str, objects: list[Catalogued]) -> None:
        self.path, self.objects = path, objects

    @functools.cached_property
    def _by_key(self) -> dict[str, list[Catalogued]]:
        by_key = collections.defaultdict(list)
        for found in self.objects:
            words = {_title(found), *(word for label in found.labels for word in label if word)}
            for key in set(map(identifier, words)):
                by_key[key].append(found)
        return by_key

    def one(self, wanted: str | None) -> Catalogued:
        """The object of that name, number or designator; with `None`, the only one."""
        matches = self.objects if wanted is None else self._by_key.get(identifier(wanted), [])
        matches = [found for found in matches if found.name == wanted] or matches
        if len(matches) == 1:
            return matches[0] if wanted is None else matches[0].called(wanted)
        choices = [_title(found) for found in (matches or self.objects)[: _MOST_LISTED + 1]]
        more = " and more" if len(choices) > _MOST_LISTED else ""
        called = "" if wanted is None else f' called "{wanted}"'
        raise InputError(
            f"{self.path} holds {len(matches) or 'no'} objects{called}. Set object to a name or a "
            f"number that only one of them has: {', '.join(choices[:_MOST_LISTED])}{more}."
        )


def names_of(objects: Sequence[Catalogued]) -> list[str]:
    """Their names, with its number after each that is not one of a kind."""
    uses = collections.Counter(found.name for found in objects)
    return [found.name if uses[found.name] == 1 else _title(found) for found in objects]


def _title(found: Catalogued) -> str:
    return f"{found.name} ({found.number})" if found.number else found.name


def read_catalogue(form: str, path: Path | tuple[str, ...]) -> Catalogue:
    """Read one of the `ORBIT_FILES`, once however many craft name it, or a TLE's own lines."""
    if isinstance(path, tuple):
        return Catalogue(_INLINE, _histories(parse_tle("\n".join(path) + "\n", _INLINE)))
    status = path.stat()
    return _read(form, path, (status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=4)
def _read(form: str, path: Path, version: tuple[int, ...]) -> Catalogue:
    return Catalogue(path, _READERS[form](path))


def _histories(tles: Sequence[AbstractElementSet]) -> list[Catalogued]:
    sets = [(tle._record(), tle) for tle in tles]
    objects = objects_in([record for record, _ in sets], renames=True)
    return [_History.of([sets[place] for place in places]) for places in objects]


def _ephemerides(oem: Oem) -> list[Catalogued]:
    for segment in oem.segments:
        segment.earth_frame()
    return [_Ephemeris((own.segments[0]._label,), own) for own in oem._by_object()]


def _single_states(messages: Sequence[Opm]) -> list[Catalogued]:
    records = [Record(opm.segment._label) for opm in messages]
    return [
        _SingleStates((records[places[0]].label,), [messages[place] for place in places[::-1]])
        for places in objects_in(records)
    ]


def _fitted(prediction: Prediction) -> list[Catalogued]:
    return [_Fitted((Label(name, ""),), prediction, k) for k, name in enumerate(prediction.names)]


_READERS: dict[str, Callable[[Path], list[Catalogued]]] = {
    "tle": lambda path: _histories(read_tle(path)),
    "omm": lambda path: _histories(read_omm(path)),
    "oem": lambda path: _ephemerides(read_oem(path)),
    "sp3": lambda path: _ephemerides(read_sp3(path)),
    "opm": lambda path: _single_states(read_opm(path)),
    "orbit_fit": lambda path: _fitted(Prediction.load(path)),
}
ORBIT_FILES = tuple(_READERS)  # the keys that name one
