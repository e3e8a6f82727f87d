"""Optima, failures and transformations, all for two craft."""

import dataclasses
import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform._core import Disturbance
from tests.missions.drag_phasing.cases import DAY, MU, RADIUS, simple
from tests.missions.slopes import assert_nan_but_for

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
PAIR = [0.0, 50e3]


def still_air(**keys):
    """A polar orbit about a point mass, in air of one density."""
    return simple(PAIR, i=90, j2=0.0, scale_height=1e15, **keys)


def acceleration():
    """Of the gap: three times the difference in drag. The air's turning adds a cross wind."""
    a = RADIUS + 450e3
    return 1.5 * 2e-12 * 2.2 * 0.12 / 10 * (MU / a + (7.292e-5 * a) ** 2 / 4)


@pytest.fixture(scope="module")
def solution():
    return jf.solve(simple(PAIR))


@pytest.mark.parametrize(("gap", "raised"), [(200e3, 0), (5e3, 0), (200e3, 150), (60e3, 400)])
def test_least_time_is_that_of_a_double_integrator(gap, raised):
    found = jf.solve(still_air(gap=gap, raised=[0, raised], gap_tolerance=20))
    # The gap starts `error` from its target, and opens at `speed`. In the last case it overshoots.
    push, error = acceleration(), 50e3 - gap
    speed = 1.5 * np.sqrt(MU / (RADIUS + 450e3) ** 3) * raised
    sign = np.sign(error + speed**2 / (2 * push))
    time = (sign * speed + 2 * np.sqrt(sign * push * error + speed**2 / 2)) / push
    assert float(found.cost) == pytest.approx(time, rel=5e-4)
    first, second = sorted(np.asarray(found.windows).tolist())
    assert [first[0], first[1], second[1]] == pytest.approx([0, second[0], time], abs=2e-3 * time)
    assert float(found.estimate.drift[1]) * (RADIUS + 450e3) == pytest.approx(-speed, abs=1e-4)


def test_a_margin_plans_as_if_that_share_of_the_drag_were_missing():
    found = jf.solve(still_air(margin=0.36))
    assert float(found.cost) == pytest.approx(
        2 * np.sqrt(150e3 / (0.64 * acceleration())), rel=2e-3
    )


def test_the_estimate_has_no_short_period_terms():
    # The osculating semi-major axes of these two differ by kilometres.
    found = jf.solve(simple([0.0, 8000e3], gap=8000e3))
    a = RADIUS + 450e3
    assert float(found.estimate.phase[1]) * a == pytest.approx(-8000e3, abs=200)
    assert np.asarray(found.estimate.a) == pytest.approx(a, abs=40)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"e": 0.03, "height": 600e3, "gap": 900e3},
        {"height": 330e3, "gap": 6000e3},
        {"mass": [8.0, 14.0], "i": 98.0},
        {"i": 0.0},
        {"i": 180.0},
        {"gap": 50e3},
    ],
    ids=str,
)
def test_the_second_flight_meets_the_targets(keys):
    problem = simple(PAIR, **keys)
    check = jf.verify(jf.solve(problem))
    assert check.passed, check.message
    assert float(check.gaps[0]) == pytest.approx(float(problem.gap), abs=1e3)
    assert abs(float(check.drifts[0])) < 1e3 / DAY


def test_the_check_notices_a_spoilt_schedule(solution):
    check = jf.verify(dataclasses.replace(solution, windows=solution.windows * 0.97))
    assert not check.passed
    assert "misses" in check.message


def test_no_arc_is_shorter_than_the_dwell_time():
    found = jf.solve(simple(PAIR, gap=53e3, min_dwell=DAY / 2))
    edges = np.c_[np.zeros(2), found.windows, np.full(2, found.duration)]
    assert np.diff(edges).min() >= DAY / 2 - 1e-6
    assert jf.verify(found).passed


def test_too_little_time_is_infeasible_with_the_time_needed():
    with pytest.raises(jf.SolveError, match="needs about") as failure:
        jf.solve(simple(PAIR, gap=150e3, max_duration=600))
    failed = failure.value.solution
    assert failed.result == jf.RESULTS.infeasible
    assert np.isnan(failed.cost)
    enough = jf.solve(simple(PAIR, gap=150e3))
    assert float(failed.duration_needed) == pytest.approx(float(enough.cost), rel=0.01)
    barely = [simple(PAIR, gap=150e3, max_duration=x * enough.cost) for x in (0.998, 1.002)]
    short, long = (jf.solve(problem, throw=False).result for problem in barely)
    assert (short, long) == (jf.RESULTS.infeasible, jf.RESULTS.successful)


@pytest.mark.parametrize("height", [140e3, 200e3, 240e3])
def test_a_fleet_that_re_enters_first_is_infeasible(height):
    problem = simple(PAIR, height=height, gap=19000e3, area_range=[0.14, 0.15], scale_height=50e3)
    failed = jf.solve(problem, throw=False)
    assert failed.result == jf.RESULTS.infeasible
    assert "re-enters" in failed.message
    # In exponential air the fall takes H / (the rate of decay), less what is left at the end.
    rate = 2e-12 * np.exp((450e3 - height - 8e3) / 50e3) * 0.031 * np.sqrt(MU * (RADIUS + height))
    fall = max(50e3 / rate * (1 - np.exp((150e3 - height) / 50e3)), 0)
    assert float(failed.reentry_time) == pytest.approx(fall, rel=0.25)


def test_a_vacuum_is_infeasible():
    failed = jf.solve(simple(PAIR, density=0.0), throw=False)
    assert failed.result == jf.RESULTS.infeasible
    assert "too weak" in failed.message


@pytest.mark.parametrize("seed", range(6))
def test_the_time_that_is_offered_is_enough_on_any_orbit(seed):
    draw = np.random.default_rng(seed).uniform
    e = draw(0, 0.02)
    keys = {"e": e, "height": draw(380e3, 520e3) + e * RADIUS, "i": draw(0, 180)}
    keys |= {"raised": [0, draw(-300, 300)], "mass": draw(6, 12, 2), "gap": draw(20e3, 900e3)}
    failed = jf.solve(simple(PAIR, max_duration=DAY / 2, **keys), throw=False)
    assert failed.result == jf.RESULTS.infeasible
    days = float(re.search(r"max_duration of (\S+) days is enough", failed.message)[1])
    found = jf.solve(simple(PAIR, max_duration=days * DAY, **keys))
    assert jf.verify(found).passed and found.duration > 0.9 * days * DAY


def test_a_time_beyond_the_sky_is_called_rough():
    failed = jf.solve(simple(PAIR, density=2e-15), throw=False)
    assert "rough" in failed.message and "enough" not in failed.message


def test_the_check_says_what_denser_air_does():
    # The gap opens by 150 km, in proportion to the drag.
    check = jf.verify(jf.solve(still_air()))
    assert check.measures["density_error_shift_m"] == pytest.approx(15e3, rel=0.01)
    assert "10 % denser moves a gap by 15 km" in check.message


def test_what_the_search_found_has_no_false_slopes(solution):
    assert_nan_but_for({"cost", "duration", "times"}, solution.problem, lambda p: p.gap, 1.0)

    def errors(gap):
        moved = eqx.tree_at(lambda x: x.problem.gap, solution, gap)
        return moved.simulate_replanning(runs=1, steps=2).open_loop

    assert np.isnan(jax.jit(jax.jacfwd(errors))(solution.problem.gap)).all()


def test_replanning_beats_the_open_loop(solution):
    study = solution.simulate_replanning(runs=40, duration=4 * solution.duration)
    assert study.spread()["closed_loop"] < 5e3 < 50e3 < study.spread()["open_loop"]
    logarithms = np.log(study.densities)
    assert logarithms.std() == pytest.approx(0.3, rel=0.2)
    memory = np.corrcoef(logarithms[:, 1:].ravel(), logarithms[:, :-1].ravel())[0, 1]
    assert memory == pytest.approx(np.exp(-1 / 3), abs=0.1)

    exact = solution.simulate_replanning(runs=40, duration=4 * solution.duration, density_error=0)
    assert max(exact.spread().values()) < 1.5e3
    with pytest.raises(jf.InputError, match="interval must be positive"):
        solution.simulate_replanning(interval=0)


def test_solving_holds_no_callback(solution):
    assert "callback" not in str(
        eqx.filter_make_jaxpr(lambda p: jf.solve(p, throw=False).cost)(solution.problem)[0]
    )


def test_a_batch_keeps_failures_apart_and_has_gradients():
    problem = still_air()

    def cost(mass, gap, longest):
        where = lambda p: (p.forces.craft.mass, p.gap, p.max_duration)  # noqa: E731
        varied = eqx.tree_at(where, problem, (jnp.full(2, mass), gap, longest))
        found = jf.solve(varied, throw=False)
        return found.cost, found.result

    batch = jax.jit(jax.vmap(jax.value_and_grad(cost, (0, 1), has_aux=True)))
    (costs, results), (by_mass, by_gap) = batch(
        jnp.array([10.0, 10.0, -1.0]), jnp.full(3, 200e3), jnp.array([60 * DAY, 600, 60 * DAY])
    )
    time = float(jf.solve(problem).cost)
    assert float(costs[0]) == pytest.approx(time, rel=1e-6)
    # The time goes with the square roots of the mass and of the distance.
    assert float(by_mass[0]) == pytest.approx(time / 20, rel=5e-3)
    assert float(by_gap[0]) == pytest.approx(time / 300e3, rel=5e-3)
    assert (results == jf.RESULTS.infeasible).tolist() == [False, True, False]
    assert (results == jf.RESULTS.invalid_input).tolist() == [False, False, True]
    assert np.isnan([costs[1:], by_gap[1:]]).all()


def test_flights_in_thicker_air_agree_with_the_averaged_model(solution):
    denser = Disturbance.none(2)._replace(density=jnp.log(1.1))
    flown = solution._open_loop()(denser).states[-1]
    # A tenth more drag opens the gap by a tenth more than 150 km.
    assert np.linalg.norm(flown[0, :3] - flown[1, :3]) == pytest.approx(215e3, abs=1.5e3)

    def errors(key, full_forces):
        study = solution.simulate_replanning(key, runs=2, steps=12, full_forces=full_forces)
        return study.open_loop, study.closed_loop

    keys = jax.random.split(jax.random.key(1), 2)
    averaged = jax.vmap(lambda key: errors(key, False))(keys)
    for rough, full in zip(averaged, errors(keys[1], True), strict=True):
        assert np.abs(rough[1] - full).max() < 0.05 * np.abs(full).max()
