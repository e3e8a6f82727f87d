"""From impulses spread over a mesh to the few burns that an operator would make."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..numerics import select
from ._actuator import Impulsive
from ._mesh import Mesh

Cells = Float[Array, " cell"]

_MERGED_WITHIN = 1.6  # cells: a burn between two nodes shows on both
_SPARE_SPACING = 1e-3  # s


class Burns(NamedTuple):
    """One craft's burns, at most one in each cell. `open` cells may keep or gain one."""

    times: Cells
    vectors: Float[Array, "3 cell"]
    open: Bool[Array, " cell"]
    earlier: Cells  # how far each may move, s
    later: Cells


def choose_burns(
    actuator: Impulsive, mesh: Mesh, times: Cells, vectors: Array, primer: Cells, largest: Array
) -> Burns:
    """Take the burns from the largest down, and then the peaks of the primer as spares.

    Each takes in the neighbours that are the same burn, and bars those within its spacing.
    """
    sizes, spacing = jnp.sqrt(jnp.sum(vectors**2, axis=0)), actuator.min_spacing
    spacing = jnp.where(spacing > 0, spacing + _SPARE_SPACING, 0)
    heights = jnp.pad(jnp.where(mesh.fires, primer, 0), 1)
    peaks = (primer >= heights[:-2]) & (primer >= heights[2:])
    restricted = (spacing > 0) | jnp.isfinite(largest)
    waiting = mesh.fires & ((sizes > 0) | peaks | restricted)
    # Burns at the limit tie in size, and the primer then says which are worth most.
    ranks = jnp.where(sizes > 0, 1e3 * (1 + sizes / jnp.max(sizes)), 0) + primer / jnp.max(primer)

    def take(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        waiting, taken, new_times, new_vectors = carry
        k = jnp.argmax(jnp.where(waiting, ranks, -1))
        here, reach = jnp.arange(len(times)) == k, _MERGED_WITHIN * mesh.pace[k]
        near = waiting & (jnp.abs(times - times[k]) < reach) & (mesh.earliest == mesh.earliest[k])
        alike = near & (vectors[:, k] @ vectors > 0.8 * sizes[k] * sizes)
        merged = here | (alike & (jnp.sum(alike * sizes) <= largest))
        total = jnp.sum(merged * sizes)
        time = times[k] + jnp.sum(merged * sizes * (times - times[k])) / (total + 1e-300)
        clashes = jnp.any(taken & (jnp.abs(new_times - time) < spacing))
        time = jnp.where(clashes, times[k], time)
        crowded = near & (sizes == 0) & (sizes[k] < 0.99 * largest)
        barred = merged | crowded | (jnp.abs(times - time) < spacing)
        vector = jnp.sum(merged[None] * vectors, axis=1)
        return (
            waiting & ~barred,
            taken | here,
            jnp.where(here, time, new_times),
            jnp.where(here[None], vector[:, None], new_vectors),
        )

    start: tuple[Array, ...] = (waiting, jnp.zeros_like(waiting), times, jnp.zeros_like(vectors))
    _, taken, new_times, new_vectors = jax.lax.while_loop(lambda c: jnp.any(c[0]), take, start)
    chosen = _in_own_cells(mesh, new_times, new_vectors, taken, spacing)
    # Full burns crowd about each peak of the primer, where to merge or move any would lose a cell.
    packed = (spacing == 0) & jnp.any(sizes > 0.99 * largest) & (actuator.min_delta_v == 0)
    return select(packed, Burns(times, vectors, mesh.fires, 0 * times, 0 * times), chosen)


def _in_own_cells(mesh: Mesh, times: Cells, vectors: Array, taken: Array, spacing: Array) -> Burns:
    times, vectors, taken = rebinned(mesh, times, vectors, taken)
    before = jnp.append(-jnp.inf, jax.lax.cummax(jnp.where(taken, times, -jnp.inf))[:-1])
    after = jnp.append(jax.lax.cummin(jnp.where(taken, times, jnp.inf), reverse=True)[1:], jnp.inf)
    # Two neighbours may move towards each other at once.
    earlier = jnp.minimum((times - before - spacing) / 2.01, times - mesh.earliest)
    later = jnp.minimum((after - times - spacing) / 2.01, mesh.latest - times)
    return Burns(times, vectors, taken, *(jnp.clip(x, 0, mesh.pace) for x in (earlier, later)))


def rebinned(mesh: Mesh, times: Cells, vectors: Array, taken: Array) -> tuple[Array, Array, Array]:
    """Each burn in the cell of its time. Two in one cell become one."""
    cells = jnp.where(taken, jnp.minimum(mesh.cell_of(times), mesh.end - 1), len(times))
    moved = mesh.nodes[:-1].at[cells].max(times, mode="drop")
    gathered = jnp.zeros_like(vectors).at[:, cells].add(vectors, mode="drop")
    return moved, gathered, jnp.zeros_like(taken).at[cells].set(True, mode="drop")
