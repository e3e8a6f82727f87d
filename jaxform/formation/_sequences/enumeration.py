"""Costing every sequence.

Given the move of a middle leg, what comes before it and what comes after are independent. So each
side is costed once, and a sequence takes one addition.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .moves import Costs, Moves, permutations

_Total = TypeVar("_Total")
_CHUNK = 2**19  # sequences


def _onward(costs: Costs, barred: Bool[Array, "leg move"], move: Array) -> Float[Array, "slot way"]:
    """For each craft, by its slot before `move`: the cost of every way on from there.

    `costs` and `barred` begin where `move` ends.
    """
    moves = jnp.asarray(permutations(len(move)))
    before, slots = jnp.arange(len(move))[:, None], move[:, None]
    total = jnp.zeros(slots.shape)
    for table, closed in zip(costs[:-1], barred, strict=True):
        after = moves.T[slots]
        added = table[before[..., None], slots[..., None], after]
        total = total[..., None] + jnp.where(closed[None, None], jnp.inf, added)
        before = jnp.broadcast_to(slots[..., None], after.shape)
        total, before, slots = (x.reshape(len(move), -1) for x in (total, before, after))
    return total + costs[-1][before, slots, slots]


def _inverses(count: int) -> Int[np.ndarray, " move"]:
    """Where each move's inverse stands among the moves, which are in lexical order."""
    digits = count ** np.arange(count)[::-1]
    moves = permutations(count)
    return np.searchsorted(moves @ digits, np.argsort(moves, axis=1) @ digits)


def _sides(costs: Costs, barred: Array, index: Array, hungriest: bool) -> tuple[Array, Array]:
    """The costs before and after the middle move `index`. Earlier legs are walked backwards."""
    count, middle = costs.shape[1], len(barred) // 2
    move, inverses = jnp.asarray(permutations(count))[index], _inverses(count)
    backwards = jnp.flip(costs[: middle + 1], 0).swapaxes(1, 3)
    inverse = jnp.asarray(permutations(count)[inverses])[index]
    earlier = _onward(backwards, barred[:middle][::-1][:, inverses], inverse)[move]
    later = _onward(costs[middle + 1 :], barred[middle + 1 :], move)
    later = jnp.where(barred[middle, index], jnp.inf, later)
    return (earlier, later) if hungriest else (earlier.sum(0)[None], later.sum(0)[None])


def _totals(earlier: Array, later: Array) -> Float[Array, "earlier later"]:
    total = earlier[0, :, None] + later[0, None]
    for before, after in zip(earlier[1:], later[1:], strict=True):
        total = jnp.maximum(total, before[:, None] + after[None])
    return total


def _fold(
    visit: Callable[[_Total, Array, Array], _Total], total: _Total, sides: tuple[Array, Array]
) -> _Total:
    """Visit the costs of all the sequences with one middle move, a chunk of rows at a time."""
    earlier, later = sides
    rows = int(np.clip(_CHUNK // later.shape[1], 1, earlier.shape[1]))
    padded = jnp.pad(earlier, ((0, 0), (0, -earlier.shape[1] % rows)), constant_values=np.inf)

    def step(chunk: Array, total: _Total) -> _Total:
        part = jax.lax.dynamic_slice_in_dim(padded, chunk * rows, rows, axis=1)
        return visit(total, _totals(part, later), chunk * rows)

    return jax.lax.fori_loop(0, padded.shape[1] // rows, step, total)


def cheapest(costs: Costs, barred: Bool[Array, "leg move"], hungriest: bool) -> Moves:
    count, (legs, choices) = costs.shape[1], barred.shape

    def with_middle(index: Array) -> tuple[Array, Array, Array]:
        sides = _sides(costs, barred, index, hungriest)

        def visit(best: tuple[Array, Array], totals: Array, first_row: Array) -> Any:
            # Costs are not negative, so they are ordered like their bits, which compare faster.
            least = jnp.min(jax.lax.bitcast_convert_type(totals, jnp.int64), axis=1)
            row = jnp.argmin(least)
            return jnp.minimum(least[row], best[0]), jnp.where(
                least[row] < best[0], first_row + row, best[1]
            )

        least, row = _fold(visit, (jnp.array(np.iinfo(np.int64).max), jnp.array(0)), sides)
        return least, row, jnp.argmin(_totals(sides[0][:, row, None], sides[1]))

    least, rows, columns = jax.lax.map(with_middle, jnp.arange(choices))
    index, middle = jnp.argmin(least), legs // 2

    def digits(number: Array, places: int) -> Array:
        return number // choices ** np.arange(places)[::-1] % choices

    earlier = jnp.asarray(_inverses(count))[digits(rows[index], middle)[::-1]]
    chosen = jnp.hstack([earlier, index, digits(columns[index], legs - middle - 1)])
    return jnp.asarray(permutations(count))[chosen]


def histogram(costs: Costs, barred: Array, hungriest: bool, edges: Array) -> Int[Array, " bin"]:
    def visit(below: Array, totals: Array, _: Array) -> Array:
        return below + jax.lax.map(lambda edge: jnp.sum(totals < edge), edges)

    def with_middle(index: Array, below: Array) -> Array:
        earlier, later = _sides(costs, barred, index, hungriest)
        if hungriest:
            return _fold(visit, below, (earlier, later))
        # With one side in order, a search counts a whole row of sequences at once.
        ordered = jnp.sort(later[0])
        return below + jax.lax.map(
            lambda edge: jnp.searchsorted(ordered, edge - earlier[0]).sum(), edges
        )

    return jnp.diff(jax.lax.fori_loop(0, barred.shape[1], with_middle, jnp.zeros(len(edges), int)))
