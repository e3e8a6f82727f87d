"""The best sequence, by whichever method suits the size."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..._core import RESULTS, InputError, as_floats, concrete, program, require
from ...numerics import without_derivative
from . import dynamic, enumeration
from .moves import Costs, Moves, Separations, barred, closest, permutations, sequence_of, spent

MAX_ENUMERATED, MAX_TABLED_CRAFT = 10**10, 7
METHODS = ("auto", "enumeration", "dynamic", "integer")


class SlotChoice(NamedTuple):
    """What `best_sequence` found.

    **Attributes:**

    - `result`: `infeasible` if no sequence is allowed, and `not_converged` if time ran out.
    - `sequence`: each craft's slot at each time. Craft k starts in slot k.
    - `cost`, `cost_per_craft`: NaN if no sequence was found.
    - `worst_cost`: over all sequences, whatever their separation.
    - `gap`, `worst_gap`: how far the true best and worst may lie beyond those; zero if proven.
    """

    result: RESULTS
    sequence: Int[Array, "time craft"]
    cost: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    worst_cost: Float[Array, ""]
    gap: Float[Array, ""]
    worst_gap: Float[Array, ""]


def count_sequences(craft: int, legs: int) -> int:
    return math.factorial(craft) ** legs


def choose_method(method: str, objective: str, craft: int, legs: int) -> str:
    """The method to use. One that cannot finish is refused."""
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    if objective not in ("total", "hungriest"):
        raise InputError(f'objective must be "total" or "hungriest", not {objective!r}.')
    tabled = craft <= MAX_TABLED_CRAFT
    countable = tabled and count_sequences(craft, legs) <= MAX_ENUMERATED
    if method == "auto" and objective == "total":
        return "dynamic" if tabled else "integer"
    if method == "auto":
        return "enumeration" if countable else "integer"
    if method == "enumeration" and not countable:
        raise InputError(
            f"An enumeration of {craft} craft over {legs} legs has about 1e"
            f"{legs * math.log10(math.factorial(craft)):.0f} sequences. The limits are "
            f'{MAX_TABLED_CRAFT} craft and {MAX_ENUMERATED:.0e} sequences. Use method "auto".'
        )
    if method == "dynamic" and not (tabled and objective == "total"):
        raise InputError(
            f"The dynamic programme finds the least total for up to {MAX_TABLED_CRAFT} craft. "
            'Use method "auto".'
        )
    return method


def best_sequence(
    costs: ArrayLike,
    *,
    objective: str = "total",
    separations: ArrayLike | None = None,
    min_separation: ArrayLike = 0.0,
    method: str = "auto",
    time_limit: ArrayLike = 600.0,
) -> SlotChoice:
    """Give each craft a slot at each time. Works under `jit`, `vmap` and `grad`.

    The integer programme, which takes over above 7 craft, runs on the host through a callback.

    **Arguments:**

    - `costs`: at least zero, shape (time, before, slot, after): what a craft spends in a slot,
        given its slots before and after. At the first time `before` is `slot`, and at the last
        `after` is. An infinite cost forbids that way. See `impulse_costs`.
    - `objective`: the `"total"` over all craft, or what the `"hungriest"` one spends.
    - `separations`: between each two arcs of a leg, shape (leg, from, to, from, to).
    - `min_separation`: the least of those that is allowed.
    - `method`: `"enumeration"`, `"dynamic"`, `"integer"`, or `"auto"` for the quickest.
    - `time_limit`: for each integer programme, s.
    """
    costs, separations = _checked(costs, separations)
    method = choose_method(method, objective, costs.shape[1], len(costs) - 1)
    limits = as_floats(min_separation), as_floats(time_limit)
    return _choose(costs, separations, *limits, objective == "hungriest", method)


def widest_separation(separations: ArrayLike, *, time_limit: ArrayLike = 600.0) -> Float[Array, ""]:
    """The most that the least of the `separations` of a sequence can be.

    Above 7 craft it runs on the host, has a derivative of NaN, and gives NaN after `time_limit`
    seconds.
    """
    separations = as_floats(separations)
    if separations.shape[1] <= MAX_TABLED_CRAFT:
        return jnp.min(
            jnp.max(
                jnp.nan_to_num(closest(separations, permutations(separations.shape[1]))), axis=1
            )
        )

    def on_host(separations: Any, seconds: Any) -> Any:
        from . import integer

        return np.float64(integer.widest(np.asarray(separations), float(seconds)))

    scalar, seconds = jax.ShapeDtypeStruct((), float), jax.lax.stop_gradient(as_floats(time_limit))
    fixed = jax.lax.stop_gradient(separations)
    widest = jax.pure_callback(on_host, scalar, fixed, seconds, vmap_method="sequential")
    return without_derivative(widest, separations)


def sequence_histogram(
    costs: ArrayLike,
    edges: ArrayLike,
    *,
    objective: str = "total",
    separations: ArrayLike | None = None,
    min_separation: ArrayLike = 0.0,
) -> Int[Array, " bin"]:
    """How many allowed sequences cost from each of the rising `edges` up to the next.

    The other arguments are those of `best_sequence`.
    """
    costs, separations = _checked(costs, separations)
    choose_method("enumeration", objective, costs.shape[1], len(costs) - 1)
    limit = as_floats(min_separation)
    return _histogram(costs, separations, limit, objective == "hungriest", as_floats(edges))


def _checked(costs: ArrayLike, separations: ArrayLike | None) -> tuple[Costs, Separations | None]:
    costs = as_floats(costs)
    if costs.ndim != 4 or len(costs) < 2 or len(set(costs.shape[1:])) != 1:
        raise InputError(f"costs must have shape (time, slot, slot, slot), not {costs.shape}.")
    if concrete(costs) and not np.all(np.asarray(costs) >= 0):
        raise InputError("costs must be at least zero. Use infinity, not NaN, to forbid a way.")
    if separations is None:
        return costs, None
    separations = as_floats(separations)
    require("separations", jnp.isnan(separations), shape=(len(costs) - 1, *[costs.shape[1]] * 4))
    return costs, jax.lax.stop_gradient(separations)


@program
def _histogram(
    costs: Costs, separations: Separations | None, limit: Array, hungriest: bool, edges: Array
) -> Array:
    closed = barred(separations, limit, len(costs) - 1, costs.shape[1])
    return enumeration.histogram(costs, closed, hungriest, edges)


def _cheapest(
    costs: Costs,
    separations: Separations | None,
    limit: Array,
    seconds: Array,
    hungriest: bool,
    method: str,
) -> tuple[Moves, Float[Array, ""]]:
    """The moves, and the gap as `integer.cheapest` gives it."""
    costs, limit, seconds = jax.lax.stop_gradient((costs, limit, seconds))
    legs, count = len(costs) - 1, costs.shape[1]
    if method == "integer":

        def on_host(costs: Any, clashes: Any, seconds: Any) -> Any:
            from . import integer

            clashes = None if clashes is None else np.asarray(clashes)
            moves, gap = integer.cheapest(np.asarray(costs), clashes, hungriest, float(seconds))
            return moves, np.float64(gap)

        shapes = jax.ShapeDtypeStruct((legs, count), int), jax.ShapeDtypeStruct((), float)
        clashes = None if separations is None else ~(separations >= limit)
        return jax.pure_callback(on_host, shapes, costs, clashes, seconds, vmap_method="sequential")

    closed = barred(separations, limit, legs, count)
    by_enumeration = functools.partial(enumeration.cheapest, hungriest=hungriest)
    moves = (dynamic.cheapest if method == "dynamic" else by_enumeration)(costs, closed)
    chosen = jnp.all(moves[:, None] == permutations(count)[None], axis=-1)
    allowed = ~jnp.any(chosen & closed) & jnp.isfinite(spent(costs, sequence_of(moves))).all()
    return moves, jnp.where(allowed, 0.0, jnp.nan)


@program
def _choose(
    costs: Costs,
    separations: Separations | None,
    limit: Array,
    seconds: Array,
    hungriest: bool,
    method: str,
) -> SlotChoice:
    moves, gap = _cheapest(costs, separations, limit, seconds, hungriest, method)
    sequence = sequence_of(moves)
    each = jnp.where(jnp.isfinite(gap), spent(costs, sequence).sum(axis=0), jnp.nan)
    if hungriest:
        cost, worst, worst_gap = jnp.max(each), dynamic.dearest_path(costs), jnp.zeros(())
    else:
        gains = jnp.where(jnp.isfinite(costs), -costs, jnp.inf)
        other = "integer" if method == "integer" else "dynamic"
        moves, worst_gap = _cheapest(gains, None, limit, seconds, False, other)
        worst = jnp.where(jnp.isfinite(worst_gap), spent(costs, sequence_of(moves)).sum(), jnp.nan)
        cost = jnp.sum(each)
    failure = RESULTS.where(jnp.isnan(gap), RESULTS.infeasible, RESULTS.not_converged)
    result = RESULTS.where(gap == 0, RESULTS.successful, failure)
    if method == "integer":
        gap, worst_gap = without_derivative((gap, worst_gap), costs)
    return SlotChoice(result, sequence, cost, each, worst, gap, worst_gap)
