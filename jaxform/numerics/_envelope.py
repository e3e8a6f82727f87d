"""The upper envelope of a few parabolas on [-1, 1], each given by its values at -1, 0 and 1.

Every function here works on a trailing axis of independent cells.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ._trees import add_up


def parabola(samples: Float[Array, "3 ..."], x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The value at `x` of the parabola through `samples`."""
    left, middle, right = samples
    return middle + x * ((right - left) / 2 + x * ((right + left) / 2 - middle))


def parabola_slope(samples: Float[Array, "3 ..."], x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The derivative of `parabola` by `x`."""
    left, middle, right = samples
    return (right - left) / 2 + x * (right + left - 2 * middle)


def upper_envelope(
    samples: Float[Array, "curves 3 cells"], mask: Float[Array, "3 cells"] | None = None
) -> tuple[Float[Array, "pieces+1 cells"], Int[Array, "pieces cells"]]:
    """Edges that rise from -1 to 1, and the highest curve between each two. Some pieces are empty.

    Where the parabola `mask` is negative, the curve is -1: none. The edges are differentiable.
    """
    first, second = np.triu_indices(len(samples), 1)
    crossings = jnp.concatenate(_roots(jnp.swapaxes(samples[first] - samples[second], 0, 1)))
    if mask is not None:
        crossings = jnp.vstack([crossings, *_roots(mask)])
    one = jnp.ones_like(crossings[:1])
    edges = jnp.concatenate([-one, _sorted(crossings), one])
    middles = (edges[:-1] + edges[1:]) / 2
    highest, top = jnp.zeros(middles.shape, int), parabola(samples[0], middles)
    for index in range(1, len(samples)):
        height = parabola(samples[index], middles)
        highest, top = jnp.where(height > top, index, highest), jnp.maximum(height, top)
    return edges, highest if mask is None else jnp.where(parabola(mask, middles) < 0, -1, highest)


def envelope_weights(
    edges: Float[Array, "pieces+1 cells"], highest: Int[Array, "pieces cells"], curves: int
) -> Float[Array, "curves 3 cells"]:
    """Quadrature weights on each curve's samples, for the mean over the pieces that it holds."""
    held = highest == np.arange(curves)[:, None, None]
    # Half the integrals of Lagrange's three parabolas, by power.
    cubic, square, line = np.array([[2, -4, 2], [-3, 0, 3], [0, 12, 0]])[:, None, :, None] / 24

    def primitive(x: Array) -> Array:
        return x * (line + x * (square + x * cubic))

    shares = primitive(edges[1:, None]) - primitive(edges[:-1, None])
    return add_up(jnp.where(held[:, k, None], shares[None, k], 0) for k in range(len(shares)))


def _sorted(values: Float[Array, "few cells"]) -> Float[Array, "few cells"]:
    """By counting, which runs along the cells where XLA's sort takes them one by one."""
    places = np.arange(len(values))[:, None]
    ranks = add_up(
        jnp.where(places > k, row[None] <= values, row[None] < values).astype(int)
        for k, row in enumerate(values)
    )
    return add_up(jnp.where(ranks[k][None] == places, row[None], 0) for k, row in enumerate(values))


def _roots(samples: Float[Array, "3 ..."]) -> tuple[Array, Array]:
    """Both roots of a parabola; one that is complex or outside (-1, 1) comes back as 1."""
    left, c, right = samples
    a, b = (right + left) / 2 - c, (right - left) / 2
    discriminant = b**2 - 4 * a * c
    real = discriminant > 0
    root = jnp.sqrt(jnp.where(real, discriminant, 1))
    q = -(b + jnp.where(b < 0, -root, root)) / 2

    def quotient(top: Array, bottom: Array) -> Array:
        inside = real & (jnp.abs(top) < jnp.abs(bottom))
        return jnp.where(inside, top / jnp.where(inside, bottom, 1), 1)

    return quotient(q, a), quotient(c, q)
