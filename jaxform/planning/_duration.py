"""The best final time in a window, where each try is a whole plan."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..numerics import select, zeros_like_result

Scalar = Float[Array, ""]

_GOLDEN = 0.381966


class Try(NamedTuple):
    """One duration's outcome.

    **Attributes:**

    - `merit`: lowest is best. Every feasible duration beats every other.
    - `safe`: whether the plan keeps the limits, which the first sweep does not impose.
    - `floor`: what this try shows about the optimum without limits.
    """

    merit: Scalar
    safe: Bool[Array, ""]
    floor: Scalar
    plan: Any


class Sweep(NamedTuple):
    """An even grid with so many `intervals`, and then golden sections about its best point."""

    intervals: Int[Array, ""]
    sections: Int[Array, ""]


class _Search(NamedTuple):
    limited: Bool[Array, ""]
    step: Int[Array, ""]
    first: Scalar
    bracket: Float[Array, "3"]  # The best duration is the middle one.
    best: Try
    floors: Float[Array, "2"]
    done: Bool[Array, ""]


def best_duration(
    evaluate: Callable[[Scalar, Bool[Array, ""]], Try],
    window: Float[Array, "2"],
    free: Sweep,
    limited: Sweep,
    earliest: Bool[Array, ""],
    feasible: float,
) -> tuple[Try, Float[Array, "2"]]:
    """The best try, and the least and the greatest floor of all that did not impose the limits.

    Limits make a try far slower. So they are imposed only if the best plan without them breaks one,
    in a second, coarser sweep from that duration on. With `earliest`, a grid ends at its first
    merit under `feasible`.
    """
    evaluate = jax.jit(evaluate)  # Traced once, for its shapes and for the loop.

    def advance(now: _Search) -> _Search:
        sweep, (low, middle, high) = select(now.limited, limited, free), now.bracket
        spacing = (window[1] - now.first) / jnp.maximum(sweep.intervals, 1)
        on_grid = now.step <= sweep.intervals
        node = jnp.where(
            now.step == 0, now.first, window[1] - (sweep.intervals - now.step) * spacing
        )
        wider = jnp.where(high - middle > middle - low, high, low)
        duration = jnp.where(on_grid, node, middle + _GOLDEN * (wider - middle))
        found = evaluate(duration, now.limited)

        better = (now.step == 0) | (found.merit < now.best.merit)
        around = jnp.clip(duration + spacing * jnp.arange(-1, 2), now.first, window[1])
        four = jnp.sort(jnp.append(now.bracket, duration))
        narrowed = jnp.where(better == (duration > middle), four[1:], four[:3])
        bracket = jnp.where(on_grid, jnp.where(better, around, now.bracket), narrowed)
        best = select(better, found, now.best)
        floors = jnp.stack(
            [jnp.fmin(now.floors[0], found.floor), jnp.fmax(now.floors[1], found.floor)]
        )

        arrived = on_grid & earliest & (found.merit < feasible)
        step = jnp.where(arrived, sweep.intervals, now.step) + 1
        swept = (step > sweep.intervals + sweep.sections) | (arrived & (now.step == 0))
        swept |= window[1] <= now.first
        again = swept & ~now.limited & ~best.safe
        return _Search(
            limited=now.limited | again,
            step=jnp.where(again, 0, step),
            first=jnp.where(again, bracket[1], now.first),
            bracket=bracket,
            best=best,
            floors=jnp.where(now.limited, now.floors, floors),
            done=swept & ~again,
        )

    no, blank = jnp.array(False), zeros_like_result(evaluate, window[0], jnp.array(False))
    start = _Search(
        no, jnp.zeros((), int), window[0], jnp.zeros(3), blank, jnp.full(2, jnp.nan, float), no
    )
    last = jax.lax.while_loop(lambda now: ~now.done, advance, start)
    return last.best, last.floors
