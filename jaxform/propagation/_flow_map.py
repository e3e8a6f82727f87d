"""The Taylor map of a flow about a reference trajectory."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import RESULTS, InputError, as_floats, checked, program, require
from ..numerics._polynomials import Monomials, monomials
from ._series import derivatives_along, integrate

MAX_COEFFICIENTS = 4000


class AbstractExpansion(eqx.Module):
    """Polynomials in the deviations from a reference, with as many variables as its state.

    A subclass has the fields `states` and `order`.
    """

    @property
    def _basis(self: Any) -> Monomials:
        return monomials(self.states.shape[-1], self.order)

    @property
    def exponents(self) -> np.ndarray:
        """Each monomial's powers of the variables, shape (monomial, state)."""
        return self._basis.exponents

    def _monomials_at(self, points: Float[Array, "... state"]) -> Float[Array, "... monomial"]:
        return jnp.vectorize(self._basis.at, signature="(n)->(m)")(points)


class FlowMap(AbstractExpansion):
    """Takes a deviation from the reference at the first time to the deviation at the last.

    **Attributes:**

    - `times`, `states`: the reference's first and last.
    - `coefficients`: a row for each variable, and a column for each row of `exponents`.
    - `result`: a member of `jf.RESULTS`.
    """

    times: Float[Array, "2"]
    states: Float[Array, "2 state"]
    coefficients: Float[Array, "state monomial"]
    result: RESULTS
    order: int = eqx.field(static=True)

    @property
    def transition(self) -> Float[Array, "state state"]:
        """The linear part."""
        return self.coefficients[:, 1 : 1 + len(self.coefficients)]

    def __call__(self, deviation: ArrayLike) -> Float[Array, "... state"]:
        """For deviations with any leading axes."""
        return self._monomials_at(as_floats(deviation)) @ self.coefficients.T


def flow_map(
    dynamics: Callable[[Array, Array], Array],
    state: Any,
    times: Any,
    *,
    order: int = 3,
    tolerance: ArrayLike = 1e-13,
    throw: bool = True,
) -> FlowMap:
    """Expand a flow about the trajectory from `state`. Works under `jit`, `vmap` and `jacfwd`.

    **Arguments:**

    - `dynamics`: a smooth vector field `f(t, state)`, such as a model from `jf.dynamics`.
    - `times`: the first and the last, or one duration from zero.
    - `order`: the highest power kept.
    - `tolerance`: the relative error of a step.
    - `throw`: as in `jf.propagate`.
    """
    state, times, tolerance = as_floats(state), as_floats(times), as_floats(tolerance)
    times = jnp.append(0.0, times) if times.ndim == 0 else times
    if state.ndim != 1:
        raise InputError(f"state must be one vector, not of shape {state.shape}.")
    require("state", state)
    require("times", times, shape=(2,))
    require("tolerance", tolerance, lambda x: x >= 1e-15, "at least 1e-15", shape=())
    require_order(order, 1, len(state))
    found = _expand(dynamics, state, times, tolerance, order)
    return checked(found, found.result, throw)


def require_order(order: int, least: int, size: int) -> None:
    if not isinstance(order, int) or order < least:
        raise InputError(f"order must be a whole number of at least {least}, not {order!r}.")
    if (count := math.comb(size + order, order)) > MAX_COEFFICIENTS:
        raise InputError(
            f"Order {order} in {size} variables has {count:,} monomials, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Lower the order."
        )


def sizes_of(state: Float[Array, " state"]) -> Float[Array, " state"]:
    """One size for each half of a state, so that positions and momenta weigh alike."""
    halves = jnp.array_split(jnp.abs(state), 2)
    sizes = jnp.concatenate([jnp.full(half.shape, half.max(initial=0)) for half in halves])
    return jnp.where(sizes > 0, sizes, 1)


def straight_lines(basis: Monomials, state: Array) -> Float[Array, "order state direction"]:
    """Lines through `state` along the basis's directions, as `derivatives_along` takes them."""
    slopes = sizes_of(state)[:, None] * basis.directions
    return jnp.zeros((basis.degree + 1, *slopes.shape)).at[0].set(state[:, None]).at[1].set(slopes)


def polynomials_of(basis: Monomials, state: Array, curves: Array) -> Float[Array, "state monomial"]:
    """The Taylor polynomials of whatever took `straight_lines` to `curves`."""
    return basis.from_directions(curves[1:]) / basis.at(sizes_of(state))[None]


@program
def _expand(dynamics: Any, state: Array, times: Array, tolerance: Array, order: int) -> FlowMap:
    basis, sizes = monomials(len(state), order), sizes_of(state)

    # The linear terms count too, or a reference at rest would allow any step.
    def excess(curves: Array, errors: Array) -> Array:
        scales = jnp.maximum(jnp.max(jnp.abs(curves[:2]), axis=2), sizes[None])
        return jnp.max(jnp.max(jnp.abs(errors[:2]), axis=2) / scales) / tolerance

    field = functools.partial(derivatives_along, dynamics)
    curves, reached = integrate(field, times[0], times[1], straight_lines(basis, state), excess)
    result = RESULTS.where(reached, RESULTS.successful, RESULTS.nonfinite)
    states = jnp.stack([state, curves[0, :, 0]])
    return FlowMap(times, states, polynomials_of(basis, state, curves), result, order)
