"""Noticing a manoeuvre, by Chow's test: do two orbits in turn fit far better than one?

The test runs on the whole arc and on ever shorter stretches of it, so that neither a second
manoeuvre nor the model's slow errors hide the first.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics import solve_linear
from ..numerics._linear import gauss_jordan, solve_positive
from ._observations import nth
from ._regression import Mask, Partials, Residuals, points_per_independent

_TAKEN = 128  # points of each stretch, evenly spread
_SHORTEST = 72  # points in a stretch. Of fewer than six element sets, each is an orbit of its own.
_FEWEST = 8  # points on each side of a manoeuvre
_NEARBY = 12  # points on each side of the best split, within which the two orbits must meet
# A steady force that the model lacks leaves a parabola, whose squares two orbits cut by 16.
_LEAST_GAIN = 25.0
# The squares that are explained, over the variance of an independent point. Without a manoeuvre it
# would be chi-squared with six degrees of freedom, if the model's errors were noise.
_LEAST_EVIDENCE = 200.0
# m/s. Forces that any model lacks, such as the Earth's own light, give this much in half a day.
_LEAST_DELTA_V = 2e-4
# Each stretch's share of the arc, and of the rest that lies before it. They overlap by half.
_STRETCHES = np.array(
    [(0.5**level, lead) for level in range(5) for lead in np.linspace(0, 1, 2 ** (level + 1) - 1)]
)


class Manoeuvre(NamedTuple):
    """Its time, s, and its change of velocity, inertial, m/s; NaN if there is none.

    The points later than `over` are on the new orbit.
    """

    time: Float[Array, ""]
    delta_v: Float[Array, "3"]
    over: Float[Array, ""]

    @classmethod
    def none(cls) -> "Manoeuvre":
        return cls(*(jnp.full(shape, jnp.nan, float) for shape in ((), 3, ())))


def _best_split(
    residuals: Residuals, partials: Partials, live: Mask, floor: Array
) -> tuple[Array, ...]:
    """The evidence, or zero, and the second orbit's first point.

    Then the change of state from the first orbit, and its covariance for unit noise.
    """
    count, points = live.sum(), jnp.arange(len(live))
    rows = jnp.where(live[:, None, None], partials, 0)
    basis, triangle = jnp.linalg.qr(rows.reshape(-1, rows.shape[-1]))
    basis = basis.reshape(rows.shape)

    def unexplained(values: Residuals) -> Residuals:
        return values - basis @ jnp.tensordot(values, basis, 2)

    left = unexplained(jnp.where(live[:, None], residuals, 0))
    # The first six columns of the basis span the changes of state.
    overlaps = jax.lax.cumsum(jnp.einsum("nap,naq->npq", basis[..., :6], basis), reverse=True)
    pulls = jax.lax.cumsum(jnp.einsum("nap,na->np", basis[..., :6], left), reverse=True)
    normals = overlaps[..., :6] - overlaps @ overlaps.mT
    jumps = jax.vmap(gauss_jordan, (0, 0, None))(normals, pulls, jnp.full(6, 1e-12))
    allowed = (points >= _FEWEST) & (points <= count - _FEWEST)
    split = jnp.argmax(jnp.where(allowed, jnp.nan_to_num(jnp.sum(jumps * pulls, axis=1)), -1))

    after = left - unexplained((points >= split)[:, None] * (basis[..., :6] @ jumps[split]))
    squares = jnp.maximum(jnp.sum(after**2, axis=0), count * floor**2)
    noise = jnp.max(squares / count * points_per_independent(after, live, live & (points != split)))
    before = jnp.sum(left**2)
    evidence = (before - squares.sum()) / noise
    found = allowed.any() & (before > _LEAST_GAIN * squares.sum()) & (evidence > _LEAST_EVIDENCE)
    to_state = solve_linear(triangle[:6, :6], jnp.eye(6))
    spread = to_state @ solve_linear(normals[split], to_state.T)
    return jnp.where(found, evidence, 0), split, to_state @ jumps[split], spread


def _impulse(transition: Array, jump: Array, spread: Array) -> tuple[Array, Array, Array]:
    """The likeliest impulse near one sample: the squares that it adds, its delay and delta-v."""
    (gap, speed), covariance = (transition @ jump).reshape(2, 3), transition @ spread @ transition.T
    weigh = functools.partial(solve_positive, covariance[:3, :3])
    weighted = weigh(gap)
    delta_v = speed - covariance[3:, :3] @ weighted
    return gap @ weighted, -(delta_v @ weighted) / (delta_v @ weigh(delta_v)), delta_v


def find_manoeuvre(
    times: Float[Array, " point"],
    residuals: Residuals,
    partials: Partials,
    usable: Mask,
    floor: Float[Array, ""],
    samples: Float[Array, " time"],
    transitions: Float[Array, "time 6 8"],
) -> Manoeuvre:
    """The plainest one among the `usable` points. Errors below `floor`, m, count as noise."""
    count = usable.sum()

    def test(stretch: Array) -> tuple[Array, ...]:
        size = jnp.clip(stretch[0] * count, jnp.minimum(count, _SHORTEST), count).astype(int)
        taken, first = jnp.clip(size, 1, _TAKEN), (stretch[1] * (count - size)).astype(int)
        points = nth(usable, first + np.arange(_TAKEN) * size // taken)
        live = jnp.arange(_TAKEN) < taken
        evidence, split, *jump = _best_split(residuals[points], partials[points], live, floor)
        around = jnp.clip(split + np.array([-_NEARBY, -1, _NEARBY]), 0, taken - 1)
        return evidence, times[points[around]], *jump

    evidence, marks, jumps, spreads = jax.lax.map(test, jnp.asarray(_STRETCHES))
    best, reach = jnp.argmax(evidence), jnp.max(jnp.diff(samples))
    earliest, last_before, latest = marks[best]
    impulses = jax.vmap(_impulse, (0, None, None))
    costs, delays, changes = impulses(transitions[..., :6], jumps[best], spreads[best])
    near = (samples >= earliest - reach) & (samples <= latest + reach)
    meeting = jnp.argmin(jnp.where(near & (costs >= 0), costs, jnp.inf))
    time, delta_v = samples[meeting] + jnp.clip(delays[meeting], -reach, reach), changes[meeting]
    found = Manoeuvre(time, delta_v, jnp.maximum(time, last_before))
    real = (evidence[best] > 0) & (jnp.linalg.norm(delta_v) > _LEAST_DELTA_V)
    return jax.tree.map(lambda x: jnp.where(real, x, jnp.nan), found)
