"""One craft's transfer, and the turn that makes a ring of them cheapest."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...control import Collocation, ControlProblem, Unbounded
from ...dynamics import Hill
from ...numerics import held

_GRID_ANGLES = 30  # Angles around the circle: enough to resolve its cost to rounding.
_FINER = 64
SEGMENTS, DEGREE = 24, 6
AT_L2 = np.array([Hill.L2, 0, 0, 0])


def coasting(t: Array, offset: Float[Array, "4"]) -> Float[Array, "4"]:
    """The state is counted from L2, so that the solver scales it by the size of the deployment."""
    return Hill()(t, offset + AT_L2)


def _rates(t: Array, offset: Array, thrust: Array, args: Any) -> Array:
    return coasting(t, offset) + jnp.concatenate([jnp.zeros(2), thrust])


def _energy(t: Array, offset: Array, thrust: Array, args: Any) -> Array:
    return jnp.sum(thrust**2) / 2


def transfer(target: Float[Array, "4"], duration: Array) -> ControlProblem:
    """From zero costates, the continuation follows the optimum outwards from rest at L2."""
    return ControlProblem(
        dynamics=_rates,
        running_cost=_energy,
        control_set=Unbounded(2),
        start=jnp.zeros(4),
        target=target,
        duration=duration,
        method=Collocation(SEGMENTS, DEGREE, refinements=0, start=None),
    )


def grid_angles(count: int) -> Float[np.ndarray, " grid"]:
    """Evenly spaced angles that make up an odd number of rings of `count` craft."""
    rings = max(3, -(-_GRID_ANGLES // count) | 1)
    return np.linspace(0, 2 * np.pi, rings * count, endpoint=False)


def best_rotation(costs: Float[Array, " grid"], count: int) -> Float[Array, ""]:
    """The first craft's angle in the cheapest ring, from the costs at `grid_angles`.

    A ring's cost is smooth and periodic in its rotation, so a Fourier series gives it to rounding.
    """
    totals = costs.reshape(count, -1).sum(axis=0)
    orders = np.arange(1, len(totals) // 2 + 1)
    waves = np.exp(-2j * np.pi * np.outer(orders, np.arange(len(totals))) / len(totals))

    def derivative(order: int, phase: Array, totals: Array) -> Array:
        weights = (1j * orders) ** order * jnp.exp(1j * orders * phase)
        return jnp.real(weights @ waves) @ totals

    def newton(phase: Array, totals: Array) -> Array:
        curvature = derivative(2, phase, totals)
        return phase - derivative(1, phase, totals) / jnp.where(curvature > 0, curvature, 1)

    grid = np.linspace(0, 2 * np.pi, _FINER, endpoint=False)
    phase = jnp.asarray(grid)[
        jnp.argmin(np.real(np.exp(1j * np.outer(grid, orders)) @ waves) @ totals)
    ]
    for _ in range(3):
        phase = newton(phase, held(totals))
    return newton(phase, totals) % (2 * np.pi) / count
