"""Dynamic programming, whose state is one leg's move."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics import add_up
from .moves import Costs, Moves, permutations


def cheapest(costs: Costs, barred: Bool[Array, "leg move"]) -> Moves:
    """Of least total cost. The costs may be negative."""
    count = costs.shape[1]
    moves, slots = permutations(count), np.arange(count)
    origins, closed = np.argsort(moves, axis=1), jnp.where(barred, jnp.inf, 0)

    def extend(so_far: Array, leg: tuple[Array, Array]) -> tuple[Array, Array]:
        table, closed = leg
        by_last_move = table[origins.T, slots[:, None]].swapaxes(1, 2)

        def reach(move: Array) -> tuple[Array, Array]:
            totals = so_far + add_up(by_last_move[slot, move[slot]] for slot in slots)
            return jnp.min(totals), jnp.argmin(totals)

        totals, choices = jax.lax.map(reach, jnp.asarray(moves), batch_size=min(len(moves), 24))
        return totals + closed, choices

    first = costs[0][slots, slots, moves].sum(axis=1) + closed[0]
    totals, choices = jax.lax.scan(extend, first, (costs[1:-1], closed[1:]))
    last = jnp.argmin(totals + costs[-1][slots, moves, moves].sum(axis=1))
    _, earlier = jax.lax.scan(lambda move, row: (row[move],) * 2, last, choices, reverse=True)
    return jnp.asarray(moves)[jnp.append(earlier, last)]


def dearest_path(costs: Costs) -> Float[Array, ""]:
    """The most that one craft can spend. The others can always fill the slots that it leaves."""
    usable, slots = jnp.where(jnp.isfinite(costs), costs, -jnp.inf), np.arange(costs.shape[1])

    def extend(so_far: Array, table: Array) -> tuple[Array, None]:
        return jnp.max(so_far[:, :, None] + table, axis=0), None

    totals, _ = jax.lax.scan(extend, usable[0][slots, slots], usable[1:-1])
    return jnp.max(totals + usable[-1][:, slots, slots])
