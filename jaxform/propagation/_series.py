"""Integrating the coefficients of a series.

`jf.propagate` holds every variable to a tolerance of its own, which the high orders of a series
cannot meet. Here the caller says which variables set the step.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ._piecewise import Field

_MAX_STEPS = 2_000_000
# Shares of the whole span: the first step, and one so short that it means a singularity.
_FIRST_STEP, _SHORTEST_STEP = 1e-4, 1e-13
# The next step is this one times safety * excess^(-1/8), within these limits.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 4.0


class _ByExcess(diffrax.AbstractStepSizeController):
    """Keeps `excess(values, errors)` under 1. A `PIDController`'s norm does not see the values."""

    excess: Callable[[Array, Array], Float[Array, ""]]

    def wrap(self, direction: Any) -> "_ByExcess":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, *rest: Any) -> tuple:  # type: ignore[override]
        span = jax.lax.stop_gradient(t1 - t0)
        return t0 + _FIRST_STEP * span, _SHORTEST_STEP * span

    def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, *rest: Any) -> tuple:  # type: ignore[override]
        _, errors, _, shortest = rest
        ratio = jax.lax.stop_gradient(self.excess(y1, errors))
        factor = jnp.clip(jnp.nan_to_num(_SAFETY * ratio**-0.125), _LEAST_FACTOR, _MOST_FACTOR)
        start, step = jnp.where(ratio <= 1, t1, t0), jax.lax.stop_gradient((t1 - t0) * factor)
        codes = diffrax.RESULTS
        result = codes.where(step > shortest, codes.successful, codes.dt_min_reached)
        return ratio <= 1, start, start + step, False, shortest, result


def integrate(
    field: Field,
    start: Float[Array, ""],
    end: Float[Array, ""],
    first: Array,
    excess: Callable[[Array, Array], Float[Array, ""]],
) -> tuple[Array, Bool[Array, ""]]:
    """The values at `end`, and whether it was reached. Steps keep `excess(new, error)` under 1."""
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: field(t, y)),  # type: ignore[arg-type]
        diffrax.Dopri8(),
        start,
        end,
        None,
        first,
        stepsize_controller=_ByExcess(excess),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MAX_STEPS,
        throw=False,
    )
    reached = solution.ts[0] == end
    return jnp.where(reached, solution.ys[0], jnp.nan), reached


def derivatives_along(field: Field, t: Float[Array, ""], curves: Array) -> Array:
    """A field's value and derivatives along curves, each given by its own value and derivatives.

    Both have the shape (order + 1, variable, curve).
    """

    def differentiated(lower: Callable[..., tuple]) -> Callable[..., tuple]:
        def higher(*terms: Array) -> tuple:
            values, slopes = jax.jvp(lower, terms[:-1], terms[1:])
            return *values, slopes[-1]

        return higher

    def along(point: Array) -> tuple:
        return (jax.vmap(lambda y: field(t, y), 1, 1)(point),)

    chain: Callable[..., tuple] = along
    for _ in curves[1:]:
        chain = differentiated(chain)
    return jnp.stack(chain(*curves))
