"""The step-size controllers that `jf.propagate` puts around a user's own."""

import dataclasses
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import optimistix as optx
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from ..numerics import select
from ._stepper import (
    EPSILON,
    Scalar,
    Status,
    ground_check_between,
    resolution,
)

# Of an implicit stage, when the controller has no tolerances to lend.
_STAGE_TOLERANCE = 1e-10


def states_of(y: PyTree) -> Float[Array, " n"]:
    """The states from what a solver steps, which for `SemiImplicitEuler` is two copies."""
    if not isinstance(y, tuple):
        return y.ravel()
    half = y[0].size // 2
    return jnp.concatenate([y[0].ravel()[:half], y[1].ravel()[half:]])


class _GuardState(NamedTuple):
    inner: Any
    steps: Int[Array, ""]
    status: Int[Array, ""]


class Guarded(diffrax.AbstractAdaptiveStepSizeController):
    """A controller that also stops at the ground, at a singularity and after `budget` steps."""

    inner: Any
    dt0: Scalar | None
    ground: Scalar | None
    span: Scalar
    budget: Int[Array, ""]

    @property
    def adaptive(self) -> bool:
        return isinstance(self.inner, diffrax.AbstractAdaptiveStepSizeController)

    @property  # type: ignore[misc]
    def rtol(self) -> Any:  # type: ignore[override]
        return self.inner.rtol if self.adaptive else _STAGE_TOLERANCE

    @property  # type: ignore[misc]
    def atol(self) -> Any:  # type: ignore[override]
        return self.inner.atol if self.adaptive else _STAGE_TOLERANCE

    @property  # type: ignore[misc]
    def norm(self) -> Any:  # type: ignore[override]
        return self.inner.norm if self.adaptive else optx.max_norm

    def wrap(self, direction: Any) -> "Guarded":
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
        before, after = lax.stop_gradient((states_of(y0), states_of(y1)))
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


class Replay(diffrax.AbstractAdaptiveStepSizeController):
    """Steps to the first `count` of the `times`. The tolerances are for implicit stages."""

    rtol: Any
    atol: Any
    norm: Any
    times: Float[Array, " step"]
    count: Int[Array, ""]

    def wrap(self, direction: Any) -> "Replay":
        return dataclasses.replace(self, times=self.times * direction)

    def init(self, terms: Any, t0: Any, *rest: Any) -> tuple:  # type: ignore[override]
        return jnp.where(self.count > 0, self.times[0], t0), jnp.ones((), int)

    def adapt_step_size(self, t0: Any, t1: Any, *rest: Any) -> tuple:  # type: ignore[override]
        taken = rest[-1]
        end = jnp.where(taken < self.count, self.times[taken], t1)
        return jnp.array(True), t1, end, False, taken + 1, diffrax.RESULTS.successful
