"""A state between those of an ephemeris, with an estimate of its error."""

import numpy as np
from scipy.interpolate import KroghInterpolator

_ON_A_ROW = 1e-6  # s
_HERMITE_POINTS, _LAGRANGE_POINTS = 6, 10


def interpolate(times: np.ndarray, states: np.ndarray, t: float) -> tuple[np.ndarray, float]:
    """The state at `t`, and how far off its position may be, m.

    Hermite's polynomial bridges longer gaps, but Lagrange's bears velocities that are not quite
    the positions' derivative, as SGP4's are not. The one that has converged further is used.
    """
    times, rows = np.unique(times, return_index=True)
    nearest = np.argsort(np.abs(times - t))[:_LAGRANGE_POINTS]
    offsets, states = times[nearest] - t, states[rows[nearest]]
    if abs(offsets[0]) <= _ON_A_ROW:
        return states[0], 0.0
    if len(offsets) == 2:
        # No third state tells the error, but an orbit's fourth derivative is about v⁴/r³.
        radius, speed = np.linalg.norm(states[0].reshape(2, 3), axis=1)
        error = (offsets[0] * offsets[1]) ** 2 / 24 * speed**4 / max(radius, 1.0) ** 3
        return _hermite(offsets, states), float(error)
    results = []
    for method, most in ((_hermite, _HERMITE_POINTS), (_lagrange, _LAGRANGE_POINTS)):
        count = min(most, len(offsets))
        fine, coarse = (method(offsets[:n], states[:n]) for n in (count, count - 1))
        results.append((fine, float(np.linalg.norm((fine - coarse)[:3]))))
    return min(results, key=lambda result: result[1])


def _hermite(offsets: np.ndarray, states: np.ndarray) -> np.ndarray:
    return KroghInterpolator(offsets.repeat(2), states.reshape(-1, 3)).derivatives(0.0, 2).ravel()


def _lagrange(offsets: np.ndarray, states: np.ndarray) -> np.ndarray:
    return KroghInterpolator(offsets, states)(0.0)
