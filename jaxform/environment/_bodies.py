"""Geometric positions of the Sun and the Moon from the Earth's centre, on the host."""

import contextlib
import os
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from erfa import ufunc as erfa
from jplephem.exceptions import OutOfRangeError
from jplephem.spk import SPK

from .._core import InputError, blaming
from ..orbits._constants import AU
from ._epoch import Epoch

_BARYCENTRE, _EARTH_AND_MOON, _SUN, _MOON, _EARTH = 0, 3, 10, 301, 399  # NAIF's numbers
_REMEDY = "Give a planetary SPK file from JPL, such as de440.bsp."


def sun_and_moon(
    epoch: Epoch, times: np.ndarray, ephemeris: str | os.PathLike | None
) -> np.ndarray:
    """GCRF, m, shape (time, 2, 3): from an SPK file if there is one, and else from series."""
    dates = epoch.julian_date(times, "TDB")
    if ephemeris is None:
        earth, _, _ = erfa.epv00(*dates)
        return AU * np.stack([-earth["p"], erfa.moon98(*dates)["p"]], axis=1)
    with _opened(ephemeris) as kernel:
        earth = _leg(kernel, _EARTH_AND_MOON, _EARTH, dates)
        moon = _leg(kernel, _EARTH_AND_MOON, _MOON, dates)
        sun = _leg(kernel, _BARYCENTRE, _SUN, dates)
        sun -= _leg(kernel, _BARYCENTRE, _EARTH_AND_MOON, dates)
    return np.stack([sun - earth, moon - earth], axis=1)


@contextlib.contextmanager
def _opened(path: str | os.PathLike) -> Iterator[SPK]:
    with blaming(path):
        try:
            with SPK.open(os.fspath(path)) as kernel:
                yield kernel
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
        except (ValueError, TypeError, struct.error):
            raise InputError(f"It is not an SPK file, or it is cut short. {_REMEDY}") from None


def _leg(kernel: SPK, centre: int, target: int, dates: Any) -> np.ndarray:
    """From `centre` to `target`, m. A long ephemeris holds each pair in several segments."""
    segments = [s for s in kernel.segments if (s.center, s.target) == (centre, target)]
    if not segments:
        raise InputError(f"It has no position of body {target} from body {centre}. {_REMEDY}")
    days, fractions = dates
    positions = np.full((len(days), 3), np.nan)
    for segment in segments:
        held = (segment.start_jd <= days + fractions) & (days + fractions <= segment.end_jd)
        if held.any():
            with contextlib.suppress(OutOfRangeError):
                positions[held] = 1e3 * segment.compute(days[held], fractions[held])[:3].T
    if np.isnan(positions).any():
        ends = min(s.start_jd for s in segments), max(s.end_jd for s in segments)
        first, last = ("{:04}-{:02}-{:02}".format(*erfa.jd2cal(end, 0.0)) for end in ends)
        raise InputError(
            f"It covers {first} to {last}, and the flight goes beyond. Give a longer ephemeris, "
            "or none to use the built-in Sun and Moon."
        )
    return positions
