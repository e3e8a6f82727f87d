"""The partial derivatives of an orbit by its state and its coefficients.

The parameters are the state, `cd` and `cr`. Their partials obey the variational equations

    δr'' = (∂a/∂r) δr + (∂a/∂v) δv + (∂a/∂c) δc,

whose matrices come from autodiff of the whole force model along an orbit that is already flown.
That compiles far sooner than forward mode through the integrator, and leaves no force out.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..forces import AbstractForce
from ..forces._model import ForceModel
from ..numerics import solve_linear
from ..spacecraft import Panels, Sphere

COEFFICIENTS = ("cd", "cr")
PARAMETERS = 6 + len(COEFFICIENTS)
# Collocation on seven even points has order eight, which a Jacobian over hundreds of revolutions
# needs: an error in the energy's partial grows along the track with the square of the time.
SAMPLES_PER_STEP = 6
_NODES = np.linspace(0, 1, SAMPLES_PER_STEP + 1)


def _integrals(times: int) -> np.ndarray:
    """Of each node's Lagrange polynomial, from zero to each node, `times` over."""
    basis = np.linalg.inv(np.vander(_NODES, increasing=True))
    return np.polynomial.polynomial.polyval(
        _NODES, np.polynomial.polynomial.polyint(basis, times)
    ).T


_ONCE, _TWICE = _integrals(1), _integrals(2)


def coefficient_names(model: ForceModel) -> tuple[str, ...]:
    """Those that its craft has."""
    if isinstance(model.craft, Sphere):
        return COEFFICIENTS
    return COEFFICIENTS[:1] if isinstance(model.craft, Panels) else ()


class AdjustableForces(NamedTuple):
    """A force model whose coefficients can be set. `field` is built once, outside all loops."""

    model: ForceModel
    field: AbstractForce

    @classmethod
    def of(cls, model: ForceModel) -> "AdjustableForces":
        return cls(model, model._field())

    def given(self) -> Float[Array, "2"]:
        """One craft's own coefficients; zero for one that it lacks."""
        own, craft = coefficient_names(self.model), self.model.craft
        return jnp.stack([getattr(craft, x) if x in own else jnp.zeros(()) for x in COEFFICIENTS])

    def force(self, coefficients: Float[Array, "2"]) -> AbstractForce:
        return sum(with_coefficients(self.model, coefficients)._on_surface(), start=self.field)


def with_coefficients(model: ForceModel, coefficients: Float[Array, "*craft 2"]) -> ForceModel:
    if not (names := coefficient_names(model)):
        return model
    values = [coefficients[..., k] for k in range(len(names))]
    return eqx.tree_at(lambda x: [getattr(x.craft, name) for name in names], model, values)


def transitions(
    forces: AdjustableForces,
    coefficients: Float[Array, "2"],
    times: Float[Array, " time"],
    states: Float[Array, "time 6"],
) -> Float[Array, "time 6 8"]:
    """The partials of each state by the first one and the coefficients.

    `times` are even within each run of `SAMPLES_PER_STEP` intervals. No force acts where a state
    is NaN.
    """

    def slopes(t: Array, state: Array) -> Float[Array, "3 8"]:
        def acceleration(x: Array) -> Array:
            return forces.force(x[6:])(t, x[:3], x[3:6])

        return jax.lax.cond(
            jnp.isfinite(state).all(),
            lambda: jax.jacfwd(acceleration)(jnp.concatenate([state, coefficients])),
            lambda: jnp.zeros((3, PARAMETERS)),
        )

    def step(first: Array, nodes: Array) -> tuple[Array, Array]:
        h, (by_r, by_v, by_c) = times[nodes[-1]] - times[nodes[0]], (x[nodes] for x in matrices)
        coasting = first[None, :3] + h * _NODES[:, None, None] * first[None, 3:]
        coupling = jnp.einsum("iab,ij->iajb", by_r, h**2 * _TWICE)
        coupling += jnp.einsum("iab,ij->iajb", by_v, h * _ONCE)
        known = by_r @ coasting + by_v @ first[None, 3:] + jnp.pad(by_c, ((0, 0), (0, 0), (6, 0)))
        size = 3 * len(_NODES)
        system = jnp.eye(size) - coupling.reshape(size, size)
        pulls = solve_linear(system, known.reshape(size, -1)).reshape(known.shape)
        positions = coasting + h**2 * jnp.tensordot(_TWICE, pulls, 1)
        velocities = first[None, 3:] + h * jnp.tensordot(_ONCE, pulls, 1)
        found = jnp.concatenate([positions, velocities], axis=1)
        return found[-1], found[1:]

    matrices = jnp.split(jax.lax.map(lambda x: slopes(*x), (times, states)), [3, 6], axis=2)
    nodes = np.arange(0, len(times) - 1, SAMPLES_PER_STEP)[:, None] + np.arange(len(_NODES))
    start = jnp.eye(6, PARAMETERS)
    later = jax.lax.scan(step, start, jnp.asarray(nodes))[1]
    return jnp.concatenate([start[None], later.reshape(-1, 6, PARAMETERS)])


def squared(partials: Float[Array, "... 6 8"]) -> Float[Array, "... 8 8"]:
    """With rows for the coefficients, which stay as they are."""
    rows = jnp.broadcast_to(jnp.eye(PARAMETERS)[6:], (*partials.shape[:-2], 2, PARAMETERS))
    return jnp.concatenate([partials, rows], axis=-2)


def rebased(partials: Float[Array, "time 6 8"], at: Float[Array, "6 8"]) -> Array:
    """The partials by another instant's state, whose own are `at`."""
    return partials @ solve_linear(squared(at), jnp.eye(PARAMETERS))
