"""Reverse mode of a flight, by going back over its steps one at a time.

Autodiff of the whole loop would keep a copy of every table that the force reads for each turn.
Here it sees one step at a time, and only the steps that passed.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..numerics._pullback import push_forward
from ._diffeqsolve import Diffeqsolve, fly_in_mode
from ._driver import Course, Flight, Progress, begin, fly, fly_reversibly, turn, unfinished, visit
from ._stepper import when

_IDLE, _VISIT = -2, -1  # The moves from zero on are the stepper's strides.


@eqx.filter_custom_jvp
def fly_with_adjoint(course: Course, *, max_steps: int) -> Flight:
    """`fly`, with derivatives of its states. The stepper must hold no closure over arrays."""
    return fly(course, max_steps)


@fly_with_adjoint.def_jvp
def _fly_jvp(primals: tuple[Course], tangents: tuple[Course], *, max_steps: int) -> tuple:
    flight = fly_with_adjoint(*primals, max_steps=max_steps)
    quick, plain, pull_back = _derivative_rules(primals[0], max_steps)
    change = push_forward(quick, plain, pull_back, *primals, *tangents, like=flight.states)
    return flight, jax.tree.map(lambda _: None, flight)._replace(states=change)


def _derivative_rules(course: Course, max_steps: int) -> tuple[Callable, Callable, Callable]:
    """The flight for forward mode, the flight for any derivative, and the pull-back."""
    if not isinstance(course.stepper, Diffeqsolve):
        return (
            lambda course: fly(course, max_steps).states,
            lambda course: fly_reversibly(course, max_steps).states,
            functools.partial(_pull_back, max_steps=max_steps),
        )

    def pull_back(varied: Course, held: Course, weights: Array) -> Course:
        _, pull = jax.vjp(lambda x: fly_in_mode(eqx.combine(x, held), max_steps, "reverse"), varied)
        return pull(weights)[0]

    return (
        lambda course: fly_in_mode(course, max_steps, "forward"),
        lambda course: fly_in_mode(course, max_steps, "both"),
        pull_back,
    )


class _Entry(NamedTuple):
    """One turn on the tape."""

    before: Progress
    move: Int[Array, ""]


class _Slopes(NamedTuple):
    """Cotangents. Both have `None` at the leaves that no varied input reaches."""

    progress: Progress
    course: Course


def _pull_back(
    varied: Course, held: Course, weights: Float[Array, "stop state craft"], max_steps: int
) -> Course:
    """The cotangent of the `varied` leaves, from `weights` on the states at the stops.

    The way out keeps the start of each stretch of √`max_steps` turns. The way back tapes a stretch
    again and then retraces it. One loop goes both ways, so that both round alike and join.
    """
    course = eqx.combine(varied, held)
    length = math.ceil(math.sqrt(max_steps + len(weights)))
    first = begin(course)
    timed = bool(jax.tree.leaves(varied.stops))
    # Unless the stops move, no time does, and the method's weights need no derivative.
    moving = jax.tree.map(lambda x: eqx.is_inexact_array(x) and (timed or x.ndim > 1), first)

    def stretch(carry: tuple) -> tuple:
        index, outward, starts, tape, slopes = carry
        end, tape, used = _record(course, _row(starts, index), tape, max_steps)
        outward &= eqxi.unvmap_any(unfinished(course, end))

        def retrace(done: Array, slopes: _Slopes) -> _Slopes:
            return _retrace(course, weights, _row(tape, used - 1 - done), slopes)

        slopes = lax.fori_loop(0, jnp.where(outward, 0, used), retrace, slopes)
        starts = _with_row(starts, index + 1, end)
        return index + jnp.where(outward, 1, -1), outward, starts, tape, slopes

    def rows(tree: PyTree, count: int) -> PyTree:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), tree)

    zero = jnp.zeros((), int)
    slopes = jax.tree.map(jnp.zeros_like, _Slopes(eqx.filter(first, moving), varied))
    carry = (
        zero,
        jnp.array(True),
        rows(first, length + 2),
        rows(_Entry(first, zero), length),
        slopes,
    )
    *_, slopes = lax.while_loop(lambda carry: carry[0] >= 0, stretch, carry)

    _, pull = jax.vjp(lambda x: eqx.filter(begin(eqx.combine(x, held)), moving), varied)
    return jax.tree.map(jnp.add, slopes.course, *pull(slopes.progress))


def _record(
    course: Course, progress: Progress, tape: _Entry, max_steps: int
) -> tuple[Progress, _Entry, Int[Array, ""]]:
    """Fly until the tape is full or the flight over. Also say how many turns that took."""

    def going(carry: tuple[Progress, _Entry, Array]) -> Bool[Array, ""]:
        return eqxi.unvmap_any(unfinished(course, carry[0])) & (carry[2] < len(tape.move))

    def taped_turn(carry: tuple[Progress, _Entry, Array]) -> tuple[Progress, _Entry, Array]:
        before, tape, used = carry
        after, stride, due, _ = turn(course, before, max_steps)
        passed = after.clock.accepted > before.clock.accepted
        move = jnp.select([due, passed], [_VISIT, stride], _IDLE)
        return after, _with_row(tape, used, _Entry(before, move)), used + 1

    return lax.while_loop(going, taped_turn, (progress, tape, jnp.zeros((), int)))


def _retrace(course: Course, weights: Array, entry: _Entry, slopes: _Slopes) -> _Slopes:
    """Take the cotangents from after a turn to before it."""
    index = jnp.minimum(entry.before.reached, len(weights) - 1)
    impulse = course.stops.impulse[index]

    def here(whole: Course) -> Course:
        return whole._replace(stops=_row(whole.stops, index), kicks=_row(whole.kicks, impulse))

    def make(move: int, progress: Progress, course: Course) -> tuple[Progress, Array]:
        clock, memory, reached = progress
        if move == _VISIT:
            clock, memory, states = visit(course, clock, memory, course.stops, course.kicks)
            return Progress(clock, memory, reached), jnp.sum(weights[index] * states)
        clock, memory = course.stepper.repeat(move, clock, memory, course.stops)
        return Progress(clock, memory, reached), jnp.zeros(())

    def undo(move: int, later: _Slopes) -> _Slopes:
        point = _Slopes(entry.before, here(course))
        reached = jax.tree.map(lambda _, slope: slope is not None, point, later)
        free, fixed = eqx.partition(point, reached)

        def made(free: _Slopes) -> tuple[_Slopes, Array]:
            after, score = make(move, *eqx.combine(free, fixed))
            return _Slopes(eqx.filter(after, reached.progress), free.course), score

        return jax.vjp(made, free)[1]((later, jnp.ones(())))[0]

    whole = slopes.course
    local = slopes._replace(course=here(whole))
    for move in range(_VISIT, course.stepper.strides):
        local = when(entry.move == move, functools.partial(undo, move), local)
    stops = _with_row(whole.stops, index, local.course.stops)
    kicks = _with_row(whole.kicks, impulse, local.course.kicks)
    return local._replace(course=local.course._replace(stops=stops, kicks=kicks))


def _row(tree: PyTree, index: Int[Array, ""]) -> Any:
    take = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda rows: take(rows, index), tree)


def _with_row(tree: PyTree, index: Int[Array, ""], row: PyTree) -> Any:
    put = functools.partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    return jax.tree.map(lambda rows, new: put(rows, new, index), tree, row)
