"""Any solver and step-size controller of diffrax: one `diffeqsolve` from each stop to the next."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..numerics import held, run_search
from ._controllers import Guarded, Replay, states_of
from ._driver import Course, fly
from ._schedule import Stop
from ._stepper import (
    EPSILON,
    AbstractIntegrator,
    Clock,
    Scalar,
    Status,
    Tile,
    within,
)
from ._tiles import over_lanes

# With no controller given, the relative tolerance is accuracy / (size * growth). Over n radians of
# an orbit, Kvaerno5 errs by up to 4.5 n² tolerances of the size, so growth is this times (1 + n)².
_ERROR_GROWTH = 10.0
# The n taken for states that are not inertial: a day in low orbit.
_USUAL_RADIANS = 100.0
_LOOSEST = 1e-9
# The absolute tolerance covers variables this much smaller than the positions, such as velocities.
_SMALL_VARIABLE = 1e-3
# States kept per solve in reverse mode. diffrax's default would be thousands, from `max_steps`.
_CHECKPOINTS = 256

# Which derivatives the loops must bear. "Both" serves second derivatives, and is slow.
Mode = Literal["forward", "reverse", "both"]
_ADJOINTS = {
    "forward": (diffrax.ForwardMode(), "lax"),
    "reverse": (diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS), "checkpointed"),
    "both": (diffrax.DirectAdjoint(), "bounded"),
}


_AT_END = diffrax.SaveAt(t1=True, controller_state=True)
_STEP_TIMES = diffrax.SaveAt(steps=True, fn=lambda t, y, args: None, controller_state=True)


class _Outcome(NamedTuple):
    """How one solve ended."""

    reached: Scalar
    status: Int[Array, ""]
    accepted: Int[Array, ""]
    rejected: Int[Array, ""]
    refused: Bool[Array, ""]  # diffrax stopped it, for a reason that `status` does not hold


class _Memory(NamedTuple):
    states: Tile
    landed: Bool[Array, ""]  # the last solve ended on its stop


class Diffeqsolve(AbstractIntegrator[_Memory]):
    """Hands each stretch between two stops to diffrax, so that no output is interpolated.

    **Attributes:**

    - `own`, `shared`: the dynamics, as `split_by_craft` parts them.
    - `controller`: or `None` for a `PIDController` whose tolerances follow from `accuracy`.
    - `dt0`: the first step of each stretch, without sign; or `None` to leave it to the controller.
    - `ground`: the radius that ends the flight, or `None` if the states are not inertial.
    """

    own: PyTree
    shared: PyTree
    solver: diffrax.AbstractSolver
    controller: diffrax.AbstractStepSizeController | None
    dt0: Scalar | None
    accuracy: Scalar
    ground: Scalar | None
    mode: Mode = eqx.field(default="forward", static=True)

    def allocate(self, states: Tile) -> _Memory:
        return _Memory(states, jnp.array(False))

    def restart(self, memory: _Memory, states: Tile, now: Bool[Array, ""]) -> _Memory:
        return self.allocate(jnp.where(now, states, memory.states))

    def arrived(self, clock: Clock, memory: _Memory, stop: Stop) -> Bool[Array, ""]:
        return memory.landed

    def read(self, clock: Clock, memory: _Memory, t: Scalar) -> Tile:
        return memory.states

    def latest(self, memory: _Memory) -> Tile:
        return memory.states

    def advance(
        self, clock: Clock, memory: _Memory, stop: Stop, max_steps: int
    ) -> tuple[Clock, _Memory]:
        going = self.under_way(clock, memory, stop, max_steps)
        start, end = clock.t, jnp.where(going, stop.time, clock.t)
        t0, t1 = lax.stop_gradient((start, end))
        # diffrax sees fixed ends, and a map of time that is 1 to 1 in value carries their slopes.
        lengthening = (end - t1) - (start - t0)
        stretch = lengthening / jnp.where(t0 == t1, jnp.inf, t1 - t0)

        def rates(t: Scalar, y: Array) -> Array:
            t = within(t + (start - t0) + stretch * (t - t0), t0, t1)
            tile = y.reshape(memory.states.shape)
            return (1 + stretch) * over_lanes(self.own, self.shared)(t, tile).ravel()

        y0 = memory.states.ravel()
        y0 += jnp.where(t0 == t1, lengthening, 0.0) * jnp.nan_to_num(rates(t0, y0))
        budget = max_steps - clock.accepted - clock.rejected
        controller = self._controller(memory.states, stop.span)
        guarded = Guarded(*held((controller, self.dt0, self.ground, stop.span)), budget)  # type: ignore[call-arg]
        solve = functools.partial(_solve, self.solver, rates, (t0, t1), max_steps)
        y1, outcome = _in_mode(solve, guarded, y0, self.mode)

        reached, status, accepted, rejected, refused = lax.stop_gradient(outcome)
        spent = accepted + rejected >= budget
        status = jnp.where(refused & ~spent, Status.accuracy_not_met, status)
        landed = going & (reached == t1) & (status == Status.successful)
        clock = clock._replace(
            t=jnp.where(landed, end, reached),
            accepted=clock.accepted + accepted,
            rejected=clock.rejected + rejected,
            status=jnp.where(going, status, clock.status),
        )
        return clock, _Memory(y1.reshape(memory.states.shape), landed)

    def _controller(self, states: Tile, span: Scalar) -> diffrax.AbstractStepSizeController:
        if self.controller is not None:
            return self.controller
        size = jnp.maximum(jnp.max(jnp.abs(states[:3])), self.accuracy)
        inertial = self.ground is not None
        radians = span * jnp.max(jnp.abs(states[3:])) / size if inertial else _USUAL_RADIANS
        growth = _ERROR_GROWTH * (1 + radians) ** 2
        rtol = jnp.clip(self.accuracy / (size * growth), EPSILON, _LOOSEST)
        return diffrax.PIDController(rtol, rtol * size * _SMALL_VARIABLE, norm=optx.max_norm)


def fly_in_mode(course: Course, max_steps: int, mode: Mode) -> Float[Array, "stop state craft"]:
    stepper = dataclasses.replace(course.stepper, mode=mode)  # type: ignore[call-arg]
    return fly(course._replace(stepper=stepper), max_steps).states


def takes_an_ode(solver: Any) -> bool:
    """Whether `solver` is one of diffrax's, and not for stochastic equations alone."""
    if not isinstance(solver, diffrax.AbstractSolver):
        return False
    if isinstance(solver, diffrax.AbstractRungeKutta | diffrax.SemiImplicitEuler):
        return True
    return solver.term_structure in (diffrax.AbstractTerm, diffrax.ODETerm)


def _in_mode(
    solve: Callable[..., Any], controller: Guarded, y0: Array, mode: Mode
) -> tuple[Array, _Outcome]:
    def outcome(solution: Any, reached: Scalar) -> _Outcome:
        status, stats = solution.controller_state.status, solution.stats
        refused = (solution.result != diffrax.RESULTS.successful) & (status == Status.successful)
        counts = stats["num_accepted_steps"], stats["num_rejected_steps"]
        return _Outcome(reached, status, *counts, refused)

    def directly(y0: Array) -> tuple[Array, _Outcome]:
        solution = solve(controller, y0, mode)
        return states_of(solution.ys), outcome(solution, solution.ts[0])

    def replayed(y0: Array) -> tuple[Array, _Outcome]:
        def record() -> tuple[Array, _Outcome]:
            solution = solve(controller, y0, "forward", _STEP_TIMES)
            return solution.ts, outcome(solution, solution.t0)

        times, ending = run_search(record)
        replay = Replay(controller.rtol, controller.atol, controller.norm, times, ending.accepted)
        fixed = Guarded(replay, None, None, controller.span, ending.accepted)  # type: ignore[call-arg, arg-type]
        solution = solve(fixed, y0, mode)
        return states_of(solution.ys), ending._replace(reached=solution.ts[0])

    if mode == "forward":
        return directly(y0)
    # `DirectAdjoint` flies stretches again in code that rounds differently. An error estimate then
    # chooses other steps, and the derivative is wrong. So it gets the steps of an earlier flight.
    flight = replayed if mode == "both" and controller.adaptive else directly
    # Or the checkpoints between every two stops would be kept at once.
    return jax.checkpoint(flight)(y0)


def _solve(
    solver: diffrax.AbstractSolver,
    rates: Callable[[Scalar, Array], Array],
    ends: tuple[Scalar, Scalar],
    max_steps: int,
    controller: Guarded,
    y0: PyTree,
    mode: Mode,
    saveat: diffrax.SaveAt = _AT_END,
) -> Any:
    terms: Any = diffrax.ODETerm(lambda t, y, _: rates(t, y))  # type: ignore[arg-type]
    if isinstance(solver, diffrax.SemiImplicitEuler):
        # Two copies drive each other. One's positions and the other's momenta are symplectic Euler.
        terms, y0 = (terms, terms), (y0, y0)
    elif isinstance(solver, diffrax.AbstractRungeKutta) and isinstance(
        solver.tableau, diffrax.MultiButcherTableau
    ):
        # An implicit-explicit pair takes all of the dynamics implicitly.
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, y, _: jnp.zeros_like(y)), terms)

    adjoint, stage_loop = _ADJOINTS[mode]

    def has_stages(part: Any) -> bool:
        return isinstance(part, diffrax.AbstractRungeKutta)

    # diffrax fits the loop over stages to the adjoint itself, but not inside a `HalfSolver`.
    solver = jax.tree.map(
        lambda part: dataclasses.replace(part, scan_kind=stage_loop) if has_stages(part) else part,
        solver,
        is_leaf=has_stages,
    )

    return diffrax.diffeqsolve(
        terms,
        solver,
        *ends,
        None,  # A `dt0` here would be checked by a callback, so the controller brings it.
        y0,
        saveat=saveat,
        stepsize_controller=controller,
        adjoint=adjoint,
        max_steps=max_steps,
        throw=False,
    )
