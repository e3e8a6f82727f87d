"""Instants, and their dates in UTC."""

import datetime
import re

import equinox as eqx
import numpy as np
from erfa import ufunc as erfa  # These return status codes, where the wrappers warn.
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._core import InputError, as_floats

_DAY = 86400.0
_FIRST_YEAR, _LAST_YEAR = 1960, 9999
_SECONDS = re.compile(r"(?<=[T ]\d\d:\d\d:)\d\d(\.\d+)?")
_PAST_END_OF_DAY = 2


class Epoch(eqx.Module):
    """An instant, held as numbers so that another date does not recompile.

    Construct it from UTC: ISO 8601 text such as `"2016-12-31T23:59:60Z"`, or a `datetime`. With
    no time zone, UTC is meant. No leap seconds are assumed beyond those that pyerfa knows.

    **Attributes:**

    - `day`: the Julian date of a midnight, in TAI.
    - `seconds`: SI seconds since that midnight.
    """

    day: Float[Array, ""]
    seconds: Float[Array, ""]

    def __init__(self, utc: str | datetime.date) -> None:
        minute, second = _parse(utc)
        date = minute.year, minute.month, minute.day
        day, fraction, status = erfa.dtf2d("UTC", *date, minute.hour, minute.minute, second)
        if status < 0 or status & _PAST_END_OF_DAY:
            raise InputError(f"{utc} is not a time in UTC: that minute has no leap second.")
        since_midnight = 3600 * minute.hour + 60 * minute.minute + second
        self.day = as_floats(day)
        self.seconds = as_floats(since_midnight + erfa.dat(*date, min(fraction, 1.0))[0])

    def seconds_since(self, other: "Epoch") -> Float[Array, ""]:
        """SI seconds from `other` to this instant, leap seconds included."""
        return (self.day - other.day) * _DAY + (self.seconds - other.seconds)

    def utc(self, offsets: ArrayLike = 0.0) -> list[str]:
        """The UTC date, to the nanosecond, at each of `offsets` seconds from here. Host only."""
        days, seconds = np.divmod(np.asarray(self.seconds) + np.atleast_1d(offsets), _DAY)
        *utc, _ = erfa.taiutc(np.asarray(self.day) + days, seconds / _DAY)
        years, months, days, clocks, status = erfa.d2dtf("UTC", 9, *utc)
        if np.any((status < 0) | (years < _FIRST_YEAR) | (years > _LAST_YEAR)):
            raise InputError(
                f"UTC dates run from {_FIRST_YEAR} to {_LAST_YEAR}, and these times go beyond. "
                "Shorten the span, or leave out the epoch."
            )
        rows = zip(years.tolist(), months.tolist(), days.tolist(), clocks.tolist(), strict=True)
        return [
            f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{nano:09}"
            for year, month, day, (hour, minute, second, nano) in rows
        ]

    def isoformat(self) -> str:
        """The shortest text that `Epoch` reads back as this instant."""
        return self.utc()[0].rstrip("0").rstrip(".") + "Z"


def _parse(utc: str | datetime.date) -> tuple[datetime.datetime, float]:
    """The UTC minute and, apart from it, the seconds: `datetime` cannot hold a 60th."""
    text = str(utc).strip().upper().removesuffix("UTC").strip()
    seconds = _SECONDS.search(text)
    try:
        moment = datetime.datetime.fromisoformat(_SECONDS.sub("00", text, count=1))
        moment -= moment.utcoffset() or datetime.timedelta()
    except (ValueError, OverflowError):
        raise InputError(
            f'"{utc}" is not a date. Write it year first, as in "2030-03-15T06:00:00Z".'
        ) from None
    if moment.year < _FIRST_YEAR:
        raise InputError(f"{utc} is before UTC began. Give a date from {_FIRST_YEAR} on.")
    return moment, float(seconds[0]) if seconds else moment.second + moment.microsecond / 1e6
