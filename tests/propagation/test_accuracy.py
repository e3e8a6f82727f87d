"""The accuracy asked for is met. Most calls have one shape, and so share one compilation."""

import diffrax
import jax
import numpy as np
import pytest

import jaxform as jf
from tests.propagation.kepler import MU, RADIUS, conic, kepler, miss

pytestmark = pytest.mark.optimised
POINT_MASS = jf.dynamics.Inertial(jf.forces.ZonalGravity(degree=0))
J2 = jf.dynamics.Inertial(jf.forces.ZonalGravity())
DAY, LOW = 86400.0, conic(6.8e6, 0.001)
GRID = np.array([1.0, 0.37, -0.6, 0.0, 0.37, 0.9999, -1e-6, 0.05])

both_methods = pytest.mark.parametrize("solver", [None, diffrax.Dopri8()], ids=["fast", "dopri8"])


def fly(state, span, accuracy=1e-3, **options):
    return jf.propagate(POINT_MASS, state, span * GRID, accuracy=accuracy, **options)


@both_methods
@pytest.mark.parametrize("e", [0, 0.01, 0.04, 0.1, 0.4, 0.74, 0.95, 0.999, 1.001, 1.5, 5])
def test_any_conic_on_both_sides_of_the_epoch(e, solver):
    random = np.random.default_rng(int(1000 * e))
    for span in (30.0, 4000.0, DAY, 5 * DAY):
        for accuracy in (100.0, 1.0, 1e-2, 1e-3):
            state = conic(random.uniform(6.6e6, 9e6), e, *random.uniform(-1.5, 1.5, 3))
            flown = fly(state, span, accuracy, solver=solver).states
            expected = np.array([kepler(state, t) for t in span * GRID])
            assert miss(flown, expected) < accuracy
            assert miss(flown[:, 3:], expected[:, 3:]) < accuracy / min(span, 300)


@both_methods
def test_zero_duration_returns_the_input_exactly(solver):
    np.testing.assert_array_equal(fly(LOW, 0.0, solver=solver).states, np.tile(LOW, (8, 1)))
    np.testing.assert_array_equal(fly(LOW, DAY, solver=solver).states[3], LOW)


def test_thirty_days_with_defaults():
    flown = jf.propagate(POINT_MASS, LOW, 30 * DAY)
    assert flown.states.shape == (6,)
    assert miss(flown.states, kepler(LOW, 30 * DAY)) < 0.03


def test_the_fast_path_takes_few_steps():
    assert sum(fly(LOW, DAY).stats.values()) < 1.6 * 1800
    assert sum(fly(conic(6.9e6, 0.74), DAY, 0.03).stats.values()) < 1.6 * 900


@both_methods
def test_an_accuracy_beyond_float64_is_reported(solver):
    with pytest.raises(jf.SolveError, match="Ask for less accuracy") as raised:
        fly(LOW, DAY, 1e-9, solver=solver)
    assert miss(raised.value.solution.states[0], kepler(LOW, DAY)) < 1e-3


@both_methods
@pytest.mark.parametrize("depth", [1e6, 5.0])
def test_a_craft_stops_at_the_ground_even_if_it_only_grazes(depth, solver):
    perigee, e = RADIUS - depth, 0.2
    anomaly = -np.arccos((1 - RADIUS * (1 - e) / perigee) / e)
    contact = (anomaly - e * np.sin(anomaly) + np.pi) / np.sqrt(MU * ((1 - e) / perigee) ** 3)
    with pytest.raises(jf.SolveError, match=r"Stopped at t = \d+.* met the ground") as raised:
        jf.propagate(
            POINT_MASS,
            conic(perigee, e, np.pi),
            DAY * np.abs(GRID) / 10,
            accuracy=1e-3,
            solver=solver,
        )
    flown = raised.value.solution
    assert flown.result == jf.RESULTS.hit_ground
    assert flown.stop_time == pytest.approx(contact, abs=1e-3)
    np.testing.assert_array_equal(np.isnan(flown.states).any(axis=1), flown.times > contact)


@both_methods
def test_a_near_miss_of_the_ground_flies_on(solver):
    state = conic(RADIUS + 5, 0.2, np.pi)
    assert miss(fly(state, DAY, solver=solver).states[0], kepler(state, DAY)) < 1e-3


def test_new_values_do_not_recompile(caplog):
    fly(LOW, DAY)
    other = jf.dynamics.Inertial(jf.forces.ZonalGravity(jf.orbits.Body(mu=3.9e14), degree=0))
    with jax.log_compiles():
        jf.propagate(other, 1.01 * LOW, 500 * GRID, accuracy=2)
    assert "Compiling" not in caplog.text


@pytest.fixture(scope="module")
def fleet():
    random = np.random.default_rng(1)
    shapes = zip(random.uniform(6.7e6, 7.5e6, 100), np.geomspace(1e-4, 0.7, 100), strict=True)
    return np.array([conic(*shape, *random.uniform(0, 3, 3)) for shape in shapes])


def test_a_mixed_fleet_under_j2_matches_heyoka(fleet):
    pytest.importorskip("heyoka")
    from benchmarks.propagate import reference

    times = np.linspace(0, DAY, 25)
    flown = jf.propagate(J2, fleet, times, accuracy=1e-3)
    assert flown.states.shape == (25, 100, 6)
    assert miss(flown.states, reference(fleet, times)) < 1e-3


def test_the_craft_that_met_the_ground_is_named(fleet):
    states = fleet.copy()
    states[77], states[5] = conic(6e6, 0.2, np.pi), conic(6e6, 0.5, np.pi)
    flown = jf.propagate(J2, states, np.linspace(0, DAY / 10, 25), accuracy=1e-3, throw=False)
    assert flown.stop_craft == 77
    assert "craft 77" in flown.message
    np.testing.assert_array_equal(np.isnan(flown.states).any((1, 2)), flown.times > flown.stop_time)


def test_nearly_round_low_orbits_under_j2_each_with_its_own_steps():
    # These get the longest steps for their accuracy, and so have the least margin.
    pytest.importorskip("heyoka")
    from benchmarks.propagate import reference

    random = np.random.default_rng(2)
    shapes = zip(random.uniform(6.5e6, 7.2e6, 60), np.linspace(0, 0.05, 60), strict=True)
    states = np.array([conic(*shape, *random.uniform(0, 3, 3)) for shape in shapes])
    for span, accuracy in ((DAY / 3, 1e-4), (DAY, 3e-4), (3 * DAY, 1e-3)):
        flown = [jf.propagate(J2, state, span, accuracy=accuracy).states for state in states]
        assert miss(flown, reference(states, [0.0, span])[-1]) < accuracy
