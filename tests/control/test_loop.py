import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.control import AbstractExecution, AbstractFilter, ClosedLoop


class Smoother(AbstractFilter):
    def start(self, tick, measurement):
        return measurement

    def __call__(self, tick, estimate, command, measurement):
        return (estimate + command + measurement) / 2


class Weak(AbstractExecution):
    def __call__(self, tick, command, memory):
        return (accepted := jnp.clip(command, -1, 1)), 0.8 * accepted, memory


LOOP = ClosedLoop(
    lambda tick, x, u: x + u, lambda t, x: -x / 2, lambda tick, x: x + 0.1, Smoother(), Weak()
)
KEY = jax.random.key(0)


def test_each_part_gets_what_it_may_know():
    state, estimate, expected = 5.0, 5.1, []
    for _ in range(8):
        accepted = np.clip(-estimate / 2, -1, 1)
        expected.append(state := state + 0.8 * accepted)
        estimate = (estimate + accepted + state + 0.1) / 2
    _, (states, _) = LOOP.run(LOOP.reset(jnp.array(5.0), 0, KEY), np.arange(9), KEY)
    np.testing.assert_allclose(states, expected)


def test_a_flight_in_pieces_has_the_same_draws():
    loop = dataclasses.replace(LOOP, sensor=lambda tick, x: x + jax.random.normal(tick.key))
    start = loop.reset(jnp.array(5.0), 0, KEY)
    run = jax.jit(lambda now, first: loop.run(now, first + np.arange(4), KEY, first=first)[0])
    whole = loop.run(start, np.arange(7), KEY)[0]
    assert run(run(start, 0), 3).estimate == pytest.approx(float(whole.estimate), rel=1e-12)


def test_a_part_of_the_wrong_kind():
    with pytest.raises(jf.InputError, match=r"filter must be a jf\.control\.AbstractFilter"):
        dataclasses.replace(LOOP, filter=lambda x: x)
