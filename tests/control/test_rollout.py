import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.signal import cont2discrete

import jaxform as jf

A, B, TIMES = np.array([[0, 1], [-1, 0.0]]), np.array([[0], [1.0]]), np.linspace(0, 6, 31)


def spring(t, state, control, args):
    return A @ state + B @ control


def test_a_linear_law_follows_the_sampled_closed_form():
    gain, (step, push, *_) = np.array([[0.4, 1.1]]), cont2discrete((A, B, np.eye(2), 0 * B), 0.2)
    sensor, kicks = 0.01 * np.random.default_rng(0).normal(size=(2, 30, 2))
    expected = [np.array([1.0, 0])]
    for error, kick in zip(sensor, kicks, strict=True):
        expected.append(step @ expected[-1] - push @ gain @ (expected[-1] + error) + kick)
    noise = {"sensor_errors": sensor, "kicks": kicks, "steps": 2}
    flown = jf.control.rollout(spring, lambda t, x: -gain @ x, expected[0], TIMES, **noise)
    assert np.abs(flown.states - np.array(expected)).max() < flown.error.max() < 1e-6


def test_a_float32_network_learns_beside_float64_dynamics():
    network = eqx.nn.MLP(2, 1, 16, 1, jnp.tanh, dtype=jnp.float32, key=jax.random.key(0))
    starts, optimiser = np.random.default_rng(0).normal(size=(8, 2)), optax.adam(0.03)

    def loss(network):
        def fly(start):
            return jf.control.rollout(
                spring, lambda t, x: network(x.astype("float32")), start, TIMES
            )

        flown = jax.vmap(fly)(starts)
        assert flown.states.dtype == flown.controls.dtype == jnp.float64
        return jnp.mean(flown.states**2) + 0.1 * jnp.mean(flown.controls**2)

    @eqx.filter_jit
    def train(network, state):
        value, slopes = eqx.filter_value_and_grad(loss)(network)
        updates, state = optimiser.update(slopes, state)
        return eqx.apply_updates(network, updates), state, value

    state, losses = optimiser.init(eqx.filter(network, eqx.is_array)), []
    for _ in range(100):
        network, state, value = train(network, state)
        losses.append(value)
    assert losses[-1] < losses[0] / 3 and network.layers[0].weight.dtype == jnp.float32


def test_noise_of_the_wrong_shape():
    with pytest.raises(jf.InputError, match=r"kicks must have shape \(30, 2\)"):
        jf.control.rollout(spring, lambda t, x: x[:1], [1, 0], TIMES, kicks=np.zeros((31, 2)))
