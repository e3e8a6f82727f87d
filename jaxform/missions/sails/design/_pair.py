"""A pair with no drift, as a root."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...._core import RESULTS
from ....numerics import find_root, implicit_root, run_search
from ....numerics._vectors import length
from ....sails import synchronous_acceleration
from ._measures import (
    Design,
    drifts,
    fly_offsets,
    positions_of,
    quality_of,
    region_mean,
    region_weights,
)
from ._problem import SailDesignProblem

_AIM, _ACCEPTED = 3e-12, 1e-10  # As shares of the semi-major axis.


def design_pair(problem: SailDesignProblem) -> Design:
    """Null both drifts, and meet the range, by the offsets that are not given."""
    chief, given = problem.chief, problem._given
    strength = synchronous_acceleration(chief.a, chief.e, problem.forces.body.mu)
    units = jax.lax.stop_gradient(jnp.array([chief.a, 1, 1, 1, strength]))

    def parts(x: Array) -> tuple[Array, Array]:
        x = jnp.where(given, problem.offsets, x * units)
        return jnp.pad(x[:4], (0, 2))[None], problem._strength + x[4] * np.arange(2.0)

    def residual(x: Array) -> Array:
        states = fly_offsets(problem, *parts(x))
        ranges = length(positions_of(problem, states)[1])
        excess = (
            region_mean(region_weights(problem, states, smooth=True), ranges) - problem.mean_range
        )
        # Given offsets have idle unknowns, which these rows pin.
        idle = [x[2], jnp.sum(jnp.where(given & np.array([1, 1, 0, 0, 1], bool), x, 0))]
        last = jnp.where(given[3], x[3], excess / chief.a)
        return jnp.hstack([drifts(problem, states)[0] / chief.a, *idle, last])

    def linearise(x: Array) -> tuple[Array, tuple[Array, None]]:
        slopes, value = jax.jacfwd(lambda x: (residual(x),) * 2, has_aux=True)(x)
        return value, (slopes, None)

    # Start well ahead of the chief, where the range grows with the lead.
    lead = 2 * problem.mean_range / chief.a * jnp.sqrt((1 + chief.e) / (1 - chief.e))
    guess = jnp.where(given[3], 0, lead) * np.eye(5)[3]
    root = run_search(lambda: find_root(linearise, guess, tolerance=_AIM))
    offsets, strengths = parts(implicit_root(residual, root.value))
    states = fly_offsets(problem, offsets, strengths)
    found = RESULTS.where(root.error < _ACCEPTED, RESULTS.successful, RESULTS.not_converged)
    found = RESULTS.where(strengths[1] >= 0, found, RESULTS.infeasible)
    quality = quality_of(positions_of(problem, states), problem.size_band)
    cost = 1 - region_mean(region_weights(problem, states, smooth=True), quality)
    return Design(found, offsets, strengths, states, cost)
