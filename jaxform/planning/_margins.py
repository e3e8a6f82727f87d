"""How near a second flight comes to each limit, on the plan and after any loss of control."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core import program
from ..numerics._vectors import length
from ._actuator import Impulsive
from ._approaches import Coasts, Paths, failure_time, margins_of
from ._grid import Grid, sizes_by_cell
from ._limits import Watch, watches_of
from ._reflight import cross, step_error
from ._screening import closest_approaches
from ._table import Table
from ._transfer import Transfer

_APPROACHES = 256  # Of a limit's local minima, so many are refined.
_BLOCK = 32  # Coasts are flown in blocks, so that plans share one compilation.
_COAST_ACCURACY = 1e-5  # of the smallest limit's size


class Closest(NamedTuple):
    """Where a watched limit has its least `margin`, m. Rows count the chief first.

    For a passive one, `row` has lost control at `failure` seconds.
    """

    watch: Watch
    margin: float
    row: int
    other: int
    time: float
    failure: float | None


def closest_to_limits(
    transfer: Transfer,
    tables: Sequence[Table],
    grid: Grid,
    inertial: Float[np.ndarray, "row node 6"],
) -> tuple[Closest, ...]:
    watches, coasts = watches_of(transfer.limits), None
    if passives := [float(watch.passive) for watch in watches if watch.passive is not None]:
        coasts = _coasts(transfer, tables, grid, inertial, max(passives))
    cells = (len(inertial), len(grid.nodes) - 1)
    relative, times = inertial - inertial[:1], np.broadcast_to(grid.nodes[:-1], cells)
    paths = Paths(grid.nodes, inertial[0], relative, times, np.zeros((*cells, 3)), coasts)  # type: ignore[arg-type]
    found = []
    for watch in watches:
        margin, row, other, time, failure = (x.item() for x in _least(watch, paths, grid.end))
        found.append(
            Closest(watch, margin, row, other, time, None if watch.passive is None else failure)
        )
    return tuple(found)


def _are_few(watch: Watch, paths: Paths, end: int) -> bool:
    return len(paths.states) * sum(np.size(x) for x in jax.tree.leaves(paths)) < 5e6


@functools.partial(program, brief=_are_few)
def _least(watch: Watch, paths: Paths, end: int) -> tuple[Array, ...]:
    points = closest_approaches(watch, paths, end, _APPROACHES)
    margins = jnp.nan_to_num(margins_of(watch, paths, points), nan=jnp.inf, posinf=jnp.inf)
    point = jax.tree.map(lambda x: x[jnp.argmin(margins)], points)
    failure = jnp.zeros(()) if watch.passive is None else failure_time(paths, point)
    return jnp.min(margins), point.row, point.other, point.time, failure


def _coasts(
    transfer: Transfer, tables: Sequence[Table], grid: Grid, inertial: np.ndarray, passive: float
) -> Coasts:
    """Fly each craft on from a loss of control at either end of each command, and at arrival.

    A loss in between leaves it on its plan until the next command, and then on that one's coast for
    less time. Such coasts are left NaN.
    """
    nodes, failures, even = grid.nodes, np.arange(grid.end + 1), grid.nodes[grid.even]
    first = np.searchsorted(even, nodes[failures], "right") - 1
    steps = np.max(np.searchsorted(even, nodes[failures + 1] + passive) - first)
    samples = np.minimum(first[:, None] + np.arange(8 * (steps // 8 + 1) + 1), len(even) - 1)
    at = np.maximum(grid.even[samples], failures[:, None])
    at[:, 0] = failures
    actuators, states = transfer.actuators(0), np.full((len(inertial) - 1, *at.shape, 6), np.nan)
    weights = [np.ones(1) if isinstance(x, Impulsive) else np.diff(nodes) for x in actuators]
    for craft, coasts in enumerate(states):
        sizes = sizes_by_cell(actuators, [table.of(craft) for table in tables], nodes)
        used = np.stack(
            [size * weight for size, weight in zip(sizes, weights, strict=True)], axis=1
        )
        active = np.any(sizes > 0, axis=0)[: grid.end]
        lost = np.flatnonzero(np.append(active, True) | np.append(False, active))
        for block in np.pad(lost, (0, -len(lost) % _BLOCK), "edge").reshape(-1, _BLOCK):
            spent, starts = (np.cumsum(used, axis=0) - used)[block], inertial[craft + 1, block]
            flown = _coast(transfer, jnp.asarray(craft), nodes[at[block]], starts, spent)
            # A coast that cannot be flown counts as one that ends on the chief.
            coasts[block] = np.where(np.isfinite(flown), flown, inertial[0, at[block]])
    states -= inertial[0, at]
    return Coasts(nodes[at], states, np.isfinite(states[:, :, 0, 0]))  # type: ignore[arg-type]


@program
def _coast(
    transfer: Transfer,
    craft: Int[Array, ""],
    times: Float[np.ndarray, "coast sample"],
    starts: Float[np.ndarray, "coast 6"],
    spent: Float[np.ndarray, "coast kind"],
) -> Float[Array, "coast sample 6"]:
    forces, actuators = transfer._forces_on(craft), transfer.actuators(craft)
    accuracy = _COAST_ACCURACY * jnp.min(jnp.stack([limit.size for limit in transfer.limits]))

    def one(coast: tuple[Array, Array, Array]) -> Array:
        times, start, spent = coast
        shares = [x.mass_share(used) for x, used in zip(actuators, spent, strict=True)]
        share, error = jnp.prod(jnp.stack(shares)), step_error(accuracy, times[-1] - times[0])

        def accelerations(t: Array, lane: Array) -> Array:
            return forces(t, lane[:, 0], share)[:, None]

        def advance(lane: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
            timescale = length(lane[:3, 0]) / length(lane[3:, 0])
            lane, reached = cross(accelerations, *span, lane, error, timescale)
            return (lane := jnp.where(reached, lane, jnp.nan)), lane[:, 0]

        return jnp.vstack(
            [start, jax.lax.scan(advance, start[:, None], (times[:-1], times[1:]))[1]]
        )

    return jax.lax.map(one, (times, starts, spent))
