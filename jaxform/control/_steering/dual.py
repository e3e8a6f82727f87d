"""The transfer linearised about a flight, solved through its concave dual in the final costate.

The dual has one unknown for each final condition and no local maxima, so it needs no guess. Its
gradient is the miss, and its value is a lower bound on the cost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics import maximise_concave, select
from .law import Plan, ThrottleLaw, follow_primer
from .sets import AbstractSteering
from .system import Transfer

# The levels of the continuation: softness and dither against the size of the merits, and for fuel
# the strength against the typical throttle.
_SMOOTHING = np.array(
    [
        (0.3, 0.3, 10),
        (0.05, 0.05, 10),
        (0.01, 0.01, 10),
        (0, 1e-2, 10),
        (0, 1e-3, 30),
        (0, 1e-4, 100),
        (0, 1e-5, 300),
        (0, 1e-6, 1e3),
        (0, 1e-7, 5e3),
        (0, 0, 1e100),
    ]
)
EXACT = len(_SMOOTHING) - 1
_RANK_FLOOR = 1e-10  # Weaker directions than this, against the strongest, are integration error.
_MAX_NEWTON_STEPS = 60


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

    def primer(self, multiplier: Float[Array, " m"]) -> Float[Array, "size samples"]:
        return sum(multiplier[k] * self.influence[k] for k in range(len(multiplier)))

    def effect(self, effort: Float[Array, "size samples"]) -> Float[Array, " m"]:
        return jnp.sum(self.influence * effort, axis=(1, 2))

    def multiplier_for(self, primer: Float[Array, "size samples"]) -> Float[Array, " m"]:
        """The multiplier whose primer is nearest to one from another linearisation."""
        return self.effect(primer) / primer.shape[1]


def whiten(
    transfer: Transfer,
    mesh: Float[Array, " cells+1"],
    influence: Float[Array, "m size samples"],
    demand: Float[Array, " m"],
) -> LinearTransfer:
    """The linear transfer in which the control must move the final state by `demand`."""
    weight = jnp.where(transfer.free, 0, 1 / transfer.tolerance)
    rows = weight[:, None] * influence.reshape(len(demand), -1) / np.sqrt(influence.shape[-1])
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
    )


def smoothed(law: ThrottleLaw, level: Int[Array, ""], model: LinearTransfer) -> ThrottleLaw:
    """`law` with the smoothing of one level, scaled to the throttle that the transfer needs."""
    softness, dither, headroom = jnp.asarray(_SMOOTHING)[level]
    typical = jnp.linalg.norm(model.demand)
    strength = jnp.where((law.price > 0) & (typical > 0), jnp.minimum(headroom * typical, 1), 1)
    duty = jnp.minimum(typical / strength, 1)
    size = jnp.where(law.quadratic, duty**2, jnp.where(law.price > 0, jnp.sqrt(duty), typical))
    return law._replace(softness=softness * size, dither=dither * size, strength=strength)


def dual_function(
    steering: AbstractSteering,
    law: ThrottleLaw,
    model: LinearTransfer,
    multiplier: Float[Array, " m"],
) -> tuple[Float[Array, ""], Plan, Float[Array, "size samples"]]:
    """The dual's value, with the plan and its weighted controls.

    The value bounds the mean running cost or, for a law free of cost, half the gain squared.
    """
    plan, merit, effort = follow_primer(steering, law, model.mesh, model.primer(multiplier))
    penalty = jnp.where(law.free_of_cost, plan.gain**2 / 2, plan.gain * merit)
    return multiplier @ model.demand - penalty, plan, plan.gain * effort


def lower_bound(
    steering: AbstractSteering,
    law: ThrottleLaw,
    model: LinearTransfer,
    multiplier: Float[Array, " m"],
    plan: Plan,
) -> Float[Array, ""]:
    """The dual of the exact `law`, near the multiplier of a smoothed `plan`."""
    extremes = jax.vmap(steering.extremes, in_axes=1, out_axes=2)(plan.primer)
    peak = jnp.max(jnp.sum(extremes * plan.primer[None], axis=1))
    # At full strength the burns would be shorter, and the primer would only just reach the price.
    scale = jnp.where(plan.law.strength < 1, 1 / peak, 1)
    return dual_function(steering, law, model, scale * multiplier)[0]


class Descent(NamedTuple):
    """How far the smoothing came down. `level` is -1 if no level converged."""

    multiplier: Float[Array, " m"]
    level: Int[Array, ""]


_Attempt = tuple[Descent, Descent, Bool[Array, ""], Bool[Array, ""]]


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
    primer = model.primer(model.demand)
    peak = jnp.sqrt(jnp.max(jnp.sum(primer**2, axis=0))) + 1e-100
    cold = model.demand * jnp.where(law.price > 0, 1 / peak, 1)

    def attempt(carry: _Attempt) -> _Attempt:
        trial, reached, is_warm, _ = carry
        eased = smoothed(law, trial.level, model)
        multiplier, converged = _solve_level(
            steering, eased, model, trial.multiplier, trial.level == last_level
        )
        reached = select(converged, Descent(multiplier, trial.level), reached)
        following = jnp.where(is_warm & ~converged, 0, trial.level + 1)
        # With nothing reached at full strength, the target is out of reach or on its very edge.
        beyond = ~is_warm & (reached.level < 0) & (eased.strength == 1)
        going = ~beyond & (following <= last_level)
        return Descent(reached.multiplier, following), reached, jnp.array(False), going

    usable = (warm.level >= 0) & (warm.level <= last_level)
    first = Descent(jnp.where(usable, warm.multiplier, cold), jnp.where(usable, warm.level, 0))
    start = (first, Descent(cold, jnp.array(-1)), usable, jnp.array(True))
    return jax.lax.while_loop(lambda carry: carry[3], attempt, start)[1]


def _solve_level(
    steering: AbstractSteering,
    law: ThrottleLaw,
    model: LinearTransfer,
    guess: Float[Array, " m"],
    precisely: Bool[Array, ""],
) -> tuple[Float[Array, " m"], Bool[Array, ""]]:
    def residual(multiplier: Array) -> tuple[Array, tuple[Array, Array]]:
        value, _, effort = dual_function(steering, law, model, multiplier)
        gradient = model.demand - model.effect(effort)
        return gradient, (value, gradient)

    def evaluate(multiplier: Array) -> tuple[Array, Array, Array]:
        hessian, (value, gradient) = jax.jacfwd(residual, has_aux=True)(multiplier)
        return value, gradient, hessian

    def is_stationary(gradient: Array) -> Array:
        error, size = jnp.linalg.norm(gradient), jnp.linalg.norm(model.demand)
        on_target = (jnp.max(jnp.abs(model.to_miss @ gradient)) < 0.1) | (error <= 1e-12 * size)
        return jnp.where(precisely, on_target & (error <= 1e-8 * size), error <= 1e-3 * size)

    # No feasible plan has a mean running cost above 1, so a higher dual proves that none exists.
    ceiling = jnp.where(law.free_of_cost, jnp.inf, law.strength * (1 + 2 * law.dither))
    return maximise_concave(
        evaluate, guess, is_stationary, ceiling=ceiling, max_steps=_MAX_NEWTON_STEPS
    )
