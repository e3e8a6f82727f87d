"""Adaptive steps of a diffrax Runge-Kutta solver, for any dynamics."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from ..numerics import select
from ._schedule import Stop
from ._stepper import (
    EPSILON,
    AbstractStepper,
    Clock,
    Scalar,
    Status,
    Tile,
    decide,
    ground_check_between,
    resolution,
    tally,
    within,
)

# However little accuracy is asked for, a step errs by less than this part of the state.
_LOOSEST = 1e-9
# The first attempt covers this part of the leg.
_FIRST_STEP = 1e-4
# The next step is this one times safety * error^(-1/order), within these limits.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.8, 0.2, 5.0


class _Memory(NamedTuple):
    states: Tile
    scales: Tile  # the largest size of each variable so far
    landed: Bool[Array, ""]  # the last step ended on a stop


class RungeKutta(AbstractStepper[_Memory]):
    """Steps that end on every stop, so that no output is interpolated.

    **Attributes:**

    - `rates`: the vector field of the tile.
    - `solver`: an explicit diffrax solver with an error estimate.
    - `accuracy`: the error allowed at the end of a leg, in the first three variables.
    - `ground`: the radius that ends the flight, or `None` if the states are not inertial.
    - `probe`: whether the last craft is there only to keep the steps short.
    """

    rates: Callable[[Scalar, Tile], Tile]
    solver: diffrax.AbstractERK
    accuracy: Scalar
    ground: Scalar | None
    probe: bool

    def allocate(self, states: Tile) -> _Memory:
        return _Memory(states, jnp.abs(lax.stop_gradient(states)), jnp.array(False))

    def restart(self, memory: _Memory, states: Tile, now: Bool[Array, ""]) -> _Memory:
        # Even a stop at the same time takes a step, of length zero, to get its derivative.
        return _Memory(jnp.where(now, states, memory.states), memory.scales, jnp.array(False))

    def arrived(self, clock: Clock, memory: _Memory, stop: Stop) -> Bool[Array, ""]:
        return memory.landed

    def read(self, clock: Clock, memory: _Memory, t: Scalar) -> Tile:
        return memory.states

    def latest(self, memory: _Memory) -> Tile:
        return memory.states

    def advance(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> tuple[Clock, _Memory]:
        return lax.while_loop(
            lambda carry: self.under_way(*carry, stop, max_steps),
            lambda carry: self.attempt(*carry, stop),
            (clock, memory),
        )

    def attempt(self, clock: Clock, memory: _Memory, stop: Stop) -> tuple[Clock, _Memory]:
        planned = jnp.where(clock.step > 0, clock.step, _FIRST_STEP * stop.span)
        lands = jnp.abs(stop.time - clock.t) <= planned
        end = jnp.where(lands, stop.time, clock.t + stop.direction * planned)
        states, errors = self._step(clock.t, end, memory.states)

        length = lax.stop_gradient(jnp.abs(end - clock.t))
        scales = jnp.fmax(memory.scales, jnp.abs(lax.stop_gradient(states)))
        ratios = jnp.abs(lax.stop_gradient(errors)) / self._tolerance(scales, planned, stop.span)
        ratios = jnp.where(jnp.isfinite(states) & jnp.isfinite(ratios), ratios, jnp.inf)
        if self.probe:
            # A probe that runs into trouble of its own must not end the flight.
            heeded = jnp.isfinite(ratios[:, -1]) & (length > 1e-6 * stop.span)
            ratios = ratios.at[:, -1].set(jnp.where(heeded, ratios[:, -1], 0.0))
        error = jnp.max(ratios)

        accept = error <= 1
        order: Any = self.solver.order(diffrax.ODETerm(lambda t, y, args: y))
        factor = jnp.clip(_SAFETY * error ** (-1 / order), _LEAST_FACTOR, _MOST_FACTOR)
        stalled = ~accept & (length <= resolution(end) + EPSILON**2 * stop.span)
        cause = jnp.where(jnp.isinf(error), Status.nonfinite, Status.accuracy_not_met)
        status = jnp.where(stalled, cause, Status.successful)

        if self.ground is not None:
            near, hit = ground_check_between(memory.states, states, self.ground, length)
            factor = jnp.where(accept & near, 0.5, factor)
            status = jnp.where(accept & hit, Status.hit_ground, status)
            accept &= ~near

        accept, factor = decide(accept, factor)
        # A step cut short by a stop says little about how long the next may be.
        next_step = jnp.maximum(length * factor, jnp.where(accept & lands, planned, 0.0))
        memory = select(accept, _Memory(states, scales, lands), memory)
        return tally(clock, end, next_step, accept, status), memory

    def _step(self, start: Scalar, end: Scalar, states: Tile) -> tuple[Tile, Tile]:
        """One step of the solver, in a time that runs from 0 to 1 so that it may be of any sign."""

        def rates(fraction: Scalar, states: Tile, _: None) -> Tile:
            t = within(start + fraction * (end - start), start, end)
            return (end - start) * self.rates(t, states)

        term, zero, one = diffrax.ODETerm(rates), jnp.zeros(()), jnp.ones(())  # type: ignore[arg-type]
        fresh = self.solver.init(term, zero, one, states, None)
        states, errors, *_ = self.solver.step(term, zero, one, states, None, fresh, False)
        return states, errors

    def _tolerance(self, scales: Tile, step: Scalar, span: Scalar) -> Tile:
        """The error that one step may make in each variable."""
        # Errors add up, and on an orbit each also grows with the revolutions that follow.
        steps = jnp.clip(span / jnp.maximum(step, 1e-30), 1.0, 1e4)
        growth = steps * (1 + steps / 100)
        size = jnp.maximum(jnp.max(scales[:3], axis=0), self.accuracy)
        relative = jnp.clip(self.accuracy / (size * growth), EPSILON, _LOOSEST)
        # A variable that has been zero so far is scaled as a rate of the first three.
        return relative * jnp.maximum(scales, size / jnp.clip(span, 1.0, 100 * step + 1))
