"""The fast path: a Störmer-Cowell multistep method with one force evaluation per step.

A step predicts the position from eleven past accelerations, evaluates the force there, and
corrects with all twelve. The correction is the error estimate. Steps may be uneven, which is
all it takes to start, to restart after a jump, and to follow an eccentric orbit. Where they have
settled on one length, the same method runs in its cheaper summed (Gauss-Jackson) form.

With P the polynomial through those accelerations, a step of length h from the time t is

    r(t + h) = r(t) + h v(t) + ∫₀ʰ (h - s) P(t + s) ds,    v(t + h) = v(t) + ∫₀ʰ P(t + s) ds.

For both forms see Berry, "A variable-step double-integration multi-step integrator" (2004), and
Berry and Healy, "Implementation of Gauss-Jackson integration for orbit propagation" (2004).
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Float, Int

from ..numerics import select
from ._schedule import Stop
from ._step_control import FIRST_STEP, Trial, control_error
from ._stepper import (
    COSTLY,
    AbstractStepper,
    Clock,
    Scalar,
    Status,
    Tile,
    Vectors,
    resolution,
    squares,
    tally,
)
from ._weights import (
    EVEN,
    EVEN_GAIN,
    ORDER,
    SLOTS,
    Weights,
    combine,
    predictor_and_corrector,
    quadrature,
)

# Where growing steps crowd the past together, the order drops to keep the gain under this.
_MOST_GAIN = 30 * EVEN_GAIN
# The order rises only with this much room, as one more roughly doubles the gain.
_GAIN_PER_ORDER = 2.5
# Its multiples spread evenly over (0, 1), and do not repeat.
_GOLDEN_FRACTION = 0.618034
# Even steps are so much cheaper that they are given up only for steps longer by this factor.
_WORTH_LEAVING = 1.09
# Up to this many craft, a copy of the history costs little beside a block of steps.
_NARROW = 16
_ATTEMPT, _BLOCK = range(2)  # the kinds of stride


class _Memory(NamedTuple):
    position: Vectors
    velocity: Vectors
    history: Float[Array, "slot 3 craft"]  # accelerations, in a ring
    offsets: Weights  # their times, less the clock's
    newest: Int[Array, ""]  # the slot of the latest
    known: Int[Array, ""]  # how many the last corrector used; zero after a restart
    order: Int[Array, ""]  # how many the next predictor will use
    last_step: Scalar  # with its sign
    even: Int[Array, ""]  # how many steps in a row had that length
    proven: Bool[Array, ""]  # whether a block has had too long a step since the last restart


class _Sums(NamedTuple):
    """The variables of the summed form."""

    first: Vectors  # the sum of the accelerations, times the step: nearly the velocity
    second: Vectors  # the sum of those sums, times the step: nearly the position
    history: Float[Array, "slot 3 craft"]
    newest: Int[Array, ""]


class Multistep(AbstractStepper[_Memory]):
    """Variable-step Störmer-Cowell for inertial states, with interpolated output.

    **Attributes:**

    - `force`: the accelerations of the tile, from time, positions and velocities.
    - `accuracy`: the error in position allowed at the end of a leg, m.
    - `ground`: the radius that ends the flight.
    - `smooth`: whether the force has no edges between its switch times.
    - `air`: whether there is drag, so that a craft can re-enter.
    """

    force: Callable[[Scalar, Vectors, Vectors], Vectors]
    accuracy: Scalar
    ground: Scalar
    smooth: bool
    air: bool
    strides: ClassVar[int] = 2

    def allocate(self, states: Tile) -> _Memory:
        history, zero = jnp.zeros((SLOTS, 3, states.shape[1])), jnp.zeros((), int)
        counts = zero, zero, zero, jnp.zeros(()), zero, jnp.array(False)
        return _Memory(states[:3], states[3:], history, jnp.zeros(SLOTS), *counts)

    def restart(self, memory: _Memory, states: Tile, now: Bool[Array, ""]) -> _Memory:
        return _select_but_history(now, self.allocate(states), memory)

    def arrived(self, clock: Clock, memory: _Memory, stop: Stop) -> Bool[Array, ""]:
        return (memory.known > 0) & (stop.direction * (clock.t - stop.time) >= 0)

    def latest(self, memory: _Memory) -> Tile:
        return jnp.concatenate([memory.position, memory.velocity])

    def read(self, clock: Clock, memory: _Memory, t: Scalar) -> Tile:
        offset = t - clock.t
        to_position, to_velocity = quadrature(
            memory.offsets, _ages(memory.newest) < memory.known, offset
        )
        position = memory.position + offset * (
            memory.velocity + combine(to_position, memory.history)
        )
        return jnp.concatenate([position, memory.velocity + combine(to_velocity, memory.history)])

    def advance(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> tuple[Clock, _Memory]:
        def under_way(carry: tuple[Clock, _Memory]) -> Bool[Array, ""]:
            return self.under_way(*carry, stop, max_steps)

        def settled(carry: tuple[Clock, _Memory]) -> Bool[Array, ""]:
            return _settled(*carry, stop, max_steps)

        def stretch(carry: tuple[Clock, _Memory]) -> tuple[Clock, _Memory]:
            carry = lax.while_loop(
                lambda c: under_way(c) & ~settled(c), lambda c: self.attempt(*c, stop), carry
            )
            return lax.while_loop(settled, lambda c: self._cruise(*c, stop, max_steps), carry)

        return lax.while_loop(under_way, stretch, (clock, memory))

    def next_stride(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> Int[Array, ""]:
        return jnp.where(_settled(clock, memory, stop, max_steps), _BLOCK, _ATTEMPT)

    def stride(self, kind: int, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Clock, _Memory]:
        if kind == _ATTEMPT:
            return self.attempt(clock, memory, stop)
        step = lax.stop_gradient(memory.last_step)
        clock, sums, accept = self._block(clock, _summed(memory, step), memory, stop)
        memory = select(accept, _unsummed(sums, step, memory), memory)
        return _after_blocks(clock, memory, jnp.where(accept, 0, 1))

    def repeat(self, kind: int, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Clock, _Memory]:
        if kind == _ATTEMPT:
            end, moved, _ = self._reach(clock, memory, stop)
            return clock._replace(t=end), moved
        step = lax.stop_gradient(memory.last_step)
        end, _, sums = self._even_steps(clock.t, step, _summed(memory, step))
        return clock._replace(t=end), _unsummed(sums, step, memory)

    def _reach(self, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Scalar, _Memory, Trial]:
        """The planned step, fitted to the stop's barrier, with the time at which it ends."""
        # After a restart, a step of length zero fetches the first acceleration.
        planned = jnp.where(memory.known > 0, clock.step, 0.0)
        room = lax.stop_gradient(jnp.abs(stop.barrier - clock.t))
        lands = room <= planned
        # Two halves are better than a step and a sliver, whose ends would crowd the polynomial.
        free = stop.direction * jnp.minimum(planned, room / 2)
        step = jnp.where(lands, stop.barrier - clock.t, free)
        end = jnp.where(lands, stop.barrier, clock.t + free)

        # Stay just inside the leg, and so on one side of a switch at either end.
        inward = jnp.where(memory.known == 0, 1.0, jnp.where(lands, -1.0, 0.0))
        inside = end + inward * stop.direction * resolution(end)
        return end, *self._step(clock, memory, step, inside)

    def attempt(self, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Clock, _Memory]:
        end, moved, trial = self._reach(clock, memory, stop)
        decision = control_error(
            trial, self.accuracy, stop.span, self.ground, self.smooth, self.air
        )
        next_step = jnp.where(memory.known > 0, trial.length * decision.factor, FIRST_STEP)
        stalled = ~decision.accept & (trial.length <= resolution(end))
        status = jnp.select(
            [~decision.finite, decision.grounded, stalled],
            [Status.nonfinite, Status.hit_ground, Status.accuracy_not_met],
            Status.successful,
        )
        kept = memory._replace(history=moved.history, even=jnp.zeros_like(memory.even))
        clock = tally(clock, end, _on_grid(next_step, stop), decision.accept, status)
        return clock, _select_but_history(decision.accept, moved, kept)

    def _step(
        self, clock: Clock, memory: _Memory, step: Scalar, t: Scalar
    ) -> tuple[_Memory, Trial]:
        """Predict, evaluate the force at the time `t`, and correct."""
        slot = _following(memory.newest)
        ages = _ages(slot)
        offsets = jnp.where(ages == 0, step, memory.offsets)
        # In a unit of time that never repeats, the weights' rounding errors do not add up.
        unit = 1 + clock.accepted * _GOLDEN_FRACTION % 1
        scaled = predictor_and_corrector(offsets * unit, ages <= memory.order, slot, step * unit)
        predictor, to_guess, corrector, to_velocity = (weights / unit for weights in scaled)

        acceleration = self._accelerations(
            t,
            memory.position + step * (memory.velocity + combine(predictor, memory.history)),
            memory.velocity + combine(to_guess, memory.history),
        )
        # The slot held the oldest acceleration, which not even a second attempt needs.
        history = _store(memory.history, acceleration, slot)
        position = memory.position + step * (memory.velocity + combine(corrector, history))
        velocity = memory.velocity + combine(to_velocity, history)

        length = lax.stop_gradient(jnp.abs(step))
        gain = lax.stop_gradient(jnp.sum(jnp.abs(predictor)) / jnp.maximum(length, 1e-30))
        raised = jnp.minimum(memory.order + (_GAIN_PER_ORDER * gain < _MOST_GAIN), ORDER)
        order = jnp.where(gain > _MOST_GAIN, jnp.maximum(memory.order - 1, 1), raised)
        even = jnp.where((step == memory.last_step) & (order == ORDER), memory.even + 1, 0)
        difference = combine(corrector - predictor, history)
        return (
            _Memory(
                position,
                velocity,
                history,
                offsets - step,
                slot,
                memory.order + 1,
                order,
                step,
                even,
                memory.proven,
            ),
            Trial(
                position,
                velocity,
                history[slot],
                difference,
                squares(position),
                length,
                gain,
                1.0 if self.smooth else _crowding(offsets, ages, memory.order, step),
                memory.proven,
            ),
        )

    def _even_steps(self, t: Scalar, step: Scalar, sums: _Sums) -> tuple[Scalar, Array, _Sums]:
        """A block of steps in summed form: its end, each craft's least squared radius, the sums."""

        def one_step(_: Array, carry: tuple[Scalar, Array, _Sums]) -> tuple[Scalar, Array, _Sums]:
            t, lowest, sums = carry
            second = sums.second + step * sums.first
            acceleration = self._accelerations(
                t + step,
                second + step**2 * _weighted("next_position", sums),
                sums.first + step * _weighted("next_velocity", sums),
            )
            slot = _following(sums.newest)
            history = _store(sums.history, acceleration, slot)
            sums = _Sums(sums.first + step * history[slot], second, history, slot)
            return t + step, jnp.minimum(lowest, squares(lax.stop_gradient(second))), sums

        # The ring spans the block and the point before it, so the estimate covers every step.
        return lax.fori_loop(0, ORDER, one_step, (t, squares(lax.stop_gradient(sums.second)), sums))

    def _block(
        self, clock: Clock, before: _Sums, memory: _Memory, stop: Stop
    ) -> tuple[Clock, _Sums, Bool[Array, ""]]:
        """Even steps, with one error estimate. The clock moves only if they pass."""
        step = lax.stop_gradient(memory.last_step)
        t, lowest, after = self._even_steps(clock.t, step, before)
        acceleration, difference = after.history[after.newest], step * _weighted("error", after)
        velocity, length = after.first - step / 2 * acceleration, jnp.abs(step)
        trial = Trial(
            after.second,
            velocity,
            acceleration,
            difference,
            lowest,
            length,
            EVEN_GAIN,
            1.0,
            memory.proven,
        )
        accept, factor, *_ = control_error(
            trial, self.accuracy, stop.span, self.ground, self.smooth, self.air
        )
        change = accept & ((factor < 1) | (factor > _WORTH_LEAVING))
        clock = clock._replace(
            t=jnp.where(accept, t, clock.t),
            step=jnp.where(change, _on_grid(length * factor, stop), length),
            accepted=clock.accepted + ORDER * accept,
        )
        return clock, after, accept

    def _cruise(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> tuple[Clock, _Memory]:
        """Blocks of even steps, until their length must change."""
        if self.smooth and memory.position.shape[1] > _NARROW:
            return self._cruise_in_place(clock, memory, stop, max_steps)
        step = memory.last_step

        def block(carry: tuple[Clock, _Sums, Array]) -> tuple[Clock, _Sums, Array]:
            clock, sums, accept = self._block(carry[0], carry[1], memory, stop)
            return clock, select(accept, sums, carry[1]), accept

        clock, sums, passed = lax.while_loop(
            lambda carry: carry[2] & _may_cruise(carry[0], step, stop, max_steps),
            block,
            (clock, _summed(memory, step), jnp.array(True)),
        )
        return _after_blocks(clock, _unsummed(sums, step, memory), jnp.where(passed, 0, 1))

    def _cruise_in_place(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> tuple[Clock, _Memory]:
        """`_cruise` for a wide tile whose blocks seldom fail."""
        step = memory.last_step

        def run(carry: tuple[Clock, _Sums, Array, Array]) -> tuple[Clock, _Sums, Array, Array]:
            until = stop._replace(time=carry[0].t)
            return *lax.while_loop(
                lambda carry: carry[2] & _may_cruise(carry[0], step, until, max_steps),
                lambda carry: self._block(carry[0], carry[1], memory, stop),
                (clock, _summed(memory, step), jnp.array(True)),
            ), carry[3] + 1

        # A block overwrites the history, and a copy to go back to would crowd it out of the cache.
        # So when one fails, a second run flies the good blocks again and stops short of it.
        unused = _Sums(memory.velocity, memory.position, memory.history, memory.newest)
        clock, sums, _, runs = lax.while_loop(
            lambda carry: ~carry[2],
            run,
            (clock._replace(t=stop.time), unused, jnp.array(False), jnp.array(0)),
        )
        return _after_blocks(clock, _unsummed(sums, step, memory), runs - 1)

    def _accelerations(self, t: Scalar, position: Vectors, velocity: Vectors) -> Vectors:
        """The force. Reverse mode keeps its value, and none of its many intermediate ones."""
        force = jax.checkpoint(lambda *state: self.force(*state), prevent_cse=False)
        return checkpoint_name(force(t, position, velocity), COSTLY)


def _crowding(
    offsets: Weights, ages: Int[Array, " slot"], order: Int[Array, ""], step: Scalar
) -> Scalar:
    """How many times larger the estimate would be after `order` steps of this length."""
    offsets, step = lax.stop_gradient((offsets, step))
    past = (ages > 0) & (ages <= order) & (offsets != step)
    return jnp.prod(jnp.where(past, ages * step / (step - offsets), 1.0))


def _weighted(name: str, source: _Sums | _Memory) -> Vectors:
    return combine(jnp.asarray(EVEN[name])[source.newest], source.history)


def _summed(memory: _Memory, step: Scalar) -> _Sums:
    first = memory.velocity - step * _weighted("velocity", memory)
    second = memory.position - step**2 * _weighted("position", memory)
    return _Sums(first, second, memory.history, memory.newest)


def _unsummed(sums: _Sums, step: Scalar, memory: _Memory) -> _Memory:
    return memory._replace(
        position=sums.second + step**2 * _weighted("position", sums),
        velocity=sums.first + step * _weighted("velocity", sums),
        history=sums.history,
        offsets=-step * _ages(sums.newest),
        newest=sums.newest,
    )


def _after_blocks(clock: Clock, memory: _Memory, failed: Int[Array, ""]) -> tuple[Clock, _Memory]:
    """Count the blocks that `failed`. Their stretch is flown again step by step."""
    too_long = (failed > 0) | (clock.step < jnp.abs(memory.last_step))
    return (
        clock._replace(rejected=clock.rejected + ORDER * failed),
        memory._replace(
            even=jnp.where(failed > 0, 0, memory.even), proven=memory.proven | too_long
        ),
    )


def _select_but_history(condition: Bool[Array, ""], new: _Memory, old: _Memory) -> _Memory:
    """Choose a memory, but keep the old one's history, which is too large to copy."""
    new, history = new._replace(history=old.offsets), old.history
    return select(condition, new, old._replace(history=old.offsets))._replace(history=history)


def _store(history: Array, acceleration: Vectors, slot: Int[Array, ""]) -> Array:
    return lax.dynamic_update_index_in_dim(
        history, acceleration, slot, 0, allow_negative_indices=False
    )


def _following(slot: Int[Array, ""]) -> Int[Array, ""]:
    return jnp.where(slot == ORDER, 0, slot + 1)


def _ages(newest: Int[Array, ""]) -> Int[Array, " slot"]:
    """How many steps old each slot of the ring is."""
    ages = newest - np.arange(SLOTS)
    return jnp.where(ages < 0, ages + SLOTS, ages)


def _on_grid(length: Scalar, stop: Stop) -> Scalar:
    """Round a step to the resolution of the leg's times, so that the clock gathers no error."""
    grid = jnp.nextafter(stop.span, jnp.inf) - stop.span + 1e-300
    return jnp.ceil(length / grid) * grid


def _settled(clock: Clock, memory: _Memory, stop: Stop, max_steps: int) -> Bool[Array, ""]:
    """Whether the history is evenly spaced, and the next block may be too."""
    return (memory.even >= ORDER) & _may_cruise(clock, memory.last_step, stop, max_steps)


def _may_cruise(clock: Clock, step: Scalar, stop: Stop, max_steps: int) -> Bool[Array, ""]:
    """Whether the step is to stay, and a whole block of them fits before `stop`."""
    stays = (clock.step == jnp.abs(step)) & (clock.status == Status.successful)
    short = stop.wanted & (stop.direction * (stop.time - clock.t) > 0)
    fits = short & (jnp.abs(stop.barrier - clock.t) > (ORDER + 2) * clock.step)
    return stays & fits & (clock.accepted + clock.rejected + ORDER < max_steps)
