"""What the driver asks of an integration method.

A stepper moves a tile of craft, laid out as (state, craft), with one clock and one step length.
"""

import abc
import enum
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import equinox as eqx
import equinox.internal as eqxi
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Float, Int

from ..numerics import select
from ._schedule import Stop

EPSILON = float(np.finfo(np.float64).eps)
# The time of a stop at the ground is bracketed this closely, in seconds.
_GROUND_STEP = 1e-4
# Reverse mode keeps the values that bear these names, where it computes all others again.
COSTLY, DECISION = "jaxform_costly", "jaxform_decision"
# The factors by which a step may change: from 1/5 to 5, and closest together around 1.
_RUNGS = np.arange(-63, 64) / 63
_FACTORS = 5.0 ** (_RUNGS * np.abs(_RUNGS))

Tile = Float[Array, "state craft"]
Vectors = Float[Array, "3 craft"]
Scalar = Float[Array, ""]
_Memory = TypeVar("_Memory")
_Tree = TypeVar("_Tree")


class Status(enum.IntEnum):
    """Why a flight ended. The names are those of `RESULTS`."""

    successful = 0
    invalid_input = 1
    max_steps_reached = 2
    accuracy_not_met = 3
    nonfinite = 4
    hit_ground = 5


class Clock(NamedTuple):
    """The progress of a tile."""

    t: Scalar
    step: Scalar  # the length of the next attempt, without sign
    accepted: Int[Array, ""]
    rejected: Int[Array, ""]
    status: Int[Array, ""]


class AbstractIntegrator(eqx.Module, Generic[_Memory]):
    """An integration method, bound to the dynamics of one tile. `_Memory` is its own state."""

    @abc.abstractmethod
    def allocate(self, states: Tile) -> _Memory:
        """The memory at the epoch."""

    @abc.abstractmethod
    def restart(self, memory: _Memory, states: Tile, now: Bool[Array, ""]) -> _Memory:
        """If `now`, forget the past and go on from `states`."""

    @abc.abstractmethod
    def arrived(self, clock: Clock, memory: _Memory, stop: Stop) -> Bool[Array, ""]:
        """Whether the states at `stop` can be read."""

    @abc.abstractmethod
    def read(self, clock: Clock, memory: _Memory, t: Scalar) -> Tile:
        """The states at a time `t` at which the stepper has arrived."""

    @abc.abstractmethod
    def latest(self, memory: _Memory) -> Tile:
        """The states at the clock's time, good enough to say which craft ended the flight."""

    @abc.abstractmethod
    def advance(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> tuple[Clock, _Memory]:
        """Step for as long as `under_way` holds, as fast as can be; not for reverse mode."""

    def under_way(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> Bool[Array, ""]:
        """Whether `stop` needs another step, and may have it."""
        allowed = (clock.status == Status.successful) & (
            clock.accepted + clock.rejected < max_steps
        )
        return allowed & stop.wanted & ~self.arrived(clock, memory, stop)


class AbstractStepper(AbstractIntegrator[_Memory]):
    """An integrator whose steps the driver can take one by one, for reverse mode."""

    strides: ClassVar[int] = 1  # how many kinds of `stride` it has

    @abc.abstractmethod
    def attempt(self, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Clock, _Memory]:
        """Try one step towards `stop`, and choose the length of the next."""

    def next_stride(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> Int[Array, ""]:
        """Which of its `strides` comes next."""
        return jnp.zeros((), int)

    def stride(self, kind: int, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Clock, _Memory]:
        """Make an attempt, or a fixed number of steps; fit for reverse mode."""
        return self.attempt(clock, memory, stop)

    def repeat(self, kind: int, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Clock, _Memory]:
        """The time and the memory after a `stride` that is known to pass."""
        return self.stride(kind, clock, memory, stop)


def when(condition: Bool[Array, ""], change: Callable[[_Tree], _Tree], carry: _Tree) -> _Tree:
    """`change(carry)` if `condition`. Under `vmap` it is skipped when no member needs it."""
    return lax.cond(
        eqxi.unvmap_any(condition),
        lambda c: select(condition, change(c), c),
        lambda c: c,
        carry,
    )


def decide(accept: Bool[Array, ""], factor: Scalar) -> tuple[Bool[Array, ""], Scalar]:
    """Put a decision on record in one byte, with the `factor` on the step rounded down.

    Reverse mode flies each stretch again, in code that may round differently. An error estimate is
    so sensitive to this that the steps would differ, and the stretches would no longer join.
    """
    rung = jnp.sum(lax.stop_gradient(factor) >= _FACTORS[1:], dtype=jnp.uint8)
    code = checkpoint_name(2 * rung + accept.astype(jnp.uint8), DECISION)
    return code % 2 == 1, jnp.asarray(_FACTORS)[code // 2]


def tally(
    clock: Clock, end: Scalar, next_step: Scalar, accept: Bool[Array, ""], status: Any
) -> Clock:
    """The clock after an attempt to reach the time `end`."""
    return Clock(
        jnp.where(accept, end, clock.t),
        lax.stop_gradient(next_step),
        clock.accepted + accept,
        clock.rejected + ~accept,
        jnp.asarray(status, clock.status.dtype),
    )


def resolution(t: Scalar) -> Scalar:
    """A time that is small, yet survives being added to `t`."""
    return 4 * EPSILON * jnp.abs(lax.stop_gradient(t)) + 1e-30


def within(t: Scalar, start: Scalar, end: Scalar) -> Scalar:
    """`t` kept just inside an interval, and so on one side of a switch at either end."""
    early = jnp.minimum(start, end) + resolution(start) + resolution(end)
    late = jnp.maximum(start, end) - resolution(start) - resolution(end)
    return t + lax.stop_gradient(jnp.where(early < late, jnp.clip(t, early, late) - t, 0.0))


def squares(vectors: Vectors) -> Float[Array, " craft"]:
    """The squared lengths, written out so that they are vectorised over craft."""
    x, y, z = vectors
    return x * x + y * y + z * z


def ground_check(
    radius: Scalar, ground: Scalar, gravity: Scalar, step: Scalar
) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    """Whether a step that ends at `radius` may have touched the ground, and whether it has.

    The margin covers a dip between the ends of the step. Halving each step that may have touched
    closes in on the contact.
    """
    near = (ground > 0) & (radius < ground + gravity * step**2 / 2)
    return near, near & (jnp.abs(step) < _GROUND_STEP)


def ground_check_between(
    before: Tile, after: Tile, ground: Scalar, length: Scalar
) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    """`ground_check` from the inertial states at the ends of a step."""
    before, after = lax.stop_gradient((before, after))
    gravity = jnp.sqrt(jnp.max(squares((after - before)[3:]))) / jnp.maximum(length, 1e-30)
    return ground_check(jnp.sqrt(jnp.min(squares(after[:3]))), ground, gravity, length)
