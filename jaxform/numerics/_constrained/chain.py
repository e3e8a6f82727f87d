"""LDLᵀ factors of a positive definite matrix that has a programme's chain structure.

Every stage first eliminates its own variables, all stages at once. The links then go one by one,
and the dense border is last. Time and memory grow in proportion to the number of stages.

The blocks are small, so the loops are written out in JAX, where they become single kernels. Calls
to LAPACK would cost more than their arithmetic.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .program import Blocks, Program, Vector

_PANEL = 6


class _Pivots(NamedTuple):
    """The leading columns of L, below the diagonal, and the leading entries of D."""

    columns: Float[Array, "count size *batch"]
    diagonal: Float[Array, "count *batch"]

    def forward(self, b: Array) -> Array:
        def step(j: Array, b: Array) -> Array:
            return b - self.columns[j] * b[j][None]

        return jax.lax.fori_loop(0, len(self.diagonal), step, b) if len(self.diagonal) else b

    def backward(self, leading: Array, rest: Array) -> Array:
        """The solution, from its trailing part and the leading part of `forward`'s result."""
        count = len(self.diagonal)

        def step(k: Array, x: Array) -> Array:
            j = count - 1 - k
            return x.at[j].add(-jnp.sum(self.columns[j] * x, axis=0))

        x = jnp.concatenate([leading / self.diagonal, rest])
        return jax.lax.fori_loop(0, count, step, x) if count else x


def _eliminate(matrix: Array, count: int) -> tuple[_Pivots, Array]:
    """The factors of the first `count` variables, and the Schur complement of the others."""
    size, batch = len(matrix), matrix.shape[2:]
    if count == 0:
        return _Pivots(jnp.zeros((0, size, *batch)), jnp.zeros((0, *batch))), matrix
    if batch and count > _PANEL:
        # What has been eliminated need not be updated, which saves a third of the work.
        head, rest = _eliminate(matrix, _PANEL)
        tail, rest = _eliminate(rest, count - _PANEL)
        lowered = jnp.pad(tail.columns, ((0, 0), (_PANEL, 0), (0, 0)))
        parts = zip(head, (lowered, tail.diagonal), strict=True)
        return _Pivots(*map(jnp.concatenate, parts)), rest
    index = jnp.expand_dims(jnp.arange(size), range(1, len(batch) + 1))

    # The pivot's row travels in the carry, so that the matrix can be updated in place.
    def step(carry: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], _Pivots]:
        matrix, row = carry
        column = jnp.where(index > j, row / row[j][None], 0)
        matrix -= column[:, None] * row[None]
        return (matrix, matrix[jnp.minimum(j + 1, size - 1)]), _Pivots(column, row[j])

    (matrix, _), pivots = jax.lax.scan(step, (matrix, matrix[0]), jnp.arange(count))
    return pivots, matrix[count:, count:]


class Factors(NamedTuple):
    stages: _Pivots
    links: _Pivots
    border: _Pivots

    def is_definite(self) -> Bool[Array, ""]:
        return jnp.all(jnp.stack([jnp.all(part.diagonal > 0) for part in self]))


def factorise(program: Program, matrix: Blocks, diagonal: Vector) -> Factors:
    """Factor the sum of the blocks and a diagonal."""
    local, border = _assign(program, diagonal)
    blocks = matrix.stages + np.eye(len(local))[:, :, None] * local[None]
    stages, reduced = _eliminate(blocks, program.own)
    from_chain, from_stage = _places(program, len(border))

    def join(chain: Array, stage: Array) -> tuple[Array, _Pivots]:
        both = _spread(chain, from_chain, (0, 1)) + _spread(stage, from_stage, (0, 1))
        pivots, rest = _eliminate(both, program.link)
        return rest, pivots

    reduced = jnp.moveaxis(reduced, -1, 0)
    chain, links = jax.lax.scan(join, reduced[:1].sum(axis=0), reduced[1:])
    return Factors(
        stages, links, _eliminate(chain + matrix.ends + jnp.diag(border), len(border))[0]
    )


def solve(program: Program, factors: Factors, b: Vector) -> Vector:
    own, link = program.own, program.link
    local, border = _assign(program, b)
    local = factors.stages.forward(local)
    from_chain, from_stage = _places(program, len(border))

    def forward(chain: Array, stage: tuple[_Pivots, Array]) -> tuple[Array, Array]:
        both = _spread(chain, from_chain, (0,)) + _spread(stage[1], from_stage, (0,))
        both = stage[0].forward(both)
        return both[link:], both[:link]

    reduced = local[own:].T
    chain, pending = jax.lax.scan(forward, reduced[:1].sum(axis=0), (factors.links, reduced[1:]))
    border = factors.border.backward(factors.border.forward(chain + border), jnp.zeros(0))
    last, first, shared = jnp.split(border, link * np.arange(1, 3))

    def backward(following: Array, stage: tuple[_Pivots, Array]) -> tuple[Array, Array]:
        found = stage[0].backward(stage[1], jnp.concatenate([following, first, shared]))[:link]
        return found, found

    _, inner = jax.lax.scan(backward, last, (factors.links, pending), reverse=True)
    links = jnp.concatenate([first[None], inner, last[None]])[: program.stages + 1]
    known = jnp.concatenate([links.T.ravel(), shared])
    rest = program.gather(jnp.concatenate([jnp.zeros(own * program.stages), known]))[0][own:]
    return jnp.concatenate([factors.stages.backward(local[:own], rest)[:own].ravel(), known])


def _assign(program: Program, x: Vector) -> tuple[Array, Vector]:
    """`x` with each entry in just one block: link k + 1 in stage k, the rest at the ends."""
    local, border = program.gather(x)
    mine = np.arange(len(local)) < program.own + program.link
    return local * mine[:, None], border * (np.arange(len(border)) >= program.link)


def _places(program: Program, size: int) -> tuple[list[slice | int], list[slice | int]]:
    """How to lay out (link k, link k + 1, link 0, shared) from the chain's (link k, link 0,
    shared), and from a stage's (link k + 1, link k, shared): slices, and counts of zeros."""
    link = program.link
    first, second, shared = slice(0, link), slice(link, 2 * link), slice(2 * link, size)
    return [first, link, second, shared], [second, first, link, shared]


def _spread(array: Array, layout: list[slice | int], axes: tuple[int, ...]) -> Array:
    for axis in axes:
        rows = jnp.moveaxis(array, axis, 0)
        parts = [
            rows[x] if isinstance(x, slice) else jnp.zeros((x, *rows.shape[1:])) for x in layout
        ]
        array = jnp.moveaxis(jnp.concatenate(parts), 0, axis)
    return array
