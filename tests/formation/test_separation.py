import itertools

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline, PPoly

import jaxform as jf
from jaxform.formation import least_separation

TIMES = np.array([0.0, 10.0])


def swap(miss):
    """Two craft trade places in one interval, passing `miss` apart."""
    start = np.array([[-100, 0, 0, 23, 0, 0], [100, 0, 0, -20, 0, 0.0]])
    start = start + miss * np.array([[0, 1, 0, 0, 0, 0], [0] * 6])
    return start + TIMES[:, None, None] * np.array([[23, 0, 0, 0, 0, 0], [-20, 0, 0, 0, 0, 0]])


def closest_approach(times, apart):
    path = CubicHermiteSpline(times, apart[:, :3], apart[:, 3:])
    squares = [sum(np.convolve(axis, axis) for axis in piece.T) for piece in path.c.swapaxes(0, 1)]
    turns = PPoly(np.transpose(squares), times).derivative().roots(extrapolate=False)
    return np.linalg.norm(path([*times, *turns]), axis=1).min()


def test_a_pass_between_samples_and_its_derivative():
    distance, slope = jax.value_and_grad(lambda miss: least_separation(TIMES, swap(miss)))(3.0)
    assert (distance, slope) == pytest.approx((3, 1))
    assert least_separation(TIMES[::-1], swap(3.0)[::-1]) == pytest.approx(3)


def test_zero_separation_has_a_finite_gradient():
    distance, gradient = jax.value_and_grad(least_separation, 1)(TIMES, np.ones((2, 2, 6)))
    assert distance == 0
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize("count", [6, 7])
def test_random_swarms_against_polynomial_roots(count):
    times = np.array([0, 1, 2.5, 3])
    swarms = np.random.default_rng(count).normal(size=(10, 4, count, 6))
    found = jax.vmap(least_separation, (None, 0))(times, swarms)
    for states, distance in zip(swarms, found, strict=True):
        pairs = itertools.combinations(states.swapaxes(0, 1), 2)
        exact = min(closest_approach(times, one - other) for one, other in pairs)
        assert [distance, least_separation(times, states)] == pytest.approx([exact] * 2, rel=1e-9)


def test_memory_does_not_grow_with_the_number_of_pairs():
    states = jax.ShapeDtypeStruct((100, 2000, 6), float)
    program = jax.jit(least_separation).lower(np.arange(100.0), states).compile()
    assert program.memory_analysis().temp_size_in_bytes < 20 * 8 * states.size


def test_edges():
    assert least_separation(TIMES, swap(1.0)[:, :1]) == np.inf
    assert least_separation(TIMES[:1], swap(0.0)[:1]) == 200
    assert np.isnan(least_separation(TIMES, swap(np.nan)))
    with pytest.raises(jf.InputError, match="shape"):
        least_separation(TIMES, np.zeros((2, 6)))
