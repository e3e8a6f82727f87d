import jax
import jax.numpy as jnp
import numpy as np
import pytest

casadi = pytest.importorskip("casadi")

from tests.control.symbolic import translate  # noqa: E402

MATRIX = np.arange(12.0).reshape(2, 6)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.cross(x[:3], x[3:]) / jnp.linalg.norm(x) + (MATRIX @ x).sum(),
        lambda x: jnp.einsum("ab,cb->ca", x.reshape(2, 3), jnp.outer(x[:4], x[3:])).T,
        lambda x: jnp.einsum("ab,ab->b", x.reshape(2, 3), MATRIX[:, :3]) * x[::2].prod(),
        lambda x: jnp.where(x > 0, jnp.arctan2(x, x[::-1]), jnp.clip(x, -0.5, 0.5) ** 3),
        lambda x: jnp.pad(x.at[1].set(x.max())[np.array([4, 1])], 1) + jnp.array([*x[:3], 1]),
        lambda x: jnp.sum(x[:0]) + jax.nn.sigmoid(jnp.tile(x, 2)),
    ],
)
def test_values_and_slopes_are_those_of_jax(function):
    symbols, point = casadi.SX.sym("x", 6), np.array([0.3, -1.2, 0.8, 2.0, -0.1, 0.6])
    found = translate(function, symbols)
    values, slopes = casadi.Function("f", [symbols], [found, casadi.jacobian(found, symbols)])(
        point
    )
    expected = jax.jit(lambda x: (function(x), jax.jacfwd(function)(x)))(point)
    np.testing.assert_allclose(values.full().ravel(), expected[0].ravel(), atol=1e-13)
    np.testing.assert_allclose(slopes.full(), expected[1].reshape(-1, 6), atol=1e-13)


def test_an_unknown_operation_is_named():
    with pytest.raises(NotImplementedError, match="sort"):
        translate(jnp.sort, casadi.SX.sym("x", 3))
