"""The one verification: fly the plan as delivered, and measure its misses and margins."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..formation import least_separation
from ..orbits import state_inertial_to_rtn
from ._approaches import Coasts, Paths, failure_time, margins_of
from ._fleet import SPEED_PER_METRE
from ._flight import Pieces
from ._limits import LIMIT_TOLERANCE, Separation, Watch, watches_of
from ._reflight import Grid, fly_pieces, grid_for, pieces_for
from ._screening import closest_approaches
from ._table import Table, broken_rules, tables_of
from ._transfer import Proposal, Transfer

_APPROACHES = 256  # Of a limit's local minima, so many are refined.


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


class Flight(NamedTuple):
    """What the second flight found, in SI units. An impulse has a sample before it and one after.

    **Attributes:**

    - `tables`: the rows that were flown, for each kind of actuator.
    - `inertial`: the chief's states and then each craft's, of shape (time, 1 + craft, 6).
    - `states`, `targets`: in the chief's RTN frame, of shapes (time, craft, 6) and (craft, 6).
    - `miss`, `miss_speed`, `separation`: the worst over all craft, and all pairs.
    - `faults`: a sentence for each reason why the plan does not pass.
    """

    tables: tuple[Table, ...]
    times: np.ndarray
    inertial: np.ndarray
    states: np.ndarray
    targets: np.ndarray
    miss: float
    miss_speed: float
    separation: float
    closest: tuple[Closest, ...]
    faults: tuple[str, ...]


def verify_plan(transfer: Transfer, proposal: Proposal, names: Sequence[str]) -> Flight:
    """`names` are the craft's, for the faults. Host only."""
    duration, actuators = float(proposal.duration), transfer.actuators(0)
    tables = tables_of(transfer, proposal)
    grid = grid_for(transfer, tables, duration)
    starts = np.vstack(jax.device_get((transfer.chief, transfer.start)))
    pieces = [
        pieces_for(actuators, [table.of(craft) for table in tables], grid.nodes)
        for craft in range(-1, len(names))
    ]

    def flown(row: int) -> np.ndarray:
        restarts = np.vstack([starts[row], np.full((len(grid.nodes) - 2, 6), np.nan)])
        return np.vstack([starts[row], fly_pieces(transfer, row - 1, pieces[row], restarts)])

    paths = np.stack([flown(row) for row in range(len(starts))])
    times, inertial = grid.nodes[: grid.end + 1], paths[:, : grid.end + 1].swapaxes(0, 1)
    states, targets = jax.device_get(_relative(transfer, jnp.asarray(times), jnp.asarray(inertial)))
    if proposal.assignment is not None:
        targets = targets[np.asarray(proposal.assignment)]
    misses = np.linalg.norm((states[-1] - targets).reshape(-1, 2, 3), axis=2)
    faults = [*broken_rules(transfer, tables, duration, names)]
    closest: tuple[Closest, ...] = ()
    if not np.isfinite(paths).all():
        faults.append("The second flight failed: its forces or commands are not finite.")
    else:
        closest = _closest(transfer, grid, paths, pieces)
        faults += _flight_faults(transfer, paths, misses, closest, ("the chief", *names))
    changed = np.append(True, (np.diff(inertial, axis=0) != 0).any(axis=(1, 2)))
    return Flight(
        tables,
        times[changed],
        inertial[changed],
        states[changed],
        targets,
        float(misses[:, 0].max()),
        float(misses[:, 1].max()),
        float(least_separation(times, inertial - inertial[:, :1])),
        closest,
        tuple(faults),
    )


def measures_of(flight: Flight) -> dict[str, float]:
    """By summary key. `limit_margin_m` is for limits other than a separation."""
    passive, others = [], []
    for found in flight.closest:
        if not isinstance(limit := found.watch.limit, Separation):
            others.append(found.margin)
        elif found.watch.passive is not None:
            passive.append(min(float(limit.distance) + found.margin, flight.separation))
    return {
        "miss_m": flight.miss,
        "miss_m_s": flight.miss_speed,
        "min_separation_m": flight.separation,
        "passive_separation_m": min(passive, default=np.nan),
        **({"limit_margin_m": min(others)} if others else {}),
    }


@eqx.filter_jit
def _relative(
    transfer: Transfer, times: Float[Array, " time"], inertial: Float[Array, "time rows 6"]
) -> tuple[Float[Array, "time craft 6"], Float[Array, "craft 6"]]:
    to_rtn = jax.vmap(state_inertial_to_rtn, (None, 0, None))
    pulls = jax.lax.map(lambda x: transfer._forces_on(-1)(*x), (times, inertial[:, 0]))
    chief = inertial[-1, 0]
    targets = transfer._target.states(chief, pulls[-1], transfer.body)
    return jax.vmap(to_rtn)(inertial[:, 0], inertial[:, 1:], pulls), to_rtn(
        chief, targets, pulls[-1]
    )


def _flight_faults(
    transfer: Transfer,
    paths: np.ndarray,
    misses: np.ndarray,
    closest: Sequence[Closest],
    names: Sequence[str],
) -> list[str]:
    faults, tolerance = [], float(transfer.tolerance)
    shares = (misses / [tolerance, SPEED_PER_METRE * tolerance]).max(axis=1)
    if shares.max() > 1:
        metres, speed = misses[shares.argmax()]
        faults.append(
            f"Flown again, {names[1 + shares.argmax()]} misses its target by {metres:.2g} m and "
            f"{speed:.2g} m/s, where the tolerance is {tolerance:g} m and "
            f"{SPEED_PER_METRE * tolerance:g} m/s."
        )
    radii = np.linalg.norm(paths[..., :3], axis=-1).min(axis=1)
    if radii.min() < float(transfer.body.radius):
        faults.append(f"The path of {names[radii.argmin()]} goes below ground.")
    for found in closest:
        if not found.margin >= -LIMIT_TOLERANCE * float(found.watch.limit.size):
            lost = "" if found.failure is None else f" if it loses control at {found.failure:.0f} s"
            faults.append(
                f"{names[found.row]} breaks its limit to {names[found.other]} by "
                f"{-found.margin:.3g} m at {found.time:.0f} s{lost}."
            )
    return faults


def _closest(
    transfer: Transfer, grid: Grid, inertial: np.ndarray, pieces: Sequence[Pieces]
) -> tuple[Closest, ...]:
    watches, coasts = watches_of(transfer.limits), None
    if passives := [float(watch.passive) for watch in watches if watch.passive is not None]:
        coasts = _coasts(transfer, grid, inertial, pieces, max(passives))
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


@eqx.filter_jit
def _least(watch: Watch, paths: Paths, end: int) -> tuple[Array, ...]:
    points = closest_approaches(watch, paths, end, _APPROACHES)
    margins = jnp.nan_to_num(margins_of(watch, paths, points), nan=jnp.inf, posinf=jnp.inf)
    point = jax.tree.map(lambda x: x[jnp.argmin(margins)], points)
    failure = jnp.zeros(()) if watch.passive is None else failure_time(paths, point)
    return jnp.min(margins), point.row, point.other, point.time, failure


def _coasts(
    transfer: Transfer, grid: Grid, inertial: np.ndarray, pieces: Sequence[Pieces], passive: float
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
    states = np.full((len(inertial) - 1, *at.shape, 6), np.nan)
    for craft, own in enumerate(pieces[1:]):
        active = np.any(np.array(own.sizes) > 0, axis=0)[: grid.end]
        lost = np.flatnonzero(np.append(active, True) | np.append(False, active))
        cells = np.repeat(lost, at.shape[1] - 1)
        commands, sizes = jax.tree.map(
            lambda x, cells=cells: 0 * x[cells], (own.commands, own.sizes)
        )
        spent = tuple(x[cells] for x in own.spent)
        coast = Pieces(
            nodes[at[lost, :-1]].ravel(), nodes[at[lost, 1:]].ravel(), commands, sizes, spent
        )
        restarts = np.full((len(lost), at.shape[1] - 1, 6), np.nan)
        restarts[:, 0] = states[craft, lost, 0] = inertial[craft + 1, lost]
        flown = fly_pieces(transfer, craft, coast, restarts.reshape(-1, 6))
        # A coast that cannot be flown counts as one that ends on the chief.
        flown = np.where(np.isfinite(flown), flown, inertial[0, at[lost, 1:].ravel()])
        states[craft, lost, 1:] = flown.reshape(restarts.shape)
    states -= inertial[0, at]
    return Coasts(nodes[at], states, np.isfinite(states[:, :, 0, 0]))  # type: ignore[arg-type]
