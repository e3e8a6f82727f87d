"""A state between those of an ephemeris, with an estimate of its error.

Rows close together, seen from afar, add more of their rounding than they tell of the orbit. So
polynomials of several degrees go through the rows at several thinnings, and the one with the least
estimated error counts. Hermite's bridges longer gaps, but Lagrange's bears velocities that are not
quite the positions' derivative, as SGP4's are not. Where rows lack velocities, the derivative of
Lagrange's polynomial through the positions stands in.
"""

from collections.abc import Callable, Iterator

import numpy as np

_ON_A_ROW = 1e-6  # s
_EXACT = 2e-3  # m: an error not worth another try
_HERMITE_POINTS, _LAGRANGE_POINTS = 8, 12
# A row is passed over if it follows the last by less than this share of its distance in time.
_THINNINGS = (0.05, 0.12, 0.25, 0.5)
# The least of many estimates tends to be too low: by about this, on thinned orbits of GRACE.
_CAUTION = 2.0
_STEPS = 10.0 ** np.arange(3, -7, -1)  # to which a file may have rounded, m or m/s

# The state is `weights @ rows`. Their shape is (position and velocity, row, position and velocity).
_Method = Callable[[np.ndarray], np.ndarray]


def interpolate(times: np.ndarray, states: np.ndarray, t: float) -> tuple[np.ndarray, float, float]:
    """The state at `t`, and how far off its position may be, m.

    The last number is the same for a velocity that had to come from positions, m/s, or else zero.
    """
    times, rows = np.unique(times, return_index=True)
    offsets = times - t
    nearest = np.abs(offsets).argmin()
    on_a_row = abs(offsets[nearest]) <= _ON_A_ROW or len(times) == 1
    if on_a_row and np.isfinite(states[rows[nearest]]).all():
        return states[rows[nearest]], 0.0, 0.0
    rounding = _rounding(states[rows[max(nearest - 20, 0) : nearest + 20]].reshape(-1, 2, 3))
    found: list[tuple[np.ndarray, np.ndarray]] = []
    derived = False
    for chosen in map(list, dict.fromkeys(tuple(_thinned(offsets, s)) for s in _THINNINGS)):
        near = states[rows[chosen]].reshape(-1, 2, 3)
        derived = derived or bool(np.isnan(near).any())
        found += (_from_positions if derived else _estimates)(offsets[chosen], near, rounding)
        if not derived and min(error[0] for _, error in found) < _EXACT:
            break
    if not found:
        return states[rows[nearest]], 0.0 if on_a_row else np.inf, np.inf
    values, errors = map(np.array, zip(*found, strict=True))
    position, velocity = errors.argmin(axis=0)
    state = np.concatenate([values[position, 0], values[velocity, 1]])
    return state, float(errors[position, 0]), float(errors[velocity, 1]) * derived


def _rounding(rows: np.ndarray) -> np.ndarray:
    """The coarsest power of ten of which all positions are multiples, and all velocities."""
    counts = rows / _STEPS[:, None, None, None]
    whole = (np.abs(counts - counts.round()) < 1e-3).all(axis=(1, 3))
    return np.where(whole, _STEPS[:, None], _STEPS[-1]).max(axis=0)


def _thinned(offsets: np.ndarray, share: float) -> list[int]:
    """The places of the rows to use: the one on each side, and then the nearest."""
    sides = []
    for sign, distances in ((1, offsets), (-1, -offsets[::-1])):
        places: list[int] = []
        place = int(np.searchsorted(distances, 0.0))
        while place < len(distances) and len(places) < _LAGRANGE_POINTS:
            places.append(place if sign > 0 else len(offsets) - 1 - place)
            place = max(int(np.searchsorted(distances, distances[place] / (1 - share))), place + 1)
        sides.append(places)
    rest = sorted(sides[0][1:] + sides[1][1:], key=lambda place: abs(offsets[place]))
    return list(dict.fromkeys(sides[0][:1] + sides[1][:1] + rest))[:_LAGRANGE_POINTS]


def _estimates(
    offsets: np.ndarray, rows: np.ndarray, rounding: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Positions and velocities, shape (2, 3), each with its error: truncation plus rounding."""
    if len(offsets) == 2:
        # No third state tells the error, but an orbit's fourth derivative is about v⁴/r³.
        radius, speed = np.linalg.norm(rows[0], axis=1)
        fourth, (a, b) = speed**4 / max(radius, 1.0) ** 3, np.abs(offsets)
        value, noise = _through(_hermite(offsets), rows, rounding)
        yield value, noise + fourth * a * b * np.array([a * b / 24, (a + b) / 12])
        value, noise = _through(_lagrange(offsets), rows, rounding)
        second = speed**2 / max(radius, 1.0) * np.array([1, speed / max(radius, 1.0)])
        yield value, noise + second * a * b / 2
        return
    for method, most in ((_hermite, _HERMITE_POINTS), (_lagrange, _LAGRANGE_POINTS)):
        yield from _by_degree(method, offsets[:most], rows, rounding)


def _from_positions(
    offsets: np.ndarray, rows: np.ndarray, rounding: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if len(offsets) > 2:
        yield from _by_degree(_differentiated, offsets, np.nan_to_num(rows), rounding)


def _by_degree(
    method: _Method, offsets: np.ndarray, rows: np.ndarray, rounding: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    values, noises = zip(
        *(_through(method(offsets[:n]), rows, rounding) for n in range(2, len(offsets) + 1)),
        strict=True,
    )
    changes = np.linalg.norm(np.diff(values, axis=0), axis=2)
    for n in range(len(changes)):
        # A change may be small by chance, so the next one must bear it out.
        yield values[n + 1], noises[n + 1] + _CAUTION * changes[n : n + 2].max(axis=0)


def _through(
    weights: np.ndarray, rows: np.ndarray, rounding: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    origin = rows[0] * [[1], [0]]  # Differences keep more digits.
    value = origin + np.einsum("irj,rjx->ix", weights, rows[: weights.shape[1]] - origin)
    return value, np.linalg.norm(weights * rounding / 2, axis=(1, 2))


def _basis(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each Lagrange polynomial at offset zero, and the differences between the offsets."""
    own = np.eye(len(offsets), dtype=bool)
    gaps = np.where(own, np.inf, offsets[:, None] - offsets)
    return np.where(own, 1.0, -offsets / gaps).prod(axis=1), gaps


def _lagrange(offsets: np.ndarray) -> np.ndarray:
    return _basis(offsets)[0][None, :, None] * np.eye(2)[:, None, :]


def _differentiated(offsets: np.ndarray) -> np.ndarray:
    """Σ l(t) rᵢ and its derivative. Each factor of l is left out in turn, as one may be zero."""
    basis, gaps = _basis(offsets)
    own = np.eye(len(offsets), dtype=bool)
    others = np.where(own[:, None] | own[None], 1.0, (-offsets / gaps)[:, None]).prod(axis=2)
    return np.array([basis, (others / gaps).sum(axis=1)])[:, :, None] * [1, 0]


def _hermite(offsets: np.ndarray) -> np.ndarray:
    """Σ l²(t) [(1 - 2 l'(tᵢ) (t - tᵢ)) rᵢ + (t - tᵢ) vᵢ] and its derivative, with l the basis."""
    basis, gaps = _basis(offsets)
    at_row = (1 / gaps).sum(axis=1)  # l' at its own row
    here = 1 / offsets - (1 / offsets).sum()  # l' / l at offset zero
    level = 1 + 2 * at_row * offsets
    weights = [[level, -offsets], [2 * (level * here - at_row), 1 - 2 * offsets * here]]
    return (basis**2 * np.array(weights)).swapaxes(1, 2)
