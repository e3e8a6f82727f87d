"""Mean elements for SGP4, in whichever format they came, and the GCRF states that they give."""

import abc

import numpy as np
from sgp4.api import Satrec

from .._core import InputError
from ..environment import Epoch, states_to_gcrf
from ..environment._epoch import DAY, DateLike, as_epoch
from ._identity import Record
from ._sgp4 import teme_state

_MOST_DAYS = 366
_SGP4_TYPES = ("", "0", "2", "3")  # Published sets have 0. Some tools write 2 for SGP4, 3 for SDP4.
_OTHER_THEORIES = {"1": "SGP", "4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}


class AbstractElementSet(abc.ABC):
    """What a `Tle` and an `Omm` share."""

    name: str
    number: str
    place: str

    @property
    @abc.abstractmethod
    def epoch(self) -> Epoch:
        """The instant of the elements."""

    @property
    @abc.abstractmethod
    def _misfit(self) -> str:
        """Why SGP4 would misread them, to follow "The elements have"; or nothing."""

    @abc.abstractmethod
    def _record(self) -> Record:
        """Its label and its modified Julian date in UTC, at far less cost than an `Epoch`."""

    @abc.abstractmethod
    def _orbit(self) -> Satrec: ...

    def state(self, epoch: DateLike | None = None) -> np.ndarray:
        """The GCRF state, m and m/s, shape (6,), at `epoch`: by default, that of the elements.

        Elements of another theory than SGP4 are refused, and so is any time after a decay.
        """
        if self._misfit:
            raise InputError(
                f"{self.place}: The elements of {self.name} have {self._misfit}, and SGP4 would "
                "misread them. Give a set of type 0, or an OEM file."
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


def type_misfit(kind: str) -> str:
    """The `_misfit` of an ephemeris type."""
    if kind in _SGP4_TYPES:
        return ""
    return f"ephemeris type {kind}, which is {_OTHER_THEORIES.get(kind, 'unknown')}"
