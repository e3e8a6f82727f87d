"""The coefficients of a gravity field, and the ICGEM files that hold them."""

import math
import numbers
import os
from collections.abc import Iterator
from pathlib import Path

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core import InputError, as_floats, blaming, float_field, read_number, read_text, require

BUILT_IN = "EGM2008"
_EGM2008 = Path(__file__).parent / "data" / "EGM2008_70.gfc"
_MAX_BYTES = 300_000_000  # room for a field of degree 2190
_Rows = Iterator[tuple[int, list[str]]]


class GravityField(eqx.Module):
    """A body's gravity as spherical harmonics in its own turning frame.

    **Attributes:**

    - `mu`: gravitational parameter, m³/s².
    - `radius`: reference radius, m.
    - `cosines`, `sines`: fully normalised coefficients, shape (degree + 1, order + 1).
    - `source`: the file that they came from, for the record.
    """

    mu: Float[Array, ""] = float_field()
    radius: Float[Array, ""] = float_field()
    cosines: Float[Array, "degree order"] = float_field()
    sines: Float[Array, "degree order"] = float_field()
    source: str | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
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
        return _read(_EGM2008, "The built-in EGM2008", degree, order)

    @classmethod
    def from_icgem(
        cls, path: str | os.PathLike, degree: int, order: int | None = None
    ) -> "GravityField":
        """Read an ICGEM `.gfc` file up to `degree`, and up to `order` if that is lower.

        Terms that change with time keep their value at the file's reference date.
        """
        return _read(Path(path), os.fspath(path), degree, order)


def _read(path: Path, name: str, degree: int, order: int | None) -> GravityField:
    order = degree if order is None else order
    if (
        not all(isinstance(n, numbers.Integral) for n in (degree, order))
        or not 0 <= order <= degree
    ):
        raise InputError(
            "degree and order must be whole numbers with 0 <= order <= degree, but are "
            f"{degree!r} and {order!r}."
        )
    with blaming(name):
        lines = read_text(path, _MAX_BYTES).lower().split("\n")
        rows = ((number, line.split()) for number, line in enumerate(lines, 1) if line.strip())
        header = _header(rows)
        highest = _entry(header, "max_degree")
        if degree > highest:
            raise InputError(
                f"line {header['max_degree'][1]}: It ends at degree {highest:g}, but degree "
                f"{degree} is asked for. Lower the degree, or give a larger ICGEM file."
            )
        if degree * order > 2 * len(lines):  # Refused before memory is set aside for it.
            raise InputError(_cut_short(len(lines), f"the terms up to degree {degree}"))
        terms = _terms(rows, degree, order)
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
        return GravityField(as_floats(mu), radius, cosines, sines, source)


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


def _terms(rows: _Rows, degree: int, order: int) -> np.ndarray:
    """Cosines and sines. Rows of degree 0 and 1 may be left out, and no others."""
    terms = np.zeros((2, degree + 1, order + 1))
    terms[0, 0, 0] = 1.0
    seen = np.zeros((degree + 1, order + 1), dtype=bool)
    number = 0
    for number, (key, *words) in rows:
        if key in ("trnd", "dot", "acos", "asin") or key.startswith("#"):
            continue
        if key not in ("gfc", "gfct") or len(words) < 4 or not "".join(words[:2]).isdecimal():
            raise InputError(
                f'line {number}: Expected "gfc", degree, order, C and S. If the file is cut '
                "short, fetch it again."
            )
        n, m = int(words[0][:9]), int(words[1][:9])
        if n > degree or m > order:
            continue
        if m > n or seen[n, m]:
            raise InputError(
                f"line {number}: The term of degree {n} and order {m} is impossible or given "
                "twice. Give a static field, with one row for each term."
            )
        terms[:, n, m] = [read_number(word, number) for word in words[2:4]]
        # A number that has lost its exponent still reads as one, but is far too large.
        if len(words) == 4 and abs(terms[1, n, m]) >= 0.1:
            raise InputError(_cut_short(number, "the end of this row"))
        seen[n, m] = True
    missing = np.argwhere(np.tril(~seen) & (np.arange(degree + 1) >= 2)[:, None])
    if len(missing):
        raise InputError(_cut_short(number, "degree {}, order {}".format(*missing[0])))
    return terms


def _cut_short(line: int, what: str) -> str:
    return f"line {line}: The file ends without {what}. Fetch it again, or lower the degree."


def _normalisers(degree: int, order: int) -> np.ndarray:
    """What turns unnormalised coefficients into fully normalised ones."""
    factors = np.zeros((degree + 1, order + 1))
    for n, m in zip(*np.tril_indices(degree + 1, m=order + 1), strict=True):
        logarithm = (math.lgamma(n + m + 1) - math.lgamma(n - m + 1)) / 2
        factors[n, m] = math.exp(min(logarithm, 700)) / math.sqrt((2 * n + 1) * (2 if m else 1))
    return factors
