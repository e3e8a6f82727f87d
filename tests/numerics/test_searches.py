import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxform.numerics import (
    Probe,
    envelope_weights,
    maximise_concave,
    search_window,
    upper_envelope,
)


def test_envelope_integrates_the_highest_parabola():
    samples = np.random.default_rng(0).normal(size=(3, 3, 20))
    weights = jax.jit(lambda s: envelope_weights(*upper_envelope(s), 3))(samples)
    x = np.linspace(-1, 1, 20001)
    curves = [np.vander(x, 3) @ np.polyfit([-1, 0, 1], curve, 2) for curve in samples]
    expected = np.trapezoid(np.max(curves, axis=0), x, axis=0) / 2
    np.testing.assert_allclose(np.sum(weights * samples, axis=(0, 1)), expected, atol=1e-7)


def test_concave_maximum_at_the_foot_of_a_wall():
    """Flat inside the unit circle, and steep outside: the top is at radius 1 + 1e-4."""
    pull = jnp.array([0.009, 0.012])

    def function(x):
        outside = jnp.linalg.norm(x) - 1
        return pull @ x - jnp.where(outside > 0, jnp.abs(outside) ** 1.5, 0)

    point, converged = maximise_concave(
        lambda x: (function(x), jax.grad(function)(x), jax.hessian(function)(x)),
        jnp.array([-0.5, 0.1]),
        lambda gradient: jnp.linalg.norm(gradient) < 1e-11,
        ceiling=jnp.inf,
        max_steps=100,
    )
    assert converged
    np.testing.assert_allclose(point, 1.0001 * np.array([0.6, 0.8]), atol=1e-8)


@jax.jit
def search(floor, earliest):
    """Feasible only within a hair of each multiple of pi, and cheapest just past 2 pi."""

    def evaluate(x):
        load, load_slope = jax.value_and_grad(lambda x: jnp.hypot(1e3 * jnp.sin(x), floor))(x)
        cost, slope = jax.value_and_grad(lambda x: 1 + (x - 2 * np.pi - 1e-4) ** 2)(x)
        cost, slope = jnp.where(earliest, x, cost), jnp.where(earliest, 1.0, slope)
        return Probe(load <= 1, cost, slope, load, load_slope), load

    return search_window(evaluate, jnp.array([1.0, 10.0]), jnp.array(12), earliest)


def test_window_search():
    assert search(0.6, True)[0] == pytest.approx(np.pi - np.arcsin(8e-4), abs=1e-9)
    assert search(0.6, False)[0] == pytest.approx(2 * np.pi + 1e-4, abs=1e-4)
    assert search(2.0, False)[1] == pytest.approx(2.0, rel=1e-3)
