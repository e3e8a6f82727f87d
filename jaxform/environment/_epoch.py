"""Instants, and their dates in UTC and the other time scales."""

import datetime

import equinox as eqx
import numpy as np
from erfa import ufunc as erfa  # These return status codes, where the wrappers warn.
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._core import InputError, as_floats
from ._dates import DAY, FIRST_YEAR, MJD_ZERO, calendar_date, parse_date

SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")
_AHEAD_OF_TAI = {"TAI": 0.0, "TT": 32.184, "TDB": 32.184, "GPS": -19.0}
_LAST_YEAR = 9999


class Epoch(eqx.Module):
    """An instant, held as numbers so that another date does not recompile.

    Construct it from a `datetime`, or from text with one reading, such as
    `"2016-12-31T23:59:60Z"`, `"15 Mar 2030 06:00:00.000 TAI"` or `"MJD 62575.25"`. The `scale` is
    `"UTC"`, `"TAI"`, `"TT"`, `"TDB"` or `"GPS"`, unless the text names one. No leap seconds are
    assumed beyond those that pyerfa knows.

    **Attributes:**

    - `day`: the Julian date of a midnight, in TAI.
    - `seconds`: SI seconds since that midnight.
    """

    day: Float[Array, ""]
    seconds: Float[Array, ""]

    def __init__(self, date: "DateLike", scale: str = "UTC") -> None:
        if isinstance(date, Epoch):
            self.day, self.seconds = date.day, date.seconds
            return
        # Some libraries' times print without the scale that they carry.
        text = f"{date} {getattr(date, 'scale', '')}".strip()
        day, clock, named = parse_date(text)
        if named is not None and scale_named(scale) not in ("UTC", named):
            raise InputError(f'"{text}" is in {named}, but the scale is {scale}. Give one of them.')
        if calendar_date(day).year < FIRST_YEAR:
            raise InputError(f"{text} is before UTC began. Give a date from {FIRST_YEAR} on.")
        seconds = to_tai(day, clock, named or scale)
        if np.isnan(seconds):
            raise InputError(
                f"{text} is not a time in {named or scale}: that minute has no leap second."
            )
        self.day, self.seconds = as_floats(MJD_ZERO + day), as_floats(seconds)

    @classmethod
    def from_day(cls, day: float, clock: float, scale: str = "UTC") -> "Epoch":
        """The instant when `scale` reads `clock` seconds on a whole modified Julian `day`."""
        seconds = as_floats(to_tai(day, clock, scale))
        return eqx.tree_at(lambda epoch: epoch.seconds, cls(calendar_date(day)), seconds)

    @property
    def modified_julian_day(self) -> float:
        """The midnight from which `seconds` count. Host only."""
        return float(self.day) - MJD_ZERO

    def shifted(self, seconds: float) -> "Epoch":
        """The instant that many SI seconds later. Host only."""
        later = as_floats(float(self.seconds) + seconds)
        return eqx.tree_at(lambda epoch: epoch.seconds, self, later)

    def seconds_after(self, other: "DateLike") -> float:
        """`seconds_since` for the host, where it spares a compilation."""
        other = as_epoch(other)
        days = float(self.day) - float(other.day)
        return days * DAY + (float(self.seconds) - float(other.seconds))

    def seconds_since(self, other: "DateLike") -> Float[Array, ""]:
        """SI seconds from `other` to this instant, leap seconds included."""
        other = as_epoch(other)
        return (self.day - other.day) * DAY + (self.seconds - other.seconds)

    def julian_date(
        self, offsets: ArrayLike = 0.0, scale: str = "TT"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Julian dates in two parts, as pyerfa takes them, `offsets` seconds on. Host only."""
        scale = scale_named(scale)
        seconds = np.asarray(self.seconds) + np.atleast_1d(offsets) + _AHEAD_OF_TAI.get(scale, 0.0)
        days, seconds = np.divmod(seconds, DAY)
        days, fractions = np.asarray(self.day) + days, seconds / DAY
        if scale == "UTC":
            days, fractions, _ = erfa.taiutc(days, fractions)
        elif scale == "TDB":
            fractions = fractions + _tdb_minus_tt(days, fractions) / DAY
        return days, fractions

    def tai_minus_utc(self, offsets: ArrayLike = 0.0) -> np.ndarray:
        """The count of leap seconds at each of `offsets` seconds from here. Host only."""
        return erfa.dat(*erfa.jd2cal(*self.julian_date(offsets, "UTC"))[:4])[0]

    def utc(self, offsets: ArrayLike = 0.0) -> list[str]:
        """The UTC date, to the nanosecond, at each of `offsets` seconds from here. Host only."""
        return self.dates(offsets, "UTC")

    def dates(self, offsets: ArrayLike = 0.0, scale: str = "UTC") -> list[str]:
        """The date on any `scale`, to the nanosecond, `offsets` seconds from here. Host only."""
        julian = self.julian_date(offsets, scale)
        years, months, days, clocks, status = erfa.d2dtf(scale_named(scale), 9, *julian)
        if np.any((status < 0) | (years < FIRST_YEAR) | (years > _LAST_YEAR)):
            raise InputError(
                f"UTC dates run from {FIRST_YEAR} to {_LAST_YEAR}, and these times go beyond. "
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


DateLike = Epoch | str | datetime.date | np.datetime64


def as_epoch(date: DateLike) -> Epoch:
    return date if isinstance(date, Epoch) else Epoch(date)


def to_tai(days: ArrayLike, clocks: ArrayLike, scale: str) -> np.ndarray:
    """TAI seconds since the midnights of modified Julian `days`, when `scale` reads `clocks` s.

    NaN where the day has no such second.
    """
    scale, days, clocks = scale_named(scale), np.asarray(days), np.asarray(clocks)
    if scale == "UTC":
        today, tomorrow = (erfa.jd2cal(MJD_ZERO, days + ahead)[:3] for ahead in (0, 1))
        length = DAY + erfa.dat(*tomorrow, 0.0)[0] - erfa.dat(*today, 1.0)[0]
        ahead = -erfa.dat(*today, np.minimum(clocks / DAY, 1.0))[0]
    else:
        length, ahead = DAY, _AHEAD_OF_TAI[scale]
        if scale == "TDB":
            ahead = ahead + _tdb_minus_tt(MJD_ZERO + days, clocks / DAY)
    return np.where(clocks < length, clocks - ahead, np.nan)


def _tdb_minus_tt(days: ArrayLike, fractions: ArrayLike) -> np.ndarray:
    """At the Earth's centre, s."""
    return erfa.dtdb(days, fractions, 0.0, 0.0, 0.0, 0.0)


def scale_named(scale: str) -> str:
    if scale.upper() not in SCALES:
        raise InputError(f'The time scale "{scale}" is unknown. Use one of {", ".join(SCALES)}.')
    return scale.upper()
