"""CCSDS Orbit Mean-Elements Messages: what a TLE holds, with room for any catalogue number."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from sgp4.api import WGS72, Satrec

from .._core import InputError, blaming
from ..environment import Epoch
from ..environment._dates import DAY, Date
from ._ccsds_syntax import unescaped
from ._element_set import AbstractElementSet, type_misfit
from ._ephemeris import Covariance
from ._formats import read_format
from ._identity import Label, Record, identifier
from ._keywords import Keywords, days_and_clocks
from ._omm_syntax import ELEMENTS, element_sets

MAX_BYTES = 64_000_000  # room for the whole public catalogue
_SGP4_ORIGIN = 33281  # the modified Julian day from which SGP4 counts
# What SGP4 needs. CelesTrak's JSON and CSV leave these out, and mean the first.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "CENTER_NAME": ("EARTH", "399"),
    "REF_FRAME": ("TEME", "TEME OF DATE"),
}
_RANGES = {
    "MEAN_MOTION": (lambda x: 0 < x < 20, "above 0 and below 20 revolutions a day"),
    "ECCENTRICITY": (lambda x: 0 <= x < 1, "from 0 to below 1"),
    "INCLINATION": (lambda x: 0 <= x <= 180, "from 0 to 180 deg"),
}


@dataclass(frozen=True, eq=False)
class Omm(AbstractElementSet):
    """One element set, from `read_omm`. It serves wherever a `Tle` does.

    **Attributes:**

    - `name`: the `OBJECT_NAME`, or else the catalogue number.
    - `number`: the catalogue number, if it has one.
    - `keywords`: as the file has them. Of a CSV file, those that a TLE has too.
    - `covariance`: in SI units, or `None`.
    - `place`: its file and line, for messages.
    """

    name: str
    number: str
    keywords: Mapping[str, str] = field(repr=False)
    covariance: Covariance | None = field(repr=False)
    place: str
    _date: Date = field(repr=False)
    _elements: tuple[float, ...] = field(repr=False)

    @property
    def epoch(self) -> Epoch:
        """The instant of the elements."""
        return Epoch.from_day(self._date.day, self._date.clock, self._date.scale or "UTC")

    @property
    def _misfit(self) -> str:
        return _misfit(self.keywords)

    def _record(self) -> Record:
        name, designator = self.keywords.get("OBJECT_NAME", ""), self.keywords.get("OBJECT_ID", "")
        label = Label(name and self.name, self.number, designator * (designator != "UNKNOWN"))
        return Record(label, self._date.day + self._date.clock / DAY, self._elements[:6])

    def _orbit(self) -> Satrec:
        revolutions, e, *angles, drag = self._elements
        i, raan, argp, anomaly = map(math.radians, angles)
        days = self._date.day - _SGP4_ORIGIN + self._date.clock / DAY
        rate, orbit = revolutions * math.tau / 1440, Satrec()
        # SGP4 uses neither the number nor the mean motion's derivatives.
        orbit.sgp4init(WGS72, "i", 0, days, drag, 0.0, 0.0, e, argp, i, anomaly, rate, raan)
        return orbit


def read_omm(path: str | os.PathLike) -> tuple[Omm, ...]:
    """Every element set in a file of up to 64 MB, as JSON, CSV, XML or keyword-value text."""
    with blaming(path):
        sets = element_sets(read_format(path, "OMM", MAX_BYTES))
        scales = [keywords.scale() if keywords.text("TIME_SYSTEM") else "UTC" for keywords in sets]
        dates = {}
        for scale in dict.fromkeys(scales):
            places = [place for place, own in enumerate(scales) if own == scale]
            days, clocks = days_and_clocks([sets[place].needed("EPOCH") for place in places], scale)
            for place, day, clock in zip(places, days.tolist(), clocks.tolist(), strict=True):
                dates[place] = Date(int(day), clock, scale)
        return tuple(_omm(keywords, dates[place], path) for place, keywords in enumerate(sets))


def _omm(keywords: Keywords, date: Date, path: str | os.PathLike) -> Omm:
    texts = {key: item.value for key, item in keywords.items() if item.value}
    # Other theories have other keywords, and are refused only when a state is asked for.
    elements = {} if _misfit(texts) else {k: keywords.number(k, u) for k, u in ELEMENTS.items()}
    for key, (holds, expected) in _RANGES.items():
        if elements and not holds(elements[key]):
            raise InputError(
                f"line {keywords[key].line}: {key} must be {expected}, but is {elements[key]:g}. "
                "Mend it."
            )
    number = identifier(keywords.text("NORAD_CAT_ID"))
    name = (
        unescaped(keywords.text("OBJECT_NAME")) or number or keywords.text("OBJECT_ID", "UNKNOWN")
    )
    covariance = keywords.covariance(keywords.text("REF_FRAME", "TEME"))
    place = f"{path}, line {keywords['EPOCH'].line}"
    return Omm(name, number, texts, covariance, place, date, tuple(elements.values()))


def _misfit(keywords: Mapping[str, str]) -> str:
    for key, usual in _CONVENTIONS.items():
        if keywords.get(key, usual[0]).upper() not in usual:
            return f'the {key} "{keywords[key]}", not {usual[0]}'
    return type_misfit(identifier(keywords.get("EPHEMERIS_TYPE", "")))
