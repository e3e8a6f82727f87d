"""Two loops that take a stepper through its stops: one for speed, and one for autodiff.

Reverse mode cannot pass a `while_loop`, and a loop that it can pass is slower. So a plain call
runs `fly`, and a derivative that has no adjoint of its own runs `fly_reversibly`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..numerics import select
from ._schedule import Stop
from ._stepper import COSTLY, DECISION, Clock, Status, Tile, when

_Carry = TypeVar("_Carry")


class Flight(NamedTuple):
    """What became of one tile."""

    states: Float[Array, "stop state craft"]
    reached: Int[Array, ""]  # how many stops have valid states
    clock: Clock
    last: Tile  # the states at the clock's time


class Course(NamedTuple):
    """What one tile has to fly."""

    stepper: Any  # an `AbstractIntegrator`; for `fly_reversibly`, an `AbstractStepper`
    start: Tile
    stops: Stop
    kicks: Float[Array, "impulse+1 state craft"]  # the last is zero
    status: Int[Array, ""]  # anything but success keeps the tile from starting


class Progress(NamedTuple):
    """How far one tile has come."""

    clock: Clock
    memory: Any
    reached: Int[Array, ""]


def fly(course: Course, max_steps: int) -> Flight:
    """Visit every stop, in nested loops that XLA compiles into one kernel."""

    def to_stop(progress: Progress, stop: Stop) -> tuple[Progress, Tile]:
        clock, memory, reached = progress
        clock, memory = course.stepper.advance(clock, memory, stop, max_steps)
        clock, memory, states = visit(course, clock, memory, stop, course.kicks[stop.impulse])
        return Progress(clock, memory, reached + (clock.status == Status.successful)), states

    (clock, memory, reached), states = lax.scan(to_stop, begin(course), course.stops)
    return Flight(states, reached, clock, course.stepper.latest(memory))


def fly_reversibly(course: Course, max_steps: int) -> Flight:
    """Visit every stop, in one flat loop whose memory grows as the root of `max_steps`."""
    count = course.stops.time.size

    def saving_turn(carry: tuple[Progress, Array]) -> tuple[Progress, Array]:
        before, saved = carry
        after, _, due, states = turn(course, before, max_steps)
        # Turns that visit nothing write to a spare row, which keeps `saved` out of the branches.
        row = jnp.where(due, before.reached, count)
        return after, lax.dynamic_update_index_in_dim(saved, states, row, 0)

    (clock, memory, reached), saved = _bounded_while(
        lambda carry: unfinished(course, carry[0]),
        saving_turn,
        (begin(course), jnp.zeros((count + 1, *course.start.shape))),
        max_steps + count,
    )
    return Flight(saved[:count], reached, clock, course.stepper.latest(memory))


def begin(course: Course) -> Progress:
    zero = jnp.zeros((), int)
    clock = Clock(jnp.zeros(()), jnp.zeros(()), zero, zero, course.status)
    return Progress(clock, course.stepper.allocate(course.start), zero)


def unfinished(course: Course, progress: Progress) -> Bool[Array, ""]:
    sound = progress.clock.status == Status.successful
    return sound & (progress.reached < course.stops.time.size)


def turn(
    course: Course, progress: Progress, max_steps: int
) -> tuple[Progress, Int[Array, ""], Bool[Array, ""], Tile]:
    """A stride, a visit, or nothing if the flight is over.

    Also says which stride was next, whether a stop was visited instead, and the states there.
    """
    stepper, (clock, memory, reached) = course.stepper, progress
    index = jnp.minimum(reached, course.stops.time.size - 1)
    stop = jax.tree.map(lambda column: column[index], course.stops)
    live, stepping = unfinished(course, progress), stepper.under_way(clock, memory, stop, max_steps)

    def stride(kind: int, carry: tuple[Clock, Any]) -> tuple[Clock, Any]:
        return stepper.stride(kind, *carry, stop)

    chosen = stepper.next_stride(clock, memory, stop, max_steps)
    carry = clock, memory
    for kind in range(stepper.strides):
        now = live & stepping & (chosen == kind)
        carry = when(now, functools.partial(stride, kind), carry)

    due = live & ~stepping
    clock, memory, states = when(
        due,
        lambda c: visit(course, c[0], c[1], stop, course.kicks[stop.impulse]),
        (*carry, jnp.zeros_like(course.start)),
    )
    reached += due & (clock.status == Status.successful)
    return Progress(clock, memory, reached), chosen, due, states


def visit(
    course: Course, clock: Clock, memory: Any, stop: Stop, kick: Tile
) -> tuple[Clock, Any, Tile]:
    """Read the states at a stop that the stepper is done with, and apply what happens there."""
    stepper = course.stepper
    arrived = stepper.arrived(clock, memory, stop)
    starved = (clock.status == Status.successful) & stop.wanted & ~arrived
    status = jnp.where(starved, Status.max_steps_reached, clock.status)

    states = stepper.read(clock, memory, jnp.where(arrived, stop.time, clock.t))
    kicked = states + stop.direction * kick
    t, fresh = select(stop.rewind, (jnp.zeros(()), course.start), (stop.time, kicked))
    restart = (status == Status.successful) & (stop.jump | stop.rewind)
    clock = clock._replace(t=jnp.where(restart, t, clock.t), status=status)
    return clock, stepper.restart(memory, fresh, restart), states


def _bounded_while(
    unfinished: Callable[[_Carry], Bool[Array, ""]],
    turn: Callable[[_Carry], _Carry],
    carry: _Carry,
    most: int,
) -> _Carry:
    """A `while_loop` of at most `most` turns. `turn` must leave a finished carry as it is.

    Reverse mode keeps the carry at the start of each stretch of about √`most` turns. It flies a
    stretch again to get the carry of each turn, and then goes back over the turns one by one.
    """
    width = math.ceil(most**0.25)

    def repeat(body: Callable[[_Carry], _Carry]) -> Callable[[_Carry], _Carry]:
        return lambda c: lax.scan(lambda c, _: (body(c), None), c, length=width)[0]

    def skipping(body: Callable[[_Carry], _Carry]) -> Callable[[_Carry], _Carry]:
        return lambda c: lax.cond(eqxi.unvmap_any(unfinished(c)), body, lambda c: c, c)

    def squared(body: Callable[[_Carry], _Carry]) -> Callable[[_Carry], _Carry]:
        # In two levels, so that the turns not needed are skipped many at a time.
        return repeat(skipping(repeat(body)))

    stretch = squared(jax.checkpoint(turn, prevent_cse=False, policy=_keeping(COSTLY, DECISION)))
    stretch = jax.checkpoint(skipping(stretch), prevent_cse=False, policy=_keeping(DECISION))
    return squared(stretch)(carry)


@functools.cache
def _keeping(*names: str) -> Callable[..., bool]:
    """JAX's `save_only_these_names`, which fails on primitives with a parameter called `prim`."""
    return lambda primitive, /, *_, **given: primitive.name == "name" and given["name"] in names
