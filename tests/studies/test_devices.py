"""With no GPU at hand, the main kernels are lowered for one, and a CPU runs its wide batches."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform._core.checks import kept_on_host
from jaxform.missions._registry import KINDS, examples
from jaxform.studies import _batches
from jaxform.studies._batches import _outcome, shape_of
from tests.control import textbook


def exported(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text and "lapack" not in text
    return text


@pytest.mark.slow
def test_propagation_and_its_gradient():
    dynamics = jf.dynamics.Inertial(jf.load("propagate").forces.force())

    def end(states):
        return jf.propagate(dynamics, states, 600.0, throw=False).states.sum()

    assert "while" in exported(jax.value_and_grad(end), np.asarray(jf.load("propagate").states))


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(KINDS))
def test_a_sweeps_wide_batch(kind):
    shape, arrays = shape_of(jf.load(kind if kind in examples() else "hybrid-one-burn"))
    batch = jax.vmap(lambda arrays: _outcome(shape, arrays))
    assert "while" in exported(batch, [np.stack([x, x]) for x in arrays])


@pytest.mark.slow
def test_the_direct_method():
    problem = textbook.brachistochrone()

    def cost(args):
        return jf.solve(eqx.tree_at(lambda p: p.args, problem, args), throw=False).cost

    assert "while" in exported(cost, jnp.asarray(problem.args, float))


@pytest.mark.parametrize("example", sorted(examples()))
def test_a_sweep_loads_what_jf_load_does(example):
    with kept_on_host():
        shape, arrays = shape_of(jf.load(example))
    expected_shape, expected = shape_of(jf.load(example))
    assert hash(shape) == hash(expected_shape) and shape == expected_shape
    for found, wanted in zip(arrays, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-14)


def fleet():
    dynamics, state = jf.dynamics.Inertial(jf.forces.ZonalGravity()), jf.load("propagate").states
    states = state[:1] * np.linspace(1, 1.2, 150)[:, None] ** np.repeat([[1, -0.5]], 3, axis=1)
    return jf.propagate(dynamics, states, 6000.0, accuracy=1e-4).states[..., :3], 2e-4


def sweep():
    return np.asarray(jf.sweep("dust-phasing", {"phase_deg": [-40.0, -60.0, -70.0]})["cost"]), 0


def steered_sweep():
    return np.asarray(jf.sweep("electrochromic", {"chief.e": [0.0, 0.02, 0.05]})["cost"]), 0


def direct_batch():
    def cost(gravity):
        method = jf.control.Direct(10, max_segments=10)
        return jf.solve(textbook.brachistochrone(args=gravity, method=method), throw=False).cost

    return jax.jit(jax.vmap(cost))(np.array([1.6, 3.7, 9.8])), 0


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("work", [fleet, sweep, steered_sweep, direct_batch])
def test_a_wide_batch_gives_the_same_results(work, monkeypatch):
    expected, error = work()
    monkeypatch.setenv("JAXFORM_WIDE_BATCHES", "1")
    try:
        forget_programs()
        found = work()[0]
    finally:
        forget_programs()
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=0 if error else 1e-6, atol=error)


def forget_programs():
    jax.clear_caches()
    _batches._program.cache_clear()
