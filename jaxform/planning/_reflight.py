"""The second flight: a delivered table, through `diffrax.diffeqsolve`, in inertial coordinates."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..forces._model import Forces
from ._actuator import AbstractActuator, Impulsive
from ._flight import Pieces, after_burns, rates_on
from ._limits import watches_of
from ._mesh import clock_of
from ._table import Table
from ._transfer import Transfer

# In the Sundman angle. A cubic through samples this far apart errs by 2e-7 of an orbit's size.
_SAMPLE = 2 * np.pi / 64
_FEWEST_SAMPLES = 128
# In m and m/s. A step across a shadow's edge shows only a part of its error, hence so little.
_STEP_ERROR = np.repeat([2e-8, 2e-11], 3)
_BLOCK = 512  # Pieces are flown in blocks, so that every plan shares one compilation.
# Failures are close enough for the coasts between two to stray by this share of a limit's size.
_STRAY = 2e-4


class Grid(NamedTuple):
    """The nodes of every craft's flight. An impulse has an empty cell of its own.

    `end` is the node of arrival, and `even` lists those that are evenly spaced along the orbit.
    """

    nodes: np.ndarray
    end: int
    even: np.ndarray


def grid_for(transfer: Transfer, tables: Sequence[Table], duration: float) -> Grid:
    passives = [w for w in watches_of(transfer.limits) if w.passive is not None]
    last = duration + max((float(watch.passive) for watch in passives), default=0.0)  # type: ignore[arg-type]
    angles, times = jax.device_get(_clock(transfer))
    whole = np.interp(last, times, angles)
    even = np.interp(np.linspace(0, whole, int(np.ceil(whole / _SAMPLE)) + 1), angles, times)
    even = np.append(even[:-1], last)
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
        np.pad(x, (0, _bucket(len(x)) - len(x)), "edge") for x in (nodes[:end], nodes[end - 1 :])
    )
    nodes = np.append(steered, after)
    return Grid(nodes, len(steered) - 1, np.searchsorted(nodes, even))


@eqx.filter_jit
def _clock(transfer: Transfer) -> tuple[Array, Array]:
    return clock_of(transfer).table()


def _bucket(count: int) -> int:
    step = max(2 ** (count.bit_length() - 2), 8)
    return step * (count // step + 1)


def _thrusts(transfer: Transfer, tables: Sequence[Table], nodes: np.ndarray) -> np.ndarray:
    """About the greatest acceleration that any craft holds in each cell, m/s²."""
    greatest = np.zeros(len(nodes) - 1)
    for craft in range(len(transfer.start)):
        sizes = pieces_for(transfer.actuators(craft), [x.of(craft) for x in tables], nodes).sizes
        greatest = np.maximum(
            greatest, np.asarray(_strengths(transfer, jnp.asarray(craft))) @ sizes
        )
    return greatest


@eqx.filter_jit
def _strengths(transfer: Transfer, craft: Int[Array, ""]) -> Float[Array, " kind"]:
    """Each actuator's acceleration for a command of size 1, the most found around the orbit."""
    times, state = jnp.linspace(0, transfer.window[1], 16), transfer.start[craft]

    def strength(actuator: AbstractActuator) -> Array:
        push = jax.vmap(jax.jacfwd(actuator.acceleration, 3), (0, 0, 0, None))
        # Either side of the Earth, as one may be in shadow.
        states = np.resize([1, -1], 16)[:, None] * state[None]
        pushes = push(times, states[:, :3], states[:, 3:], jnp.zeros(actuator.steering.size))
        return jnp.sqrt(jnp.max(jnp.sum(pushes**2, axis=1))) * (not isinstance(actuator, Impulsive))

    return jnp.stack([strength(actuator) for actuator in transfer.actuators(craft)])


def _subdivided(nodes: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """With each cell cut until the square of its length is under that given."""
    parts = np.clip(np.ceil(np.nan_to_num(np.diff(nodes) / np.sqrt(squares))), 1, 64).astype(int)
    places = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(places[-1] + 1), places, nodes)


def pieces_for(
    actuators: Sequence[AbstractActuator], tables: Sequence[Table], nodes: np.ndarray
) -> Pieces:
    """One craft's commands in each cell, on the host."""
    commands, sizes, spent, spans = list[Any](), list[Any](), list[Any](), np.diff(nodes)
    for actuator, table in zip(actuators, tables, strict=True):
        values = np.column_stack([table.commands, table.sizes])
        cells = np.zeros((len(spans), values.shape[1]))
        if isinstance(actuator, Impulsive):
            np.add.at(cells, np.searchsorted(nodes[:-2], table.starts), values)
        elif len(values):
            middles = nodes[:-1] + spans / 2
            row = np.searchsorted(table.starts, middles, "right") - 1
            cells = values[row] * ((row >= 0) & (middles < table.ends[row]) & (spans > 0))[:, None]
        used = cells[:, -1] * (1 if isinstance(actuator, Impulsive) else spans)
        commands, sizes = [*commands, cells[:, :-1]], [*sizes, cells[:, -1]]
        spent.append(np.cumsum(used) - used)
    return Pieces(nodes[:-1], nodes[1:], tuple(commands), tuple(sizes), tuple(spent))  # type: ignore[arg-type]


def fly_pieces(transfer: Transfer, craft: int, pieces: Pieces, restarts: np.ndarray) -> np.ndarray:
    """The state at the end of each piece. One whose row of `restarts` is not NaN begins there.

    The chief is craft -1.
    """
    count, state, blocks = len(restarts), np.full(6, np.nan), []
    whole = jax.tree.map(
        lambda x: np.pad(x, [(0, -count % _BLOCK)] + [(0, 0)] * (x.ndim - 1)), (pieces, restarts)
    )
    forces, actuators = _model(transfer, jnp.asarray(craft))
    for first in range(0, count, _BLOCK):
        block, starts = jax.tree.map(lambda x, first=first: x[first : first + _BLOCK], whole)
        used = jnp.asarray(min(count - first, _BLOCK))
        blocks.append(
            np.asarray(_fly_block(forces, actuators, jnp.asarray(state), block, starts, used))
        )
        state = blocks[-1][-1]
    return np.concatenate([np.zeros((0, 6)), *blocks])[:count]


@eqx.filter_jit
def _model(transfer: Transfer, craft: Int[Array, ""]) -> tuple:
    return transfer._forces_on(craft), transfer.actuators(jnp.maximum(craft, 0))


@eqx.filter_jit
def _fly_block(
    forces: Forces,
    actuators: tuple[AbstractActuator, ...],
    state: Float[Array, "6"],
    pieces: Pieces,
    restarts: Float[Array, "piece 6"],
    count: Int[Array, ""],
) -> Float[Array, "piece 6"]:
    def cross(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        piece, restart = jax.tree.map(lambda x: x[index], (pieces, restarts))
        rates = rates_on(forces, actuators, piece)
        start = after_burns(actuators, piece, jnp.where(jnp.isnan(restart), carry[0], restart))
        sound = jnp.all(jnp.isfinite(start))
        flown = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: rates(jnp.asarray(t), y)),
            diffrax.Dopri8(),
            piece.starts,
            jnp.where(sound, piece.ends, piece.starts),
            piece.ends - piece.starts,
            start,
            stepsize_controller=diffrax.PIDController(rtol=0, atol=cast(Any, _STEP_ERROR)),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        state = jnp.where(flown.result == diffrax.RESULTS.successful, flown.ys[0], jnp.nan)
        return state, carry[1].at[index].set(state)

    return jax.lax.fori_loop(0, count, cross, (state, jnp.zeros_like(restarts)))[1]
