"""Limits as linear rows of the convex subproblem.

Every instant of every pair gives a valid row, so rows are exchanged: those that pressed on the last
answer stay, and the new flight's closest approaches join them. For a keep-out zone each row is a
tangent plane, which errs on the safe side (the convex-concave procedure).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..numerics._allocation import Rows
from ._actuator import Impulsive
from ._approaches import (
    Approaches,
    Paths,
    axes_of,
    failure_time,
    margins_of,
    no_approaches,
    offset_of,
    place_of,
    position_at,
)
from ._fleet import Setting
from ._limits import LIMIT_TOLERANCE, Watch, watches_of
from ._mesh import cell_of, share_of
from ._screening import closest_approaches, joined

# Of a limit's size: how far inside it the planner aims. Passive coasts are known less well.
_SPARE, _PASSIVE_SPARE = 4e-4, 2e-3
_NEARLY_ACTIVE = 0.02


class Pool(NamedTuple):
    """One watch's rows, and the cost of a metre more at each in the last answer."""

    points: Approaches
    pressures: Float[Array, " point"]


def empty_pools(setting: Setting) -> tuple[Pool, ...]:
    def empty(watch: Watch) -> Pool:
        count = 2 * (8 + 8 * setting.craft_count) * (1 if watch.passive is None else 2)
        return Pool(no_approaches(count), jnp.zeros(count))

    return tuple(map(empty, watches_of(setting.transfer.limits)))


def exchanged(setting: Setting, watch: Watch, paths: Paths, pool: Pool) -> Approaches:
    half, old = len(pool.pressures) // 2, pool.points
    if watch.passive is not None:
        since = old.time - jax.vmap(failure_time, (None, 0))(paths, old)
        old = old._replace(real=old.real & (since >= 0) & (since <= watch.passive + 1e-6))
    near = margins_of(watch, paths, old) < _NEARLY_ACTIVE * watch.limit.size
    pressed = old.real & (pool.pressures > 1e-4 * jnp.max(pool.pressures))
    scores, kept = jax.lax.top_k(jnp.where(near | pressed, pool.pressures, -1), half)
    old = jax.tree.map(lambda x: x[kept], old)._replace(real=scores > 0)
    new = closest_approaches(watch, paths, setting.mesh.end, half)
    return joined(old, new)


def aims_of(setting: Setting, watch: Watch, points: Approaches) -> Float[Array, " point"]:
    """The margins aimed at, m. The ends are given, so none is asked of them."""
    mesh = setting.mesh
    when = points.time if watch.passive is None else mesh.nodes[points.failure]
    inside = jnp.clip(50 * jnp.minimum(when, mesh.duration - when) / mesh.duration, 0, 1)
    return inside * watch.limit.size * (_SPARE if watch.passive is None else _PASSIVE_SPARE)


def doom_of(
    setting: Setting, watch: Watch, paths: Paths, points: Approaches, arrived: Bool[Array, ""]
) -> Int[Array, "3"]:
    """Two rows whose margin no plan can mend, and 1 if it follows from their targets; or zeros."""
    mesh = setting.mesh
    first, last = points.time == 0, points.time == mesh.duration
    if watch.passive is not None:
        first = (points.failure == 0) & (points.other == 0) & (points.time <= watch.passive)
        last = points.failure == mesh.end
    margins = margins_of(watch, paths, points._replace(share=0 * points.share))
    doomed = (first | (last & arrived)) & (margins < -LIMIT_TOLERANCE * watch.limit.size)
    return jnp.any(doomed) * jnp.stack([points.row, points.other, last])[:, jnp.argmax(doomed)]


def rows_for(
    setting: Setting,
    watch: Watch,
    paths: Paths,
    reach: Float[Array, "craft node 6 6"],
    points: Approaches,
    side: Float[Array, "3"],
) -> Rows:
    """Normals in sizes per unit of z, and the change that each row asks for, in sizes.

    A point that breaks the limit is linearised as if it lay to one `side`, in RTN sizes, since a
    path through the very centre of a keep-out zone has no way out of its own.
    """
    limit, nodes = watch.limit, paths.nodes

    def row(point: Approaches, aim: Array) -> tuple[Array, Array, Array, Array]:
        t, offset = point.time, offset_of(watch, paths, point)
        broken = limit.margin(t, offset) < 0
        shift = broken * jnp.sign(point.row - point.other) * limit.size * side
        margin, slope = jax.value_and_grad(limit.margin, 1)(t, offset + shift)
        chief, normal = paths.chief_at(t)
        slope_inertial = slope @ axes_of(chief, normal)
        # A coast answers as the planned path does, but in the axes of its own place.
        actual, planned = place_of(watch, paths, point), paths.position(point.row, t)
        own = (axes_of(chief + actual, normal) @ slope_inertial) @ axes_of(chief + planned, normal)

        cell, craft = cell_of(nodes, t), jnp.stack([point.row, point.other])

        def response(row: Array, slope: Array) -> Array:
            ends = reach[jnp.maximum(row - 1, 0), cell + np.arange(2)]
            return (
                (row > 0)
                * slope
                @ jax.vmap(position_at, (None, 2, None, None), 1)(nodes, ends, cell, t)
            )

        normals = jax.vmap(response, out_axes=1)(craft, jnp.stack([own, -slope_inertial]))
        held = jnp.full(2, cell + share_of(nodes, cell, t)[0])
        fired = cell + 1.0 * (paths.burn_times[craft, cell] < t)
        if watch.passive is not None:
            held = held.at[0].set(jnp.minimum(point.failure + point.share, held[0]))
            fired = fired.at[0].set(point.failure)
        impulsive = [isinstance(x, Impulsive) for x in setting.transfer.actuators(0)]
        cuts = jnp.stack([fired if kind else held for kind in impulsive])
        wanted = (aim - margin + slope @ shift) / limit.size
        used = point.real & (wanted > -1e3)
        normals = jnp.where(used, normals / limit.size, 0)
        return jnp.maximum(craft - 1, 0), normals, cuts, jnp.where(used, wanted, -1)

    parts = jax.vmap(row, out_axes=-1)(points, aims_of(setting, watch, points))
    return Rows(*parts, penalty=jnp.full(len(points.time), limit.size))
