"""The one parser of dates, as standards, spreadsheets and flight-dynamics tools write them.

Text may have several readings, as 03/04/2030 has. Each goes by the name of its convention, so
that the rows of a file can settle on one between them.
"""

import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._core import InputError

DAY = 86400.0
MJD_ZERO = 2400000.5
MJD_ORIGIN = datetime.date(1858, 11, 17)
FIRST_YEAR = 1960  # of UTC
_FIRST_JULIAN_DAY = 2436934  # of that year
_LAST_DAY = (datetime.date.max - MJD_ORIGIN).days
_SPREADSHEET_ORIGIN = 15018  # the modified Julian day from which spreadsheets count
_PIVOT = 57  # As in a TLE, a year of two digits lies from 1957 to 2056.
_ANY = ""  # the convention of text that all conventions read alike
_ORDERS = {"day first": "DMY", "month first": "MDY", "year first": "YMD"}
_REMEDY = 'Write it year first, as in "2030-03-15T06:00:00Z".'

_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST", "SEPTEMBER"),
    *("OCTOBER", "NOVEMBER", "DECEMBER"),
)
_WEEKDAYS = ("MONDAY", "TUESDAY", "WEDNESDAY", "THURSDAY", "FRIDAY", "SATURDAY", "SUNDAY")
_SCALES = {"UTCG": "UTC", "GMT": "UTC", "UT": "UTC", "TDT": "TT", "GPST": "GPS"}
# Hours ahead of UTC. Names that two zones share, such as CST and IST, are left out.
_ZONES = {"CET": 1, "CEST": 2, "JST": 9, "EST": -5, "EDT": -4, "MDT": -6, "PST": -8, "PDT": -7}

_CCSDS = re.compile(
    r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d(?:\.\d*)?)Z?", re.ASCII
)
_SCALE = re.compile(
    r"(?:(?<![A-Z])|(?<=JD))\(?(UTCG?|GMT|UT1?|TAI|TT|TDT|TDB|GPST?)(?![A-Z\d])[)=]?"
)
_ZONE = re.compile(rf"\(?\b({'|'.join(_ZONES)})\b\)?")
_NUMBER = re.compile(r"(M?JD)?[ =:]*(\d{5}|\d{7})([.,]\d*)? ?(M?JD)?")
_FRACTION = r"(?P<fraction>[.,]\d*)?"
_OFFSET = (
    r" *(?P<half>[AP](?=\.?M))?(?(half)\.?M\.?) *Z?"
    r"(?: *(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?(?!\d))?"
)
_YEAR_FIRST = r"\d{4}[ :/.-](?:\d{3}|(?:\d\d?|[A-Z]{3,9})[ :/.-]\d\d?)"
# A time whose parts are not set apart by colons, as in SP3, RINEX and the names of files.
_OTHER_CLOCK = re.compile(
    rf"^({_YEAR_FIRST}|\d\d?\.\d\d?\.\d{{4}})[ :T_-]"
    r"(\d\d?)([ :._-])(\d\d?)(?:\3(\d\d?)(?!\d)|(?<= \d\d)$)"
)
_DECIMAL_DAY = re.compile(rf"({_YEAR_FIRST})([.,]\d+)")
# Each finds the time of day, and leaves the day around it.
_CLOCKS = tuple(
    re.compile(pattern + _OFFSET + r"(?![\d:])")
    for pattern in (
        r"(?:(?<=^\d{4}.\d{3})::|(?<=\d)T|(?<![\d:]))"
        rf"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?))?{_FRACTION}",
        # Without a T, 10.30 is more likely half past ten than a decimal hour.
        r"(?:(?<=\d)T|(?<=^\d{8})[ _-]?(?=\d{4})|(?<=^\d{4}-\d\d-\d\d) (?!\d\d[.,]))"
        rf"(?P<h>\d\d)(?P<m>\d\d)?(?P<s>\d\d)?{_FRACTION}(?! \d)",
        r" (?P<h>\d\d?)(?P<m>)(?P<s>)(?P<fraction>)(?= ?[AP]\.?M\b)",
    )
)


class Date(NamedTuple):
    """A modified Julian `day`, the seconds on the `clock`, and the time `scale` if it is named.

    In a leap second the clock reads 86,400 or more.
    """

    day: int
    clock: float
    scale: str | None = None


def calendar_date(day: float) -> datetime.date:
    """The date of a modified Julian day."""
    return MJD_ORIGIN + datetime.timedelta(days=int(day))


def parse_date(text: str) -> Date:
    """The one reading of `text`. If it has two, the error names both."""
    readings = _readings(text)
    if "day first" in readings and re.match(r"\s*\d\d?\. ?\d\d?\.", text):
        readings = {_ANY: readings["day first"]}  # Whoever writes points puts the day first.
    for order, date in list(readings.items()):
        early = calendar_date(date.day)
        if order in _ORDERS and early.year < 2000 and str(early.year) not in text:
            later = (early.replace(year=early.year + 100) - MJD_ORIGIN).days
            readings["a century later"] = date._replace(day=later)
    if len(set(readings.values())) > 1:
        raise InputError(_ambiguous(text, readings))
    return next(iter(readings.values()))


def parse_dates(
    cells: Sequence[tuple[int, str]], fits: Callable[[np.ndarray], float] = lambda days: 0
) -> list[Date]:
    """The dates of a file, given with their line numbers, all by one convention.

    If several conventions read them all, that one counts whose days `fits` scores highest.
    """
    rows: list[dict[str, Date]] = []
    conventions: list[str] | None = None
    for line, text in cells:
        try:
            rows.append(_readings(text))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        if _ANY not in rows[-1]:
            conventions = [name for name in conventions or rows[-1] if name in rows[-1]]
            if not conventions:
                raise InputError(
                    f'line {line}: "{text}" has its day and month in another order than the dates '
                    f"above. {_REMEDY}"
                )
    if conventions is None:
        return [row[_ANY] for row in rows]
    columns = {name: [row.get(_ANY) or row[name] for row in rows] for name in conventions}
    scores = {name: fits(np.array([date.day for date in columns[name]])) for name in columns}
    best = [name for name in columns if scores[name] == max(scores.values())]
    for index, (line, text) in enumerate(cells):
        readings = {name: columns[name][index] for name in best}
        if len(set(readings.values())) > 1:
            raise InputError(f"line {line}: {_ambiguous(text, readings)}")
    return columns[best[0]]


def _ambiguous(text: str, readings: dict[str, Date]) -> str:
    both = " or ".join(f"{calendar_date(date.day)} ({name})" for name, date in readings.items())
    number = ' Or put "MJD" or "JD" before the number.' if "JD" in both else ""
    return f'"{text.strip()}" is ambiguous: it may be {both}. {_REMEDY}{number}'


def _readings(text: str) -> dict[str, Date]:
    """Every reading, by its convention. There is at least one."""
    readings: dict[str, Date] = {}
    if common := _CCSDS.fullmatch(text):  # An ephemeris has a million of these.
        clock = 3600 * int(common[2]) + 60 * int(common[3]) + float(common[4])
        readings = {name: Date(day, clock) for name, day in _days(common[1])}
    elif len(text) < 200:
        with contextlib.suppress(ValueError, OverflowError):
            readings = dict(_spelled(text))
    if not readings or not all(0 <= date.day <= _LAST_DAY for date in readings.values()):
        raise InputError(f'"{text.strip()[:60]}" is not a date. {_REMEDY}')
    return readings


def _spelled(text: str) -> Iterator[tuple[str, Date]]:
    text = " ".join(unicodedata.normalize("NFKC", text).upper().split()).strip("'\"")
    text = re.sub("[\u2010-\u2015\u2212]", "-", text).removeprefix("A.D. ")
    # After an offset, the zone's name adds nothing.
    text = re.sub(r"([-+]\d\d:?\d\d|Z) ?(\[[\w/+-]+\]|\([A-Z ]{4,}\))$", r"\1", text)
    scales = {_SCALES.get(name, name) for name in _SCALE.findall(text)}
    zones = [_ZONES[name] for name in _ZONE.findall(text)]
    if len(scales) > 1 or len(zones) > 1:
        return
    scale = scales.pop() if scales else None
    text = " ".join(_ZONE.sub(" ", _SCALE.sub(" ", text)).split())

    if number := _NUMBER.fullmatch(text):
        for name, day, clock in _counted(number[1] or number[4], number[2], number[3]):
            yield name, Date(day, clock, scale)
        return
    if decimal := _DECIMAL_DAY.fullmatch(text):
        for name, day in _days(decimal[1]):
            yield name, Date(day, _fraction(decimal[2]) * DAY, scale)
        return
    text = _OTHER_CLOCK.sub(lambda c: f"{c[1]} {c[2]}:{c[4]}:{c[5] or 0}", text)
    minutes, seconds, ahead = 0, 0.0, None
    if found := next(filter(None, (pattern.search(text) for pattern in _CLOCKS)), None):
        text = f"{text[: found.start()]} {text[found.end() :]}"
        minutes, seconds = _time_of_day(found)
        if found["sign"]:
            ahead = 60 * int(found["hours"]) + int(found["minutes"] or 0)
            if ahead >= 24 * 60:
                return
            ahead = -ahead if found["sign"] == "-" else ahead
    if ahead is None:
        ahead = 60 * sum(zones)
    # The seconds stay apart from the minutes, so that a 60th survives the zone's offset.
    days, minutes = divmod(minutes - ahead, 24 * 60)
    if seconds >= 60 and minutes != 24 * 60 - 1:
        return
    for name, day in _days(text.strip().removesuffix("Z")):
        yield name, Date(day + days, 60 * minutes + seconds, scale)


def _counted(label: str | None, whole: str, point: str | None) -> Iterator[tuple[str, int, float]]:
    """The readings of a count of days. Its parts stay apart: one float would lose 40 µs."""
    count, fraction = int(whole), _fraction(point)
    if label == "MJD":
        yield _ANY, count, fraction * DAY
    elif len(whole) == 5 and label is None:
        yield "MJD", count, fraction * DAY
        yield "a spreadsheet's day", count + _SPREADSHEET_ORIGIN, fraction * DAY
        for _, day in _days(f"{19 if int(whole[:2]) >= _PIVOT else 20}{whole}"):
            yield "a TLE's epoch", day, fraction * DAY
    elif len(whole) == 7:
        if label or count >= _FIRST_JULIAN_DAY:
            days, fraction_after_midnight = divmod(fraction + 0.5, 1)
            yield "JD", count - 2400001 + int(days), fraction_after_midnight * DAY
        if not label and (point is None or count < _FIRST_JULIAN_DAY):
            yield from (("day of the year", day, fraction * DAY) for _, day in _days(whole))


def _fraction(point: str | None) -> float:
    return float(f"0.{(point or '.')[1:]}0")


def _time_of_day(found: re.Match[str]) -> tuple[int, float]:
    """Minutes since midnight, and seconds. A fraction is of the last part, as in ISO 8601."""
    hour, minute, second = (int(found[part] or 0) for part in "hms")
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (found["half"] == "P")
    unit = 1 if found["s"] else 60 if found["m"] else 3600
    more, fraction = divmod(unit * _fraction(found["fraction"]), 60)
    if minute > 59 or second > 60 or (hour, minute, second, more, fraction) > (24, 0, 0, 0, 0):
        raise ValueError
    return 60 * hour + minute + int(more), second + fraction


@functools.lru_cache(maxsize=64)
def _days(text: str) -> tuple[tuple[str, int], ...]:
    """The modified Julian days that a date with no time of day may mean."""
    text = re.sub(r"(?<=\d)(ST|ND|RD|TH)\b|\b(OF|AT)\b|[年月日년월일]", " ", text)
    if re.search(r"[^A-Z\d\s,./:_-]", text, re.ASCII):
        return ()
    words = re.findall(r"\d+|[A-Z]+", text)
    weekdays = {_named(word, _WEEKDAYS) for word in words} - {0}
    words = [word for word in words if not _named(word, _WEEKDAYS)]
    days = {}
    for name, make in _calendars(words):
        with contextlib.suppress(ValueError, OverflowError):
            date = make()
            if weekdays <= {date.isoweekday()}:
                days[name] = (date - MJD_ORIGIN).days
    return tuple(days.items())


def _calendars(words: list[str]) -> Iterator[tuple[str, Callable[[], datetime.date]]]:
    shape = " ".join("9" * len(word) if word.isdecimal() else word for word in words)
    if shape == "99999999" or re.fullmatch(r"9999 W 99( ?9)?", shape):
        yield _ANY, lambda: datetime.date.fromisoformat("".join(words))
    elif shape in ("9999999", "9999 999"):
        yield _ANY, lambda: _ordinal("".join(words))
    elif len(words) == 3 and len(words[0]) == 4 and words[0].isdecimal():
        yield _ANY, lambda: _ordered(words, "YMD")
    elif len(words) == 3 and len(words[2]) == 4 and not (words[0] + words[1]).isdecimal():
        yield _ANY, lambda: _ordered(words, "DMY" if words[0].isdecimal() else "MDY")
    elif len(words) == 3:
        yield from ((name, functools.partial(_ordered, words, o)) for name, o in _ORDERS.items())


def _ordinal(digits: str) -> datetime.date:
    date = datetime.date(int(digits[:4]), 1, 1) + datetime.timedelta(int(digits[4:]) - 1)
    if date.year != int(digits[:4]):
        raise ValueError
    return date


def _ordered(words: list[str], order: str) -> datetime.date:
    year, month, day = (words[order.index(part)] for part in "YMD")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
    return datetime.date(century + int(year), _named(month, _MONTHS) or int(month), int(day))


def _named(word: str, names: Sequence[str]) -> int:
    """The place, from 1, of the name that `word` is or shortens; 0 for none."""
    places = (n for n, name in enumerate(names, 1) if len(word) >= 3 and name.startswith(word))
    return next(places, 0)
