"""The triangle or tetrahedron of best mean quality.

Relative positions are nearly linear in the deputies' offsets. So one flight with nudged copies
gives a model on which many starts cost little, and a few more flights settle the best of them.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....numerics import computed_once
from ....numerics._successive import Multipliers, minimise_successively, with_envelope
from ....orbits import rotation_inertial_to_rtn
from ....sails import synchronous_acceleration
from ._approaches import approaches, sure_approaches, window_samples
from ._measures import (
    Design,
    Offsets,
    drifts,
    fly_offsets,
    positions_of,
    quality_of,
    region_mean,
    region_weights,
)
from ._problem import PER_ORBIT, STRIDE, SailDesignProblem

_REGION_SAMPLES = 16  # In each orbit.
_WINDOWS = 5  # In each orbit, every pair has so many closest approaches constrained.
_STARTS = {2: (2, 4), 3: (4, 12)}  # Regular and random ones, by the number of deputies.
_EVALUATIONS = 8  # In each descent, for each variable.
_SLACK = 3e-5  # Of the formation's size: by how much a constraint may be missed, and is tightened.
_NUDGE = 1e-7  # Of the chief's orbit: here a difference's rounding and curvature are alike.
_REGULAR = np.array([[1, 0, 0], [1 / 2, 3**0.5 / 2, 0], [1 / 2, 12**-0.5, (2 / 3) ** 0.5]])

Effort = Callable[[Offsets], Float[Array, ""]]


class _Paths(NamedTuple):
    """Positions from the chief in units of the size, and their derivatives by the variables."""

    positions: Float[Array, "deputy 3 *time"]
    slopes: tuple[Float[Array, "variable 3 *time"], ...]  # for each deputy

    def at(self, changes: Float[Array, "deputy variable"]) -> list[Float[Array, "3 *time"]]:
        """Each craft's. A vector times a matrix is fast in both directions."""
        moved = [
            position + (change @ slopes.reshape(len(slopes), -1)).reshape(position.shape)
            for position, change, slopes in zip(self.positions, changes, self.slopes, strict=True)
        ]
        # On the way back, this keeps the reshaping out of the loops that find the gradient.
        return [jnp.zeros_like(moved[0]), *computed_once(lambda: moved, changes[0, 0])]

    def sampled(self, samples: Array | np.ndarray) -> "_Paths":
        return jax.tree.map(lambda x: x[..., samples], self)


class _Model(NamedTuple):
    """The flight from the variables `centre`, on a few samples, with what those few overlook."""

    centre: Float[Array, "deputy variable"]
    region: _Paths  # Each sample stands for an equal share of the mean quality.
    axes: Float[Array, "time 3 3"]
    hidden_slopes: Float[Array, "deputy variable"]
    whole: _Paths
    hidden_approaches: Float[Array, "pair window"]
    drifts: Float[Array, " deputy"]
    drift_slopes: Float[Array, "deputy variable"]

    def changes(self, x: Array) -> Float[Array, "deputy variable"]:
        return x.reshape(self.centre.shape) - self.centre


def design_figure(problem: SailDesignProblem, effort: Effort | None = None) -> Design:
    """Any corner may be the chief's, and the mirror image does as well. `effort` chooses."""
    assert problem.size_band is not None
    chief, deputies, windows = problem.chief, len(problem.names), _WINDOWS * problem.orbits
    variables = 4 if deputies == 2 else 6
    size = jax.lax.stop_gradient(problem.size_band[1] + problem.size_band[2]) / 2
    band = problem.size_band / size

    coarse = STRIDE * window_samples(problem.orbits * PER_ORBIT // STRIDE, windows)

    def parts(x: Array) -> tuple[Offsets, Array]:
        a, e, sideways, ahead, ix, iy = jnp.pad(x, ((0, 0), (0, 6 - variables))).T * size / chief.a
        argp = sideways / chief.e
        # An offset in a grows into a drift, so it must be far smaller than the others.
        offsets = jnp.stack([a * chief.a / (3 * problem.orbits), e, argp, ahead - argp, ix, iy], 1)
        needed = synchronous_acceleration(
            chief.a + jnp.append(0, offsets[:, 0]), chief.e + jnp.append(0, e)
        )
        return offsets, problem._strength * needed / needed[0]

    def limits(approaches: Array, drift: Array) -> Array:
        near = (problem.min_separation / size + 2 * _SLACK - approaches).ravel()
        bounded = jnp.isfinite(problem.max_drift)
        allowed = jnp.where(bounded, problem.max_drift, 0) / size * problem.orbits
        # A limit finer than the slack is magnified until it is not.
        gain = jnp.clip(4 * _SLACK / jnp.maximum(allowed, 1e-9), 1, 100)
        fast = gain * (jnp.concatenate([drift, -drift]) * problem.orbits - allowed) + 2 * _SLACK
        return jnp.append(
            jnp.where(problem.min_separation > 0, near, -1), jnp.where(bounded, fast, -1)
        )

    def linearise(x: Array) -> _Model:
        centre = x.reshape(deputies, variables)

        # Nudged copies fly in the same vector lanes, at a fraction of the cost of derivatives.
        nudge = _NUDGE * chief.a / size
        copies = centre[None] + nudge * np.eye(variables + 1, variables, -1)[:, None]
        states = fly_offsets(problem, *parts(copies.reshape(-1, variables)))

        def with_slopes(values: Array) -> tuple[Array, Array]:
            values = values.reshape(variables + 1, deputies, *values.shape[1:]) / size
            return values[0], (values[1:] - values[:1]) / nudge

        positions, slopes = with_slopes(positions_of(problem, states)[1:])
        drift, drift_slopes = with_slopes(drifts(problem, states)[:, 0])
        fine = jnp.pad(positions, ((1, 0), (0, 0), (0, 0)))
        paths = _Paths(positions, tuple(slopes.swapaxes(0, 1)))
        weights = region_weights(problem, states, smooth=True)
        shares = np.linspace(0, 1, 2 * _REGION_SAMPLES * max(problem.orbits, 8) + 1)[1::2]
        picked = jnp.searchsorted(jnp.cumsum(weights), shares * jnp.sum(weights))
        unpicked = weights.ravel().at[picked].add(-jnp.sum(weights) / len(picked))

        def overlooked(positions: Array) -> Array:
            return unpicked @ quality_of(positions, band)[:-1] / jnp.sum(weights)

        gradient = jax.grad(overlooked)(fine)[1:]
        return _Model(
            centre=centre,
            region=paths.sampled(picked),
            axes=jax.vmap(rotation_inertial_to_rtn)(states[picked, 0]),
            hidden_slopes=jnp.einsum("dit,vdit->dv", gradient, slopes),
            whole=paths.sampled(coarse),
            hidden_approaches=approaches(list(fine[..., coarse])) - sure_approaches(fine, windows),
            drifts=drift,
            drift_slopes=drift_slopes.T,
        )

    def loss(x: Array, model: _Model) -> Array:
        changes = model.changes(x)
        quality = jnp.mean(quality_of(model.region.at(changes), band))
        # Far from the centre the correction means nothing, and must not lead the search away.
        return 1 - quality - jnp.tanh(1e3 * jnp.sum(model.hidden_slopes * changes)) / 1e3

    def modelled_limits(x: Array, model: _Model) -> Array:
        changes = model.changes(x)
        drift = model.drifts + jnp.sum(model.drift_slopes * changes, axis=1)
        return limits(approaches(model.whole.at(changes)) - model.hidden_approaches, drift)

    def cheapest(effort: Effort, x: Array) -> Array:
        corners = jnp.pad(x.reshape(deputies, variables), ((1, 0), (0, 0)))
        orders = corners[np.array(list(itertools.permutations(range(deputies + 1))))]
        figures = orders[:, 1:] - orders[:, :1]
        figures = jnp.concatenate([figures, -figures])
        efforts = jax.vmap(lambda figure: effort(parts(figure)[0]))(figures)
        return figures[jnp.argmin(jnp.nan_to_num(efforts, nan=jnp.inf))].ravel()

    found = minimise_successively(
        linearise,
        loss,
        jnp.zeros(deputies * variables),
        _starts,
        inequalities=modelled_limits,
        solver=Multipliers(_directions, evaluations=_EVALUATIONS * deputies * variables),
        preferred=effort and functools.partial(cheapest, effort),
        gain=1e-6,
        violation=_SLACK,
    )
    offsets, strengths = parts(found.x.reshape(deputies, variables))
    states = fly_offsets(problem, offsets, strengths)
    positions = positions_of(problem, states)
    weights = region_weights(problem, states, smooth=True)
    cost = 1 - region_mean(weights, quality_of(positions, problem.size_band))
    kept = limits(sure_approaches(positions / size, windows), drifts(problem, states)[:, 0] / size)
    # At fixed offsets, only the Lagrangian's derivative is that of the optimum.
    held = jax.lax.stop_gradient((offsets, strengths, states))
    return Design(found.result, *held, with_envelope(cost, kept, found))


@functools.cache
def _draws(deputies: int, variables: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners of regular figures in RTN, turned in several ways, and random numbers."""
    (regular, random), generator = _STARTS[deputies], np.random.default_rng(0)
    angles = np.pi * (np.arange(regular) / regular - 1 / 6)
    turns = [
        [[c, s, 0], [-s, c, 0], [0, 0, 1]]
        for c, s in zip(np.cos(angles), np.sin(angles), strict=True)
    ]
    return _REGULAR[:deputies] @ np.array(turns), generator.normal(
        size=(random, deputies, variables)
    )


def _whitening(model: _Model) -> Float[Array, "variable variable"]:
    """Rows of variables whose motions are orthonormal in the region, drifting ones too."""
    slopes = model.region.slopes[0]
    gram = jnp.einsum("vit,wit->vw", slopes, slopes) / slopes.shape[2]
    return jnp.linalg.inv(jnp.linalg.cholesky(gram + 1e-12 * np.eye(len(gram))))


def _directions(model: _Model) -> Float[Array, "n n"]:
    return jnp.kron(np.eye(len(model.centre)), _whitening(model))


def _starts(model: _Model) -> Float[Array, "starts n"]:
    """The natural motions nearest to regular figures, and random ones, all of about the size."""
    (corners, noise), whiten = _draws(*model.centre.shape), _whitening(model)
    mean_slopes = jnp.einsum("tij,vjt->iv", model.axes, model.region.slopes[0]) / len(model.axes)
    white = jnp.concatenate([corners @ mean_slopes @ whiten.T, noise])
    sizes = jax.vmap(_root_mean_side)(jnp.pad(white, ((0, 0), (1, 0), (0, 0))))
    return (white @ whiten).reshape(len(white), -1) / sizes[:, None]


def _root_mean_side(points: Array) -> Array:
    return jnp.sqrt(2 * jnp.sum(jnp.var(points, axis=0, ddof=1)))
