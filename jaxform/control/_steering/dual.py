"""The transfer linearised about a flight, solved through its concave dual in the final costate.

The dual has one unknown for each final condition and no local maxima, so it needs no guess. Its
gradient is the miss, and its value is a lower bound on the cost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics import (
    Stage,
    add_up,
    computed_once,
    continuation,
    maximise_concave,
    parabola,
    parabola_slope,
    select,
)
from .flight import Sensitivity
from .law import CELL_SAMPLES, Response, ThrottleLaw, best_controls, follow_primer
from .sets import AbstractSteering
from .system import Transfer

# Softness and dither at each level of the continuation, relative to the size of the merits.
_SMOOTHING = np.array(
    [*((k, k) for k in (0.3, 0.05, 0.01, 0.002)), *((0, 10.0**-k) for k in range(3, 8)), (0, 0)]
)
EXACT = len(_SMOOTHING) - 1
_RANK_FLOOR = 1e-10  # Weaker directions than this, against the strongest, are integration error.
_MAX_STEPS = 200
# Most problems can leap from this level to the last, in at most this many steps.
_LEAP_FROM, _LEAP_STEPS = 1, 25


class LinearTransfer(NamedTuple):
    """The final conditions, as `influence` · effort = `demand`, in whitened coordinates.

    Whitening makes the controllability Gramian the identity, so that Newton's method sees a
    weakly controllable direction as well as any other.

    **Attributes:**

    - `to_costate`: takes whitened multipliers to the final costate.
    - `to_miss`: takes a whitened residual to misses, in units of their tolerances.
    - `shortfall`: if the target lies where the control does not reach at all, a floor on the
        authority that it would take; else zero.
    """

    mesh: Float[Array, " cells+1"]
    influence: Float[Array, "m size samples"]
    demand: Float[Array, " m"]
    to_costate: Float[Array, "m m"]
    to_miss: Float[Array, "m m"]
    shortfall: Float[Array, ""]
    eclipse: Float[Array, " samples"] | None

    def primer(self, multiplier: Float[Array, " m"]) -> Float[Array, "size samples"]:
        return add_up(multiplier[k] * self.influence[k] for k in range(len(multiplier)))

    def effect(self, effort: Float[Array, "size samples"]) -> Float[Array, " m"]:
        # As a product, since inside a sum XLA would compute the effort again for each row.
        return self.influence.reshape(len(self.influence), -1) @ effort.ravel()

    def multiplier_for(self, primer: Float[Array, "size samples"]) -> Float[Array, " m"]:
        """The multiplier whose primer is nearest to one from another linearisation."""
        return self.effect(_where_open(primer, self.eclipse)) / primer.shape[1]


def _where_open(values: Float[Array, "*shape samples"], eclipse: Array | None) -> Array:
    """Zero at the samples whose cells are shut throughout."""
    if eclipse is None:
        return values
    near = jax.lax.reduce_window(eclipse, -np.inf, jax.lax.max, (5,), (1,), "SAME") > 0
    return values * jnp.expand_dims(near, range(values.ndim - 1))


def whiten(
    transfer: Transfer,
    mesh: Float[Array, " cells+1"],
    sensitivity: Sensitivity,
    demand: Float[Array, " m"],
) -> LinearTransfer:
    """The linear transfer in which the control must move the final state by `demand`."""
    weight = jnp.where(transfer.free, 0, 1 / transfer.tolerance)
    _, influence, eclipse = sensitivity
    rows = _where_open(influence, eclipse).reshape(len(demand), -1)
    rows *= weight[:, None] / np.sqrt(influence.shape[-1])
    triangle = jnp.linalg.qr(jnp.nan_to_num(rows, posinf=0, neginf=0).T, mode="r")
    axes, strengths, _ = jnp.linalg.svd(triangle.T)
    floor = _RANK_FLOOR * strengths[0] + 1e-100
    reached = strengths > floor
    whitener = jnp.where(reached, 1 / jnp.maximum(strengths, floor), 0)[:, None] * axes.T * weight

    demand = jnp.where(jnp.max(jnp.abs(weight * demand)) < 0.5, 0, demand)
    stranded = jnp.max(jnp.where(reached, 0, jnp.abs(weight * demand @ axes)))
    return LinearTransfer(
        mesh,
        jnp.tensordot(whitener, influence, 1),
        whitener @ demand,
        whitener.T,
        axes * strengths,
        jnp.where(stranded > 1, jnp.maximum(stranded / floor, 2.0), 0),
        eclipse,
    )


def smoothed(law: ThrottleLaw, level: Int[Array, ""], model: LinearTransfer) -> ThrottleLaw:
    """`law` with the smoothing of one level, scaled to the throttle that the transfer needs."""
    typical = jnp.linalg.norm(model.demand)
    capped = jnp.minimum(typical, 1)
    size = jnp.where(law.quadratic, capped**2, jnp.where(law.price > 0, jnp.sqrt(capped), typical))
    softness, dither = jnp.asarray(_SMOOTHING)[level] * size
    return law._replace(softness=softness, dither=dither)


def dual_function(
    steering: AbstractSteering,
    law: ThrottleLaw,
    model: LinearTransfer,
    multiplier: Float[Array, " m"],
) -> tuple[Float[Array, ""], Response]:
    """The dual's value, which bounds the mean running cost or, if there is none, gain² / 2."""
    response = follow_primer(steering, law, model.mesh, model.primer(multiplier), model.eclipse)
    penalty = response.plan.gain * response.mean_merit * jnp.where(law.free_of_cost, 0.5, 1)
    return multiplier @ model.demand - penalty, response


def _merit_curvature(
    steering: AbstractSteering, model: LinearTransfer, response: Response
) -> Float[Array, "m m"]:
    """The mean merit's Hessian by the multiplier: the controls turn, and the switches move."""
    plan, influence, axes = response.plan, model.influence, range(steering.size)

    def turning(direction: Array) -> Array:
        nudge = jnp.broadcast_to(direction[:, None], plan.primer.shape)
        controls = jax.jvp(
            lambda p: best_controls(steering, plan.law, p)[0], (plan.primer,), (nudge,)
        )
        return response.mean(controls[1])

    def factors() -> tuple[Array, list[Array], list[Array]]:
        pulls = add_up(influence[None, :, k] * response.controls[:, None, k] for k in axes)
        at_samples = [pull[:, part] for pull in pulls for part in CELL_SAMPLES]
        return jax.vmap(turning)(jnp.eye(len(axes))), _switch_shares(response), at_samples

    stiffness, shares, pulls = computed_once(factors, plan.gain)

    def products() -> list[Array]:
        turned = add_up(influence[:, k, None] * stiffness[None, k] for k in axes)
        jumps = add_up(a[None] * b[:, None] for a, b in zip(shares, pulls, strict=True))
        return [rows.reshape(len(rows), -1) for rows in (turned, influence, jumps)]

    turned, rows, jumps = computed_once(products, plan.gain)
    # Within a fused loop, XLA vectorises a matrix times a vector, but not two matrices.
    return jax.lax.map(lambda pair: turned @ pair[0] + jumps @ pair[1], (rows, jumps))


def _switch_shares(response: Response) -> list[Float[Array, "switches cells"]]:
    """For each lobe and sample of a cell, its share in the root of each switch's curvature.

    A switch moves by the change in the two modes' difference in merit, over that one's slope.
    """
    plan, (idle, *merits) = response.plan, response.merits
    x, before, after = plan.edges[1:-1], plan.modes[:-1], plan.modes[1:]
    signs = [(after == mode) * 1.0 - (before == mode) for mode in range(1, len(merits) + 1)]
    slope = add_up(s * parabola_slope(m, x) for s, m in zip(signs, merits, strict=True))
    slope -= add_up(signs) * parabola_slope(idle, x)
    real = (jnp.abs(x) < 1) & (slope != 0) & (jnp.minimum(before, after) >= 0)
    weight = jnp.where(real, jnp.diff(plan.mesh)[None] / (2 * plan.mesh[-1] * jnp.abs(slope)), 0)
    return [sign * jnp.sqrt(weight) * parabola(unit, x) for sign in signs for unit in jnp.eye(3)]


class Descent(NamedTuple):
    """How far the smoothing came down. `level` is -1 if no level converged."""

    multiplier: Float[Array, " m"]
    level: Int[Array, ""]


class _Leaps(NamedTuple):
    """Step control for the table of levels: one at a time, but for a leap to the `last`."""

    last: Int[Array, ""]
    leaping: Bool[Array, ""]

    def after(
        self, tried: Array, reached: Array, converged: Array
    ) -> tuple["_Leaps", Array, Array]:
        following = jnp.where(self.leaping & ~converged, reached, tried) + 1
        # If even the smoothest level fails, the target is out of reach or on its very edge.
        going = (following <= self.last) & (self.leaping | (reached >= 0))
        leap = converged & (tried == _LEAP_FROM)
        return self._replace(leaping=leap), jnp.where(leap, self.last, following), going


def descend(
    steering: AbstractSteering,
    law: ThrottleLaw,
    model: LinearTransfer,
    warm: Descent,
    last_level: Int[Array, ""],
) -> Descent:
    """Lower the smoothing to `last_level`, from a `warm` start if it has a level and still works.

    A level that does not converge is passed over, as the next may.
    """
    primer = _where_open(model.primer(model.demand), model.eclipse)
    peak = jnp.sqrt(jnp.max(jnp.sum(primer**2, axis=0))) + 1e-100
    # Short of full throttle the energy's dual is a parabola along each ray: start at its top.
    extremes = jax.vmap(steering.extremes, 1, 2)(primer)
    supports = jnp.max(add_up(extremes[:, k] * primer[None, k] for k in range(len(primer))), axis=0)
    top = model.demand @ model.demand / (jnp.mean(supports**2) + 1e-300)
    cold = model.demand * jnp.select([law.price > 0, law.quadratic], [1 / peak, top], 1)

    def attempt(trial: Stage, leaps: _Leaps) -> tuple[Stage, Array]:
        multiplier, converged = _solve_level(
            steering,
            smoothed(law, trial.level, model),
            model,
            trial.point,
            precisely=trial.level == last_level,
            max_steps=jnp.where(leaps.leaping, _LEAP_STEPS, _MAX_STEPS),
        )
        return Stage(multiplier, trial.level), converged

    usable = (warm.level >= 0) & (warm.level <= last_level)
    # The energy's dual is smooth enough to try as it is.
    first = select(usable, Stage(*warm), Stage(cold, jnp.where(law.quadratic, last_level, 0)))
    leaps = _Leaps(last_level, usable | law.quadratic)
    return Descent(*continuation(attempt, first, Stage(cold, jnp.array(-1)), leaps))


def _solve_level(
    steering: AbstractSteering,
    law: ThrottleLaw,
    model: LinearTransfer,
    guess: Float[Array, " m"],
    *,
    precisely: Bool[Array, ""],
    max_steps: Int[Array, ""],
) -> tuple[Float[Array, " m"], Bool[Array, ""]]:
    def evaluate(multiplier: Array) -> tuple[Array, Array, Array]:
        value, response = dual_function(steering, law, model, multiplier)
        mean = computed_once(lambda: response.mean(response.controls), multiplier[0])
        gain, reach = response.plan.gain, model.effect(mean)
        hessian = gain * _merit_curvature(steering, model, response)
        hessian += jnp.where(law.free_of_cost, jnp.outer(reach, reach), 0)
        return value, model.demand - gain * reach, -hessian

    def is_stationary(gradient: Array) -> Array:
        error, size = jnp.linalg.norm(gradient), jnp.linalg.norm(model.demand)
        on_target = (jnp.max(jnp.abs(model.to_miss @ gradient)) < 0.1) | (error <= 1e-12 * size)
        return jnp.where(precisely, on_target & (error <= 1e-8 * size), error <= 1e-3 * size)

    # No feasible plan has a mean running cost above 1, so a higher dual proves that none exists.
    ceiling = jnp.where(law.free_of_cost, jnp.inf, 1 + 2 * law.dither)
    return maximise_concave(evaluate, guess, is_stationary, ceiling=ceiling, max_steps=max_steps)
