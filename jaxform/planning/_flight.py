"""Flying plans in inertial coordinates, through pieces on which every command is held."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..forces._model import Forces
from ..numerics import add_up
from ..numerics._vectors import length
from ..propagation._piecewise import DOPRI8, cross_pieces, runge_kutta_step
from ._actuator import AbstractActuator, Impulsive
from ._plan import Plan
from ._transfer import Transfer

Scalar = Float[Array, ""]
State = Float[Array, "6"]

# Of the tolerance: what the steps' errors in velocity may come to, drifting for the whole flight.
_DRIFT_ERROR = 0.2
# A step across a shadow's edge shows as little as this share of its error.
_SHOWN_AT_EDGE = 0.02


class Pieces(NamedTuple):
    """Stretches of one craft's flight. The tuples have an entry for each actuator.

    An impulse's command is the burn at the start of the piece. `spent` is counted up to there.
    """

    starts: Float[Array, " piece"]
    ends: Float[Array, " piece"]
    commands: tuple[Float[Array, "piece size"], ...]
    sizes: tuple[Float[Array, " piece"], ...]
    spent: tuple[Float[Array, " piece"], ...]


def pieces_of(
    actuators: Sequence[AbstractActuator],
    edges: Float[Array, " piece+1"],
    commands: Sequence[Array],
    sizes: Sequence[Array],
) -> Pieces:
    """Add what has been spent before each piece."""
    used = [
        x if isinstance(actuator, Impulsive) else x * jnp.diff(edges)
        for actuator, x in zip(actuators, sizes, strict=True)
    ]
    spent = tuple(jnp.cumsum(x) - x for x in used)
    return Pieces(edges[:-1], edges[1:], tuple(commands), tuple(sizes), spent)


def cut_cells(
    actuators: Sequence[AbstractActuator], plans: Sequence[Plan], nodes: Float[Array, " node"]
) -> Pieces:
    """The same number of pieces for each cell, from one craft's rows of shape (cell, row)."""
    cuts, firsts = [nodes[:-1, None]], []
    for actuator, plan in zip(actuators, plans, strict=True):
        firsts.append(len(cuts))
        if isinstance(actuator, Impulsive):
            cuts.append(plan.starts)
        elif plan.starts.shape[1] > 1 or not actuator.throttles:
            cuts += [*plan.starts.T[..., None], (plan.starts + plan.durations)[:, -1:]]
    times = jnp.hstack(cuts)
    order = jnp.arange(len(cuts))[None] + jnp.zeros(times.shape, int)
    if len(cuts) > 2:
        order = jnp.argsort(jnp.maximum(times, nodes[:-1, None]), axis=1, stable=True)
        times = jnp.take_along_axis(times, order, axis=1)
    edges = jnp.append(times.ravel(), nodes[-1])
    middles = ((edges[:-1] + edges[1:]) / 2).reshape(times.shape)[..., None]

    commands, sizes = [], []
    for actuator, plan, first in zip(actuators, plans, firsts, strict=True):
        starts, ends = plan.starts[:, None], (plan.starts + plan.durations)[:, None]
        impulsive = isinstance(actuator, Impulsive)
        on = (order == first)[..., None] if impulsive else (middles >= starts) & (middles <= ends)
        commands.append(jnp.sum(on[..., None] * plan.commands[:, None], 2).reshape(times.size, -1))
        sizes.append(jnp.sum(on * plan.sizes[:, None], 2).ravel())
    return pieces_of(actuators, edges, commands, sizes)


def coasting(nodes: Float[Array, " node"]) -> Pieces:
    return Pieces(nodes[:-1], nodes[1:], (), (), ())


def after_burns(actuators: Sequence[AbstractActuator], piece: Pieces, state: State) -> State:
    """The state once the impulses at the start of one piece are over."""
    for actuator, command in zip(actuators, piece.commands, strict=False):
        if isinstance(actuator, Impulsive):
            change = actuator.acceleration(piece.starts, state[:3], state[3:], command)
            state = jnp.concatenate([state[:3], state[3:] + change])
    return state


def mass_share(actuators: Sequence[AbstractActuator], piece: Pieces, t: Array) -> Array | float:
    share: Array | float = 1.0
    for actuator, size, spent in zip(actuators, piece.sizes, piece.spent, strict=False):
        elapsed = 1.0 if isinstance(actuator, Impulsive) else t - piece.starts
        share *= actuator.mass_share(spent + size * elapsed)
    return share


def rates_on(
    forces: Forces, actuators: Sequence[AbstractActuator], piece: Pieces
) -> Callable[[Scalar, State], State]:
    """The vector field on one piece."""

    def rates(t: Scalar, state: State) -> State:
        share = mass_share(actuators, piece, t)
        controls = [
            actuator.acceleration(t, state[:3], state[3:], command)
            / (share if actuator._on_surface else 1)
            for actuator, command in zip(actuators, piece.commands, strict=False)
            if not isinstance(actuator, Impulsive)
        ]
        pull = forces(t, state, share)
        return jnp.concatenate([state[3:], add_up([pull, *controls])])

    return rates


def step_tolerance(transfer: Transfer, pieces: Pieces, state: State) -> Float[Array, "6"]:
    """The error that one step may make. It drifts most where the craft is fast for its orbit."""
    radius, mu = length(state[:3]), transfer.body.mu
    squared = length(state[3:]) ** 2
    swing = jnp.sqrt(jnp.abs(2 * mu / radius - squared) / squared)
    drift = pieces.ends[-1] * np.sqrt(len(pieces.ends))
    speed = jnp.maximum(_DRIFT_ERROR * transfer.tolerance * swing**2 / drift, 1e-11)
    return speed * jnp.repeat(jnp.stack([jnp.sqrt(radius**3 / mu), 1.0]), 3)


def fly(
    transfer: Transfer,
    forces: Forces,
    actuators: Sequence[AbstractActuator],
    start: State,
    pieces: Pieces,
    *,
    adaptive: bool = True,
) -> Float[Array, "piece+1 6"]:
    """The states at the pieces' edges, before any burn there.

    Adaptive steps have forward derivatives. One step for each piece has reverse ones too.
    """

    smooth = forces.surface is None and all(actuator.smooth for actuator in actuators)

    def cross(carry: tuple[State, Array], piece: Pieces) -> tuple[tuple[State, Array], State]:
        rates, state = rates_on(forces, actuators, piece), after_burns(actuators, piece, carry[0])
        if not adaptive:
            span = piece.ends - piece.starts
            return (runge_kutta_step(rates, piece.starts, state, span, DOPRI8)[0], carry[1]), carry[
                0
            ]
        edges = jnp.stack([piece.starts, jnp.maximum(piece.ends, piece.starts)])
        tolerance = jax.lax.stop_gradient(step_tolerance(transfer, pieces, state))
        tolerance *= 1 if smooth else _SHOWN_AT_EDGE
        return cross_pieces(lambda t, y, _: rates(t, y), edges, state, tolerance, carry[1]), carry[
            0
        ]

    step = cross if adaptive else jax.checkpoint(cross)
    (last, _), states = jax.lax.scan(step, (start, jnp.array(True)), pieces)
    return jnp.concatenate([states, last[None]])
