"""The dual's value, which no plan can beat for the motion near a flight.

With w the change that the commands must make, any costate η has a primer p(t) = B(t)ᵀ Φ(T, t)ᵀ η
with support s(t) on the steering set. Then

    fuel ≥ η·w - ∫ limit max(0, s - price) dt        authority ≥ η·w / ∫ limit s dt

(Koenig and D'Amico, "Fast algorithm for fuel-optimal impulsive control of linear systems with
time-varying cost"). The primer is sampled within the cells, so the bound holds between nodes too.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..control._steering import Objective
from ..numerics import add_up
from ..numerics._allocation import effect_of, support_of
from ._actuator import AbstractActuator, Impulsive
from ._fleet import Linear, Setting, caps_of, open_cells
from ._linearisation import Linearisation
from ._plan import Effort
from ._subproblem import effects_of, influences_of

Scalar = Float[Array, ""]

_IN_CELL = (np.arange(4) + 0.5) / 4
# The primer overshoots between nodes. Each of these shares of that is taken off it in turn.
_TRIMS = np.array([0, 0.01, 0.1, 0.3, 0.6, 1])


def dual_bounds(
    setting: Setting,
    linear: Linear,
    efforts: tuple[Effort, ...],
    misses: Float[Array, "6 craft"],
    costate: Float[Array, "craft 6"],
) -> tuple[Scalar, Scalar]:
    """The least cost, and the least multiple of the actuators' limits that reaches the targets."""
    mesh, energy = setting.mesh, setting.transfer._objective == Objective.energy
    costate = jnp.linalg.solve(linear.from_elements.mT, costate[..., None])[..., 0]
    flown = influences_of(setting, linear, [effort.times for effort in efforts])
    worth = jnp.sum(costate.T * (misses + effect_of(None, effects_of(flown, efforts))[0]), axis=0)

    def supports(actuator: AbstractActuator, craft: tuple[Linearisation, Array]) -> Array:
        """Over the price, of shape (sample, cell)."""
        flight, costate = craft
        flight = flight._replace(constants=jnp.tensordot(costate, flight.constants, 1)[None])

        def at(share: Array) -> Array:
            primer = flight.influence(actuator, jnp.full(len(mesh.pace), share))[0]
            return support_of(actuator.steering.extremes, primer)[0].max(0) / actuator.price()

        if not isinstance(actuator, Impulsive):
            return jax.lax.map(at, _IN_CELL)
        # The top of a parabola exceeds its samples by at most an eighth of their second difference.
        samples = jax.lax.map(at, np.linspace(0, 1, 4))
        inside = samples.max(0) + jnp.abs(jnp.diff(samples, 2, axis=0)).max(0) / 8
        return jnp.where(mesh.holds, inside, samples[0])[None]

    kinds = len(efforts)
    found = setting.by_actuator(supports, [(linear.flights, costate)] * kinds)
    found = [jnp.where(x[:, None], s, 0) for s, x in zip(found, open_cells(setting), strict=True)]
    prices = setting.by_actuator(lambda actuator: actuator.price())
    # The most that each sample may cost.
    budgets = [
        jnp.minimum(cap, 1e30)[:, None] * price[:, None, None] / s.shape[1]
        for cap, price, s in zip(caps_of(setting, efforts), prices, found, strict=True)
    ]
    parts, spans = list(zip(found, budgets, strict=True)), jnp.diff(mesh.nodes)[None, None]
    peaks = jnp.maximum(jnp.max(jnp.stack([s.max((1, 2)) for s in found]), axis=0), 1)

    def value(trim: Array) -> Array:
        scale = (1 - trim) + trim / (peaks * (1 + 1e-12))

        def gains(support: Array, budget: Array) -> Array:
            support, seconds = scale[:, None, None] * support, spans / support.shape[1]
            spent = jnp.minimum(support * seconds, budget)
            by_energy = spent * (support - spent / (2 * seconds + 1e-100))
            return jnp.sum(
                jnp.where(energy, by_energy, budget * jnp.maximum(support - 1, 0)), (1, 2)
            )

        return scale * worth - add_up(gains(*part) for part in parts)

    cost = jnp.sum(jnp.maximum(jnp.max(jax.vmap(value)(jnp.asarray(_TRIMS)), axis=0), 0))
    reach = add_up(jnp.sum(s * budget, axis=(1, 2)) for s, budget in parts)
    return cost, jnp.max(worth / (reach + 1e-100))
