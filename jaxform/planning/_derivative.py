"""Derivatives of the optimum, by the envelope theorem.

At an optimum the cost changes as the Lagrangian does with the plan held still:

    L = cost + η · (target - final elements) - Σ pressure · margin

A command at its limit stays at the limit, and a burn at an end stays at that end. For least time,
the final time moves so that L, which is then the authority needed, does not change.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..control._steering import Objective
from ..numerics import add_up, held, without_derivative
from ._actuator import AbstractActuator, Impulsive
from ._approaches import failure_time, margins_of
from ._constraints import aims_of
from ._fleet import (
    Setting,
    caps_of,
    element_misses,
    fly_fleet,
    linearise_fleet,
    paths_of,
    setting_of,
)
from ._limits import watches_of
from ._mesh import cell_of, clock_of, mesh_for, share_of
from ._plan import Effort
from ._rounds import Settled
from ._transfer import Transfer

Scalar = Float[Array, ""]

_AT_LIMIT = 3e-3


class Optimum(NamedTuple):
    """A plan with its multipliers. The setting's transfer is left out."""

    setting: Setting
    assignment: Int[Array, " craft"]
    settled: Settled


def with_derivatives(transfer: Transfer, optimum: Optimum) -> tuple[Scalar, Float[Array, " craft"]]:
    """The duration and each craft's cost. Only their sum, or the least time, is sure to have one.

    A best duration inside its window moves too, but the envelope theorem does not say how. Nor
    does it say how craft that limits tie together share a change in cost.
    """
    duration, costs = _optimum(transfer, optimum)
    least_time = transfer._objective == Objective.time
    known = least_time | jnp.any(duration == transfer.duration_range)
    return jnp.where(known, duration, without_derivative(duration, transfer)), costs


@eqx.filter_custom_jvp
def _optimum(transfer: Transfer, optimum: Optimum) -> tuple[Scalar, Float[Array, " craft"]]:
    return optimum.setting.mesh.duration, optimum.settled.flown.costs


@_optimum.def_jvp
def _optimum_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    (transfer, optimum), change = primals, tangents[0]
    duration, costs = _optimum(transfer, optimum)
    least_time, gains = transfer._objective == Objective.time, optimum.settled.answer.gain
    varied = jax.tree.map(
        lambda tangent, x: None if tangent is None else x,
        change,
        transfer,
        is_leaf=lambda x: x is None,
    )

    def lagrangians(inputs: tuple[Transfer, Scalar]) -> Array:
        return _lagrangians(eqx.combine(inputs[0], transfer), inputs[1], optimum)

    # The inputs may be thousands, as of a gravity field, and the outputs are few.
    _, pull_back = jax.vjp(lagrangians, (varied, duration))
    count = 1 if transfer.limits else len(costs)
    ((slopes, by_duration),) = jax.lax.map(pull_back, jnp.eye(count))
    pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(change), strict=True)
    direct = add_up(jnp.tensordot(slope, x, x.ndim) for slope, x in pairs)

    window = jnp.zeros(2) if change.duration_range is None else change.duration_range
    at_end, at_start = (
        duration == transfer.duration_range[1],
        duration == transfer.duration_range[0],
    )
    neediest = jnp.argmax(gains) % count
    binds = least_time & ~at_start
    needed = -direct[neediest] / jnp.where(binds, by_duration[neediest], 1)
    delay = jnp.where(binds, needed, jnp.where(at_end, window[1], at_start * window[0]))
    return (duration, costs), (
        delay,
        jnp.resize(direct + by_duration * delay, costs.shape) * count / len(costs),
    )


def _spacing_term(actuator: AbstractActuator) -> Scalar:
    """Zero. A spacing bars burns rather than prices them, so one in use has no derivative."""
    if not isinstance(actuator, Impulsive):
        return jnp.zeros(())
    spacing = actuator.min_spacing
    return jnp.where(spacing > 0, without_derivative(jnp.zeros(()), spacing), 0)


def _lagrangians(transfer: Transfer, duration: Scalar, optimum: Optimum) -> Array:
    """One for each craft or, where limits tie them together, one for all."""
    settled, old = optimum.settled, optimum.setting.mesh.nodes
    mesh = mesh_for(transfer, clock_of(transfer), duration)
    setting = setting_of(transfer, mesh, adaptive=False)
    setting = setting._replace(targets=setting.targets[optimum.assignment])

    def carried(times: Array, cells: Any) -> Array:
        """Times that keep their places in their cells."""
        share = share_of(old, cells, times)[0]
        return mesh.nodes[cells] + share * (mesh.nodes[cells + 1] - mesh.nodes[cells])

    def follows(amounts: Array, limit: Array, gain: Any = 1.0) -> Array:
        """The factor that keeps what is at a limit there."""
        at_limit = jnp.abs(amounts / held(gain * limit) - 1) < _AT_LIMIT
        limit = jnp.where(at_limit, limit, 1)
        return limit / held(limit)

    efforts, cells = [], np.arange(len(old) - 1)
    leasts = setting.by_actuator(lambda x: x.min_delta_v[None] if isinstance(x, Impulsive) else 0.0)
    caps, gains = caps_of(setting, settled.answer.efforts), settled.answer.gain[:, None]
    for effort, cap, least in zip(settled.answer.efforts, caps, leasts, strict=True):
        total = add_up(effort.amounts)
        factor = follows(total, cap, gains) * follows(total, least.reshape(-1, 1))
        times = jax.vmap(carried, (0, None))(effort.times, cells)
        efforts.append(Effort(effort.amounts * factor[None], effort.directions, times))
    flown = fly_fleet(setting, tuple(efforts), adaptive=False)
    refused = add_up(setting.by_actuator(_spacing_term))
    values = jnp.sum(settled.answer.costate * element_misses(setting, flown), axis=1)
    values += refused + jnp.where(transfer._objective == Objective.time, 0, flown.costs)
    if not transfer.limits:
        return values

    linear = linearise_fleet(held(setting), held(flown))
    paths, total = paths_of(setting, tuple(efforts), flown, linear), jnp.sum(values)
    for watch, (points, pressures) in zip(watches_of(transfer.limits), settled.pools, strict=True):
        if watch.passive is None:
            times = carried(points.time, cell_of(old, points.time))
        else:
            failures = jax.vmap(failure_time, (None, 0))(paths, points)
            times = failures + held((points.time - failures) / watch.passive) * watch.passive
        margins = margins_of(watch, paths, points._replace(time=times))
        margins -= aims_of(held(setting), watch, points)
        total -= pressures @ jnp.where(points.real, margins, 0) / held(watch.limit.size)
    return total[None]
