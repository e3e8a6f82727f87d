"""Functions of time as polynomials on an even grid: fitted on the host, evaluated when traced."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, ScalarLike

from .._core import as_floats

_DEGREE = 7
# Chebyshev points that include both ends, so that neighbouring pieces meet.
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_VALUES_TO_POWERS = np.linalg.inv(np.vander(_NODES))


class Table(eqx.Module):
    """A smooth function of time, NaN outside the interval that it was fitted on.

    **Attributes:**

    - `start`: where the first piece begins, s.
    - `rate`: pieces per second.
    - `pieces`: how many there are.
    - `coefficients`: of each piece, highest power first, in a variable that runs from -1 to 1.
        Zeros follow, up to `room` times a power of four, so that similar spans share a shape and
        with it a compilation.
    """

    start: Float[Array, ""]
    rate: Float[Array, ""]
    pieces: Float[Array, ""]
    coefficients: Float[Array, "piece power *value"]

    def __init__(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        start: float,
        stop: float,
        longest_piece: float,
        fewest_pieces: int,
        room: int,
    ) -> None:
        pieces = 2 ** math.ceil(math.log2(max((stop - start) / longest_piece, fewest_pieces)))
        rate = pieces / (stop - start)
        times = start + (np.arange(pieces)[:, None] + (_NODES + 1) / 2) / rate
        values = function(times.ravel())
        values = values.reshape(*times.shape, *values.shape[1:])
        # Fitting the change within a piece keeps the digits of a large value.
        coefficients = np.einsum("kn,pn...->pk...", _VALUES_TO_POWERS, values - values[:, :1])
        coefficients[:, -1] += values[:, 0]
        self.start, self.rate = as_floats(start), as_floats(rate)
        self.pieces = as_floats(pieces)
        while room < pieces:
            room *= 4
        spare = np.zeros((room - pieces, *coefficients.shape[1:]))
        self.coefficients = as_floats(np.concatenate([coefficients, spare]))

    def __call__(self, t: ScalarLike) -> Float[Array, "*value"]:
        start, rate, count, table = jax.lax.stop_gradient(
            (self.start, self.rate, self.pieces, self.coefficients)
        )
        place = (t - start) * rate
        piece = jnp.clip(jnp.floor(place), 0, count - 1)
        x = jnp.where((place >= 0) & (place <= count), 2 * (place - piece) - 1, jnp.nan)
        value, *rest = jax.lax.dynamic_index_in_dim(
            table, piece.astype(jnp.int32), keepdims=False, allow_negative_indices=False
        )
        for coefficient in rest:
            value = value * x + coefficient
        return value


def without_table_tangents(model: PyTree) -> PyTree:
    """Say outside a loop that tables have no derivative, so that it carries no zeros for them."""

    def is_table(node: object) -> bool:
        return isinstance(node, Table)

    return jax.tree.map(
        lambda node: jax.lax.stop_gradient(node) if is_table(node) else node,
        model,
        is_leaf=is_table,
    )
