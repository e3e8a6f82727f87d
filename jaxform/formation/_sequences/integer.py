"""Mixed-integer programmes, solved on the host by HiGHS.

A binary variable says whether an arc is flown. One more for each pair of arcs that meet in a slot
carries the cost of that meeting, and is whole whenever the arcs are.
"""

import time
from typing import Any

import numpy as np
import scipy  # It loads each of its packages on first use.


class _Programme:
    def __init__(self) -> None:
        self.upper, self.whole = np.zeros(0), np.zeros(0, bool)
        self._rows: list[tuple[Any, Any, Any, Any, Any]] = []

    def variables(self, upper: np.ndarray, whole: bool) -> np.ndarray:
        """The indices, in the shape of `upper`, of new variables that run from zero to it."""
        indices = len(self.upper) + np.arange(upper.size).reshape(upper.shape)
        self.upper = np.append(self.upper, upper)
        self.whole = np.append(self.whole, np.full(upper.size, whole))
        return indices

    def require(self, indices: np.ndarray, weights: Any, low: float, high: float) -> None:
        """Bound the weighted sums along the last axis."""
        weights = np.broadcast_to(weights, indices.shape).ravel().astype(float)
        rows = np.repeat(np.arange(indices.size // indices.shape[-1]), indices.shape[-1])
        if indices.size:
            self._rows.append((weights, rows, indices.ravel(), low, high))

    def balance(self, left: np.ndarray, right: np.ndarray) -> None:
        """Make the sums along the last axes equal."""
        signs = np.repeat([1, -1], [left.shape[-1], right.shape[-1]])
        self.require(np.concatenate([left, right], axis=-1), signs, 0, 0)

    def solve(self, indices: np.ndarray, prices: Any, seconds: float) -> Any:
        objective, size = np.zeros(len(self.upper)), len(self.upper)
        objective[indices] = prices
        constraints = [
            scipy.optimize.LinearConstraint(
                scipy.sparse.csr_array((w, (r, c)), shape=(r[-1] + 1, size)), low, high
            )
            for w, r, c, low, high in self._rows
        ]
        options = {"time_limit": max(seconds, 0.01), "mip_rel_gap": 0.0}
        bounds = scipy.optimize.Bounds(0, self.upper)
        return scipy.optimize.milp(
            objective,
            constraints=constraints,
            integrality=self.whole,
            bounds=bounds,
            options=options,
        )


def _arcs(programme: _Programme, legs: int, count: int, clashes: np.ndarray | None) -> np.ndarray:
    """One arc out of each slot and one into each, with no two that clash."""
    arcs = programme.variables(np.ones((legs, count, count)), whole=True)
    programme.require(arcs, 1, 1, 1)
    programme.require(arcs.swapaxes(1, 2), 1, 1, 1)
    if clashes is not None:
        same = np.eye(count, dtype=bool)
        clashes = clashes & ~same[:, None, :, None] & ~same[None, :, None, :]
        # One row covers all the arcs out of another slot, since only one of those is flown.
        leg, slot, after, other = np.nonzero(clashes.any(axis=-1))
        weights = np.pad(clashes[leg, slot, after, other], ((0, 0), (1, 0)), constant_values=True)
        programme.require(
            np.column_stack([arcs[leg, slot, after], arcs[leg, other]]), weights, 0, 1
        )
    return arcs


def cheapest(
    costs: np.ndarray, clashes: np.ndarray | None, hungriest: bool, seconds: float
) -> tuple[np.ndarray, float]:
    """The moves, and how far their cost may be above the least.

    That is NaN if no sequence exists, and infinite if none was found in time.
    """
    legs, count = len(costs) - 1, costs.shape[1]
    programme, slots = _Programme(), np.arange(count)
    arcs = _arcs(programme, legs, count, clashes)
    usable, groups = np.isfinite(costs), count if hungriest else 1
    usable[0] &= np.eye(count, dtype=bool)[:, :, None]
    usable[-1] &= np.eye(count, dtype=bool)[None]
    # To know what each craft spends, each needs meetings of its own.
    usable = np.tile(usable, (groups, 1, 1, 1, 1))
    if hungriest:
        usable[:, 0] &= (slots[:, None] == slots)[:, None, :, None]
    meetings = programme.variables(usable, whole=False)
    leaving, arriving = meetings[:, :-1].transpose(0, 1, 3, 4, 2), meetings[:, 1:]
    programme.balance(leaving, arriving)
    programme.balance(np.moveaxis(leaving, 0, -1).reshape(*arcs.shape, -1), arcs[..., None])

    # HiGHS's tolerances are absolute, so the costs get a size at which those are negligible.
    finite = np.where(np.isfinite(costs), costs, 0)
    unit = 1e-3 * float(np.median(np.abs(finite)) or np.abs(finite).max() or 1)
    if hungriest:
        most = programme.variables(np.full(1, np.inf), whole=False)
        rows = np.column_stack([meetings.reshape(count, -1), np.repeat(most, count)])
        programme.require(rows, np.append(finite / unit, -1), -np.inf, 0)
        found = programme.solve(most, 1, seconds)
    else:
        found = programme.solve(meetings[0], finite / unit, seconds)
    if found.x is None:
        return np.tile(slots, (legs, 1)), np.nan if found.status == 2 else np.inf
    gap = 0.0 if found.status == 0 else unit * (found.fun - found.mip_dual_bound)
    return found.x[arcs].argmax(axis=-1), gap


def widest(separations: np.ndarray, seconds: float) -> float:
    """By bisection on each leg, since legs do not affect each other's separation."""
    count, limit, deadline = separations.shape[1], np.inf, time.monotonic() + seconds

    def possible(leg: np.ndarray, least: float) -> bool:
        programme = _Programme()
        arcs = _arcs(programme, 1, count, ~(leg >= least)[None])
        return programme.solve(arcs, 0, deadline - time.monotonic()).status == 0

    for leg in separations:
        levels = np.append(0, np.unique(leg[leg <= limit]))
        low, high = 0, len(levels)
        if np.isfinite(limit) and possible(leg, limit):
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if possible(leg, levels[middle]) else (low, middle)
        limit = levels[low]
    return limit if time.monotonic() < deadline else np.nan
