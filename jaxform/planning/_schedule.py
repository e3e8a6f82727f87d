"""Commands that are linear between the rows of a table, and the rows that a smooth law needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

JUMP = 2e-7  # s: rows this close stand on either side of a jump.
_MOST_PARTS, _MOST_PASSES, _MOST_ROWS = 64, 12, 2**20


class Schedule(NamedTuple):
    """Each craft's commands at its own rising times, s. Between two rows a command is linear.

    A craft with fewer rows than another repeats its last.
    """

    times: Float[Array, "craft row"]
    commands: Float[Array, "craft row size"]

    @classmethod
    def idle(cls, craft: int, size: int) -> "Schedule":
        return cls(jnp.zeros((craft, 2)), jnp.zeros((craft, 2, size)))

    @classmethod
    def stepped(
        cls, edges: Float[Array, "craft arc+1"], levels: Float[Array, "craft arc size"]
    ) -> "Schedule":
        """Levels that hold from one edge to the next, with a row at both ends of each."""
        return cls(jnp.repeat(edges, 2, axis=1)[:, 1:-1], jnp.repeat(levels, 2, axis=1))

    @classmethod
    def of(cls, tables: Sequence[tuple[np.ndarray, np.ndarray]]) -> "Schedule":
        """From each craft's times and commands. Similar ones share a compilation."""
        rows = 2 ** max(len(times) - 1 for times, _ in tables).bit_length()

        def padded(values: np.ndarray) -> np.ndarray:
            return values[np.minimum(np.arange(rows), len(values) - 1)]

        return cls(*(jnp.asarray(np.stack([*map(padded, x)])) for x in zip(*tables, strict=True)))


def mean_preserving(
    times: Float[Any, " row"], values: Float[Any, "row size"], middles: Float[Any, "row-1 size"]
) -> Float[Any, "row size"]:
    """Rows whose straight lines have the integral of the curve through `values` and `middles`.

    A chord misses the mean of a curve f by h² f'' / 12, always to the same side, and a flight adds
    those errors up. By Simpson's rule that is 2/3 of the gap at the chord's middle. Each row moves
    by the mean of it over its two intervals, which leaves an error of the fourth order.
    """
    xp = np if isinstance(times, np.ndarray) else jnp
    spans = xp.diff(times)[:, None] + 1e-300
    lacking = 2 / 3 * (middles - (values[1:] + values[:-1]) / 2) * spans * (spans > 2 * JUMP)

    def either_side(x: Any) -> Any:
        return xp.pad(x, ((1, 0), (0, 0))) + xp.pad(x, ((0, 1), (0, 0)))

    return values + either_side(lacking) / either_side(spans)


def tabulate(
    law: Callable[[np.ndarray], np.ndarray],
    times: np.ndarray,
    tolerance: np.ndarray | float,
    weight: Callable[[np.ndarray], np.ndarray] = np.ones_like,
) -> tuple[np.ndarray, np.ndarray]:
    """Add rows until each chord is within `tolerance` of the law, and make them `mean_preserving`.

    `law` takes rising times to rows of commands, and `weight` those to how much each entry counts.
    `times` hold both sides of the law's jumps. Host only.
    """
    for _ in range(_MOST_PASSES):
        spans = np.diff(times)
        found = law(np.append(np.column_stack([times[:-1], times[:-1] + spans / 2]), times[-1]))
        rows, values, chords = times, found[::2], (found[:-1:2] + found[2::2]) / 2
        gaps = found[1::2] - chords
        excess = np.nan_to_num(np.max(np.abs(gaps * weight(found[1::2])) / tolerance, axis=1))
        parts = np.minimum(np.ceil(np.sqrt(excess)), spans // JUMP)
        places = np.append(0, np.cumsum(np.clip(parts, 1, _MOST_PARTS).astype(int)))
        if not len(spans) < places[-1] < _MOST_ROWS:
            break
        times = np.interp(np.arange(places[-1] + 1), places, times)
    # An entry that counts for nothing may jump, and is left as it is.
    return rows, mean_preserving(rows, values, chords + gaps * (weight(found[1::2]) != 0))
