"""A sequence as one move for each leg: the permutation that takes each slot to the next."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._core import InputError, as_floats

Costs = Float[Array, "time before slot after"]
Separations = Float[Array, "leg slot after slot after"]
Moves = Int[Array, "leg slot"]


def impulse_costs(departures: ArrayLike, arrivals: ArrayLike, rest: ArrayLike = 0.0) -> Costs:
    """The costs for `best_sequence` when each craft makes one impulse at each time.

    **Arguments:**

    - `departures`, `arrivals`: each arc's velocity at its ends, shape (leg, from, to, 3). An arc
        that holds NaN is never chosen.
    - `rest`: the velocity in each slot before the first impulse and after the last, shape
        (2, slot, 3).
    """
    departures, arrivals = as_floats(departures), as_floats(arrivals)
    if departures.ndim != 4 or departures.shape != arrivals.shape:
        raise InputError(
            "departures and arrivals must both have shape (leg, slot, slot, 3), not "
            f"{departures.shape} and {arrivals.shape}."
        )
    _, count, _, size = departures.shape
    first, last = jnp.broadcast_to(as_floats(rest), (2, count, size))
    before = jnp.concatenate([jnp.broadcast_to(first, (1, count, count, size)), arrivals])
    after = jnp.concatenate([departures, jnp.broadcast_to(last[:, None], (1, count, count, size))])
    changes = after[:, None] - before[:, :, :, None]
    known = jnp.isfinite(changes).all(axis=-1)
    squares = jnp.sum(jnp.where(known[..., None], changes, 0) ** 2, axis=-1)
    lengths = jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)
    return jnp.where(known, lengths, jnp.inf)


@functools.cache
def permutations(count: int) -> Int[np.ndarray, "move slot"]:
    return np.array(list(itertools.permutations(range(count))))


def sequence_of(moves: Moves) -> Int[Array, "time craft"]:
    """Each craft's slot at each time. Craft k starts in slot k."""
    first = jnp.arange(moves.shape[1])
    _, later = jax.lax.scan(lambda slots, move: (move[slots],) * 2, first, moves.astype(int))
    return jnp.vstack([first, later])


def spent(costs: Costs, sequence: Int[Array, "time craft"]) -> Float[Array, "time craft"]:
    padded = jnp.pad(sequence, ((1, 1), (0, 0)), "edge")
    return costs[np.arange(len(costs))[:, None], padded[:-2], sequence, padded[2:]]


def closest(
    separations: Separations, moves: Int[np.ndarray, "move slot"]
) -> Float[Array, "leg move"]:
    """The least separation under each move, were it made on each leg."""
    first, second = np.triu_indices(moves.shape[1], 1)
    pairs = separations[:, first[None], moves[:, first], second[None], moves[:, second]]
    return jnp.min(pairs, axis=-1, initial=jnp.inf)


def barred(
    separations: Separations | None, least: Array, legs: int, count: int
) -> Bool[Array, "leg move"]:
    if separations is None:
        return jnp.zeros((legs, len(permutations(count))), bool)
    return ~(closest(separations, permutations(count)) >= least)
