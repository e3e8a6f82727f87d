"""The generating function of the first kind, which solves every nearby two-point problem.

    p₁ = ∂F₁/∂q₁,    p₀ = -∂F₁/∂q₀,    ∂F₁/∂t + H(q₁, ∂F₁/∂q₁, t) = 0

with q and p the deviations of position and momentum at the first time and the last, and the third
equation Hamilton and Jacobi's. The method is that of Guibout and Scheeres,
"New methods for spacecraft formation design".
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core import RESULTS, InputError, as_floats, checked, concrete, program, require
from ..numerics import solve_linear
from ..numerics._polynomials import monomials
from ._flow_map import (
    AbstractExpansion,
    FlowMap,
    flow_map,
    polynomials_of,
    require_order,
    straight_lines,
)
from ._series import derivatives_along, integrate

_WORST_CONDITION = 1e10
_CARRYING_TOLERANCE = 1e-12


class Momenta(NamedTuple):
    """Deviations of the momentum at both ends of each arc; NaN where the series diverges.

    `last_term` is the length of the highest order's part of `start`. The error is smaller.
    """

    start: Float[Array, "... n"]
    end: Float[Array, "... n"]
    last_term: Float[Array, "..."]


class GeneratingFunction(AbstractExpansion):
    """F1 as a polynomial in the deviations of the first and the last position from a reference.

    Its gradient by the last position is the last momentum, and that by the first position is minus
    the first momentum.

    **Attributes:**

    - `dynamics`: as given.
    - `times`, `states`: the reference's first and last.
    - `coefficients`: one for each row of `exponents`, which has the powers of the first position
        and then those of the last.
    - `result`: a member of `jf.RESULTS`.
    """

    dynamics: Callable[[Array, Array], Array]
    times: Float[Array, "2"]
    states: Float[Array, "2 state"]
    coefficients: Float[Array, " monomial"]
    result: RESULTS
    order: int = eqx.field(static=True)

    @property
    def singular_values(self) -> Float[Array, " n"]:
        """Of the last position's derivative by the first momentum, largest first.

        F1 is singular where one is zero.
        """
        mixed = self._response()
        values = 1 / jnp.linalg.svd(jnp.nan_to_num(mixed), compute_uv=False)[::-1]
        return jnp.where(jnp.isfinite(mixed).all(), values, jnp.nan)

    @property
    def condition(self) -> Float[Array, ""]:
        """The largest of the `singular_values` over the smallest; infinite at a singularity."""
        values = self.singular_values
        return jnp.where(jnp.isnan(values[0]), jnp.inf, values[0] / values[-1])

    def __call__(self, start: ArrayLike, end: ArrayLike) -> Float[Array, "..."]:
        """The value, for deviations of position whose leading axes broadcast."""
        return self._powers(start, end) @ self.coefficients

    def _response(self) -> Float[Array, "n n"]:
        """The first momentum's derivative by the last position, on the reference."""
        n = self.states.shape[-1] // 2
        return -self._basis.gradient(self.coefficients)[:n, 1 + n : 1 + 2 * n]

    def _powers(self, start: ArrayLike, end: ArrayLike) -> Float[Array, "... monomial"]:
        ends, n = (as_floats(start), as_floats(end)), self.states.shape[-1] // 2
        if any(x.shape[-1:] != (n,) for x in ends):
            raise InputError(f"Positions need a last axis of {n}, not {[x.shape for x in ends]}.")
        points = jnp.concatenate(jnp.broadcast_arrays(*ends), axis=-1)
        return self._monomials_at(points)

    def _terms(self, start: ArrayLike, end: ArrayLike) -> Float[Array, "... order 2*n"]:
        """What each order adds to the first momentum and to the last."""
        basis, n = self._basis, self.states.shape[-1] // 2
        slopes = basis.gradient(self.coefficients) * np.repeat([[-1], [1]], n, axis=0)
        powers = self._powers(start, end)
        masks = [basis.degrees == degree for degree in range(1, self.order)]
        return jnp.stack([powers[..., mask] @ slopes[:, mask].T for mask in masks], axis=-2)

    def momenta(self, start: ArrayLike, end: ArrayLike, *, throw: bool = True) -> Momenta:
        """The arcs between deviations of position, whose leading axes broadcast.

        Near a singularity the series diverges. That raises `SolveError` with the conditioning, or
        gives NaN with `throw=False`. Order 2 has no second term to compare with: see `exact_arcs`.
        """
        found, sound = _momenta(self, as_floats(start), as_floats(end))
        result = RESULTS.where(sound, RESULTS.successful, RESULTS.singular)
        if not (throw and concrete(found)) or sound:
            return checked(found, result, throw)
        values = np.array2string(np.asarray(self.singular_values), precision=3)
        return checked(found, result, throw, f"The singular values are {values}.")

    def carried_to(self, time: ArrayLike, *, throw: bool = True) -> "GeneratingFunction":
        """F1 for another final time, by the Hamilton-Jacobi equation for its coefficients.

        No singularity may lie on the way: that is a failure.
        """
        require("time", as_floats(time), shape=())
        found = _carried(self, as_floats(time))
        return checked(found, found.result, throw)


def generating_function(
    dynamics: Callable[[Array, Array], Array],
    state: Any,
    times: Any,
    *,
    order: int = 4,
    tolerance: ArrayLike = 1e-13,
    throw: bool = True,
) -> GeneratingFunction:
    """F1 about the trajectory from `state`, by inverting the flow map of one order less.

    `dynamics` must be Hamiltonian, with positions and then momenta as its state: a
    `dynamics.Hamiltonian`, or `dynamics.Inertial` under gravity. `order` is 2 or more, and the
    other arguments are those of `flow_map`.
    """
    state = as_floats(state)
    if state.size % 2:
        raise InputError(
            f"A state needs as many momenta as positions, but has {state.size} in all."
        )
    require_order(order, 2, state.size)
    flow = flow_map(dynamics, state, times, order=order - 1, tolerance=tolerance, throw=throw)
    return inverted(dynamics, flow)


def inverted(dynamics: Callable[[Array, Array], Array], flow: FlowMap) -> GeneratingFunction:
    parts = (flow.times, flow.states, _invert(flow), flow.result, flow.order + 1)
    return GeneratingFunction(dynamics, *parts)


@jax.jit
def _invert(flow: FlowMap) -> Float[Array, " monomial"]:
    basis, n = flow._basis, len(flow.coefficients) // 2
    first, last = jnp.split(basis.identity(), 2)
    inverse = solve_linear(flow.transition[:n, n:], jnp.eye(n))

    # Each sweep settles one more order of the first momentum; the last one mends rounding.
    def sweep(momentum: Array, _: None) -> tuple[Array, Array]:
        final = basis.compose(flow.coefficients, jnp.vstack([first, momentum]))
        return momentum + inverse @ (last - final[:n]), jnp.vstack([-momentum, final[n:]])

    _, gradients = jax.lax.scan(sweep, jnp.zeros_like(first), length=flow.order + 2)
    # The last momentum is a small difference of large terms, so it gives only what it alone can.
    higher = monomials(2 * n, flow.order + 1)
    of_first = higher.exponents[:, :n].sum(axis=1)
    from_first = higher.potential(gradients[-1].at[n:].set(0)) * higher.degrees
    from_last = higher.potential(gradients[-1].at[:n].set(0))
    return jnp.where(of_first > 0, from_first / np.maximum(of_first, 1), from_last)


@program
def _momenta(function: GeneratingFunction, start: Array, end: Array) -> tuple[Momenta, Array]:
    terms = function._terms(start, end)
    n = terms.shape[-1] // 2
    sizes = jnp.linalg.norm(jax.lax.stop_gradient(terms[..., :n]), axis=-1)
    sound = jnp.isfinite(sizes[..., -1]) & (function.condition < _WORST_CONDITION)
    if function.order > 2:
        sound &= sizes[..., -1] <= jnp.max(sizes[..., :-1], axis=-1) / 2
    momenta = jnp.where(sound[..., None], terms.sum(axis=-2), jnp.nan)
    return Momenta(momenta[..., :n], momenta[..., n:], sizes[..., -1]), jnp.all(sound)


@program
def _carried(function: GeneratingFunction, time: Array) -> GeneratingFunction:
    basis, size = function._basis, function.states.shape[-1]
    lower, n = monomials(size, function.order - 1), size // 2

    def rates(t: Array, values: Array) -> Array:
        state, coefficients = values[:size], values[size:]
        curves = derivatives_along(function.dynamics, t, straight_lines(lower, state))
        field = polynomials_of(lower, state, curves)
        hamiltonian = basis.potential(jnp.vstack([-field[n:], field[:n]]))
        deviation = jnp.vstack([basis.identity()[n:], basis.gradient(coefficients)[n:]])
        return jnp.concatenate([curves[0, :, 0], -basis.compose(hamiltonian, deviation)])

    groups = (
        np.append(np.repeat([0, 1], n), basis.degrees + 2)[None]
        == np.arange(basis.degree + 3)[:, None]
    )

    # Each half of the state, and each degree of F1, is held to a share of its own size.
    def excess(values: Array, errors: Array) -> Array:
        sizes, worst = (jnp.max(groups * jnp.abs(x)[None], axis=1) for x in (values, errors))
        floor = jnp.where(np.arange(len(sizes)) < 2, jnp.max(sizes[:2]) * 1e-6, 0) + 1e-300
        return jnp.max(worst / (sizes + floor)) / _CARRYING_TOLERANCE

    first = jnp.concatenate([function.states[1], function.coefficients])
    values, reached = integrate(rates, function.times[1], time, first, excess)
    return dataclasses.replace(
        function,
        times=function.times.at[1].set(time),
        states=function.states.at[1].set(values[:size]),
        coefficients=values[size:],
        result=RESULTS.where(reached, function.result, RESULTS.singular),
    )
