"""Clamped cubic B-splines on [0, 1]."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


class CubicSpline:
    """The splines on given `breaks`, which have two control points more than there are breaks.

    A spline stays within the range of its control points. It starts and ends at the outer ones,
    with no slope if their neighbours equal them.
    """

    def __init__(self, breaks: Float[np.ndarray, " breaks"]) -> None:
        from scipy.interpolate import BSpline  # Slow to load, and needed by few.

        self.breaks = breaks
        self._basis = BSpline(np.pad(breaks, 3, "edge"), np.eye(len(breaks) + 2), 3)
        terms = np.stack([self.basis(breaks[:-1], k) / (1, 1, 2, 6)[k] for k in range(4)], axis=1)
        self._powers = np.stack([rows[:, k : k + 4] for k, rows in enumerate(terms)])

    def basis(self, x: np.ndarray, derivative: int = 0) -> Float[np.ndarray, "x control"]:
        """The matrix that takes control points to values, or to derivatives, at known places."""
        return self._basis(x, derivative)

    def __call__(
        self, points: Float[Array, "control n"], x: Float[Array, ""]
    ) -> Float[Array, " n"]:
        """The value at a traced place. Beyond either end it holds still."""
        # At an end, give or take rounding, derivatives are those from within.
        x = jnp.where(x < -1e-9, 0, jnp.where(x > 1 + 1e-9, 1, x))
        span = jnp.sum(x >= self.breaks[1:-1])
        offset, powers = x - jnp.asarray(self.breaks)[span], jnp.asarray(self._powers)[span]
        weights = powers[0] + offset * (powers[1] + offset * (powers[2] + offset * powers[3]))
        return jnp.sum(weights[:, None] * jax.lax.dynamic_slice_in_dim(points, span, 4), axis=0)
