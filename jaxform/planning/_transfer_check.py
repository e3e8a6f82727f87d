"""A transfer's plan for the verification, and the measures that any transfer has."""

from collections.abc import Iterator, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import Verification, program
from ..forces._model import ForceModel
from ..numerics import held
from ..orbits import state_inertial_to_rtn
from ._fleet import SPEED_PER_METRE
from ._flight_plan import Control, FlightPlan, Origin
from ._grid import bucket, grid_of, nodes_for
from ._limits import LIMIT_TOLERANCE, Separation
from ._margins import Closest, closest_to_limits
from ._mesh import clock_of
from ._plan import Plan
from ._table import Table, broken_rules, tables_of
from ._transfer import Proposal, Transfer
from ._verification import Flight

_ACCURACY = 0.01  # of the tolerance


def _flight_plan(
    transfer: Transfer, forces: ForceModel, plans: Sequence[Plan], times: Array, samples: int | None
) -> FlightPlan:
    return FlightPlan(
        forces,
        jnp.vstack([transfer.chief, transfer.start]),
        times,
        _ACCURACY * transfer.tolerance,
        Origin.chief,
        tuple(map(Control, transfer._fittings, plans)),
        min_separation=jnp.zeros(()),  # The limits have measures of their own.
        samples=samples,
    )


def as_proposed(transfer: Transfer, forces: ForceModel, proposal: Proposal) -> FlightPlan:
    """With the planner's own rows. Traceable."""
    clock, duration = clock_of(held(transfer)), proposal.duration
    times = clock.time(clock.angle(duration) * np.linspace(0, 1, transfer._cells[0] + 1))
    times = jnp.minimum(times, duration).at[-1].set(duration)
    return _flight_plan(transfer, forces, proposal.plans, jnp.append(0.0, times), None)


def as_delivered(transfer: Transfer, forces: ForceModel, proposal: Proposal) -> FlightPlan:
    """With the rows of the tables, and on through any passive coast."""
    tables, count = tables_of(transfer, proposal), len(transfer.start)
    nodes, end = nodes_for(transfer, tables, float(proposal.duration))

    def by_craft(table: Table) -> Plan:
        rows = np.arange(len(table.craft)) - np.searchsorted(table.craft, table.craft)
        shape = count, bucket(int(rows.max(initial=0)))
        columns = [np.zeros(shape + column.shape[1:]) for column in table[1:]]
        for column, values in zip(columns, table[1:], strict=True):
            column[table.craft, rows] = values
        return Plan(*columns)  # type: ignore[arg-type]

    plans = [*map(by_craft, tables)]
    return _flight_plan(transfer, forces, plans, jnp.asarray(nodes), end + 1)


def tables_flown(flight: Flight) -> list[Table]:
    """The rows of a flight `as_delivered`."""
    return [Table.listing(cast(Plan, control.commands)) for control in flight.plan.controls]


def targets_of(transfer: Transfer, proposal: Proposal, flight: Flight) -> np.ndarray:
    """Each craft's, in the RTN frame of the chief as it was flown."""
    targets = np.asarray(_targets(transfer, proposal.duration, jnp.asarray(flight.states[-1, 0])))
    return targets if proposal.assignment is None else targets[np.asarray(proposal.assignment)]


@program
def _targets(transfer: Transfer, t: Array, chief: Float[Array, "6"]) -> Float[Array, "craft 6"]:
    to_rtn = jax.vmap(state_inertial_to_rtn, (None, 0, None))
    return to_rtn(chief, transfer.targets(t, chief), transfer._forces_on(-1)(t, chief))


def measure_transfer(
    transfer: Transfer, proposal: Proposal, flight: Flight, names: Sequence[str]
) -> Verification:
    """Of the flight `as_delivered`. An impulse has a sample before it and one after."""
    tables, duration = tables_flown(flight), float(proposal.duration)
    errors = flight.relative[-1, 1:] - targets_of(transfer, proposal, flight)
    misses = np.linalg.norm(errors.reshape(-1, 2, 3), axis=2)
    margins, breaches = measure_limits(transfer, flight, names)
    faults = [
        *broken_rules(transfer, tables, duration, names),
        *_faults(float(transfer.tolerance), misses, names),
        *breaches,
    ]
    miss, miss_speed = misses.max(axis=0).tolist()
    message = " ".join(faults[:3]) or (
        f"Flown again as delivered, it arrives within {miss:.2g} m"
        f"{' and keeps its limits' if transfer.limits else ''}."
    )
    measures = {"miss_m": miss, "miss_m_s": miss_speed, **margins}
    return Verification(not faults, message, measures, *history_of(flight))


def history_of(flight: Flight) -> tuple[Array, Array]:
    """The times and the craft's RTN states, without the samples that only pad the flight."""
    changed = np.append(True, (np.diff(flight.states, axis=0) != 0).any(axis=(1, 2)))
    return jnp.asarray(flight.times[changed]), jnp.asarray(flight.relative[changed, 1:])


def measure_limits(
    transfer: Transfer, flight: Flight, names: Sequence[str]
) -> tuple[dict[str, float], list[str]]:
    """Of the flight `as_delivered`: the margins by summary key, and a sentence for each breach."""
    paths = np.concatenate([flight.states, flight.beyond]).swapaxes(0, 1)
    grid = grid_of(transfer, np.asarray(flight.plan.times), len(flight.times) - 1)
    closest = closest_to_limits(transfer, tables_flown(flight), grid, paths)
    return _margins(closest), [*_breaches(closest, ("the chief", *names))]


def _margins(closest: Sequence[Closest]) -> dict[str, float]:
    """By summary key. `limit_margin_m` is for limits other than a separation."""
    others = [x.margin for x in closest if not isinstance(x.watch.limit, Separation)]
    apart = [x for x in closest if isinstance(x.watch.limit, Separation)]
    passive = any(x.watch.passive is not None for x in apart)
    least = min(float(x.watch.limit.size) + x.margin for x in apart) if passive else np.nan
    return {"passive_separation_m": least, **({"limit_margin_m": min(others)} if others else {})}


def _faults(tolerance: float, misses: np.ndarray, names: Sequence[str]) -> Iterator[str]:
    shares = (misses / [tolerance, SPEED_PER_METRE * tolerance]).max(axis=1)
    if not shares.max() <= 1:
        metres, speed = misses[shares.argmax()]
        yield (
            f"Flown again, {names[shares.argmax()]} misses its target by {metres:.2g} m and "
            f"{speed:.2g} m/s, where the tolerance is {tolerance:g} m and "
            f"{SPEED_PER_METRE * tolerance:g} m/s."
        )


def _breaches(closest: Sequence[Closest], names: Sequence[str]) -> Iterator[str]:
    for found in closest:
        if not found.margin >= -LIMIT_TOLERANCE * float(found.watch.limit.size):
            lost = "" if found.failure is None else f" if it loses control at {found.failure:.0f} s"
            yield (
                f"{names[found.row]} breaks its limit to {names[found.other]} by "
                f"{-found.margin:.3g} m at {found.time:.0f} s{lost}."
            )
