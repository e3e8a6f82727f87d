"""The upper envelope of a few parabolas on [-1, 1], each given by its values at -1, 0 and 1.

Every function here works on a trailing axis of independent cells.
"""

import itertools

import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def parabola(samples: Float[Array, "3 ..."], x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The value at `x` of the parabola through `samples`."""
    left, middle, right = samples
    return middle + x * ((right - left) / 2 + x * ((right + left) / 2 - middle))


def upper_envelope(
    samples: Float[Array, "curves 3 cells"],
) -> tuple[Float[Array, "pieces+1 cells"], Int[Array, "pieces cells"]]:
    """Edges that rise from -1 to 1, and the highest curve between each two. Some pieces are empty.

    The edges are differentiable in the samples.
    """
    crossings = [x for a, b in itertools.combinations(samples, 2) for x in _roots(a - b)]
    # A sorting network stays elementwise, where `jnp.sort` would call a comparator per pair.
    for sweep in range(len(crossings)):
        for k in range(sweep % 2, len(crossings) - 1, 2):
            a, b = crossings[k : k + 2]
            crossings[k : k + 2] = jnp.where(a <= b, a, b), jnp.where(a <= b, b, a)
    one = jnp.ones_like(samples[0, 0])
    edges = jnp.stack([-one, *crossings, one])
    middles = (edges[:-1] + edges[1:]) / 2
    highest, top = jnp.zeros(middles.shape, int), parabola(samples[0], middles)
    for index in range(1, len(samples)):
        height = parabola(samples[index], middles)
        highest, top = jnp.where(height > top, index, highest), jnp.maximum(height, top)
    return edges, highest


def envelope_weights(
    edges: Float[Array, "pieces+1 cells"], highest: Int[Array, "pieces cells"], curves: int
) -> Float[Array, "curves 3 cells"]:
    """Quadrature weights on each curve's samples, for the mean over the pieces that it holds."""
    x = edges
    primitives = (x**3 / 12 - x**2 / 8, x / 2 - x**3 / 6, x**3 / 12 + x**2 / 8)
    shares = jnp.stack([primitive[1:] - primitive[:-1] for primitive in primitives], axis=1)
    return jnp.stack(
        [
            sum(jnp.where(holder == curve, share, 0) for holder, share in zip(highest, shares))
            for curve in range(curves)
        ]
    )


def _roots(samples: Float[Array, "3 cells"]) -> tuple[Array, Array]:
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
