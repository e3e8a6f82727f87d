"""Whether a fleet suits differential drag: refusals and warnings, on the host."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._core import InputError
from ...orbits import Body

_MOST_ECCENTRIC, _HIGHEST_PERIGEE = 0.1, 2500e3
_PLANE_ANGLE, _INCLINATION = 5.0, 1.0  # degrees from the fleet's most central plane
_WEEK = 7 * 86400.0


def require_low_orbits(names: Sequence[str], states: ArrayLike, body: Body) -> None:
    mu, radius = float(body.mu), float(body.radius)
    for name, state in zip(names, np.asarray(states), strict=True):
        position, velocity = state[:3], state[3:]
        distance, momentum = np.linalg.norm(position), np.cross(position, velocity)
        if distance < radius:
            raise InputError(f"{name} starts below ground. Give its state in metres.")
        e = np.linalg.norm(np.cross(velocity, momentum) / mu - position / distance)
        perigee = momentum @ momentum / mu / (1 + e) - radius
        if e > _MOST_ECCENTRIC or perigee > _HIGHEST_PERIGEE:
            raise InputError(
                f"{name} has e = {e:.3f} and its perigee at {perigee / 1e3:.0f} km. Phasing by "
                f"drag needs e up to {_MOST_ECCENTRIC} and a perigee below "
                f"{_HIGHEST_PERIGEE / 1e3:.0f} km. Check its orbit, or leave it out."
            )


def cautions(names: Sequence[str], states: np.ndarray, dates: np.ndarray) -> list[str]:
    """A line for each reason to doubt a plan for this fleet."""
    found = []
    poles = np.cross(states[:, :3], states[:, 3:])
    poles /= np.linalg.norm(poles, axis=1, keepdims=True)
    angles = np.degrees(np.arccos(np.clip(poles @ poles.T, -1, 1)))
    centre = int(angles.sum(axis=1).argmin())
    inclinations = np.degrees(np.arccos(poles[:, 2]))
    apart = angles[centre] > _PLANE_ANGLE
    apart |= np.abs(inclinations - inclinations[centre]) > _INCLINATION
    if apart.any():
        listed = ", ".join(
            f"{names[k]} ({angles[centre, k]:.1f} deg)" for k in np.flatnonzero(apart).tolist()
        )
        found.append(
            f"These craft fly in planes too different from that of {names[centre]} for drag to "
            f"bring them into line: {listed}. Plan each plane by itself."
        )
    if np.ptp(dates) > _WEEK:
        oldest, newest = names[int(dates.argmin())], names[int(dates.argmax())]
        found.append(
            f"The TLE epochs of {oldest} and {newest} are "
            f"{np.ptp(dates) / 86400:.1f} days apart, so the phases may be off by many kilometres. "
            "Use elements from within one week."
        )
    return found
