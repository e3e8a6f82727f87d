"""Earth-centred frames by the names that orbit files give them, and their rotations from GCRF."""

import re
from collections.abc import Callable

import numpy as np
from erfa import ufunc as erfa
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._core import InputError, as_floats
from ._epoch import DateLike, Epoch, as_epoch
from ._orientation import (
    EarthOrientation,
    celestial_to_terrestrial,
    orientation_of,
    slowly,
)

_J2000 = 2451545.0, 0.0
_TO_ECLIPTIC = erfa.ecm06(*_J2000)
_TO_EME2000 = erfa.bp06(*_J2000)[0]
# The realisations of ITRF differ by centimetres. ICRF about the Earth has the axes of GCRF.
_ALIASES = {
    r"ICRF\d?|GCRS": "GCRF",
    r"J2000|MJ2000EQ": "EME2000",
    r"ECLIPJ2000": "ECLIPTIC",
    r"ITRF\d*|ITRS": "ITRF",
}
_HALF_STEP = 1.0  # s, for a frame's rate of turn


def _teme(epoch: Epoch, times: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """SGP4's frame: the true equator, with the x axis at the mean sidereal time of 1982."""
    ut1 = epoch.julian_date(times + parameters[:, 0], "TAI")
    return erfa.rz(erfa.era00(*ut1) - erfa.gmst82(*ut1), slowly(erfa.c2i06a, epoch, times))


_FROM_GCRF: dict[str, Callable[[Epoch, np.ndarray, np.ndarray], np.ndarray]] = {
    "GCRF": lambda *_: np.eye(3),
    "EME2000": lambda *_: _TO_EME2000,
    "ECLIPTIC": lambda *_: _TO_ECLIPTIC,
    "MOD": lambda epoch, times, _: erfa.pmat06(*epoch.julian_date(times, "TT")),
    "TOD": lambda epoch, times, _: slowly(erfa.pnm06a, epoch, times),
    "TEME": _teme,
    "ITRF": celestial_to_terrestrial,
}


def rotation_gcrf_to_ecliptic() -> Float[Array, "3 3"]:
    """The matrix that takes GCRF components to the mean ecliptic and equinox of J2000."""
    return as_floats(_TO_ECLIPTIC)


def rotation_ecliptic_to_gcrf() -> Float[Array, "3 3"]:
    """The inverse of `rotation_gcrf_to_ecliptic`."""
    return as_floats(_TO_ECLIPTIC.T)


def states_to_gcrf(
    frame: str,
    epoch: DateLike,
    times: ArrayLike,
    states: ArrayLike,
    *,
    earth_orientation: EarthOrientation = None,
) -> np.ndarray:
    """Convert states about the Earth's centre to GCRF. Host only.

    **Arguments:**

    - `frame`: GCRF, ICRF, EME2000, J2000, ECLIPTIC, MOD, TOD, TEME, or any ITRF.
    - `epoch`, `times`: the states' instants, as seconds from the epoch.
    - `states`: m and m/s as seen in `frame`, shape (6,) for one time or else (time, 6).
    - `earth_orientation`: as for a `Sky`. Without it ITRF may be off by 0.9 s of the Earth's turn.
    """
    matrices, rates = turning(frame, as_epoch(epoch), times, earth_orientation)
    return _transform(matrices.swapaxes(1, 2), rates.swapaxes(1, 2), states)


def states_from_gcrf(
    frame: str,
    epoch: DateLike,
    times: ArrayLike,
    states: ArrayLike,
    *,
    earth_orientation: EarthOrientation = None,
) -> np.ndarray:
    """The inverse of `states_to_gcrf`."""
    return _transform(*turning(frame, as_epoch(epoch), times, earth_orientation), states)


def frame_named(name: str) -> str:
    """The frame's name in this module, however a file spells it."""
    plain = re.sub(r"[\s_-]", "", name.upper())
    frame = next((frame for alias, frame in _ALIASES.items() if re.fullmatch(alias, plain)), plain)
    if frame not in _FROM_GCRF:
        raise InputError(f'The frame "{name}" is unknown. Use one of {", ".join(_FROM_GCRF)}.')
    return frame


def turning(
    frame: str, epoch: Epoch, times: ArrayLike, earth_orientation: EarthOrientation
) -> tuple[np.ndarray, np.ndarray]:
    """The rotation from GCRF to `frame` and its derivative by time, each of shape (time, 3, 3)."""
    frame, times = frame_named(frame), np.atleast_1d(np.asarray(times, dtype=float))
    source = earth_orientation if frame == "ITRF" else None
    parameters = orientation_of(epoch, times.min(), times.max(), source).parameters
    around = np.concatenate([times - _HALF_STEP, times, times + _HALF_STEP])
    matrices = _FROM_GCRF[frame](epoch, around, parameters(around))
    before, now, after = np.split(np.broadcast_to(matrices, (len(around), 3, 3)), 3)
    return now, (after - before) / (2 * _HALF_STEP)


def _transform(matrices: np.ndarray, rates: np.ndarray, states: ArrayLike) -> np.ndarray:
    states = np.asarray(states, dtype=float)
    if np.atleast_2d(states).shape != (len(matrices), 6):
        raise InputError(
            f"states must have six numbers for each of the {len(matrices)} times, but have shape "
            f"{states.shape}."
        )
    positions, velocities = states.reshape(-1, 2, 3, 1).swapaxes(0, 1)
    turned = matrices @ positions, matrices @ velocities + rates @ positions
    return np.concatenate(turned, axis=1).reshape(states.shape)
