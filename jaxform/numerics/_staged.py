"""Least effort over stages under soft bounds, in a time that is linear in the stages.

Stage k spends amounts aₖ ≥ 0 on its atoms, which moves the state: zₖ = zₖ₋₁ + Lₖ Dₖ aₖ. With the
outputs y = Gₖ zₖ + cₖ, the programme is

    minimise  Σ prices·aₖ + ½ weights·y² + ½ stiffness·max(0, y - bounds)²

while the amounts of each group of atoms add up to at most its cap. It always has a solution. A
primal-dual interior-point method finds it, and each Newton step is one Riccati recursion (Rao,
Wright and Rawlings, "Application of interior-point methods to model predictive control").
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._trees import add_up, select

Scalar = Float[Array, ""]
Amounts = Float[Array, "stage atom"]
Outputs = Float[Array, "stage row"]

_MOST_STEPS = 60
_FIRST_GAP, _FIRST_AMOUNT = 0.1, 0.01  # for prices and moves of about 1
_TO_BOUNDARY, _LEAST_CENTRING = 0.99, 0.1


class Stages(NamedTuple):
    """L are the `levers`, D the `atoms`, G the `rows` and c the `offsets`."""

    levers: Float[Array, "stage n 3"]
    atoms: Float[Array, "stage 3 atom"]
    prices: Float[Array, " atom"]
    groups: Float[Array, "group atom"]  # 1 where an atom belongs, and else 0
    caps: Float[Array, "stage group"]
    rows: Float[Array, "stage row n"]
    offsets: Outputs
    weights: Outputs
    bounds: Outputs
    stiffness: Outputs


class _Point(NamedTuple):
    """`primal` is the amounts and the room under the caps and bounds; `dual` is their prices."""

    primal: tuple[Amounts, Array, Outputs]
    dual: tuple[Amounts, Array, Outputs]
    outputs: Outputs
    primers: Float[Array, "stage 3"]


def _times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def _gap(point: _Point) -> Scalar:
    products = [x * y for x, y in zip(point.primal, point.dual, strict=True)]
    return add_up(map(jnp.sum, products)) / sum(x.size for x in products)


def least_effort(stages: Stages, gap: Scalar) -> Amounts:
    """The amounts, once the mean complementarity is under `gap`. It has no derivatives."""

    def unfinished(carry: tuple) -> Array:
        point, _, unmet, steps = carry
        return ((_gap(point) > gap) | (unmet > gap)) & (steps < _MOST_STEPS)

    def improve(carry: tuple) -> tuple:
        point, share, unmet, steps = carry
        centring = jnp.maximum((1 - share) ** 2, _LEAST_CENTRING)
        step = _newton_step(stages, point, jnp.maximum(centring * _gap(point), gap / 2))
        pairs = zip(point.primal + point.dual, step.primal + step.dual, strict=True)
        fall = jnp.max(jnp.stack([jnp.max(-change / x) for x, change in pairs]))
        share = _TO_BOUNDARY / jnp.maximum(fall, _TO_BOUNDARY)
        moved = jax.tree.map(lambda x, change: x + share * change, point, step)
        sound = jnp.isfinite(_gap(moved))
        steps = jnp.where(sound, steps + 1, _MOST_STEPS)
        return select(sound, moved, point), share, unmet * (1 - share), steps

    start = _centred(stages), jnp.full((), 0.5), jnp.ones(()), jnp.array(0)
    return jax.lax.while_loop(unfinished, improve, start)[0].primal[0]


def _running_sum(terms: Array, *, reverse: bool = False) -> Array:
    return jax.lax.scan(lambda x, term: (x + term,) * 2, 0 * terms[0], terms, reverse=reverse)[1]


def _centred(stages: Stages) -> _Point:
    """A point that meets every condition but that on the prices."""
    even = stages.caps / (jnp.sum(stages.groups, axis=1)[None] + 1)
    amounts = jnp.minimum(even, _FIRST_AMOUNT) @ stages.groups
    states = _running_sum(_times(stages.levers, _times(stages.atoms, amounts)))
    outputs = _times(stages.rows, states) + stages.offsets
    spare = stages.bounds - outputs
    root = jnp.abs(spare) + jnp.sqrt(spare**2 + 4 * _FIRST_GAP / stages.stiffness)
    room = jnp.where(spare > 0, root / 2, 2 * _FIRST_GAP / (stages.stiffness * root))
    primal = amounts, stages.caps - amounts @ stages.groups.T, room
    dual = _FIRST_GAP / primal[0], _FIRST_GAP / primal[1], _FIRST_GAP / room
    pulls = _times(stages.rows.mT, stages.weights * outputs + dual[2])
    return _Point(
        primal, dual, outputs, _times(stages.levers.mT, _running_sum(pulls, reverse=True))
    )


def _newton_step(stages: Stages, point: _Point, gap: Scalar) -> _Point:
    """Its right-hand sides are residuals, so that rounding shrinks with them."""
    (amounts, left, room), (floor_price, cap_price, bound_price) = point.primal, point.dual
    atoms, groups, rows = stages.atoms, stages.groups, stages.rows
    # A stage's Hessian is diagonal, plus one rank for each cap.
    ease, give = amounts / floor_price, left / cap_price
    total = give + ease @ groups.T

    def amounts_for(slope: Amounts) -> tuple[Amounts, Array]:
        """The change of the amounts down this slope, and that of the room under the caps."""
        shared = (ease * slope) @ groups.T / total
        return ease * (shared @ groups - slope), shared * give

    slope = stages.prices[None] - gap / amounts + (gap / left) @ groups
    slope += _times(atoms.mT, point.primers)
    means = (atoms * ease[:, None]) @ groups.T
    spread = (atoms * ease[:, None]) @ atoms.mT - (means / total[:, None]) @ means.mT
    softness = room + bound_price / stages.stiffness
    pull, weights = (gap - room * bound_price) / softness, bound_price / softness
    states, primers = _riccati(
        stages.levers,
        _cholesky(spread),
        _times(atoms, amounts_for(slope)[0]),
        (rows.mT * (stages.weights + weights)[:, None]) @ rows,
        _times(rows.mT, pull),
    )
    outputs = _times(rows, states)
    more, freed = amounts_for(slope + _times(atoms.mT, primers))
    harder = pull + weights * outputs
    dual = (
        (gap - floor_price * more) / amounts - floor_price,
        (gap - cap_price * freed) / left - cap_price,
        harder,
    )
    return _Point((more, freed, harder / stages.stiffness - outputs), dual, outputs, primers)


def _cholesky(matrices: Float[Array, "stage 3 3"]) -> Float[Array, "stage 3 3"]:
    """Of matrices that may be singular. A column whose pivot is lost in rounding is zero."""
    floors, columns = 1e-13 * jnp.trace(matrices, axis1=1, axis2=2) + 1e-200, []
    for k in range(3):
        pivots = matrices[:, k, k]
        scales = (pivots > floors) / jnp.sqrt(jnp.maximum(pivots, floors))
        columns.append(column := matrices[:, k] * scales[:, None])
        matrices -= column[:, :, None] * column[:, None]
    return jnp.stack(columns, axis=2)


def _riccati(
    levers: Array, factors: Array, moves: Array, curvatures: Array, slopes: Array
) -> tuple[Array, Array]:
    """The states that make Σ ½ |w|² + ½ z·curvature z + slope·z least, and Lᵀ times the costates.

    Each stage adds L (move + factor w) to z. The components of w are eliminated one at a time.
    """
    columns, shifts = (levers @ factors).mT, _times(levers, moves)

    def eliminate(value: tuple[Array, Array], column: Array) -> tuple[tuple, tuple]:
        hessian, slope = value
        image = hessian @ column
        scale, along = 1 / (1 + column @ image), column @ slope
        value = hessian - scale * (image[:, None] * image[None]), slope - scale * along * image
        return value, (scale * image, scale * along)

    def backward(later: tuple[Array, Array], stage: tuple) -> tuple[tuple, tuple]:
        columns, shift, curvature, slope = stage
        value = later[0] + curvature, later[1] + slope
        (hessian, slope), laws = jax.lax.scan(eliminate, value, columns, reverse=True)
        return (hessian, slope + hessian @ shift), (value, laws)

    def steer(state: Array, law: tuple) -> tuple[Array, None]:
        column, gain, bias = law
        return state - column * (gain @ state + bias), None

    def forward(state: Array, stage: tuple) -> tuple[Array, Array]:
        return (state := jax.lax.scan(steer, state + stage[0], stage[1:])[0]), state

    nothing, given = (0 * curvatures[0], 0 * slopes[0]), (columns, shifts, curvatures, slopes)
    _, ((hessians, slopes), laws) = jax.lax.scan(backward, nothing, given, reverse=True)
    _, states = jax.lax.scan(forward, nothing[1], (shifts, columns, *laws))
    return states, _times(levers.mT, _times(hessians, states) + slopes)
