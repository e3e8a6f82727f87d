"""The times at which a transfer's second flight is sampled. Host only."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core import program
from ._actuator import AbstractActuator, Impulsive
from ._limits import watches_of
from ._mesh import clock_of
from ._table import Table
from ._transfer import Transfer

# In the Sundman angle. A cubic through samples this far apart errs by 2e-7 of an orbit's size.
_SAMPLE = 2 * np.pi / 64
_FEWEST_SAMPLES = 128
# Failures are close enough for the coasts between two to stray by this share of a limit's size.
_STRAY = 2e-4


class Grid(NamedTuple):
    """The nodes of every craft's flight. An impulse has an empty cell of its own.

    `end` is the node of arrival, and `even` lists those that are evenly spaced along the orbit.
    """

    nodes: np.ndarray
    end: int
    even: np.ndarray


def _even_times(transfer: Transfer, last: float) -> np.ndarray:
    angles, times = jax.device_get(_clock(transfer))
    whole = np.interp(last, times, angles)
    even = np.interp(np.linspace(0, whole, int(np.ceil(whole / _SAMPLE)) + 1), angles, times)
    return np.append(even[:-1], last)


def grid_of(transfer: Transfer, nodes: np.ndarray, end: int) -> Grid:
    """That of a flight through the nodes from `nodes_for`."""
    return Grid(nodes, end, np.searchsorted(nodes, _even_times(transfer, nodes[-1])))


def nodes_for(
    transfer: Transfer, tables: Sequence[Table], duration: float
) -> tuple[np.ndarray, int]:
    """The nodes, and which of them is the arrival."""
    passives = [w for w in watches_of(transfer.limits) if w.passive is not None]
    last = duration + max((float(watch.passive) for watch in passives), default=0.0)  # type: ignore[arg-type]
    even = _even_times(transfer, last)
    switches = np.ravel(transfer._forces.field.switch_times())
    edges, impulses = [even, np.full(1, duration), switches], [np.full(1, duration)]
    if np.sum(even <= duration) < _FEWEST_SAMPLES:
        edges.append(np.linspace(0, duration, _FEWEST_SAMPLES))
    for actuator, table in zip(transfer.actuators(0), tables, strict=True):
        edges += [table.starts, table.ends]
        impulses += [table.starts] * isinstance(actuator, Impulsive)
    nodes = np.unique(np.clip(np.nan_to_num(np.concatenate(edges)), 0, last))
    if passives:
        size = min(float(watch.limit.size) for watch in passives)
        nodes = _subdivided(nodes, _STRAY * size / (_thrusts(transfer, tables, nodes) + 1e-300))
    nodes = np.sort(np.append(nodes, np.unique(np.clip(np.concatenate(impulses), 0, duration))))
    # Repeated nodes round the sizes up, so that similar plans share the compiled geometry.
    end = int(np.searchsorted(nodes, duration, "right"))
    steered, after = (
        np.pad(x, (0, bucket(len(x)) - len(x)), "edge") for x in (nodes[:end], nodes[end - 1 :])
    )
    return np.append(steered, after), len(steered) - 1


@program
def _clock(transfer: Transfer) -> tuple[Array, Array]:
    return clock_of(transfer).table()


def bucket(count: int) -> int:
    step = max(2 ** (count.bit_length() - 2), 8)
    return step * (count // step + 1)


def _thrusts(transfer: Transfer, tables: Sequence[Table], nodes: np.ndarray) -> np.ndarray:
    """About the greatest acceleration that any craft holds in each cell, m/s²."""
    greatest = np.zeros(len(nodes) - 1)
    for craft in range(len(transfer.start)):
        sizes = sizes_by_cell(transfer.actuators(craft), [x.of(craft) for x in tables], nodes)
        greatest = np.maximum(
            greatest, np.asarray(_strengths(transfer, jnp.asarray(craft))) @ sizes
        )
    return greatest


@program
def _strengths(transfer: Transfer, craft: Int[Array, ""]) -> Float[Array, " kind"]:
    """Each actuator's acceleration for a command of size 1, the most found around the orbit."""
    times, state = jnp.linspace(0, transfer.duration_range[1], 16), transfer.start[craft]

    def strength(actuator: AbstractActuator) -> Array:
        by_command = jax.vmap(jax.jacfwd(actuator.acceleration, 3), (0, 0, 0, None))
        # Either side of the Earth, as one may be in shadow.
        states = np.resize([1, -1], 16)[:, None] * state[None]
        accelerations = by_command(
            times, states[:, :3], states[:, 3:], jnp.zeros(actuator.steering.size)
        )
        return jnp.sqrt(jnp.max(jnp.sum(accelerations**2, axis=1))) * (
            not isinstance(actuator, Impulsive)
        )

    return jnp.stack([strength(actuator) for actuator in transfer.actuators(craft)])


def _subdivided(nodes: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """With each cell cut until the square of its length is under that given."""
    parts = np.clip(np.ceil(np.nan_to_num(np.diff(nodes) / np.sqrt(squares))), 1, 64).astype(int)
    places = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(places[-1] + 1), places, nodes)


def sizes_by_cell(
    actuators: Sequence[AbstractActuator], tables: Sequence[Table], nodes: np.ndarray
) -> Float[np.ndarray, "kind cell"]:
    """Of one craft's commands."""
    spans = np.diff(nodes)
    sizes, middles = np.zeros((len(tables), len(spans))), nodes[:-1] + spans / 2
    for cells, actuator, table in zip(sizes, actuators, tables, strict=True):
        if isinstance(actuator, Impulsive):
            np.add.at(cells, np.searchsorted(nodes[:-2], table.starts), table.sizes)
        elif len(table.sizes):
            row = np.searchsorted(table.starts, middles, "right") - 1
            cells += table.sizes[row] * ((row >= 0) & (middles < table.ends[row]) & (spans > 0))
    return sizes
