"""Weights of the Störmer-Cowell method, for even and for uneven steps.

Every formula integrates the polynomial through the latest accelerations, which lie in a ring.
"""

import functools
import itertools
import math
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

ORDER = 11  # accelerations in the predictor
SLOTS = ORDER + 1  # and in the corrector, which has the new one too

Weights = Float[Array, " slot"]

# Gauss's rule on [0, 1], exact for the corrector's polynomial times a line.
_NODES, _MASSES = np.polynomial.legendre.leggauss(ORDER // 2 + 1)
_NODES, _MASSES = (_NODES + 1) / 2, _MASSES / 2


def quadrature(
    offsets: Weights, used: Bool[Array, " slot"], reach: Float[Array, ""]
) -> tuple[Weights, Weights]:
    """Weights on the accelerations at the `used` time `offsets`, to go from 0 to `reach`.

    The first give the mean velocity over that time, and the second the velocity at its end, each
    less the velocity at 0.
    """
    return _integrals(offsets, used, _spreads(offsets, used), reach)


def predictor_and_corrector(
    offsets: Weights, used: Bool[Array, " slot"], newest: Int[Array, ""], reach: Float[Array, ""]
) -> tuple[Weights, Weights, Weights, Weights]:
    """`quadrature` without the `newest` slot, and with it.

    In Newton's form the two polynomials differ by a multiple of the highest divided difference,
    whose weights are one over the spreads. So the first costs next to nothing beside the second.
    """
    spreads = _spreads(offsets, used)
    mean, end = _integrals(offsets, used, spreads, reach)

    def latest(weights: Weights) -> Float[Array, ""]:
        return lax.dynamic_index_in_dim(weights, newest, 0, False, allow_negative_indices=False)

    past, ratios = used & (np.arange(SLOTS) != newest), latest(spreads) / spreads
    first, second = (jnp.where(past, w - latest(w) * ratios, 0.0) for w in (mean, end))
    return first, second, mean, end


def _spreads(offsets: Weights, used: Bool[Array, " slot"]) -> Weights:
    """The product of each offset's distances from the other `used` ones."""
    # Under vmap an idle member takes steps of zero, which repeat an offset and must stay finite.
    distances = offsets[None] - offsets[:, None]
    # A fused multiply-add can leave an offset at a small distance from itself.
    pairs = used[:, None] & ~np.eye(SLOTS, dtype=bool) & (distances != 0)
    return jnp.prod(jnp.where(pairs, distances, 1.0), axis=0)


def _integrals(
    offsets: Weights, used: Bool[Array, " slot"], spreads: Weights, reach: Float[Array, ""]
) -> tuple[Weights, Weights]:
    gaps = reach * _NODES[:, None] - offsets
    # Lagrange's basis in barycentric form. Only a reach of zero leaves a gap of zero.
    terms = jnp.where(used, 1 / (spreads * jnp.where(gaps == 0, 1e-30, gaps)), 0.0)
    totals = jnp.sum(terms, axis=1, keepdims=True)
    basis = terms / jnp.where(totals == 0, 1.0, totals)
    kernels = (_MASSES * (1 - _NODES))[:, None], _MASSES[:, None]
    mean, end = (reach * jnp.sum(kernel * basis, axis=0) for kernel in kernels)
    return mean, end


def combine(weights: Weights, history: Float[Array, "slot 3 craft"]) -> Float[Array, "3 craft"]:
    """The weighted sum, written out so that XLA makes one pass that is vectorised over craft."""
    return functools.reduce(jnp.add, (weights[slot] * history[slot] for slot in range(SLOTS)))


def _ring(series: list[Fraction]) -> np.ndarray:
    """A series in backward differences as weights on the ring, one row per newest slot."""
    by_age = [
        float((-1) ** age * sum(term * math.comb(k, age) for k, term in enumerate(series)))
        for age in range(SLOTS)
    ]
    slots = np.arange(SLOTS)
    return np.array(by_age)[(slots[:, None] - slots) % SLOTS]


def _even_corrector_weight() -> Fraction:
    """The weight of the newest acceleration in the corrector of the mean velocity."""
    newest = np.prod([(_NODES + age) / (1 + age) for age in range(ORDER)], axis=0)
    return Fraction(float(np.sum(_MASSES * (1 - _NODES) * newest)))


def _even_weights() -> dict[str, np.ndarray]:
    """Expand x / -log(1 - x), which is Adams-Moulton, and its square, which is Cowell."""
    moulton = [Fraction(1)]
    for k in range(1, SLOTS):
        moulton.append(-sum((moulton[i] / (k + 1 - i) for i in range(k)), Fraction(0)))
    cowell = [
        sum((moulton[i] * moulton[k - i] for i in range(k + 1)), Fraction(0)) for k in range(SLOTS)
    ]
    bashforth, stormer = list(itertools.accumulate(moulton)), list(itertools.accumulate(cowell))
    return {
        "velocity": _ring(moulton[1:]),
        "position": _ring(cowell[2:]),
        "next_position": _ring([*stormer[2:], stormer[ORDER]]),
        "next_velocity": _ring(bashforth[1:]),
        "error": _ring([Fraction(0)] * ORDER + [_even_corrector_weight()]),
    }


# For even steps in summed form: what to add to the first and second sums of the accelerations.
EVEN = _even_weights()
# The predictor amplifies rounding by the sum of the sizes of its weights.
EVEN_GAIN = float(np.abs(EVEN["error"][0]).sum())
