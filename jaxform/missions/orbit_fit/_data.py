"""Observations from the objects of orbit files: an ephemeris, or a history of element sets."""

import abc
import math
from pathlib import Path

import numpy as np

from ..._core import InputError
from ...environment import Epoch, states_to_gcrf
from ...estimation import Observations
from ...estimation._observations import SAME_TIME
from ...io._sgp4 import teme_state
from ...scenario._catalogue import Catalogued, _Ephemeris, _History

_FEWEST_SETS, _POINTS_PER_REVOLUTION = 3, 12


class AbstractSource(abc.ABC):
    """One craft's data. They cover the `first` instant to the `last`."""

    first: Epoch
    last: Epoch

    @abc.abstractmethod
    def observations(
        self, epoch: Epoch, fit: float, end: float, earth_orientation: Path | None
    ) -> Observations:
        """From the `epoch` to `end` seconds, of which those up to `fit` will be fitted."""


def source_of(found: Catalogued) -> AbstractSource | None:
    """`None` for an object that has only one state."""
    if isinstance(found, _Ephemeris):
        return _Positions(found)
    return _ElementSets(found) if isinstance(found, _History) else None


class _Positions(AbstractSource):
    """An ephemeris's own rows. Where segments overlap, the later one counts."""

    def __init__(self, found: _Ephemeris) -> None:
        self.first = first = found.epoch
        self.segments = sorted(
            found.oem.segments, key=lambda x: x.epoch.seconds_after(first) + x.usable[0]
        )
        self.last = first.shifted(
            max(x.epoch.seconds_after(first) + x.usable[1] for x in self.segments)
        )

    def observations(
        self, epoch: Epoch, fit: float, end: float, earth_orientation: Path | None
    ) -> Observations:
        times, positions = np.zeros(0), np.zeros((0, 3))
        for segment in self.segments:
            offset = segment.epoch.seconds_after(epoch)
            own, (first, last) = segment.times + offset, np.add(segment.usable, offset)
            taken = (own >= max(first, 0) - SAME_TIME) & (own <= min(last, end) + SAME_TIME)
            if taken.any():
                rows = segment.earth_frame(), epoch, own[taken], segment.states[taken]
                states = states_to_gcrf(*rows, earth_orientation=earth_orientation)
                kept = (times < first - SAME_TIME) | (times > last + SAME_TIME)
                times = np.append(times[kept], own[taken])
                positions = np.vstack([positions[kept], states[:, :3]])
        return Observations(times, positions)


class _ElementSets(AbstractSource):
    """Each set gives SGP4's positions over the revolution before its date, where it is best."""

    def __init__(self, found: _History) -> None:
        # Of two with one date, the revision comes last here.
        self.sets = list({record.time: own for record, own in found.sets[::-1]}.values())
        self.name, self.last = found.name, self.sets[-1].epoch
        self.sets[0].state()  # Refuses a set that SGP4 cannot take.
        self.first = self.sets[0].epoch.shifted(self._offsets(0)[0])

    def _offsets(self, index: int) -> np.ndarray:
        period = 60 * math.tau / self.sets[index]._orbit().no_kozai
        return np.linspace(-period, 0, _POINTS_PER_REVOLUTION + 1)[1:]

    def observations(
        self, epoch: Epoch, fit: float, end: float, earth_orientation: Path | None
    ) -> Observations:
        dates = np.array([own.epoch.seconds_after(epoch) for own in self.sets])
        if (count := np.sum((dates >= 0) & (dates <= fit + SAME_TIME))) < _FEWEST_SETS:
            raise InputError(
                f"There is too little data for the fit: {self.name} has {count} of the "
                f"{_FEWEST_SETS} element sets that it needs, within the span. Give a history of "
                "several days, and fit that."
            )
        times, states = [], []
        for index in np.flatnonzero((dates >= 0) & (dates <= end + SAME_TIME)).tolist():
            own, date = self.sets[index], dates[index]
            # A set that is newer than the fit must tell it nothing.
            limits = [0.0 if date <= fit + SAME_TIME else fit + 3 * SAME_TIME]
            earliest = max(limits + [dates[index - 1] + 3 * SAME_TIME] * bool(index))
            offsets = [x for x in self._offsets(index) if date + x >= earliest - SAME_TIME]
            try:
                states += [teme_state(own._orbit(), offset) for offset in offsets]
            except InputError as error:
                raise InputError(f"{own.place}: SGP4 fails: {error}. Remove this set.") from None
            times += [date + offset for offset in offsets]
        return Observations(times, states_to_gcrf("TEME", epoch, times, states)[:, :3])
