"""How well each segment holds the solution, and a mesh on which all do equally well."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...numerics._linear import solve_linear
from .._candidate import Candidate
from .._model import Model, Scalar, Vector
from .._scaling import Scales

# A jump is a change of this share of the scale within two points, and so many times that beside it.
_LEAST_JUMP, _SHARPNESS = 0.05, 4.0
_MOST_AMPLIFIED = 1e4  # Beyond it the dynamics are unstable, and the miss says nothing of the mesh.
_NO_EFFECT = 1e-6  # of a state's scale, over the whole duration
_ACTIVE = 1e-6  # how near a scaled constraint is to its limit where it binds


class MeshErrors(NamedTuple):
    """Scaled errors between the points, with the control as it would be flown.

    **Attributes:**

    - `roughness`: each segment's mean defect in the dynamics and the cost, and its path violation.
    - `local`: the defects' sum, or else the worst path violation.
    - `flown`: the same or more, where the dynamics amplify the defects or the cost errs.
    """

    roughness: Float[Array, " segments"]
    local: Scalar
    flown: Scalar


def _limits(model: Model, scales: Scales, *point: Array) -> Vector:
    """The path constraints and the bounds on the states, scaled."""
    beyond = model.beyond_bounds(point[1])
    return jnp.append(model.path(*point) / scales.path, beyond / scales.state[: len(beyond)])


def cost_unit(scales: Scales, cost: Scalar) -> Scalar:
    """A cost that arises in a short part of the time is far below its scale."""
    return jnp.clip(jnp.abs(cost), 1e-3 * scales.cost, scales.cost)


def mesh_errors(model: Model, scales: Scales, candidate: Candidate) -> MeshErrors:
    rule, p, unit = candidate.rule, candidate.parameters, cost_unit(scales, candidate.cost)
    places, weights = np.polynomial.legendre.leggauss(3 * len(rule.points))
    places, weights = (places + 1) / 2, weights / 2

    def on_segment(segment: Int[Array, ""]) -> tuple[Scalar, Vector, Scalar, Scalar, Array]:
        start = candidate.duration * candidate.mesh[segment]
        length = candidate.duration * candidate.mesh[segment + 1] - start

        def at(place: Scalar) -> tuple[Array, Scalar, Scalar]:
            x, slope = jax.jvp(lambda s: candidate.state_at(segment, s), (place,), (jnp.ones(()),))
            u = model.control_set.project(candidate.control_at(segment, place))
            point = (start + length * place, x, u, p)
            defect = (slope - length * model.rates(*point)) / scales.state
            crossing = jnp.max(_limits(model, scales, *point), initial=0.0)
            return defect, length * model.running_cost(*point) / unit, crossing

        defects, costs, crossings = jax.vmap(at)(jnp.concatenate([places, rule.points]))
        defects, crossing = defects[: len(places)], jnp.max(crossings)
        cost_error = jnp.matmul(np.concatenate([weights, -rule.weights]), costs)
        roughness = jnp.max(weights @ jnp.abs(defects)) + jnp.abs(cost_error) + crossing

        middle = len(rule.points) // 2 - 1
        t, u = start + length * rule.points[middle], candidate.controls[segment, middle]
        half = jax.jacfwd(
            lambda x: length / 2 * model.rates(t, x * scales.state, u, p) / scales.state
        )
        return (
            roughness,
            jnp.matmul(weights, defects),
            cost_error,
            crossing,
            half(candidate.states[segment, middle] / scales.state),
        )

    segments = jnp.arange(len(candidate.states))
    roughness, drifts, cost_errors, crossings, halves = jax.vmap(on_segment)(segments)
    local = jnp.maximum(jnp.sum(jnp.max(jnp.abs(drifts), axis=1)), jnp.max(crossings))
    # The drifts are carried to the end by the implicit midpoint rule, which stiffness cannot upset.
    same = jnp.eye(len(scales.state))[None]
    maps = jax.vmap(solve_linear)(same - halves, jnp.dstack([same + halves, drifts]))
    miss = jax.lax.scan(lambda e, step: (step @ jnp.append(e, 1), None), 0 * scales.state, maps)[0]
    miss = jnp.fmin(jnp.max(jnp.abs(miss)), _MOST_AMPLIFIED * local)
    flown = jnp.fmax(miss, jnp.fmax(jnp.abs(jnp.sum(cost_errors)), local))
    return MeshErrors(roughness, local, flown)


class Corners(NamedTuple):
    """For each point, the share of the duration at which something jumps, or NaN; and how far."""

    shares: Float[Array, " point"]
    sizes: Float[Array, " point"]


def switches(model: Model, scales: Scales, candidate: Candidate) -> Corners:
    """Where the control's effect jumps, or a constraint begins or ceases to bind.

    A direction may jump while there is no thrust, to no effect. A point stands for a stretch as
    long as its weight, and a jump is placed in that stretch so as to keep the effect's integral.
    """
    times = (candidate.duration * candidate.shares()).ravel()
    states, controls = (x.reshape(len(times), -1) for x in (candidate.states, candidate.controls))
    limits = jax.vmap(lambda *point: _limits(model, scales, *point, candidate.parameters))
    lower, upper = (side[None] for side in model.controls)
    saturation = jnp.maximum(lower - controls, controls - upper) / scales.control[None]
    binding = (
        _LEAST_JUMP * 2 * (jnp.hstack([limits(times, states, controls), saturation]) > -_ACTIVE)
    )
    rates = jax.vmap(jax.vmap(model.rates, (0, 0, 0, None)), (None, None, 0, None))
    pair = jnp.stack([controls, jnp.broadcast_to(controls[len(controls) // 2], controls.shape)])
    effects = jnp.subtract(*rates(times, states, pair, candidate.parameters)) / scales.state[None]
    ranges = jnp.ptp(effects, axis=0, keepdims=True)
    effects /= jnp.maximum(ranges, jnp.max(ranges) / 100) + _NO_EFFECT / scales.duration
    signals = jnp.pad(jnp.hstack([effects, binding]), ((2, 2), (0, 0)), "edge")
    earlier, before, here, after, later = (signals[k : k + len(times)] for k in range(5))
    jump, beside = after - before, jnp.abs(before - earlier) + jnp.abs(later - after)
    jump = jnp.where((jnp.abs(jump) > _LEAST_JUMP) & (jnp.abs(jump) > _SHARPNESS * beside), jump, 0)
    size = jnp.sum(jump**2, axis=1)
    share = jnp.clip(jnp.sum((after - here) * jump, axis=1) / (size + 1e-300), 0, 1)
    # A jump between two points shows at both. The one that lies more between the levels tells.
    score = jnp.pad(jnp.where(size > 0, 1 + share * (1 - share), 0), 1)
    tells = (score[1:-1] > score[:-2]) & (score[1:-1] >= score[2:])
    weights = (jnp.diff(candidate.mesh)[:, None] * candidate.rule.weights[None]).ravel()
    return Corners(jnp.where(tells, jnp.cumsum(weights) - (1 - share) * weights, jnp.nan), size)


def remeshed(
    candidate: Candidate,
    roughness: Float[Array, " segments"],
    corners: Corners,
    segments: int,
) -> Candidate:
    """The same solution on a mesh that is finer where it was rough, with ends on the `corners`."""
    # A corner may move to the next segment once the mesh changes, so neighbours are refined too.
    padded, degree = jnp.pad(roughness, 1), len(candidate.rule.points)
    roughness = jnp.maximum(roughness, jnp.maximum(padded[2:], padded[:-2]) / 30)
    shares = (roughness / (jnp.max(roughness) + 1e-300) + 1e-5) ** (1 / (degree + 1))
    filled = jnp.cumsum(jnp.pad(shares, (1, 0)))
    mesh = jnp.interp(jnp.linspace(0, filled[-1], segments + 1), filled, candidate.mesh)
    places, sizes = corners
    nearest = jnp.round(jnp.interp(places, mesh, np.arange(segments + 1.0)))
    inner = (places > 1e-9) & (places < 1 - 1e-9) & (segments > 1)
    taken = jnp.where(inner, jnp.clip(nearest, 1, segments - 1), segments + 1).astype(int)
    # Of the corners that want the same end, the largest has it.
    largest = jnp.zeros(segments + 2).at[taken].max(sizes)
    taken = jnp.where(sizes >= largest[taken], taken, segments + 1)
    mesh = mesh.at[taken].set(places, mode="drop").at[-1].set(1)
    return candidate.resampled(mesh, degree)
