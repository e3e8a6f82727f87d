"""Constrained minimisation for programmes with no structure."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..._core import RESULTS, InputError, as_floats
from .._batching import run_search
from .interior import INFEASIBLE, NONFINITE, OPTIMAL, interior_point
from .program import Program, Stage, Terms, Variables, Vector
from .sensitivity import with_derivatives

_Function = Callable[[Vector, Any], Array]


class Minimum(NamedTuple):
    """Where `minimise` ended. When infeasible, that is where the violation is locally least.

    `multipliers` are those of the equalities and then the inequalities, in the Lagrangian
    objective + multipliers · constraints.
    """

    x: Vector
    value: Float[Array, ""]
    multipliers: Vector
    result: RESULTS
    violation: Float[Array, ""]
    iterations: Int[Array, ""]


def result_of(status: Int[Array, ""]) -> RESULTS:
    result = RESULTS.where(status == OPTIMAL, RESULTS.successful, RESULTS.not_converged)
    result = RESULTS.where(status == INFEASIBLE, RESULTS.infeasible, result)
    return RESULTS.where(status == NONFINITE, RESULTS.nonfinite, result)


def minimise(
    objective: _Function,
    guess: ArrayLike,
    args: Any = None,
    *,
    equalities: _Function | None = None,
    inequalities: _Function | None = None,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    tolerance: ArrayLike = 1e-9,
    barrier: ArrayLike = 0.1,
    max_steps: int = 300,
) -> Minimum:
    """Minimise `objective(x, args)` with `equalities` zero, `inequalities` at most zero and bounds.

    The variables should be of order 1. A small `barrier` keeps the start near a good `guess`. It
    works under `jit` and `vmap`, and the minimum is differentiable by `args`, the bounds and
    whatever the functions close over.
    """
    guess = jax.lax.stop_gradient(as_floats(guess))
    if guess.ndim != 1:
        raise InputError(f"guess must be a vector, but has shape {guess.shape}.")
    lower, upper = (jnp.broadcast_to(as_floats(bound), guess.shape) for bound in (lower, upper))
    guess = jax.lax.stop_gradient(jnp.clip(guess, lower, upper))
    steepest = jnp.max(jnp.abs(jnp.nan_to_num(jax.jacfwd(objective)(guess, args))))
    scale = jax.lax.stop_gradient(jnp.maximum(steepest / 100, 1))

    def ends(_: Vector, __: Vector, x: Vector) -> Terms:
        rows = (
            jnp.zeros(0) if function is None else jnp.ravel(jnp.asarray(function(x, args), float))
            for function in (equalities, inequalities)
        )
        return Terms(objective(x, args) / scale, *rows)

    def no_stage(*_: Any) -> Terms:
        return Terms(jnp.zeros(()), jnp.zeros(0), jnp.zeros(0))

    stage = Stage(no_stage, jnp.zeros((1, 0)), np.zeros((1, 0), int), np.zeros((0, 1, len(guess))))
    bounds = (Variables(jnp.zeros((0, 0)), jnp.zeros((1, 0)), bound) for bound in (lower, upper))
    program = Program(stage, ends, *bounds)
    outcome = run_search(
        lambda: interior_point(
            program,
            guess,
            jnp.zeros(len(program.is_inequality)),
            mu=as_floats(barrier),
            tolerance=as_floats(tolerance),
            max_steps=max_steps,
        )
    )
    x, y = with_derivatives(program, outcome.iterate)
    result = RESULTS.where(
        jnp.all(lower <= upper), result_of(outcome.status), RESULTS.invalid_input
    )
    return Minimum(x, objective(x, args), scale * y, result, outcome.violation, outcome.iterations)
