"""A symplectic step, for long flights in fixed steps under forces of position alone.

Its error in energy stays bounded, so that along the track grows only linearly. The method is the
fourth-order SRKN6b of Blanes and Moan, "Practical symplectic partitioned Runge-Kutta and
Runge-Kutta-Nyström methods".
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

_KICKS = np.array([0.0829844064174052, 0.396309801498368, -0.0390563049223486])
_KICKS = np.concatenate([_KICKS, [1 - 2 * _KICKS.sum()], _KICKS[::-1]])
_DRIFTS = np.array([0.245298957184271, 0.604872665711080])
_DRIFTS = np.append(_DRIFTS, 0.5 - _DRIFTS.sum())
_DRIFTS = np.concatenate([_DRIFTS, _DRIFTS[::-1], [0]])


def symplectic_step(
    acceleration: Callable[[PyTree], PyTree],
    position: PyTree,
    velocity: PyTree,
    step: Float[Array, ""],
) -> tuple[PyTree, PyTree]:
    """The position and the velocity one `step` later."""

    def moved(values: PyTree, share: Array, rates: PyTree) -> PyTree:
        return jax.tree.map(lambda x, rate: x + step * share * rate, values, rates)

    def kick_and_drift(stage: Array, state: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        velocity = moved(state[1], jnp.asarray(_KICKS)[stage], acceleration(state[0]))
        return moved(state[0], jnp.asarray(_DRIFTS)[stage], velocity), velocity

    return jax.lax.fori_loop(0, len(_KICKS), kick_and_drift, (position, velocity))
