"""The state transition matrices of all the cells of a flight at once.

The variational equation δr'' = G δr + D δv is collocated at four Lobatto points in each cell, which
is of the sixth order (Lobatto IIIA). Less will not do: along-track drift is a repeated eigenvalue,
so an error ε in each revolution grows to ε (n t)².
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..forces import AbstractForce
from ..numerics import add_up, computed_once
from ..numerics._hermite import hermite

_POINTS = np.array([0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1])
_PASSES = 4  # Each gains a factor of about 300.


def _integrals(times: int) -> np.ndarray:
    """From a cubic's values at the points to its repeated integral at all but the first."""
    powers = np.arange(4)
    divisors = np.prod([powers + 1 + k for k in range(times)], axis=0)
    lagrange = np.linalg.inv(_POINTS[:, None] ** powers)
    return _POINTS[1:, None] ** (powers + times) / divisors @ lagrange


def _quintic() -> np.ndarray:
    """From a value and two derivatives at each end to the values at the points."""
    basis = [np.polynomial.Polynomial.basis(k) for k in range(6)]
    ends = [[x.deriv(k)(s) for x in basis] for k in range(3) for s in (0, 1)]
    return np.transpose([x(_POINTS) for x in basis]) @ np.linalg.inv(ends)


def cell_transitions(
    force: AbstractForce, nodes: Float[Array, " node"], states: Float[Array, "6 node"]
) -> Float[Array, "6 6 cell"]:
    spans, (position, velocity) = jnp.diff(nodes), jnp.split(states, 2)
    pull, cells = jax.vmap(force, (0, 1, 1), 1), len(nodes) - 1

    def samples() -> tuple[Array, Array, Array]:
        pulls = pull(nodes, position, velocity)
        scaled = enumerate((position, velocity, pulls))
        ends = [spans[None] ** k * part for k, x in scaled for part in (x[:, :-1], x[:, 1:])]
        places = add_up(
            w[None, :, None] * x[:, None] for w, x in zip(_quintic().T, ends, strict=True)
        )
        first, last, first_rate, last_rate = (
            x[:, None]
            for x in (
                velocity[:, :-1],
                velocity[:, 1:],
                spans[None] * pulls[:, :-1],
                spans[None] * pulls[:, 1:],
            )
        )
        speeds = hermite(first, first_rate, last, last_rate, jnp.asarray(_POINTS)[None, :, None])
        times = nodes[None, :-1] + _POINTS[:, None] * spans[None]
        return times.ravel(), places.reshape(3, -1), speeds.reshape(3, -1)

    times, *point = computed_once(samples, nodes[0])

    def jacobians() -> list[Float[Array, "3 3 point cell"]]:
        slope = jax.linearize(lambda *state: pull(times, *state), *point)[1]
        units = jnp.broadcast_to(np.eye(3)[:, :, None], (3, *point[0].shape))
        columns = (jax.vmap(slope)(*x) for x in ((units, 0 * units), (0 * units, units)))
        return [x.reshape(3, 3, -1, cells) for x in columns]

    gradients = computed_once(jacobians, nodes[0])

    def accelerations(points: slice, changes: tuple[Array, Array]) -> Array:
        """All of shape (3, 6, point, cell)."""
        pairs = zip(gradients, changes, strict=True)
        return add_up(g[k, :, None, points] * x[k, None] for g, x in pairs for k in range(3))

    h, (change, rate) = spans[None, None, None], jnp.split(jnp.eye(6)[:, :, None, None], 2)
    first = accelerations(np.s_[:1], (change, rate))

    def changes(later: Array) -> tuple[Array, Array]:
        every = [first, *jnp.split(later, 3, axis=2)]
        once, twice = (
            add_up(w[None, None, :, None] * x for w, x in zip(_integrals(k).T, every, strict=True))
            for k in (1, 2)
        )
        return change + h * (_POINTS[None, None, 1:, None] * rate + h * twice), rate + h * once

    def improve(_: Array, guess: tuple[Array, Array]) -> tuple[Array, Array]:
        return changes(computed_once(lambda: accelerations(np.s_[1:], guess), nodes[0]))

    found = jax.lax.fori_loop(0, _PASSES, improve, changes(jnp.repeat(first, 3, axis=2)))
    return jnp.concatenate(found)[:, :, -1]
