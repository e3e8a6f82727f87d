"""How one craft's flight answers to its commands.

A change δv at the time t moves the state at any later time s by Φ(s, t) [0; δv]. So every command
is worth one vector of six constants, z = W Φ(end, t) [0; δv], and later states are linear in the
sum of those so far. The whitener W makes the Gramian of free thrust the identity, so that z is in
m/s, and a drift along the track weighs no more than an oscillation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..forces import AbstractForce
from ..numerics import add_up, computed_once
from ..numerics._hermite import hermite
from ..orbits import rotation_inertial_to_rtn, state_to_equinoctial
from ..orbits._arrays import wrap
from ._actuator import AbstractActuator
from ._transitions import cell_transitions

State = Float[Array, "6"]

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_ACROSS_EDGES = (np.arange(16) + 0.5) / 16


class Linearisation(NamedTuple):
    """A flight, and the map from a change of its state to the constants z. Nodes are last."""

    nodes: Float[Array, " node"]
    states: Float[Array, "6 node"]
    constants: Float[Array, "6 6 node"]

    def influence(
        self, actuator: AbstractActuator, shares: Float[Array, " cell"]
    ) -> Float[Array, "6 size cell"]:
        """z per unit of the command's integral, at a share of the way through each cell."""
        spans, (by_position, by_velocity) = jnp.diff(self.nodes), jnp.split(self.constants, 2, 1)
        position, velocity = jnp.split(self.states, 2)

        def between(values: Array, rates: Array, s: Array) -> Array:
            span, s = (jnp.expand_dims(x, range(values.ndim - 1)) for x in (spans, s))
            first, last = (span * rates[..., part] for part in (np.s_[:-1], np.s_[1:]))
            return hermite(values[..., :-1], first, values[..., 1:], last, s)

        place, travel = jax.jvp(
            lambda s: between(position, velocity, s), (shares,), (jnp.ones_like(shares),)
        )
        # In a very short cell the positions' rounding would swamp their slope.
        long = (spans > 1)[None]
        speed = jnp.where(long, travel / jnp.where(long, spans[None], 1), velocity[:, :-1])
        times, lever = self.nodes[:-1] + shares * spans, between(by_velocity, -by_position, shares)

        def column(command: np.ndarray) -> Array:
            acceleration = jax.vmap(actuator.acceleration, (0, 1, 1, None), 1)
            return acceleration(times, place, speed, jnp.asarray(command))

        lever, columns = computed_once(
            lambda: (lever, jnp.stack([*map(column, np.eye(actuator.steering.size))], axis=1)),
            jnp.zeros(()),
        )
        return add_up(lever[:, k, None] * columns[None, k] for k in range(3))

    def mean_influence(self, actuator: AbstractActuator) -> Float[Array, "6 size cell"]:
        """`influence` for a command that is held through each cell."""
        shares, cells = _GAUSS if actuator.smooth else _ACROSS_EDGES, len(self.nodes) - 1

        def add(total: Array, share: Array) -> tuple[Array, None]:
            return total + self.influence(actuator, jnp.full(cells, share)) / len(shares), None

        return jax.lax.scan(
            add, jnp.zeros((6, actuator.steering.size, cells)), jnp.asarray(shares)
        )[0]


def linearise(
    force: AbstractForce, nodes: Float[Array, " node"], states: Float[Array, "node 6"]
) -> Linearisation:
    """About the `states` of a flight, with the transition matrices of a smooth `force`."""

    spans = jnp.diff(nodes)
    steps = jnp.moveaxis(cell_transitions(force, nodes, states.T), -1, 0)

    def step_back(later: Array, step: Array) -> tuple[Array, Array]:
        return add_up(later[:, k, None] * step[None, k] for k in range(6)), later

    first, others = jax.lax.scan(step_back, jnp.eye(6), steps, reverse=True)
    to_end = jnp.moveaxis(jnp.concatenate([first[None], others]), 0, -1)
    weights = (jnp.pad(spans, (1, 0)) + jnp.pad(spans, (0, 1))) / (2 * nodes[-1])
    levers = (to_end[:, 3:] * jnp.sqrt(weights)[None, None]).reshape(6, -1)
    gramian = levers @ levers.T
    factor = jnp.linalg.cholesky(gramian + 1e-13 * jnp.diag(jnp.diag(gramian)))
    whitener = jax.scipy.linalg.solve_triangular(factor, jnp.eye(6), lower=True)
    return Linearisation(nodes, states.T, jnp.tensordot(whitener, to_end, 1))


def elements_about(chief: State, state: State, mu: Array) -> Float[Array, "6"]:
    """Equinoctial elements in the chief's own plane, where no orbit near it is singular.

    A miss in these follows the curve of the track, so it stays nearly linear in the commands where
    a Cartesian one does not.
    """
    axes = rotation_inertial_to_rtn(chief)
    return state_to_equinoctial((state.reshape(2, 3) @ axes.T).ravel(), mu)


def miss_in_elements(chief: State, state: State, target: State, mu: Array) -> Float[Array, "6"]:
    wanted, found = jax.vmap(elements_about, (None, 0, None))(chief, jnp.stack([target, state]), mu)
    return (wanted - found).at[5].set(wrap(wanted[5] - found[5]))
