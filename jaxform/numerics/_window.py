"""A global search along one variable, of which only some stretches are feasible.

A march over an even grid brackets each valley by its slopes, and each bracket is then narrowed.
Infeasible points lead to feasible stretches far narrower than the grid, through their load.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ._trees import select, zeros_like_result

_Payload = TypeVar("_Payload")
_MAX_REFINEMENTS = 40
_EDGE = 1e-8  # How far under 1 the load of the earliest feasible point may stay.


class Probe(NamedTuple):
    """What one point shows. It is feasible only where `load` is at most 1."""

    feasible: Bool[Array, ""]
    cost: Float[Array, ""]
    cost_slope: Float[Array, ""]
    load: Float[Array, ""]
    load_slope: Float[Array, ""]


class _Point(NamedTuple):
    x: Float[Array, ""]
    probe: Probe

    @property
    def slope(self) -> Float[Array, ""]:
        return jnp.where(self.probe.feasible, self.probe.cost_slope, self.probe.load_slope)


class _Search(NamedTuple):
    x: Float[Array, ""]
    node: Int[Array, ""]
    refinements: Int[Array, ""]
    at_node: _Point
    left: _Point
    right: _Point
    best: _Point
    payload: Any
    done: Bool[Array, ""]


def search_window(
    evaluate: Callable[[Float[Array, ""]], tuple[Probe, _Payload]],
    window: Float[Array, "2"],
    intervals: Int[Array, ""],
    earliest: Bool[Array, ""],
) -> tuple[Float[Array, ""], _Payload]:
    """The feasible point of least cost, or else the point of least load, and its payload.

    With `earliest` the cost is the variable itself, and the search ends at the first feasible
    point. With no `intervals` it evaluates the window's start alone.
    """
    evaluate = jax.jit(evaluate)  # Traced once, for its shapes and for the loop.

    def advance(search: _Search) -> _Search:
        probe, payload = evaluate(search.x)
        new = _Point(search.x, probe)
        marching = search.refinements == 0
        first = marching & (search.node == 0)
        best, payload = select(
            first | _beats(probe, search.best.probe), (new, payload), (search.best, search.payload)
        )

        past_edge = earliest & search.right.probe.feasible & ~probe.feasible
        narrowed = select((new.slope > 0) & ~past_edge, (search.left, new), (new, search.right))
        left, right = select(marching, (search.at_node, new), narrowed)
        valley = ((left.slope < 0) & (right.slope > 0)) | (earliest & right.probe.feasible)
        refine = valley & ~first & ~_settled(left, right, earliest)
        refine &= search.refinements < _MAX_REFINEMENTS

        node = jnp.where(refine, search.node, search.node + 1)
        on_grid = window[1] - (window[1] - window[0]) * (1 - node / jnp.maximum(intervals, 1))
        inside = _propose(left, right, earliest, search.refinements)
        return _Search(
            x=jnp.where(refine, inside, on_grid),
            node=node,
            refinements=jnp.where(refine, search.refinements + 1, 0),
            at_node=select(marching, new, search.at_node),
            left=left,
            right=right,
            best=best,
            payload=payload,
            done=~refine & ((node > intervals) | (earliest & best.probe.feasible)),
        )

    probe, payload = zeros_like_result(evaluate, window[0])
    blank, zero = _Point(window[0], probe), jnp.array(0)
    start = _Search(window[0], zero, zero, blank, blank, blank, blank, payload, jnp.array(False))
    last = jax.lax.while_loop(lambda search: ~search.done, advance, start)
    return last.best.x, last.payload


def _beats(new: Probe, old: Probe) -> Bool[Array, ""]:
    lighter = (new.load < old.load) | jnp.isnan(old.load)
    return jnp.where(new.feasible, ~old.feasible | (new.cost < old.cost), ~old.feasible & lighter)


def _settled(left: _Point, right: _Point, earliest: Array) -> Bool[Array, ""]:
    """Whether a bracket has nothing more to give."""
    a, b, width = left.probe, right.probe, right.x - left.x
    lighter = select(a.load < b.load, a, b)
    room = jnp.abs(lighter.load_slope) * width
    out_of_reach = (
        ~a.feasible & ~b.feasible & (room < jnp.minimum(lighter.load / 300, lighter.load - 1))
    )
    at_edge = b.feasible & (b.load > 1 - _EDGE)
    gentlest = jnp.minimum(-a.cost_slope, b.cost_slope)
    at_bottom = a.feasible & b.feasible & (gentlest * width < 1e-8 * jnp.abs(a.cost))
    tiny = width < 1e-10 * jnp.abs(right.x)
    return tiny | out_of_reach | jnp.where(earliest, at_edge, at_bottom)


def _propose(left: _Point, right: _Point, earliest: Array, count: Array) -> Float[Array, ""]:
    """The next point inside a bracket."""
    a, b, width = left.probe, right.probe, right.x - left.x

    # The bottom of the cubic that has both ends' costs and slopes.
    bend = a.cost_slope + b.cost_slope - 3 * (b.cost - a.cost) / width
    spread = jnp.sqrt(bend**2 - a.cost_slope * b.cost_slope)
    bottom = right.x - width * (b.cost_slope + spread - bend) / (
        b.cost_slope - a.cost_slope + 2 * spread
    )

    # Newton's step on the load: to the very edge of the feasible stretch, or well into it.
    nearer_right = (b.load_slope < 0) & (1 - b.load < a.load - 1)
    origin = select(jnp.where(earliest, nearer_right, a.feasible), right, left)
    aim = jnp.where(earliest, 1 - _EDGE / 2, 0.8)
    inward = origin.x + (aim - origin.probe.load) / origin.probe.load_slope

    # Where the load's two tangents cross, but far enough from either end to shrink the bracket.
    crossing = ((b.load - a.load) / width - b.load_slope) / (a.load_slope - b.load_slope)
    x = jnp.where(a.feasible | b.feasible, inward, left.x + width * jnp.clip(crossing, 0.03, 0.97))
    x = jnp.where(a.feasible & b.feasible, bottom, x)
    stalling = (count > 10) & (count % 2 == 1)
    return jnp.where((left.x < x) & (x < right.x) & ~stalling, x, left.x + width / 2)
