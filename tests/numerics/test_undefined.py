import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxform.numerics import nan_unless, without_derivative


def outputs(x):
    """The second output is found without the first input."""
    hidden = without_derivative({"value": x[1:] ** 2, "count": jnp.array(2)}, x[1:])
    return jnp.stack([x[0] * x[1], hidden["value"][0] - hidden["value"][1]])


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_only_the_unknown_derivatives_are_nan(jacobian):
    x = jnp.array([2.0, 3.0, 5.0])
    np.testing.assert_array_equal(outputs(x), [6, -16])
    right = [[3, 2, 0], [0, np.nan, np.nan]]
    np.testing.assert_array_equal(jacobian(outputs)(x), right)
    np.testing.assert_array_equal(jax.jit(jax.vmap(jacobian(outputs)))(x[None])[0], right)


def test_an_absent_number_has_no_slope():
    slope = jax.grad(lambda x: nan_unless(x > 0, 3 * x))
    assert slope(1.0) == 3 and np.isnan(slope(-1.0))
    # A value that does not move with the inputs has to be told of them.
    slope = jax.grad(lambda x: nan_unless(x > 0, jnp.ones(()), x))
    assert slope(1.0) == 0 and np.isnan(slope(-1.0))
