"""A closed loop, flown many times under new draws of its errors."""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax._src.core import trace_state_clean
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._core import Disturbance, concrete, program
from .._core.configuration import wide_batches
from .._core.programs import cores, prepare
from .._solve import AbstractSolution
from ..numerics import zeros_like_result
from ._draws import error_model

_AT_ONCE, _WIDE = 10, 256


class ClosedLoopRuns(eqx.Module):
    """How each run of a closed loop went, up to its end or until a window was left.

    **Attributes:**

    - `inside`: whether every craft stayed in its window. A run that failed did not.
    - `left_at`: when one was left, s, or NaN.
    - `cost`: in the solution's unit.
    - `max_error`, `rms_error`: of position along the RTN axes, m, shape (run, craft, 3).
    - `min_separation`: the least distance between two craft, the chief included, m.
    """

    inside: Bool[Array, " run"]
    left_at: Float[Array, " run"]
    cost: Float[Array, " run"]
    max_error: Float[Array, "run craft 3"]
    rms_error: Float[Array, "run craft 3"]
    min_separation: Float[Array, " run"]

    def percentiles(self, levels: Sequence[float] = (5, 50, 95)) -> dict[str, np.ndarray]:
        """Errors are by axis, for the worst craft. Not traceable.

        A run that left its window counts as the worst in cost and in error.
        """

        def at_levels(values: Array) -> np.ndarray:
            return np.percentile(values, levels, axis=0, method="nearest")

        inside = np.asarray(self.inside)
        return {
            "cost": at_levels(jnp.where(inside, self.cost, np.inf)),
            "max_error_m": at_levels(jnp.where(inside[:, None], self.max_error.max(1), np.inf)),
            "rms_error_m": at_levels(jnp.where(inside[:, None], self.rms_error.max(1), np.inf)),
            "min_separation_m": at_levels(jnp.nan_to_num(self.min_separation)),
        }


def fly_closed_loops(
    solution: AbstractSolution,
    deviations: Disturbance,
    modes: Disturbance | None,
    key: PRNGKeyArray,
    runs: int,
) -> ClosedLoopRuns:
    """A CPU takes one run at a time on each core, so that no run waits for another's plans."""
    known = concrete(solution, deviations, modes, key) and trace_state_clean()
    idle = concrete(deviations) and not any(map(np.any, jax.device_get(deviations)))
    given = solution, None if idle and modes is None else deviations, modes, key
    if not known or wide_batches():
        at_once = _WIDE if wide_batches() else None
        return jax.lax.map(functools.partial(_run, *given), jnp.arange(runs), batch_size=at_once)
    size = min(_AT_ONCE, -(-runs // cores()))
    fly = prepare(_in_turn, given, np.array([0, size]))

    def fly_from(first: int) -> ClosedLoopRuns:
        count = min(size, runs - first)
        return jax.tree.map(lambda x: np.asarray(x)[:count], fly(given, np.array([first, count])))

    with ThreadPoolExecutor(cores()) as pool:
        found = list(pool.map(fly_from, range(0, runs, size)))
    return jax.tree.map(lambda *leaves: jnp.asarray(np.concatenate(leaves)), *found)


@functools.partial(program, brief=lambda *_: False)
def _in_turn(given: tuple, span: Int[np.ndarray, "2"]) -> ClosedLoopRuns:
    """So many runs from a first. They share one call's memory, which is slow to map anew."""
    run = jax.jit(functools.partial(_run, *given))

    def add(index: Array, found: ClosedLoopRuns) -> ClosedLoopRuns:
        return jax.tree.map(lambda x, y: x.at[index].set(y), found, run(span[0] + index))

    blank = jax.tree.map(lambda x: jnp.stack([x] * _AT_ONCE), zeros_like_result(run, span[0]))
    return jax.lax.fori_loop(0, span[1], add, blank)


def _run(
    solution: AbstractSolution,
    deviations: Disturbance | None,
    modes: Disturbance | None,
    key: PRNGKeyArray,
    run: Int[Array, ""],
) -> ClosedLoopRuns:
    (own, other), lasting = jax.random.split(jax.random.fold_in(key, run)), None
    if deviations is not None:
        count, errors_of = error_model(deviations, modes)
        lasting = errors_of(jax.random.normal(other, (count,)))
    return ClosedLoopRuns(**solution._closed_loop()(own, lasting))
