"""The whole fleet's flight under the planner's present efforts."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..control._steering import Objective
from ..numerics import add_up
from ..orbits import state_inertial_to_rtn
from ..propagation._piecewise import runge_kutta_step
from ._actuator import AbstractActuator, Impulsive
from ._approaches import Coasts, Paths
from ._flight import coasting, cut_cells, fly
from ._limits import watches_of
from ._linearisation import Linearisation, elements_about, linearise, miss_in_elements
from ._mesh import Mesh, cell_of
from ._plan import Effort, Plan, rows_of
from ._transfer import Transfer, each

SPEED_PER_METRE = 1e-3  # The tolerance in m/s, for each metre of that in position.


class Setting(NamedTuple):
    """A transfer at one duration, with the chief's flight and the targets that follow from it."""

    transfer: Transfer
    mesh: Mesh
    chief: Float[Array, "node 6"]
    targets: Float[Array, "craft 6"]

    @property
    def craft_count(self) -> int:
        return len(self.targets)

    def by_actuator(self, function: Any, *arguments: Any, axis: int = 0) -> list[Any]:
        """`function(actuator, *rows)` for every craft, with a result for each kind of actuator."""

        def for_kind(kind: int, *rows: Any) -> Any:
            def for_craft(craft: Array, *own: Any) -> Any:
                return function(self.transfer.actuators(craft)[kind], *own)

            return each(for_craft, self.craft_count, *rows, axis=axis)

        kinds = range(len(self.transfer._fittings))
        return [for_kind(*parts) for parts in zip(kinds, *arguments, strict=True)]


def setting_of(transfer: Transfer, mesh: Mesh, *, adaptive: bool = True) -> Setting:
    forces, pieces = transfer._forces_on(-1), coasting(mesh.nodes)
    chief = fly(transfer, forces, (), transfer.chief, pieces, adaptive=adaptive)
    return Setting(transfer, mesh, chief, transfer.targets(mesh.duration, chief[mesh.end]))


def idle(setting: Setting) -> tuple[Effort, ...]:
    times = jnp.tile(setting.mesh.nodes[:-1], (setting.craft_count, 1))

    def nothing(actuator: AbstractActuator) -> Effort:
        steering = actuator.steering
        shape = jax.eval_shape(steering.extremes, jnp.ones(steering.size)).shape
        return Effort(jnp.zeros(shape[:1] + times.shape), jnp.zeros(shape + times.shape), times)

    return tuple(map(nothing, setting.transfer.actuators(0)))


def spent_before(effort: Effort) -> Float[Array, "craft node"]:
    return jnp.pad(jnp.cumsum(add_up(effort.amounts), axis=1), ((0, 0), (1, 0)))


def limits_of(setting: Setting, efforts: tuple[Effort, ...]) -> list[Float[Array, "craft cell"]]:
    """The greatest command in each cell."""
    before = [spent_before(effort)[:, :-1] for effort in efforts]
    return setting.by_actuator(lambda actuator, spent: jax.vmap(actuator.limit)(spent), before)


def caps_of(setting: Setting, efforts: tuple[Effort, ...]) -> list[Float[Array, "craft cell"]]:
    """The most that each cell may spend, were it open."""
    pairs = zip(setting.transfer.actuators(0), limits_of(setting, efforts), strict=True)
    spans = jnp.diff(setting.mesh.nodes)[None]
    return [x if isinstance(actuator, Impulsive) else x * spans for actuator, x in pairs]


def open_cells(setting: Setting) -> list[Bool[Array, "craft cell"]]:
    mesh, transfer = setting.mesh, setting.transfer
    return [
        fitted[:, None] & (mesh.fires if isinstance(actuator, Impulsive) else mesh.holds)[None]
        for actuator, fitted in zip(transfer.actuators(0), transfer._fitted(), strict=True)
    ]


class Flown(NamedTuple):
    """`plans` have the shape (craft, cell, row). States are those before any burn at a node."""

    plans: tuple[Plan, ...]
    states: Float[Array, "craft node 6"]
    costs: Float[Array, " craft"]


def cost_of(actuator: AbstractActuator, plan: Plan, objective: Objective) -> Float[Array, ""]:
    """One craft's fuel, or its energy: half the integral of the square of the rate of that cost."""
    rates = jnp.where(objective == Objective.energy, actuator.price() * plan.sizes / 2, 1)
    return actuator.price() * jnp.sum(rates * plan.spent(actuator))


def plans_of(setting: Setting, efforts: tuple[Effort, ...]) -> tuple[Plan, ...]:
    parts = zip(setting.transfer.actuators(0), efforts, limits_of(setting, efforts), strict=True)
    return tuple(rows_of(x, effort, setting.mesh.nodes, limits) for x, effort, limits in parts)


def plan_costs(setting: Setting, plans: tuple[Plan, ...]) -> Float[Array, " craft"]:
    objective = setting.transfer._objective
    return add_up(setting.by_actuator(lambda x, plan: cost_of(x, plan, objective), plans))


def fly_fleet(setting: Setting, efforts: tuple[Effort, ...], *, adaptive: bool = True) -> Flown:
    transfer, nodes, plans = setting.transfer, setting.mesh.nodes, plans_of(setting, efforts)

    def fly_craft(craft: tuple[Array, tuple[Plan, ...]]) -> Array:
        index, own = craft
        forces, actuators = transfer._forces_on(index), transfer.actuators(index)
        pieces = cut_cells(actuators, own, nodes)
        states = fly(transfer, forces, actuators, transfer.start[index], pieces, adaptive=adaptive)
        return states[:: len(pieces.starts) // (len(nodes) - 1)]

    states = jax.lax.map(fly_craft, (jnp.arange(setting.craft_count), plans))
    return Flown(plans, states, plan_costs(setting, plans))


def element_misses(setting: Setting, flown: Flown) -> Float[Array, "craft 6"]:
    end, mu = setting.mesh.end, setting.transfer.body.mu
    misses = jax.vmap(miss_in_elements, (None, 0, 0, None))
    return misses(setting.chief[end], flown.states[:, end], setting.targets, mu)


def final_misses(setting: Setting, flown: Flown) -> Float[Array, "craft 6"]:
    """Each craft's final state less its target, in the chief's RTN frame."""
    chief, ends = setting.chief[setting.mesh.end], flown.states[:, setting.mesh.end]
    return jax.vmap(state_inertial_to_rtn, (None, 0))(chief, chief[None] + ends - setting.targets)


def worst_miss(setting: Setting, flown: Flown) -> Float[Array, ""]:
    """As a share of the tolerance."""
    ignored = setting.transfer._in_plane & (np.arange(6) % 3 == 2)
    errors = jnp.where(ignored[None], 0, final_misses(setting, flown))
    lengths = jnp.linalg.norm(errors.reshape(-1, 2, 3), axis=2) / np.array([[1, SPEED_PER_METRE]])
    return jnp.max(lengths) / setting.transfer.tolerance


class Linear(NamedTuple):
    """Every craft's linearisation, and the map from a change in its final elements to z."""

    flights: Linearisation
    from_elements: Float[Array, "craft 6 6"]


def linearise_fleet(setting: Setting, flown: Flown) -> Linear:
    transfer, end = setting.transfer, setting.mesh.end

    def one(craft: tuple[Array, Array]) -> Linear:
        index, states = craft
        flight = linearise(transfer._forces_on(index).smooth, setting.mesh.nodes, states)
        slopes = jax.jacfwd(elements_about, 1)(setting.chief[end], states[end], transfer.body.mu)
        return Linear(flight, jnp.linalg.solve(slopes.T, flight.constants[..., end].T).T)

    return jax.lax.map(one, (jnp.arange(setting.craft_count), flown.states))


def paths_of(setting: Setting, efforts: tuple[Effort, ...], flown: Flown, linear: Linear) -> Paths:
    transfer, mesh, chief = setting.transfer, setting.mesh, setting.chief
    times = jnp.tile(mesh.nodes[:-1], (setting.craft_count, 1))
    burns = jnp.zeros((*times.shape, 3))

    def inertial(actuator: AbstractActuator, effort: tuple[Array, ...]) -> Array:
        (when, commands, states), spans = effort, jnp.diff(mesh.nodes)
        share = (when - mesh.nodes[:-1]) / jnp.where(spans > 0, spans, 1)
        there = states[:-1] + share[:, None] * jnp.diff(states, axis=0)  # near enough for axes
        return jax.vmap(actuator.acceleration)(when, there[:, :3], there[:, 3:], commands)

    rows = [(x.times, jnp.moveaxis(x.total(), 0, -1), flown.states) for x in efforts]
    for actuator, effort, change in zip(
        transfer.actuators(0), efforts, setting.by_actuator(inertial, rows), strict=True
    ):
        if isinstance(actuator, Impulsive):
            times, burns = jnp.where(effort.amounts[0] > 0, effort.times, times), burns + change
    passive = any(watch.passive is not None for watch in watches_of(transfer.limits))
    return Paths(
        mesh.nodes,
        chief,
        jnp.pad(flown.states - chief[None], ((1, 0), (0, 0), (0, 0))),
        jnp.concatenate([mesh.nodes[None, :-1], times]),
        jnp.pad(burns, ((1, 0), (0, 0), (0, 0))),
        _coasts(setting, efforts, flown, linear) if passive else None,
    )


def coast_times(grid: Array, failures: Array, steps: int) -> Float[Array, "failure steps+1"]:
    """From each failure on, the times of one shared grid."""
    samples = jnp.minimum(cell_of(grid, failures)[:, None] + np.arange(steps + 1), len(grid) - 1)
    return jnp.maximum(grid[samples], failures[:, None]).at[:, 0].set(failures)


def _coasts(setting: Setting, efforts: tuple[Effort, ...], flown: Flown, linear: Linear) -> Coasts:
    """The chief coasts again beside each failure, so that the errors of the fixed steps cancel."""
    transfer, mesh, count = setting.transfer, setting.mesh, setting.mesh.end + 1
    times = coast_times(mesh.coasts, mesh.nodes[:count], transfer._cells[1])
    spent = [spent_before(effort)[:, :count] for effort in efforts]
    shares = jnp.prod(
        jnp.stack(setting.by_actuator(lambda x, s: jax.vmap(x.mass_share)(s), spent)), 0
    )

    def coast(craft: tuple[Array, Array, Array]) -> Array:
        index, starts, shares = craft
        forces = transfer._forces_on(index)

        def rates(t: Array, y: Array) -> Array:
            return jnp.concatenate(
                [y[3:], jax.vmap(forces.__call__, (0, 1, 0), 1)(t[0], y, shares)]
            )

        @jax.checkpoint
        def step(y: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
            y, _ = runge_kutta_step(rates, span[0][None], y, (span[1] - span[0])[None])
            return y, y

        _, later = jax.lax.scan(step, starts.T, (times.T[:-1], times.T[1:]))
        return jnp.concatenate([starts[:, None], later.transpose(2, 0, 1)], axis=1)

    starts = jnp.concatenate([setting.chief[None], flown.states])[:, :count]
    rows = (
        jnp.arange(-1, setting.craft_count),
        starts,
        jnp.pad(shares, ((1, 0), (0, 0)), constant_values=1),
    )
    states = jax.lax.map(coast, rows)

    def bow(actuator: AbstractActuator, craft: tuple[Linearisation, Array]) -> Array:
        flight, total = craft
        if isinstance(actuator, Impulsive) or not actuator.smooth:
            return jnp.zeros((len(total), 6))
        first, last = (flight.influence(actuator, jnp.full(len(total), s)) for s in (0.0, 1.0))
        return jnp.einsum("imk,km->ki", last - first, total)

    totals = [(linear.flights, jnp.moveaxis(x.total(), 0, -1)) for x in efforts]
    bows = add_up(setting.by_actuator(bow, totals))
    used = add_up(add_up(effort.amounts) for effort in efforts)[:, : mesh.end] > 0
    steered = jnp.pad(used, ((0, 0), (0, 1)), constant_values=True)
    return Coasts(times, states[1:] - states[:1], steered, bows, reach_of(linear))


def reach_of(linear: Linear) -> Float[Array, "craft node 6 6"]:
    """From z to the change of state at each node."""
    return jnp.linalg.inv(jnp.moveaxis(linear.flights.constants, -1, 1))
