"""Legendre-Gauss-Radau interpolation, differentiation and quadrature on [0, 1]."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import legendre


class Rule(NamedTuple):
    """The points that include 1 but not 0.

    **Attributes:**

    - `weights`: exact for polynomials up to degree `2 * points - 2`.
    - `differentiation`: takes values at 0 and at the points to the slopes at the points.
    """

    points: Float[np.ndarray, " points"]
    weights: Float[np.ndarray, " points"]
    differentiation: Float[np.ndarray, "points points+1"]

    def basis(self, x: ArrayLike) -> Float[Array, " points"]:
        """The weights that interpolate values at the points to `x`."""
        return _lagrange(self.points, x)

    def basis_with_start(self, x: ArrayLike) -> Float[Array, " points+1"]:
        """The weights that interpolate values at 0 and at the points to `x`."""
        return _lagrange(np.append(0, self.points), x)


@functools.cache
def rule(count: int) -> Rule:
    """The rule with `count` points."""
    roots = np.sort(legendre.legroots([0] * (count - 1) + [1, -1]).real)
    roots[-1] = 1
    weights = (1 + roots) / (count * legendre.legval(roots, [0] * (count - 1) + [1])) ** 2 / 2
    nodes = np.append(0, (roots + 1) / 2)
    gaps = nodes[:, None] - nodes + np.eye(count + 1)
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps - np.eye(count + 1)
    return Rule(nodes[1:], weights, (slopes - np.diag(slopes.sum(axis=1)))[1:])


def _lagrange(nodes: np.ndarray, x: ArrayLike) -> Array:
    others = ~np.eye(len(nodes), dtype=bool)
    scales = np.where(others, nodes[:, None] - nodes, 1).prod(axis=1)
    factors = jnp.where(others, (jnp.asarray(x) - nodes)[None], 1)
    return functools.reduce(jnp.multiply, factors.T) / scales
