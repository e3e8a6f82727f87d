"""The coefficients of a gravity field, and the ICGEM files that hold them."""

import math
import numbers
import os
import re
from collections.abc import Iterator
from pathlib import Path

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, blaming, float_field, read_number, read_text, require
from ._dates import parse_date
from ._epoch import DAY, DateLike, as_epoch

BUILT_IN = "EGM2008"
MAX_DEGREE = 180
_TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide", "unknown")
_YEAR = 365.25  # days
_EGM2008 = Path(__file__).parent / "data" / "EGM2008_70.gfc"
_MAX_BYTES = 300_000_000  # room for a field of degree 2190
# What multiplies each kind of term, by the years since its reference date and its period.
_VARIATIONS = {
    "trnd": lambda years, _: years,
    "dot": lambda years, _: years,
    "acos": lambda years, period: math.cos(math.tau * years / period),
    "asin": lambda years, period: math.sin(math.tau * years / period),
}
_Rows = Iterator[tuple[int, list[str]]]


class GravityField(eqx.Module):
    """A body's gravity as spherical harmonics in its own turning frame.

    **Attributes:**

    - `mu`: gravitational parameter, m³/s².
    - `radius`: reference radius, m.
    - `cosines`, `sines`: fully normalised coefficients, shape (degree + 1, order + 1).
    - `source`: the file that they came from, for the record.
    - `tide_system`: how much of the permanent tide C₂₀ holds: `"tide_free"`, `"zero_tide"`,
        `"mean_tide"` or `"unknown"`. Only `forces.SolidTides` needs it.
    """

    mu: Float[Array, ""] = float_field()
    radius: Float[Array, ""] = float_field()
    cosines: Float[Array, "degree order"] = float_field()
    sines: Float[Array, "degree order"] = float_field()
    source: str | None = eqx.field(default=None, static=True)
    tide_system: str = eqx.field(default="tide_free", static=True)

    def __check_init__(self) -> None:
        require_tide_system(self.tide_system)
        require("mu", self.mu, lambda mu: mu > 0, "positive", shape=())
        require("radius", self.radius, lambda radius: radius > 0, "positive", shape=())
        shape = self.cosines.shape
        if len(shape) != 2 or not 0 < shape[1] <= shape[0]:
            raise InputError(
                "cosines must have shape (degree + 1, order + 1) with an order no higher than the "
                f"degree, but has shape {shape}."
            )
        require("cosines", self.cosines)
        require("sines", self.sines, shape=shape)

    @classmethod
    def egm2008(cls, degree: int, order: int | None = None) -> "GravityField":
        """The Earth, up to degree 70, from the US National Geospatial-Intelligence Agency.

        The model is tide-free: Pavlis, Holmes, Kenyon and Factor, J. Geophys. Res. 117, B04406.
        """
        return _read(_EGM2008, "The built-in EGM2008", degree, order, None)

    @classmethod
    def from_icgem(
        cls,
        path: str | os.PathLike,
        degree: int,
        order: int | None = None,
        *,
        epoch: DateLike | None = None,
    ) -> "GravityField":
        """Read an ICGEM `.gfc` file up to `degree`, at most 180, and `order` if that is lower.

        Terms that change with time take their value at `epoch`. Without one they keep that of
        the file's reference date, and an ICGEM 2.0 file with several intervals is refused.
        """
        day = None
        if epoch is not None:
            epoch = as_epoch(epoch)
            day = epoch.modified_julian_day + float(epoch.seconds) / DAY
        return _read(Path(path), os.fspath(path), degree, order, day)


def require_tide_system(name: str) -> None:
    if name not in _TIDE_SYSTEMS:
        raise InputError(f"tide_system must be one of {', '.join(_TIDE_SYSTEMS)}, not {name!r}.")


def _read(path: Path, name: str, degree: int, order: int | None, day: float | None) -> GravityField:
    order = degree if order is None else order
    if (
        not all(isinstance(n, numbers.Integral) for n in (degree, order))
        or not 0 <= order <= degree
    ):
        raise InputError(
            "degree and order must be whole numbers with 0 <= order <= degree, but are "
            f"{degree!r} and {order!r}."
        )
    if degree > MAX_DEGREE:
        raise InputError(f"The degree may be at most {MAX_DEGREE}, not {degree}. Lower it.")
    with blaming(name):
        lines = enumerate(re.finditer(r"(?m)^.*", read_text(path, _MAX_BYTES)), 1)
        rows = ((number, words) for number, line in lines if (words := line[0].lower().split()))
        header = _header(rows)
        highest = _entry(header, "max_degree")
        if degree > highest:
            raise InputError(
                f"line {header['max_degree'][1]}: It ends at degree {highest:g}, but degree "
                f"{degree} is asked for. Lower the degree, or give a larger ICGEM file."
            )
        intervals = header.get("format", ("", 0))[0].startswith("icgem2")
        terms = _terms(rows, degree, order, day, intervals)
        norm, line = header.get("norm", ("fully_normalized", 0))
        if norm == "unnormalized":
            terms = terms * _normalisers(degree, order)
        elif norm != "fully_normalized":
            raise InputError(
                f'line {line}: norm is "{norm}". Use fully_normalized or unnormalized.'
            )
        constant = next((key for key in header if key.endswith("gravity_constant")), None)
        mu = _entry(header, constant or "earth_gravity_constant")
        source = BUILT_IN if path == _EGM2008 else os.path.abspath(path)
        radius, cosines, sines = map(as_floats, (_entry(header, "radius"), *terms))
        # Files spell it "zero_tide", "zero-tide" and "zero tide", of which one word is kept.
        spelled = header.get("tide_system", ("", 0))[0]
        system = next((name for name in _TIDE_SYSTEMS if name[:4] == spelled[:4]), "unknown")
        return GravityField(as_floats(mu), radius, cosines, sines, source, system)


def _header(rows: _Rows) -> dict[str, tuple[str, int]]:
    """Each keyword's value and line. Keywords follow the free text, so the last one wins."""
    header: dict[str, tuple[str, int]] = {}
    for number, (key, *values) in rows:
        if key.startswith("end_of_head"):
            return header
        if values:
            header[key] = values[0], number
    raise InputError('It has no "end_of_head" line. Give a whole ICGEM .gfc file.')


def _entry(header: dict[str, tuple[str, int]], key: str) -> float:
    if key not in header:
        raise InputError(f'Its header has no "{key}". Give a whole ICGEM .gfc file.')
    return read_number(*header[key])


def _terms(rows: _Rows, degree: int, order: int, day: float | None, intervals: bool) -> np.ndarray:
    """Cosines and sines on a modified Julian `day`. Only degrees 0 and 1 may be left out.

    With `intervals`, as in ICGEM 2.0, each row that depends on time has a start and an end.
    """
    terms, changes = np.zeros((2, 2, degree + 1, order + 1))
    terms[0, 0, 0] = 1.0
    missing = {(n, m) for n in range(2, degree + 1) for m in range(min(n, order) + 1)}
    seen: dict[tuple[int, int], float | None] = {}  # each term's reference date
    elsewhen: dict[tuple[int, int], int] = {}  # the lines of terms for other dates
    number, varies = 0, False
    for number, (key, *words) in rows:
        if key.startswith("#"):
            continue
        known = key in ("gfc", "gfct", *_VARIATIONS)
        if not known and not missing:  # a note below the table
            continue
        if not known or len(words) < 4 or not "".join(words[:2]).isdecimal():
            raise InputError(
                f'line {number}: Expected "gfc", degree, order, C and S. If the file is cut '
                "short, fetch it again."
            )
        n, m = term = int(words[0][:9]), int(words[1][:9])
        varies = varies or key != "gfc"
        if key == "gfc" and n > degree and not missing and not varies:
            break  # A static field is whole, and a large file has millions of rows to go.
        if n > degree or m > order or (key in _VARIATIONS and day is None):
            continue
        values = np.array([read_number(word, number) for word in words[2:4]])
        period = read_number(words.pop(), number) if key in ("acos", "asin") else 1.0
        start = seen.get(term)
        if key != "gfc" and intervals:
            start, stop = (_day(word, number) for word in words[-2:])
            if day is not None and not start <= day < stop:
                elsewhen[term] = number
                continue
        elif key == "gfct" and day is not None and len(words) % 2:
            start = _day(words[-1], number)
        if key in _VARIATIONS:
            if day is None or start is None or period <= 0:
                raise InputError(
                    f'line {number}: This term needs a "gfct" row with a date above it, and any '
                    "period must be positive. Mend the file."
                )
            changes[:, n, m] += values * _VARIATIONS[key]((day - start) / _YEAR, period)
            continue
        if term in seen and key == "gfct" and day is None and len(words) >= 6:
            raise InputError(
                f"line {number}: This ICGEM 2.0 file gives its terms for several intervals of "
                "time. Give an epoch, to choose among them."
            )
        if m > n or term in seen:
            raise InputError(
                f"line {number}: The term of degree {n} and order {m} is impossible or given "
                "twice. Keep one row for each term."
            )
        # A number that has lost its exponent still reads as one, but is far too large.
        if len(words) == 4 and abs(values[1]) >= 0.1:
            raise InputError(_cut_short(number, "the end of this row"))
        terms[:, n, m], seen[term] = values, start
        missing.discard(term)
    for term in sorted(missing)[:1]:
        which = "degree {}, order {}".format(*term)
        if term in elsewhen:
            raise InputError(
                f"line {elsewhen[term]}: No interval of this ICGEM 2.0 file holds the epoch for "
                f"{which}. Give a static field, or one for that date."
            )
        raise InputError(_cut_short(number, which))
    return terms + changes


def _day(word: str, line: int) -> float:
    """The modified Julian date of yyyymmdd.hhmm, in which published files have 60 minutes."""
    date, _, clock = word.partition(".")
    with blaming(f"line {line}"):
        day = parse_date(date).day
    hours, minutes = divmod(read_number(clock.ljust(4, "0")[:4], line), 100)
    return day + (hours + minutes / 60) / 24


def _cut_short(line: int, what: str) -> str:
    return f"line {line}: The file ends without {what}. Fetch it again, or lower the degree."


def _normalisers(degree: int, order: int) -> np.ndarray:
    """What turns unnormalised coefficients into fully normalised ones."""
    factors = np.zeros((degree + 1, order + 1))
    for n, m in zip(*np.tril_indices(degree + 1, m=order + 1), strict=True):
        logarithm = (math.lgamma(n + m + 1) - math.lgamma(n - m + 1)) / 2
        factors[n, m] = math.exp(min(logarithm, 700)) / math.sqrt((2 * n + 1) * (2 if m else 1))
    return factors
