"""The Hamiltonian system collocated at the Radau points of each step of a mesh.

The steps are solved with no derivatives, and keep what is needed to say how they would move. So
neither Newton's method nor `jax.grad` ever differentiates a loop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics import radau, solve_linear
from .._model import Scalar, Vector
from .law import Law, Minimum, Response, minimise, respond
from .system import System

_MAX_ITERATIONS = 10
_SETTLED = 1e-7  # The next correction would be its square.

Stages = Float[Array, "steps points y"]


class Steps(NamedTuple):
    """Solved steps. `stages` holds the packed variables at the points, the last being the end.

    **Attributes:**

    - `slopes`: the derivative of each `response` by its own stage.
    - `by_start`, `by_length`: the derivatives of the stages.
    """

    starts: Float[Array, "steps y"]
    lengths: Float[Array, " steps"]
    stages: Stages
    minimum: Minimum
    response: Response
    slopes: Response
    by_start: Float[Array, "steps points y y"]
    by_length: Stages


def take_steps(
    system: System,
    laws: Law,
    nodes: Float[Array, "segments y"],
    lengths: Float[Array, " steps"],
    rises: Stages,
    controls: Float[Array, "steps points m"],
) -> Steps:
    """Fly each segment from its node. `rises` guesses the stages less their steps' starts."""

    def advance(start: Vector, step: tuple) -> tuple[Vector, Steps]:
        taken = _take_step(system, start, *step)
        return taken.stages[-1], taken

    return _by_segment(advance, nodes, (laws, lengths, rises, controls))


def _by_segment(advance: Callable, nodes: Array, inputs: tuple) -> Any:
    """Scan over the steps of all segments side by side."""
    inputs = jax.tree.map(lambda x: x.reshape(len(nodes), -1, *x.shape[1:]), inputs)
    outputs = jax.vmap(lambda node, own: jax.lax.scan(advance, node, own)[1])(nodes, inputs)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), outputs)


def _take_step(
    system: System, start: Vector, law: Law, length: Scalar, rises: Array, controls: Array
) -> Steps:
    points, size = rises.shape
    integral = _integration(points)

    def linearise(y: Vector, control: Vector) -> tuple[Minimum, Response, Response]:
        minimum = minimise(system, law, y, control)
        twice = jax.jacfwd(lambda y: (respond(system, law, y, minimum),) * 2, has_aux=True)
        slopes, response = twice(y)
        return minimum, response, slopes

    linearise_all = jax.jit(jax.vmap(linearise))

    def iterate(carry: tuple) -> tuple:
        stages, count = carry[0].stages, carry[2]
        minimum, response, slopes = linearise_all(stages, controls)
        mean_rates = integral @ response.rates
        defects = start[None] + length * mean_rates - stages
        causes = [defects[..., None], mean_rates[..., None], np.tile(np.eye(size), (points, 1, 1))]
        effects = _solve_stages(length, slopes.rates, jnp.concatenate(causes, axis=-1))
        change = effects[..., 0]
        response = shifted(response, slopes, change)
        parts = (minimum, response, slopes, effects[..., 2:], effects[..., 1])
        error = jnp.max(jnp.abs(change)) / (1 + jnp.max(jnp.abs(start)))
        return Steps(start, length, stages + change, *parts), error, count + 1

    guess = start[None] + rises
    shapes = linearise_all.eval_shape(guess, controls)
    minimum, response, slopes = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    by_start = jnp.zeros((points, size, size))
    first = Steps(start, length, guess, minimum, response, slopes, by_start, guess)
    taken, error, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > _SETTLED) & (carry[2] < _MAX_ITERATIONS),
        iterate,
        (first, jnp.inf, 0),
    )
    return taken._replace(stages=jnp.where(error <= _SETTLED, taken.stages, jnp.nan))


def _integration(points: int) -> Float[np.ndarray, "points points"]:
    """Takes the rates at the points to their integrals from 0: the Radau IIA tableau."""
    return np.linalg.inv(radau.rule(points).differentiation[:, 1:])


def _solve_stages(
    length: Scalar, jacobians: Float[Array, "points y y"], causes: Float[Array, "points y k"]
) -> Float[Array, "points y k"]:
    points, size = jacobians.shape[:2]
    coupling = _integration(points)[:, None, :, None] * jnp.swapaxes(jacobians, 0, 1)[None]
    matrix = np.eye(points * size) - length * coupling.reshape(points * size, -1)
    return solve_linear(matrix, causes.reshape(points * size, -1)).reshape(causes.shape)


def shifted(response: Response, slopes: Response, change: Array) -> Response:
    """`response` after its stages have moved by `change`, to first order."""

    def shift(value: Array, slope: Array) -> Array:
        spread = jnp.expand_dims(change, range(change.ndim - 1, slope.ndim - 1))
        return value + jnp.sum(slope * spread, axis=-1)

    return jax.tree.map(shift, response, slopes)


def moved(
    steps: Steps, nodes: Array, lengths: Array, perturbations: Stages | float = 0.0
) -> Stages:
    """The stages, to first order, from other nodes, with other lengths and with `perturbations`."""
    rigid = (
        steps.stages + steps.by_length * (lengths - steps.lengths)[:, None, None] + perturbations
    )

    def advance(start: Vector, step: tuple) -> tuple[Vector, Array]:
        stages, old_start, by_start = step
        stages += by_start @ (start - old_start)
        return stages[-1], stages

    return _by_segment(advance, nodes, (rigid, steps.starts, steps.by_start))


def under(system: System, laws: Law, steps: Steps) -> tuple[Response, Stages]:
    """The response and the stages' perturbations that carry the derivatives by `system`.

    In value they are the response as it was, and zero.
    """
    along_a_step = jax.vmap(lambda *point: respond(system, *point), (None, 0, 0))
    live = jax.vmap(along_a_step)(laws, steps.stages, steps.minimum)
    nudge = jax.tree.map(lambda x: x - jax.lax.stop_gradient(x), live)
    integral = _integration(steps.stages.shape[1])
    causes = steps.lengths[:, None, None] * jnp.einsum("ij,sjy->siy", integral, nudge.rates)
    perturbations = jax.vmap(_solve_stages)(steps.lengths, steps.slopes.rates, causes[..., None])
    return jax.tree.map(jnp.add, steps.response, nudge), perturbations[..., 0]
