"""Better times for a chosen sequence, by gradient on the linear arcs."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...numerics import parabola, select
from ...numerics._descent import descend
from ...propagation._march import march
from ._legs import Legs, impulses_of, slots_about
from ._problem import SlotSequenceProblem

_STEPS, _STARTS, _EVALUATIONS = 128, 12, 120
# The best start goes on along a flat valley. The cost's derivative holds only at the valley's end.
_FINAL_EVALUATIONS = 1000


def _nearby(problem: SlotSequenceProblem, state: Array, reach: Array) -> Float[Array, "node 6 7"]:
    """The reference's state, and its transition matrix, on an even grid within ± `reach`."""
    dynamics = problem._dynamics()

    def rates(t: Array, columns: Array, _: Array) -> Array:
        rate, linear = jax.linearize(lambda y: dynamics(t, y), columns[:, 0])
        return jnp.column_stack([rate, jax.vmap(linear, 1, 1)(columns[:, 1:])])

    def one_way(end: Array) -> Array:
        return march(rates, jnp.linspace(0, end, _STEPS + 1), jnp.column_stack([state, jnp.eye(6)]))

    back, forth = jax.vmap(one_way)(jnp.array([-1, 1]) * reach)
    return jnp.concatenate([back[:0:-1], forth])


def better_shares(
    problem: SlotSequenceProblem, legs: Legs, sequence: Int[Array, "time craft"], shares: Array
) -> Float[Array, " time"]:
    """Each time's shift as a share of its window. `legs` are those at the present `shares`."""
    assert problem.time_window is not None
    tables = jax.vmap(_nearby, (None, 0, 0))(problem, legs.references, 2 * problem.time_window)
    rows, count = np.arange(len(shares)), sequence.shape[1]
    own = jnp.tile(jnp.arange(count), (len(shares), 1))

    def cost(angles: Array) -> Array:
        place = _STEPS * (1 + (jnp.sin(angles) - shares) / 2)
        node = jnp.clip(jnp.round(place).astype(int), 1, 2 * _STEPS - 1)
        around = jnp.stack([tables[rows, node + k] for k in (-1, 0, 1)])
        columns = parabola(around, (place - node)[:, None, None])
        shifts = columns[:, :, 1:]
        flow = shifts[1:] @ legs.transitions @ jnp.linalg.inv(shifts[:-1])
        offsets, rest = slots_about(problem, columns[:, :, 0])
        places = offsets[rows[:, None], sequence].mT
        leaving = jnp.linalg.solve(flow[:, :3, 3:], places[1:] - flow[:, :3, :3] @ places[:-1])
        arriving = flow[:, 3:, :3] @ places[:-1] + flow[:, 3:, 3:] @ leaving
        # Each craft's own arcs stand on the diagonal of a table of all arcs.
        departures, arrivals = (
            jnp.repeat(v.mT[:, :, None], count, axis=2) for v in (leaving, arriving)
        )
        rest = jnp.stack([rest[0, sequence[0]], rest[1, sequence[-1]]])
        moved = legs._replace(departures=departures, arrivals=arrivals, rest=rest)
        each = jnp.sqrt(jnp.sum(impulses_of(moved, own) ** 2, axis=-1) + 1e-14).sum(axis=0)
        return jnp.log(jnp.max(each) if problem.objective == "hungriest" else jnp.sum(each))

    # One loop for all the descents, so that only one is compiled.
    def from_start(best: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        final = k == _STARTS
        start = jnp.where(final, best[1], starts[k % _STARTS])
        angles = descend(cost, start, jnp.where(final, _FINAL_EVALUATIONS, _EVALUATIONS))
        found = cost(angles), angles
        return select(found[0] < best[0], found, best), None

    others = np.random.default_rng(0).uniform(-1.4, 1.4, (_STARTS - 1, len(shares)))
    starts = jnp.vstack([jnp.arcsin(0.999 * shares), others])
    unknown = jnp.array(np.inf, float), starts[0]
    return jnp.sin(jax.lax.scan(from_start, unknown, jnp.arange(_STARTS + 1))[0][1])
