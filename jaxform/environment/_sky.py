"""The Sun, the Moon and the Earth's rotation over the span of a flight."""

import os

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, ScalarLike
from numpy.typing import ArrayLike

from .._core import InputError, as_floats, concrete, require
from ._bodies import sun_and_moon
from ._epoch import DAY, MJD_ZERO, DateLike, Epoch, as_epoch
from ._orientation import (
    EarthOrientation,
    celestial_to_terrestrial,
    orientation_cautions,
    orientation_of,
)
from ._table import Table

_HOUR = 3600.0
_LONGEST_YEARS = 25


class Sky(eqx.Module):
    """Tables of the Sun, the Moon and the Earth's rotation, for use in traced code.

    Build it on the host, then pass it into `jit` like any other module. Its methods take `t` in
    SI seconds from the epoch and can be differentiated by it. They return NaN when `t` lies
    outside the span by more than a margin of an hour and a twentieth of the span (a day at most),
    which is there for an integrator's last step.

    **Arguments:**

    - `epoch`: an `Epoch`, or what one is made from.
    - `span`: a duration in seconds of either sign, or the first and the last time.
    - `ephemeris`: the path of a JPL SPK file. Without one the Sun and the Moon come from series
      that are good to 11 km and 30 km.
    - `earth_orientation`: the path of an IERS or CelesTrak file, or rows of (t, UT1-UTC, xp, yp) in
      seconds and radians. Without it UT1 is UTC at the epoch and the pole does not wander.

    **Attributes:**

    - `epoch`: the instant at which `t` is zero.
    - `span`: the first and the last time, s.
    - `ephemeris`, `earth_orientation`: where the tables came from, for the record.
    """

    epoch: Epoch
    span: Float[Array, " 2"]
    ephemeris: str | None = eqx.field(static=True)
    earth_orientation: str | None = eqx.field(static=True)
    _utc_date: Float[Array, ""]
    _predicted_from: Float[Array, ""]
    _bodies: Table
    _rotation: Table

    def __init__(
        self,
        epoch: DateLike,
        span: ArrayLike,
        *,
        ephemeris: str | os.PathLike | None = None,
        earth_orientation: EarthOrientation = None,
    ) -> None:
        if not concrete(epoch, span):
            raise InputError("A Sky is tabulated on the host. Build it outside jit and vmap.")
        start = as_epoch(epoch)
        first, last = _ends(span)
        start.utc([first, last])  # Refuses an end that has no date.
        margin = min(_HOUR + (last - first) / 20, DAY)
        covered = first - margin, last + margin
        parameters, predicted_from = orientation_of(start, first, last, earth_orientation)
        self._predicted_from = as_floats(predicted_from)
        self.epoch, self.span = start, as_floats([first, last])
        self.ephemeris, self.earth_orientation = _origin(ephemeris), _origin(earth_orientation)
        days, fractions = start.julian_date(-start.tai_minus_utc(0.0), "TAI")
        self._utc_date = as_floats(days[0] - MJD_ZERO + fractions[0])
        # Both tables outgrow their room at the same spans: 5⅓ days, and then each fourfold one.
        self._bodies = Table(
            lambda t: sun_and_moon(start, t, ephemeris), *covered, 16 * _HOUR, 4, 8
        )
        # The spin is tabulated with the rest: a polynomial costs less than a sine and a product.
        self._rotation = Table(
            lambda t: celestial_to_terrestrial(start, t, parameters(t)), *covered, 2 * _HOUR, 48, 64
        )

    def sun(self, t: ScalarLike) -> Float[Array, " 3"]:
        """The Sun's geometric position from the Earth's centre: GCRF, m."""
        return self._bodies(t)[0]

    def moon(self, t: ScalarLike) -> Float[Array, " 3"]:
        """The Moon's geometric position from the Earth's centre: GCRF, m."""
        return self._bodies(t)[1]

    def gcrf_to_itrf(self, t: ScalarLike) -> Float[Array, "3 3"]:
        """The matrix that takes a vector's GCRF components to ITRF, by IAU 2006/2000A."""
        return self._rotation(t)

    def pole(self, t: ScalarLike) -> Float[Array, " 3"]:
        """The ITRF z axis in GCRF."""
        return self._rotation(t)[2]

    def modified_julian_date(self, t: ScalarLike) -> Float[Array, ""]:
        """The date in UTC, counted on evenly through any leap second after the epoch."""
        return jax.lax.stop_gradient(self._utc_date) + t / DAY

    def _days(self) -> np.ndarray:
        """The span as modified Julian dates. Host only."""
        return float(self._utc_date) + np.asarray(self.span) / DAY

    def _cautions(self) -> list[str]:
        if self.earth_orientation is None:
            return []
        predicted_from, last = float(self._predicted_from), np.asarray(self.span)[1]
        return orientation_cautions(self.earth_orientation, predicted_from, self.epoch, last)


def _origin(source: EarthOrientation) -> str | None:
    if isinstance(source, str | os.PathLike):
        return os.path.abspath(source)
    return None if source is None else "an array"


def _ends(span: ArrayLike) -> tuple[float, float]:
    ends = np.asarray(as_floats(span))
    if ends.shape not in ((), (2,)):
        raise InputError(f"span must be a duration or (first, last), but has shape {ends.shape}.")
    require("span", ends)
    first, last = sorted(ends.tolist() if ends.ndim else [0.0, ends.item()])
    if last - first > _LONGEST_YEARS * 365.25 * DAY:
        raise InputError(
            f"The sky is tabulated for at most {_LONGEST_YEARS} years at a time, but the span is "
            f"{(last - first) / DAY:g} days. Shorten it, or fly it in parts."
        )
    return first, last
