"""A plan flown in open loop under random errors."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import Disturbance, InputError, as_floats, concrete, program, require, stage
from .._core.configuration import wide_batches
from .._solve import AbstractSolution
from ..formation import least_separation
from ._closed_loop import fly_closed_loops
from ._draws import error_model
from ._fitted import Fitted, fitted_errors

MAX_RUNS, MAX_CRAFT = 1_000_000, 200
_DIRECTIONS_AT_ONCE, _WIDE = 16, 256


class MonteCarlo(eqx.Module):
    """How the runs ended, against the flight with no errors. A run that failed holds NaN.

    States are relative to the plan's own reference: a chief, or the formation's centre.

    **Attributes:**

    - `errors`: of each final state, m and m/s, shape (run, craft, 6). A chief that is flown is
        the first craft, and its errors are zero.
    - `miss`: each run's largest error of position, m.
    - `min_separation`: each run's least distance between two craft, m.
    - `covariance`: of each craft's final state to first order, from the flight's derivatives.
    - `linear_miss`: what `miss` would be for the same draws, were the flight linear in them.
    """

    errors: Float[Array, "run craft 6"]
    miss: Float[Array, " run"]
    min_separation: Float[Array, " run"]
    covariance: Float[Array, "craft 6 6"]
    linear_miss: Float[Array, " run"]

    def percentiles(self, levels: Sequence[float] = (5, 50, 95)) -> dict[str, np.ndarray]:
        """Of the misses and the separation. A failed run counts as the worst. Not traceable."""

        def at_levels(values: Array, failed: float) -> np.ndarray:
            return np.percentile(
                np.where(np.isnan(values), failed, values), levels, method="nearest"
            )

        return {
            "miss_m": at_levels(self.miss, np.inf),
            "linear_miss_m": at_levels(self.linear_miss, np.inf),
            "min_separation_m": at_levels(self.min_separation, 0.0),
        }


def monte_carlo(
    solution: AbstractSolution,
    *,
    position: ArrayLike | Sequence[float] = 0.0,
    velocity: ArrayLike | Sequence[float] = 0.0,
    reflectivity: ArrayLike = 0.0,
    attitude: ArrayLike = 0.0,
    density: ArrayLike = 0.0,
    runs: int = 200,
    seed: int = 0,
    orbit_fit: Fitted | None = None,
) -> Any:
    """Fly a plan many times with no feedback, each time under errors that last the whole flight.

    The errors are normal and independent from craft to craft. Their standard deviations are:

    - `position`, `velocity`: at the start, m and m/s; one number, or one for each RTN axis.
    - `reflectivity`: of the light's force, as a share of it.
    - `attitude`: about each axis, rad. It turns panels, sails and thrust.
    - `density`: of the logarithm of the air's density, which all craft share.

    An error in something that the plan's model lacks does nothing.

    `orbit_fit` adds errors of state, `cd` and `cr` drawn from a fit's covariance, a chief's too. It
    is the fit from which the plan starts: a solution, a saved result or an `estimation.Estimate`.

    **Returns:** a `studies.MonteCarlo`. A solution of kind `formation-keeping` is flown with its
    feedback instead, under new draws of its own errors and any given here, and gives a
    `studies.ClosedLoopRuns`.
    """
    if not isinstance(solution, AbstractSolution) or jnp.ndim(solution.cost) != 0:
        raise InputError("jf.monte_carlo takes one solution from jf.solve.")
    if concrete(solution) and not solution.has_plan:
        raise InputError(f"There is no plan to fly. {solution.message}")
    if not isinstance(runs, int) or not 1 <= runs <= MAX_RUNS:
        raise InputError(f"runs must be a whole number from 1 to {MAX_RUNS:,}, not {runs!r}.")
    if (craft := solution._craft_count()) > MAX_CRAFT:
        raise InputError(f"jf.monte_carlo flies up to {MAX_CRAFT} craft, not {craft}.")
    deviations = Disturbance(
        jnp.hstack(
            [_deviation("position", position, craft, 3), _deviation("velocity", velocity, craft, 3)]
        ),
        _deviation("reflectivity", reflectivity, craft),
        _deviation("attitude", attitude, craft, 3),
        _deviation("density", density),
    )
    modes = None if orbit_fit is None else fitted_errors(solution, orbit_fit)
    with stage("Flying under errors"):
        if solution._has_feedback:
            return fly_closed_loops(solution, deviations, modes, jax.random.key(seed), runs)
        flights = _fly_all(solution, deviations, modes, jax.random.key(seed), runs)
        return jax.block_until_ready(flights)


def _deviation(name: str, given: Any, *shape: int) -> Array:
    value = as_floats(given)
    require(name, value, lambda x: x >= 0, "at least zero")
    if value.shape != shape[len(shape) - value.ndim :]:
        raise InputError(f"{name} must be one number or broadcast to {shape}, not {value.shape}.")
    return jnp.broadcast_to(value, shape)


@program
def _fly_all(
    solution: AbstractSolution,
    deviations: Disturbance,
    modes: Disturbance | None,
    key: Array,
    runs: int,
) -> MonteCarlo:
    (count, errors_of), open_loop = error_model(deviations, modes), solution._open_loop()

    def fly(draw: Array) -> tuple[Array, Array]:
        flight = open_loop(errors_of(draw))
        return flight.states[-1], least_separation(*flight)

    def slope(direction: Array) -> Array:
        return jax.jvp(lambda draw: fly(draw)[0], (jnp.zeros(count),), (direction,))[1]

    def draw(run: Array) -> Array:
        return jax.random.normal(jax.random.fold_in(key, run), (count,))

    draws = jax.vmap(draw)(jnp.arange(runs))
    at_once = _WIDE if wide_batches() else None
    ends, separations = jax.lax.map(fly, jnp.pad(draws, ((1, 0), (0, 0))), batch_size=at_once)
    # Whole batches only, as a remainder would be compiled again.
    width = min(count, _DIRECTIONS_AT_ONCE)
    directions = np.eye(count + -count % width, count)
    slopes = jax.lax.map(slope, directions, batch_size=width)[:count]

    def largest(errors: Array) -> Array:
        return jnp.max(jnp.linalg.norm(errors[..., :3], axis=-1), axis=-1)

    errors, covariance = ends[1:] - ends[:1], jnp.einsum("kci,kcj->cij", slopes, slopes)
    linear = largest(jnp.tensordot(draws, slopes, 1))
    return MonteCarlo(errors, largest(errors), separations[1:], covariance, linear)
