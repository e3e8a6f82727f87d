"""How well each segment holds the solution, and a mesh on which all do equally well.

The number of segments stays the same, so that one compiled solver serves every mesh.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._method import Candidate
from .._model import Model, Scalar
from .._scaling import Scales


class MeshErrors(NamedTuple):
    """Scaled errors between the points, with the control as it would be flown.

    **Attributes:**

    - `roughness`: each segment's mean defect in the dynamics and the cost, and its path violation.
    - `flown`: what a flight would show: the defects' sum, or else the worst path violation.
    """

    roughness: Float[Array, " segments"]
    flown: Scalar


def mesh_errors(model: Model, scales: Scales, candidate: Candidate) -> MeshErrors:
    rule, p = candidate.rule, candidate.parameters
    places, weights = np.polynomial.legendre.leggauss(3 * len(rule.points))
    places, weights = (places + 1) / 2, weights / 2

    def on_segment(segment: Int[Array, ""]) -> tuple[Scalar, Scalar, Scalar]:
        start = candidate.duration * candidate.mesh[segment]
        length = candidate.duration * candidate.mesh[segment + 1] - start

        def at(place: Scalar) -> tuple[Array, Scalar, Scalar]:
            x, slope = jax.jvp(lambda s: candidate.state_at(segment, s), (place,), (jnp.ones(()),))
            u = model.control_set.project(candidate.control_at(segment, place))
            point = (start + length * place, x, u, p)
            defect = (slope - length * model.rates(*point)) / scales.state
            crossing = jnp.max(model.path(*point) / scales.path, initial=0.0)
            return defect, length * model.running_cost(*point) / scales.cost, crossing

        defects, costs, crossings = jax.vmap(at)(jnp.concatenate([places, rule.points]))
        defects, crossing = defects[: len(places)], jnp.max(crossings)
        cost_error = jnp.abs(np.concatenate([weights, -rule.weights]) @ costs)
        roughness = jnp.max(weights @ jnp.abs(defects)) + cost_error + crossing
        return roughness, jnp.max(jnp.abs(weights @ defects)), crossing

    roughness, drifts, crossings = jax.vmap(on_segment)(jnp.arange(len(candidate.states)))
    return MeshErrors(roughness, jnp.maximum(jnp.sum(drifts), jnp.max(crossings)))


def remeshed(candidate: Candidate, roughness: Float[Array, " segments"]) -> Candidate:
    """The same solution on a mesh that is finer where it was rough."""
    # A corner may move to the next segment once the mesh changes, so neighbours are refined too.
    padded = jnp.pad(roughness, 1)
    roughness = jnp.maximum(roughness, jnp.maximum(padded[2:], padded[:-2]) / 30)
    shares = (roughness / jnp.max(roughness) + 1e-5) ** (1 / (len(candidate.rule.points) + 1))
    filled = jnp.cumsum(jnp.pad(shares, (1, 0)))
    mesh = jnp.interp(jnp.linspace(0, filled[-1], len(filled)), filled, candidate.mesh)
    moved = candidate._replace(mesh=mesh.at[-1].set(1))

    def sample(share: Scalar) -> tuple[Array, Array, Array]:
        place = candidate.locate(share)
        return (
            candidate.state_at(*place),
            candidate.control_at(*place),
            candidate.costate_at(*place),
        )

    states, controls, costates = jax.vmap(jax.vmap(sample))(moved.shares())
    return moved._replace(states=states, controls=controls, costates=costates)
