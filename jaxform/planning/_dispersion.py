"""A plan flown in open loop from other starts, with its commands turned. It is traceable."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import Reflight
from ..numerics import held
from ..orbits import state_inertial_to_rtn
from ._actuator import AbstractActuator, Impulsive, Thruster
from ._flight import Pieces, fly, pieces_of
from ._mesh import clock_of
from ._plan import Plan
from ._transfer import Proposal, Transfer


def open_loop(transfer: Transfer, proposal: Proposal, turns: Float[Array, "craft 3 3"]) -> Reflight:
    """RTN states, the chief's first. `turns` rotate each craft's commands of three components."""
    clock, duration = clock_of(held(transfer)), proposal.duration
    times = clock.time(clock.angle(duration) * np.linspace(0, 1, transfer._cells[0] + 1))
    times = jnp.minimum(times, duration).at[-1].set(duration)

    def flown(craft: tuple[Array, Array, Array, Sequence[Plan]]) -> Array:
        index, start, turn, plans = craft
        actuators = [_on_every_axis(x) for x in transfer.actuators(jnp.maximum(index, 0))]
        pieces, samples = _pieces(actuators, plans, turn, times)
        return fly(transfer, transfer._forces_on(index), actuators, start, pieces)[samples]

    # The chief flies as a craft with no commands.
    plans, turns = jax.tree.map(lambda x: jnp.concatenate([0 * x[:1], x]), (proposal.plans, turns))
    starts = jnp.vstack([transfer.chief, transfer.start])
    states = jax.lax.map(flown, (jnp.arange(-1, len(transfer.start)), starts, turns, plans))
    pulls = jax.lax.map(lambda x: transfer._forces_on(-1)(*x), (times, states[0]))
    to_rtn = jax.vmap(jax.vmap(state_inertial_to_rtn, (None, 0, None)), (0, 1, 0))
    return Reflight(times, to_rtn(states[0], states, pulls))


def _on_every_axis(actuator: AbstractActuator) -> AbstractActuator:
    if not isinstance(actuator, Impulsive | Thruster):
        return actuator
    return eqx.tree_at(lambda x: x.axes, actuator, jnp.ones(3))


def _pieces(
    actuators: Sequence[AbstractActuator], plans: Sequence[Plan], turn: Array, times: Array
) -> tuple[Pieces, Array]:
    """A piece from each start, end and sample to the next, and the edge of each sample."""
    events = jnp.concatenate(
        [*(jnp.append(x.starts, x.starts + x.durations) for x in plans), times]
    )
    order, first = jnp.argsort(jnp.minimum(events, times[-1]), stable=True), 0
    commands, sizes = [], []
    for actuator, plan in zip(actuators, plans, strict=True):
        turned = plan.commands @ turn.T if actuator.steering.size == 3 else plan.commands
        values, lasts = jnp.column_stack([turned, plan.sizes]), not isinstance(actuator, Impulsive)
        changes = jnp.vstack([values, -1.0 * lasts * values])
        changes = jnp.pad(changes, ((first, len(events) - first - len(changes)), (0, 0)))[
            order[:-1]
        ]
        values, first = jnp.cumsum(changes, 0) if lasts else changes, first + 2 * len(values)
        commands.append(values[:, :-1])
        sizes.append(values[:, -1])
    edges = jnp.minimum(events, times[-1])[order]
    return pieces_of(actuators, edges, commands, sizes), jnp.argsort(order)[first:]
