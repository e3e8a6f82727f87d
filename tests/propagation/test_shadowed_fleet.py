"""A formation under a large field and a shadow, which flies in small tiles and its own order."""

import numpy as np
import pytest

import jaxform as jf
from jaxform.propagation._tiles import flying_order
from tests.propagation.kepler import RADIUS, conic, miss

SPAN, COUNT = 12000.0, 10
AREAS = np.linspace(1, 3, COUNT)
OFFSETS = np.random.default_rng(0).normal(size=(COUNT, 6)) * np.repeat([1e3, 1], 3)
STATES = conic(6.83e6, 0.001) + OFFSETS
KICKS = 0.1 * OFFSETS[None, ::-1, 3:]


@pytest.fixture(scope="module")
def model():
    sky = jf.environment.Sky("2020-03-15T06:00:00Z", SPAN)
    gravity = jf.forces.SphericalHarmonics(jf.environment.GravityField.egm2008(20), sky)
    return lambda area: jf.dynamics.Inertial(
        gravity + jf.forces.Radiation(sky, jf.spacecraft.Sphere(mass=100, area=area))
    )


def fly(model, states, craft=slice(None)):
    impulses = jf.propagation.Impulses([500.0], KICKS[:, craft])
    options = {"impulses": impulses, "accuracy": 1e-4, "throw": False}
    return jf.propagate(model(AREAS[craft]), states[craft], SPAN, **options)


def test_each_craft_ends_where_it_would_alone(model):
    alone = [fly(model, STATES, craft) for craft in range(COUNT)]
    assert miss(fly(model, STATES).states, np.array([one.states for one in alone])) < 2e-4
    # Steps that overshoot after each edge are rejected a quarter of the time.
    steps = np.sum([list(one.stats.values()) for one in alone], axis=0)
    assert steps[1] < 0.15 * steps.sum()


def test_the_craft_that_met_the_ground_is_named(model):
    states = conic(RADIUS + 5e4, 0.001) + OFFSETS
    states[7, 3:] *= 0.99
    assert flying_order(states, np.array([SPAN]), model(1.0))[-1] == 7
    assert fly(model, states).stop_craft == 7


def test_only_a_formation_is_sorted(model):
    anomalies = 1e-3 * np.random.default_rng(1).permutation(COUNT)
    for spread, expected in ((1, np.argsort(anomalies)), (100, np.arange(COUNT))):
        states = np.array([conic(7e6, 0.0, spread * anomaly) for anomaly in anomalies])
        np.testing.assert_array_equal(flying_order(states, np.array([SPAN]), model(1.0)), expected)
