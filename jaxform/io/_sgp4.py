"""SGP4, held to the times at which its answer means something."""

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from .._core import InputError

_MINUTES = 1440  # in a day
# Drag scales the orbit by the square of a quartic in time, which falls through zero and grows
# again. So a decayed orbit is underground for at least a fifth of its age, and steps of a
# twentieth cannot miss that.
_AGES = 1.05 ** np.arange(280)  # minutes, to beyond a year
_MOST_GROWTH = 1.1  # of the mean semi-major axis, when drag runs backwards


def teme_state(orbit: Satrec, elapsed: float) -> np.ndarray:
    """The TEME state, m and m/s, `elapsed` seconds from the elements' epoch.

    An error's text completes "SGP4 fails: ...".
    """
    minutes = elapsed / 60
    ages = np.copysign(_AGES[: np.searchsorted(_AGES, abs(minutes))], minutes)
    if len(ages):
        days = np.full(len(ages), orbit.jdsatepoch), orbit.jdsatepochF + ages / _MINUTES
        codes, positions, velocities = orbit.sgp4_array(*days)
        # SGP4 notices the ground only if asked at perigee, which a whole revolution must pass.
        passed = np.abs(minutes - ages) * orbit.no_kozai >= 2 * np.pi
        down = _perigees(positions, velocities, orbit.mu) < orbit.radiusearthkm
        for age in ages[(codes != 0) | (down & passed)][:1]:
            side = "after" if age > 0 else "before"
            raise InputError(
                f"the orbit has decayed {abs(age) / _MINUTES:.3g} days {side} its date"
            )
    code, position, velocity = orbit.sgp4_tsince(minutes)
    if code or not np.isfinite([position, velocity]).all():
        raise InputError(SGP4_ERRORS.get(code, "the elements are no orbit"))
    if orbit.am > _MOST_GROWTH * orbit.a:
        gain = (orbit.am - orbit.a) * orbit.radiusearthkm
        raise InputError(f"its drag term has raised the orbit by {gain:,.0f} km")
    return 1e3 * np.array([*position, *velocity])


def _perigees(positions: np.ndarray, velocities: np.ndarray, mu: float) -> np.ndarray:
    """The osculating radius of perigee, p / (1 + e)."""
    momenta = np.cross(positions, velocities)
    outward = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    eccentricities = np.linalg.norm(np.cross(velocities, momenta) / mu - outward, axis=1)
    return np.sum(momenta**2, axis=1) / mu / (1 + eccentricities)
