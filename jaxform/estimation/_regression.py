"""The linear problem of one iteration: outliers, the correction and its covariance.

With residuals r and their partials J, the correction is (JᵀJ)⁻¹ Jᵀ r. Its covariance is

    P = (JᵀJ)⁻¹ (Σₐ fₐ sₐ² Jₐᵀ Jₐ) (JᵀJ)⁻¹,

where a runs over the RTN axes, sₐ² is the variance of what is left of r on that axis, and
fₐ = (1 + ρ) / (1 - ρ) counts how many points make an independent one, if neighbours correlate by ρ.
"""  # noqa: RUF002

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..numerics import select, solve_linear
from ._observations import median, nth

Residuals = Float[Array, "point 3"]
Partials = Float[Array, "point 3 8"]
Mask = Bool[Array, " point"]

_OUTLIER = 6.0  # standard deviations, which normal noise passes once in ten million points
_SIGMA_PER_MEDIAN = 1.4826  # of a normal variable's size
_FEWEST_EDITED = 12  # points: fewer do not tell their own noise
_HUBER_PASSES, _EDITING_PASSES = 20, 3
_KNEE = 0.5  # standard deviations, beyond which Huber's weights are those of the least distances
_NEIGHBOURS = 25  # on each side: more than twice the points of one element set
_STANDING_OUT, _GROSS = 3.0, 5.0  # times the median of the neighbours, and times `_OUTLIER`
_SIGNIFICANT = 2.5  # standard errors, below which a correlation counts as none
_DETECTED = 4.0  # standard deviations above zero, from which any coefficient counts as observed
_RIDGE, _NO_EFFECT = 1e-15, 1e-20


class Correction(NamedTuple):
    """`step` changes the parameters, and leaves the `residuals`. It rests on the points `used`.

    The coefficients that are not `fitted` go back to their given values, and have no variance.
    """

    step: Float[Array, "8"]
    covariance: Float[Array, "8 8"]
    residuals: Residuals
    used: Mask
    fitted: Bool[Array, "2"]


def _regress(
    residuals: Residuals, partials: Partials, weights: Array, free: Bool[Array, "8"]
) -> tuple[Array, Array]:
    """The weighted least-squares step of the `free` parameters, and (JᵀWJ)⁻¹."""
    weighted = (weights[:, None, None] * partials).reshape(-1, len(free))
    normal = weighted.T @ partials.reshape(weighted.shape)
    free &= jnp.diag(normal) > _NO_EFFECT
    scale = jnp.where(free, jax.lax.rsqrt(jnp.diag(normal)), 0)
    scales = jnp.outer(scale, scale)
    system = scales * normal + jnp.diag(jnp.where(free, _RIDGE, 1))
    inverse = scales * solve_linear(system, jnp.eye(len(free)))
    return inverse @ (residuals.ravel() @ weighted), inverse


def points_per_independent(residuals: Residuals, live: Mask, linked: Mask) -> Float[Array, "3"]:
    """By Durbin and Watson's statistic, over the points `linked` to the row before them."""
    count = live.sum()
    changes = jnp.sum(linked[1:, None] * jnp.diff(residuals, axis=0) ** 2, axis=0)
    squares = jnp.sum(live[:, None] * residuals**2, axis=0)
    correlation = 1 - (changes + 1e-300) / (2 * squares + 1e-300)
    factor = (1 + correlation) / (1 - correlation + 1e-12)
    return jnp.where(correlation * jnp.sqrt(count) > _SIGNIFICANT, factor, 1)


def _covariance(
    left: Residuals, partials: Partials, used: Mask, inverse: Array
) -> tuple[Array, Array]:
    """Also the standard deviations, which are huge where the data leave a parameter open."""
    count = used.sum()
    normals = jnp.einsum("nap,naq->apq", used[:, None, None] * partials, partials)
    spare = jnp.maximum(count - jnp.einsum("apq,pq->a", normals, inverse), 1)
    live = jnp.arange(len(used)) < count
    factors = points_per_independent(left[nth(used, np.arange(len(used)))], live, live)
    variances = jnp.sum(used[:, None] * left**2, axis=0) / spare * jnp.minimum(factors, count)
    covariance = inverse @ jnp.tensordot(variances, normals, 1) @ inverse
    # The product loses a direction that J does not see at all, which this lower bound keeps.
    least = jnp.where(jnp.diag(inverse) > 0, variances.min() * jnp.diag(inverse), jnp.inf)
    return (covariance + covariance.T) / 2, jnp.sqrt(jnp.maximum(jnp.diag(covariance), least))


def _inliers(
    residuals: Residuals, partials: Partials, usable: Mask, free: Array, floor: Array
) -> Mask:
    """Huber's weights come first, since gross errors would hide each other from least squares.

    The model's own errors are smooth and far from normal. So a point that is like its neighbours
    must be much further off to be set aside.
    """
    count = usable.sum()
    limit = jnp.where(count < _FEWEST_EDITED, jnp.inf, _OUTLIER * (1 + _FEWEST_EDITED / count))

    def reweigh(index: Array, weights: Array) -> Array:
        left = residuals - partials @ _regress(residuals, partials, weights, free)[0]
        sizes = jnp.linalg.norm(left / _sigmas(left, usable, floor)[None], axis=1)

        def edited() -> Array:
            # The model's errors peak at the ends of an arc, so it takes neighbours on both sides.
            alone = _stand_out(sizes, usable) & (jnp.cumsum(usable) > 1)
            return 1.0 - (sizes > limit * jnp.where(alone, 1, _GROSS))

        huber = index < _HUBER_PASSES
        return usable * jax.lax.cond(huber, lambda: 1 / jnp.maximum(sizes, _KNEE), edited)

    return jax.lax.fori_loop(0, _HUBER_PASSES + _EDITING_PASSES, reweigh, 1.0 * usable) > 0


def correction(
    residuals: Residuals,
    partials: Partials,
    usable: Mask,
    coefficients: Float[Array, "2"],
    given: Float[Array, "2"],
    wanted: Bool[Array, "2"],
    floor: Float[Array, ""],
) -> Correction:
    """Of the state and the `wanted` coefficients. Errors below `floor`, m, are never outliers.

    A coefficient is observed if its standard deviation is below its given value, or well below its
    estimate. Of those that are not, the worst goes back to its given value first.
    """
    back = jnp.concatenate([jnp.zeros(6), given - coefficients])
    partials = jnp.where(usable[:, None, None], partials, 0)
    residuals = jnp.where(usable[:, None], residuals, 0) - partials @ back
    state = jnp.ones(6, bool)
    used = _inliers(residuals, partials, usable, jnp.append(state, wanted), floor)

    def solve(fitted: Array, _: None) -> tuple[Array, Correction]:
        step, inverse = _regress(residuals, partials, 1.0 * used, jnp.append(state, fitted))
        left = residuals - partials @ step
        covariance, sigmas = _covariance(left, partials, used, inverse)
        doubts = sigmas[6:] / jnp.maximum(given, (given + step[6:]) / _DETECTED)
        doubts = jnp.where(fitted, jnp.nan_to_num(doubts, nan=jnp.inf), 0)
        fewer = fitted & (np.arange(len(fitted)) != jnp.argmax(doubts))
        found = Correction(step + back, covariance, left, used, fitted)
        return select(doubts.max() > 1, fewer, fitted), found

    tried = jax.lax.scan(solve, wanted, length=len(wanted) + 1)[1]
    return jax.tree.map(lambda x: x[-1], tried)


def _sigmas(residuals: Residuals, mask: Mask, floor: Array) -> Float[Array, "3"]:
    return jnp.maximum(_SIGMA_PER_MEDIAN * median(jnp.abs(residuals), mask), floor)


def _stand_out(sizes: Float[Array, " point"], usable: Mask) -> Mask:
    """Whether each is far larger than the points before it, and than those after it."""
    count, ranks = usable.sum(), jnp.cumsum(usable) - 1
    in_turn, steps = sizes[nth(usable, np.arange(len(usable)))], np.arange(1, _NEIGHBOURS + 1)

    def usual(side: Array) -> Array:
        others = ranks[None] + side * steps[:, None]
        return median(jnp.take(in_turn, others, mode="clip"), (others >= 0) & (others < count))

    before, after = jax.vmap(usual)(jnp.array([-1, 1]))
    return sizes > _STANDING_OUT * jnp.maximum(jnp.where(ranks > 0, before, 0), after)


def stray(residuals: Residuals, fitted: Mask, used: Mask, later: Mask, floor: Array) -> Mask:
    """Bad points, which no manoeuvre explains, among those `fitted` and the `later` ones.

    They stand out from their neighbours. Or they were not `used`, although one orbit meets both
    ends of the fit.
    """
    sizes = jnp.linalg.norm(residuals / _sigmas(residuals, used, floor)[None], axis=1)
    alone = _stand_out(sizes, fitted | later) & (sizes > _OUTLIER) & (used.sum() >= _FEWEST_EDITED)
    ranks = np.arange(_NEIGHBOURS)
    ends = used[nth(fitted, jnp.stack([ranks, jnp.maximum(fitted.sum() - 1 - ranks, 0)]))]
    return (later & alone) | (fitted & ~used & (alone | jnp.all(ends.mean(axis=1) > 0.5)))
