import jax
import numpy as np
import pytest

from jaxform.numerics._staged import Stages, least_effort


@pytest.mark.parametrize("cap", [10.0, 0.05])
def test_the_optimum_is_that_of_a_dense_solver(cap):
    from scipy.optimize import minimize

    random, groups = np.random.default_rng(1), np.repeat(np.eye(2), 2, axis=1)
    levers, atoms, rows = (random.normal(size=(6, *x)) for x in ((4, 3), (3, 4), (2, 4)))
    offsets, ones, prices = 3 * random.normal(size=(6, 2)), np.ones((6, 2)), np.arange(1.0, 5) / 4
    stages = Stages(levers, atoms, prices, groups, cap * ones, rows, offsets, ones, ones, 30 * ones)

    def cost(amounts):
        states = np.cumsum(levers @ atoms @ amounts.reshape(6, 4, 1), axis=0)
        y = (rows @ states)[..., 0] + offsets
        return np.sum(amounts.reshape(6, 4) @ prices) + np.sum(y**2 + 30 * (y - 1).clip(0) ** 2) / 2

    room = {"type": "ineq", "fun": lambda x: (cap - x.reshape(6, 4) @ groups.T).ravel()}
    options = {"ftol": 1e-12, "maxiter": 1000}
    best = minimize(cost, np.zeros(24), bounds=[(0, None)] * 24, constraints=room, options=options)
    found = np.asarray(jax.jit(least_effort)(stages, 1e-8)).ravel()
    assert found.min() > 0 and room["fun"](found).min() > -1e-9
    assert cost(found) == pytest.approx(best.fun, rel=1e-6)
