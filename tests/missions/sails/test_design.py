import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxform as jf
from jaxform._core import Disturbance
from tests.missions.sails.cases import (
    LAWS,
    A,
    E,
    K,
    named,
    saved_summary,
    scipy_flight,
    triangle_means,
)
from tests.missions.slopes import assert_nan_but_for, assert_right_but_for

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def design(**changes):
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return jf.solve(jf.load("sail-design", overrides), throw=False)


def checked(**changes):
    found = design(**changes)
    check = jf.verify(found)
    assert check.passed, f"{found.message} {check.message}"
    return found, check.measures


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * ("tetra" in n)) for n in named("designs")],
)
def test_reference_designs(name):
    case = named("designs")[name]
    limit = case.get("min_range_constraint", 0)
    _, measures = checked(
        shape=name.split("_")[0],
        size_band_m=case["band"],
        min_separation_m=limit,
        sail__pointing=LAWS[case["law"]],
    )
    assert measures["mean_quality"] > case["mean_Q"] - 1e-4
    assert measures["min_separation_m"] >= limit


def test_scipy_finds_the_quality_that_is_reported(tmp_path):
    found = design()
    summary = saved_summary(found, tmp_path)
    start, strengths = summary["initial_states"], summary["characteristic_acceleration_m_s2"]
    states = scipy_flight(start, strengths, np.asarray(found.times[:-1]))
    assert_allclose(
        summary["quality_per_orbit"], triangle_means(states, [4e3, 6e3, 18e3, 25e3]), 1e-5
    )
    assert summary["status"] == "solved" and summary["mean_quality"] >= 0.9550
    orbits = jax.vmap(jf.orbits.state_to_elements)(found.initial_states)
    assert_allclose(strengths, jf.sails.synchronous_acceleration(orbits.a, orbits.e), 1e-9)


def test_another_orbit():
    chief = {"a_km": 60000, "e": 0.2, "i_deg": 30, "argp_deg": 50, "mean_anomaly_deg": 20}
    assert checked(chief=chief, region_min_radius_km=65000)[1]["mean_quality"] > 0.96


@pytest.mark.parametrize("seed", range(3))
def test_random_orbits(seed):
    draw = np.random.default_rng(seed).uniform
    a, e = draw(4e4, 1.5e5), draw(0.05, 0.55)
    angles = {"i_deg": draw(0, 60), "argp_deg": draw(0, 360), "mean_anomaly_deg": draw(0, 360)}
    _, measures = checked(chief={"a_km": a, "e": e, **angles}, region_min_radius_km=a * (1 + e / 2))
    assert measures["mean_quality"] > 0.8 and measures["min_separation_m"] >= 4e3


def test_scipy_finds_the_shift_by_stronger_sails():
    found, measures = checked()

    def sides(gains):
        strengths, times = found.characteristic_accelerations * np.array(gains), found.times[-1:]
        chief, *deputies = scipy_flight(found.initial_states, strengths, np.asarray(times))[-1]
        return np.array([jf.orbits.state_inertial_to_rtn(chief, x)[:3] for x in deputies])

    planned = sides([1, 1, 1])
    for key, gains in (("", [1.1, 1.1, 1.1]), ("deputy_", [1, 1.1, 1.1])):
        shift = np.linalg.norm(sides(gains) - planned, axis=1).max()
        assert measures[f"{key}reflectivity_error_shift_m"] == pytest.approx(shift, rel=1e-3)


def test_a_triangle_has_no_false_slopes():
    derived = {"cost", "mean_quality", "duration", "times"}
    assert_nan_but_for(derived, jf.load("sail-design"), lambda p: p.chief.e, 1.0)


def test_a_drift_limit_costs_a_little_quality():
    free, limited = checked()[1], checked(max_drift_m=1)[1]
    assert limited["drift_m"] <= 1 < free["drift_m"]
    assert 0 < free["mean_quality"] - limited["mean_quality"] < 1e-3


def test_a_separation_beyond_the_band_is_infeasible():
    found = design(min_separation_km=40)
    assert found.result == jf.RESULTS.infeasible and np.isnan(found.cost)
    assert "local search" in found.message and not jf.verify(found).passed


def test_a_brighter_deputy_drifts():
    found, none = design(), Disturbance.none(3)
    refly = eqx.filter_jit(lambda solution, errors: solution._open_loop()(errors).states[-1, :, :3])
    planned = refly(found, none)
    apart = found.states[-1, 1, :3] - found.states[-1, 0, :3]
    assert_allclose(np.linalg.norm(planned[1]), np.linalg.norm(apart), 1e-6)
    moved = refly(found, none._replace(reflectivity=none.reflectivity.at[1].set(1e-4))) - planned
    assert np.linalg.norm(moved[1]) > 1e3 and np.linalg.norm(moved[2]) < 1e-3


def test_pairs():
    for size in (30, 300):
        band = [size / 3, size / 2, 2 * size, 3 * size]
        _, measures = checked(shape="pair", mean_range_km=size, size_band_km=band)
        assert measures["mean_side_m"] == pytest.approx(1e3 * size, rel=2e-3)
        assert measures["drift_m"] < 0.05
    offsets = {"a_m": 100, "mean_anomaly_deg": 0.02}
    found, measures = checked(shape="pair", offsets=offsets, size_band_km=[20, 40, 100, 150])
    assert measures["drift_m"] < 0.05 and found.differences[0, 0] == 100

    def mean(state, k):
        orbit = jf.sails.osculating_to_mean(jf.orbits.state_to_elements(state), k)
        return np.array([orbit.a, orbit.e, k])

    chief, deputy = map(mean, found.initial_states, found.characteristic_accelerations)
    theory = jf.sails.invariant_offsets(jf.orbits.Elements(*chief[:2]), K, dk=(deputy - chief)[2])
    assert_allclose((deputy - chief)[1], theory[1], 0.05)


def test_under_sun_moon_and_oblateness(tmp_path):
    found, measures = checked(
        epoch="2015-03-20T00:00:00Z", forces={"third_bodies": ["sun", "moon"]}
    )
    assert measures["mean_quality"] > 0.9
    assert np.linalg.norm(found.states[-1, 0, :3] - design().states[-1, 0, :3]) > 1e5
    assert saved_summary(found, tmp_path)["status"] == "solved"
    assert (tmp_path / "out" / "chief.oem").exists()


def test_every_output_of_a_pair_has_its_slope():
    problem = jf.load(
        "sail-design", {"shape": "pair", "mean_range_km": 16, "size_band_km": [4, 6, 10, 80]}
    )
    # A shorter step moves the axis by less than a hundred times the flight's rounding.
    assert_right_but_for((), problem, lambda p: p.mean_range, 250.0, 1e-2, {"drift", "drift_m"})


def test_gradient_of_the_cost():
    problem = jf.load("sail-design", {"size_band_km": [135, 140, 190, 210]})
    slopes = eqx.filter_grad(lambda p: jf.solve(p, throw=False).cost)(problem)
    costs = [design(size_band_km=[135, 140, 190, 210], chief__e=E + x).cost for x in (-0.01, 0.01)]
    assert_allclose(slopes.chief.e, (costs[1] - costs[0]) / 0.02, 0.05)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"chief.e": 0}, r"chief\.e: .*circular chief"),
        ({"size_band_km": [6, 4, 18, 25]}, "size_band_km: .*rising order"),
        ({"region_min_radius_km": 2e5}, "region_min_radius_km: .*never enters"),
        ({"size_band_km": None}, "size_band_km: Missing"),
        ({"mean_range_km": 30}, "mean_range_km: It is for a pair"),
        ({"shape": "pair", "offsets": {"a_m": 1, "e": 1e-5}}, "cannot go with"),
        ({"forces": {"third_bodies": ["moon"]}}, "epoch: Missing"),
    ],
)
def test_bad_scenarios(change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("sail-design", change)


def test_a_circular_chief_in_python():
    with pytest.raises(jf.InputError, match="circular chief"):
        jf.SailDesignProblem(chief=jf.orbits.Elements(A), shape="pair", mean_range=1e4)


@pytest.mark.parametrize("craft", [3, 4])
def test_the_search_measures_the_public_quality(craft):
    from jaxform.missions.sails.design._measures import quality_of

    positions, band = np.random.default_rng(0).normal(size=(craft, 3, 20)), np.array([0, 2, 2.2, 4])
    quality = jf.formation.triangle_quality if craft == 3 else jf.formation.tetrahedron_quality
    expected = jax.jit(jax.vmap(lambda points: quality(points, band=band), 2))(positions)
    np.testing.assert_allclose(jax.jit(quality_of)(positions, band), expected, atol=1e-14)


def test_closest_approaches_and_their_slopes():
    from jaxform.missions.sails.design._approaches import approaches, window_samples

    path, change = np.random.default_rng(0).normal(size=(2, 3, 25))
    samples = window_samples(24, 6)
    closest = jax.jit(lambda path: approaches([0 * path[:, samples], path[:, samples]])[0])
    lines = np.linspace(path[:, :-1], path[:, 1:], 10_001)
    expected = np.linalg.norm(lines, axis=1).min(axis=0).reshape(6, 4).min(axis=1)
    found, slopes = jax.jvp(closest, (path,), (change,))
    np.testing.assert_allclose(found, expected, atol=1e-6)
    differences = (closest(path + 1e-6 * change) - closest(path - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(slopes, differences, atol=1e-7)
