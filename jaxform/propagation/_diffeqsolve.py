"""Any solver and step-size controller of diffrax: one `diffeqsolve` from each stop to the next."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..numerics import held, select
from ._driver import Course, fly
from ._schedule import Stop
from ._stepper import (
    EPSILON,
    AbstractIntegrator,
    Clock,
    Scalar,
    Status,
    Tile,
    ground_check_between,
    resolution,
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
# Of an implicit stage, when the controller has no tolerances to lend.
_STAGE_TOLERANCE = 1e-10
# States kept per solve in reverse mode. diffrax's default would be thousands, from `max_steps`.
_CHECKPOINTS = 256

# Which derivatives the loops must bear. "Both" serves second derivatives, and is slow.
Mode = Literal["forward", "reverse", "both"]
_ADJOINTS = {
    "forward": (diffrax.ForwardMode(), "lax"),
    "reverse": (diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS), "checkpointed"),
    "both": (diffrax.DirectAdjoint(), "bounded"),
}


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
        guarded = _Guarded(*held((controller, self.dt0, self.ground, stop.span)), budget)
        solution = _solve(self.solver, guarded, rates, (t0, t1), y0, max_steps, self.mode)

        reached = lax.stop_gradient(solution.ts[0])
        status = solution.controller_state.status
        refused = (solution.result != diffrax.RESULTS.successful) & (status == Status.successful)
        spent = solution.stats["num_steps"] >= budget
        status = jnp.where(refused & ~spent, Status.accuracy_not_met, status)
        landed = going & (reached == t1) & (status == Status.successful)
        clock = clock._replace(
            t=jnp.where(landed, end, reached),
            accepted=clock.accepted + solution.stats["num_accepted_steps"],
            rejected=clock.rejected + solution.stats["num_rejected_steps"],
            status=jnp.where(going, status, clock.status),
        )
        return clock, _Memory(_states(solution.ys).reshape(memory.states.shape), landed)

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


def _solve(
    solver: diffrax.AbstractSolver,
    controller: "_Guarded",
    rates: Callable[[Scalar, Array], Array],
    ends: tuple[Scalar, Scalar],
    y0: PyTree,
    max_steps: int,
    mode: Mode,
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

    def solve(y0: PyTree) -> Any:
        return diffrax.diffeqsolve(
            terms,
            solver,
            *ends,
            None,  # A `dt0` here would be checked by a callback, so the controller brings it.
            y0,
            saveat=diffrax.SaveAt(t1=True, controller_state=True),
            stepsize_controller=controller,
            adjoint=adjoint,
            max_steps=max_steps,
            throw=False,
        )

    # Or the checkpoints of every stretch would be kept at once.
    return (eqx.filter_checkpoint(solve) if mode == "reverse" else solve)(y0)


def _states(y: PyTree) -> Float[Array, " n"]:
    """The states from what a solver steps, which for `SemiImplicitEuler` is two copies."""
    if not isinstance(y, tuple):
        return y.ravel()
    half = y[0].size // 2
    return jnp.concatenate([y[0].ravel()[:half], y[1].ravel()[half:]])


class _GuardState(NamedTuple):
    inner: Any
    steps: Int[Array, ""]
    status: Int[Array, ""]


class _Guarded(diffrax.AbstractAdaptiveStepSizeController):
    """A controller that also stops at the ground, at a singularity and after `budget` steps."""

    inner: Any
    dt0: Scalar | None
    ground: Scalar | None
    span: Scalar
    budget: Int[Array, ""]

    @property
    def _adaptive(self) -> bool:
        return isinstance(self.inner, diffrax.AbstractAdaptiveStepSizeController)

    @property
    def rtol(self) -> Any:  # type: ignore[override]
        return self.inner.rtol if self._adaptive else _STAGE_TOLERANCE

    @property
    def atol(self) -> Any:  # type: ignore[override]
        return self.inner.atol if self._adaptive else _STAGE_TOLERANCE

    @property
    def norm(self) -> Any:  # type: ignore[override]
        return self.inner.norm if self._adaptive else optx.max_norm

    def wrap(self, direction: Any) -> "_Guarded":
        return dataclasses.replace(self, inner=self.inner.wrap(direction))

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, *rest: Any) -> tuple:  # type: ignore[override]
        end, inner = self.inner.init(terms, t0, t1, y0, self.dt0, *rest)
        # A first step chosen from rates that are NaN would never shrink to a stall.
        end = jnp.where(jnp.isnan(end), t1, end)
        return end, _GuardState(inner, jnp.zeros((), int), jnp.asarray(Status.successful, int))

    def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, *rest: Any) -> tuple:  # type: ignore[override]
        *rest, state = rest  # type: ignore[assignment]
        keep, start, end, jumped, inner, result = self.inner.adapt_step_size(
            t0, t1, y0, y1, *rest, state.inner
        )
        before, after = lax.stop_gradient((_states(y0), _states(y1)))
        finite = jnp.isfinite(after).all()
        stalled = ~keep & (t1 - t0 <= resolution(t1) + EPSILON**2 * self.span)
        failed = stalled | (keep & ~finite)
        cause = jnp.where(finite, Status.accuracy_not_met, Status.nonfinite)
        status, keep = jnp.where(failed, cause, Status.successful), keep & finite
        start = jnp.where(keep, start, t0)

        if self.ground is not None:
            near, hit = ground_check_between(before[:, None], after[:, None], self.ground, t1 - t0)
            status = jnp.where(keep & hit, Status.hit_ground, status)
            halved = (t0, (t0 + t1) / 2, state.inner)
            start, end, inner = select(keep & near, halved, (start, end, inner))
            keep &= ~near

        state = _GuardState(inner, state.steps + 1, status.astype(int))
        over = (status != Status.successful) | (state.steps >= self.budget)
        result = diffrax.RESULTS.where(over, diffrax.RESULTS.dt_min_reached, result)
        return keep, start, end, jumped, state, result
