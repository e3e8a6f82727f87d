"""A plan as it is delivered: a short table of rows, and the rules that those must keep."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core import program
from ._actuator import AbstractActuator, Impulsive, Thruster
from ._plan import Plan
from ._transfer import Proposal, Transfer

_SAME = 1e-8  # Commands that differ by less than this share are one row.
_ROUNDING = 1e-7  # of a limit, or in seconds


class Table(NamedTuple):
    """The rows of one `Plan` that do anything, by craft and then by time. Host only."""

    craft: np.ndarray
    starts: np.ndarray
    durations: np.ndarray
    commands: np.ndarray
    sizes: np.ndarray

    @classmethod
    def listing(cls, plan: Plan) -> "Table":
        """The rows of a plan that have a command. NaN stays in, so that the flight shows it."""
        columns = jax.device_get((plan.starts, plan.durations, plan.commands, plan.sizes))
        craft, row = np.nonzero((columns[2] != 0).any(-1))
        order = np.lexsort((columns[0][craft, row], craft))
        return cls(craft[order], *(x[craft[order], row[order]] for x in columns))

    def of(self, craft: int) -> "Table":
        return Table(*(column[self.craft == craft] for column in self))

    @property
    def ends(self) -> np.ndarray:
        return self.starts + self.durations

    def weights(self, actuator: AbstractActuator) -> np.ndarray:
        """What takes a row's command to its integral over time."""
        return np.ones(len(self.starts)) if isinstance(actuator, Impulsive) else self.durations


def tables_of(transfer: Transfer, proposal: Proposal) -> tuple[Table, ...]:
    pairs = zip(transfer.actuators(0), proposal.plans, strict=True)
    return tuple(_table_of(actuator, plan, float(proposal.duration)) for actuator, plan in pairs)


def _table_of(actuator: AbstractActuator, plan: Plan, duration: float) -> Table:
    table = Table.listing(plan)
    if isinstance(actuator, Impulsive | Thruster):
        table = table._replace(sizes=np.linalg.norm(table.commands, axis=-1))
    if isinstance(actuator, Impulsive):
        return table
    table = Table(*(column[table.durations != 0] for column in table))
    return _abutting(_merged(table), duration) if len(table.craft) else table


def _merged(table: Table) -> Table:
    change = np.linalg.norm(np.diff(table.commands, axis=0), axis=1)
    continues = (np.diff(table.craft) == 0) & (change <= _SAME * table.sizes[1:])
    continues &= np.abs(table.starts[1:] - table.ends[:-1]) < _ROUNDING
    firsts = np.flatnonzero(np.append(True, ~continues))
    durations = np.add.reduceat(table.durations, firsts)
    commands = np.add.reduceat(table.commands * table.durations[:, None], firsts)
    sizes = np.add.reduceat(table.sizes * table.durations, firsts) / durations
    craft, starts = table.craft[firsts], table.starts[firsts]
    return Table(craft, starts, durations, commands / durations[:, None], sizes)


def _abutting(table: Table, duration: float) -> Table:
    """With no start plus duration that rounds to beyond the next start."""
    last = np.append(np.diff(table.craft) != 0, True)
    room = np.where(last, duration, np.append(table.starts[1:], duration))
    over = (table.ends > room) & (table.ends < room + _ROUNDING)
    shorter = np.nextafter(room, 0) - table.starts
    return table._replace(durations=np.where(over, shorter, table.durations))


def broken_rules(
    transfer: Transfer, tables: Sequence[Table], duration: float, names: Sequence[str]
) -> Iterator[str]:
    """A sentence for each way in which the rows ask what the actuators or the pauses forbid."""
    pauses, (shortest, longest) = jax.device_get((transfer.no_control, transfer.duration_range))
    if not shortest - _ROUNDING <= duration <= longest + _ROUNDING:
        yield f"The plan takes {duration:g} s, which is outside the duration allowed."
    fittings = jax.device_get(transfer._fittings)
    for fitting, table in zip(fittings, tables, strict=True):
        for craft in np.unique(table.craft):
            rows, actuator = table.of(craft), fitting.of(craft)
            paused = (rows.starts[:, None] < pauses[:, 1]) & (rows.ends[:, None] > pauses[:, 0])
            rules = {
                "is for an actuator that it lacks": np.full(
                    len(rows.starts), ~fitting.fitted[craft]
                ),
                "lies outside the flight": (rows.starts < 0) | (rows.ends > duration),
                "overlaps the one before": rows.starts < np.append(0, rows.ends[:-1]),
                "falls in a span without control": paused.any(axis=1),
                **_actuator_rules(actuator, rows),
            }
            for text, broken in rules.items():
                if broken.any():
                    yield f"The command of {names[craft]} at {rows.starts[broken][0]:g} s {text}."


def _actuator_rules(actuator: AbstractActuator, rows: Table) -> dict[str, np.ndarray]:
    used, count = rows.sizes * rows.weights(actuator), len(rows.starts)
    padding = (0, -count % 256)
    spent = np.pad(np.cumsum(used) - used, padding)
    commands = np.pad(rows.commands, (padding, (0, 0)), "edge")
    limits, reaches = (np.asarray(x)[:count] for x in _capabilities(actuator, spent, commands))
    lengths = np.linalg.norm(rows.commands, axis=1)
    rules = {
        "is more than its actuator can give": (rows.sizes > (1 + _ROUNDING) * limits)
        | (lengths > (1 + _ROUNDING) * rows.sizes * reaches)
    }
    if isinstance(actuator, Impulsive | Thruster):
        rules["is along a barred axis"] = (rows.commands[:, np.equal(actuator.axes, 0)] != 0).any(1)
    if isinstance(actuator, Impulsive):
        gaps = np.diff(rows.starts, prepend=-np.inf)
        rules["is under the least burn"] = rows.sizes < actuator.min_delta_v
        rules["comes too soon after the one before"] = gaps < actuator.min_spacing
    return rules


@program
def _capabilities(
    actuator: AbstractActuator, spent: Any, commands: Any
) -> tuple[jax.Array, jax.Array]:
    """The limit at each row, and how far the steering set reaches along its command."""

    def reach(command: jax.Array) -> jax.Array:
        direction = command / jnp.linalg.norm(command)
        return jnp.max(actuator.steering.extremes(direction) @ direction)

    return jax.vmap(actuator.limit)(spent), jax.vmap(reach)(commands)
