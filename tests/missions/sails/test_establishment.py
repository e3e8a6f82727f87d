import re

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxform as jf
from jaxform._core import Disturbance
from tests.missions.sails.cases import (
    DATA,
    MU,
    establishment,
    named,
    saved_summary,
    scipy_flight,
    triangle_means,
)
from tests.missions.slopes import assert_nan_but_for

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
CASES = named("establishment")
HALF_ORBIT = CASES["half_orbit_apse"]


@pytest.mark.parametrize("name", CASES)
def test_reference_costs(name):
    case = CASES[name]
    found = jf.solve(establishment(case))
    assert float(found.cost) == pytest.approx(case["J"], rel=1e-4)
    tilts = np.interp(
        np.linspace(0, case["duration"], 11), found.tilt_times[:, 0], found.tilts[:, 0]
    )
    assert_allclose(tilts, case["dphi_at_11_even_times"], 0, 0.01 * found.peak_tilt)
    assert found.peak_tilt <= case["bound"] and found.optimality < 1e-3
    check = jf.verify(found)
    assert check.passed, check.message
    end = jax.vmap(jf.orbits.state_to_elements)(check.states[-1])
    misses = np.diff([end.a, end.e, end.argp, end.mean_anomaly])[:, 0] - case["target"]
    misses[2:] = np.angle(np.exp(1j * misses[2:]))
    assert np.all(np.abs(misses) < [0.1, 1e-9, 1e-8, 1e-8])


def test_costates_are_the_slopes_of_the_cost():
    costates = jf.solve(establishment(HALF_ORBIT)).costates[0, 0]
    for step, costate in zip(np.diag([10, 1e-7, 1e-7, 1e-7]), costates, strict=True):
        starts = (HALF_ORBIT["deputy"] + sign * step for sign in (-1, 1))
        costs = [jf.solve(establishment(HALF_ORBIT | {"deputy": x})).cost for x in starts]
        assert_allclose(costate, (costs[1] - costs[0]) / (2 * step.max()), 2e-3)


@pytest.mark.parametrize("least", DATA["least_feasible_bound"])
def test_the_least_tilt_that_would_do(least):
    case = CASES[least["problem"]]
    found = jf.solve(establishment(case, max_tilt=0.03), throw=False)
    assert found.result == jf.RESULTS.infeasible and np.isnan(found.cost)
    # The reference's 100 linear pieces cannot switch as sharply, so they need a little more.
    assert 0.99 * least["bound"] < found.tilt_needed <= least["bound"]
    assert jf.verify(jf.solve(establishment(case, max_tilt=1.02 * found.tilt_needed))).passed


@pytest.mark.parametrize("seed", range(6))
def test_the_tilt_that_is_offered_is_enough_on_any_orbit(seed):
    draw = np.random.default_rng(seed).uniform
    chief = np.array([draw(6e7, 1.6e8), draw(0.05, 0.8), 0, draw(0, 2 * np.pi)])
    case = HALF_ORBIT | {
        "chief": chief,
        "deputy": chief + draw(-1, 1, 4) * [1e3, 1e-5, 1e-4, 1e-4],
        "duration": draw(0.5, 2) * 2 * np.pi * np.sqrt(chief[0] ** 3 / MU),
    }
    failed = jf.solve(establishment(case, max_tilt=1e-4), throw=False)
    assert failed.result == jf.RESULTS.infeasible and "no proof" in failed.message
    degrees = float(re.search(r"max_tilt of (\S+) deg is enough", failed.message)[1])
    check = jf.verify(jf.solve(establishment(case, max_tilt=np.radians(degrees))))
    assert check.passed, check.message


def test_what_lies_on_the_mesh_has_no_false_slopes():
    derived = {"cost", "cost_per_craft", "duration", "targets", "characteristic_accelerations"}
    assert_nan_but_for(derived, establishment(HALF_ORBIT), lambda p: p.chief.e, 1.0)


def test_the_mean_axis_moves_in_proportion_to_the_tilt():
    near, far = (jf.solve(jf.load("sail-mean-axis", {"craft.0.a_km": a})) for a in (132010, 132050))
    assert float(far.peak_tilt / near.peak_tilt) == pytest.approx(5, rel=0.02)


def test_a_deputy_that_changes_sides_keeps_clear_of_the_chief():
    def solved(limit):
        keys = {"duration_s": 747000, "craft.0.argp_rad": 2e-4, "craft.0.mean_anomaly_rad": 0.0}
        keys |= {"craft.0.target.mean_anomaly_rad": -2.95e-4, "safety.min_separation_m": limit}
        return jf.solve(jf.load("sail-establishment", keys), throw=False)

    free, kept = solved(1.0), solved(13e3)
    assert jf.verify(free).measures["min_separation_m"] < 12e3
    check = jf.verify(kept)
    assert check.passed and kept.cost > free.cost
    assert 13e3 <= np.linalg.norm(np.diff(check.states[..., :3], axis=1), axis=-1).min() < 13.1e3
    refused = solved(15e3)
    assert refused.result == jf.RESULTS.infeasible
    assert "At the start, craft-1 is 14033 m from chief" in refused.message


@pytest.mark.parametrize(("a", "e", "limit"), [(132100, 0.4675, 18e3), (131900, 0.4685, 116.6e3)])
def test_a_pass_between_the_points_keeps_the_separation(a, e, limit):
    deputy = {"a_km": a, "e": e, "argp_rad": 0, "mean_anomaly_rad": 3e-3}
    keys = {f"craft.0.{key}": x for key, x in (deputy | {"target.mean_anomaly_rad": -3e-3}).items()}
    keys |= {"duration_s": 1.4e6, "sail.max_tilt_deg": 45, "safety.min_separation_m": limit}
    check = jf.verify(jf.solve(jf.load("sail-establishment", keys)))
    assert check.passed and limit <= check.measures["min_separation_m"] < 1.01 * limit


def test_a_deputy_with_no_tilt_to_spare_has_the_right_of_way():
    def costs(order):
        chief, *start = (jf.orbits.Elements(132e6, 0.4685, mean_anomaly=m) for m in (0, 6e-3, 9e-3))
        problem = jf.SailEstablishmentProblem(
            chief=chief,
            start=start[::order],
            target=[[0, 0, 0, 6e-3], [0, 0, 0, 3e-3]][::order],
            duration=747000,
            max_tilt=0.0296,
            min_separation=143e3,
        )
        found = jf.solve(problem)
        assert jf.verify(found).passed
        return found.cost_per_craft[::order]

    assert_allclose(costs(1), costs(-1), 1e-6)


def test_files(tmp_path):
    summary = saved_summary(jf.solve(jf.load("sail-establishment")), tmp_path)
    assert summary["status"] == "solved" and summary["miss_m"] < 0.01
    assert summary["cost_per_craft"] == pytest.approx([HALF_ORBIT["J"]], rel=1e-6)
    assert summary["deputy_reflectivity_error_shift_m"] > summary["reflectivity_error_shift_m"] > 1
    assert (tmp_path / "out" / "control.csv").read_text().startswith("time_s,craft,tilt_rad")


def test_an_attitude_error_moves_the_arrival():
    found, none = jf.solve(establishment(HALF_ORBIT)), Disturbance.none(2)
    slopes = jax.jacfwd(lambda x: found._open_loop()(none._replace(attitude=x)).states[-1, 1, :3])(
        none.attitude
    )
    assert np.abs(slopes[:2, 1, 2]).max() > 1e5 and np.abs(slopes[2, 1, 1]) > 1e5


@pytest.mark.parametrize("objective", ["tilt", "rate-squared", "rate"])
def test_other_objectives(objective):
    found = jf.solve(establishment(HALF_ORBIT, objective=objective))
    assert jf.verify(found).passed and found.peak_tilt <= HALF_ORBIT["bound"]
    times, tilts = np.asarray(found.tilt_times[:, 0]), np.asarray(found.tilts[:, 0])
    assert np.trapezoid(tilts**2, times) > HALF_ORBIT["J"]
    smooth = jf.solve(establishment(HALF_ORBIT))
    if objective == "tilt":
        dense = np.linspace(0, times[-1], 400_000)  # The tilt changes sign between its nodes.
        assert_allclose(
            found.cost, np.trapezoid(np.abs(np.interp(dense, times, tilts)), dense), 1e-5
        )
        assert found.cost < np.trapezoid(np.abs(smooth.tilts[:, 0]), smooth.tilt_times[:, 0])
        return
    assert_allclose(tilts[[0, -1]], 0, atol=1e-12)
    if objective == "rate":
        assert found.cost < np.abs(np.diff(smooth.tilts[:, 0], prepend=0, append=0)).sum()
    else:
        assert found.optimality < 1e-3


def test_the_40_km_triangle_is_designed_established_and_kept(tmp_path):
    found = jf.solve(jf.load("sail-triangle"))
    summary = saved_summary(found, tmp_path)
    assert summary["status"] == "solved" and len(summary["cost_per_craft"]) == 2
    # Solved in turn, the twelve placings on this triangle cost 38, 40, 80 and so on up to 595.
    assert summary["cost"] < 45
    start, times = jf.verify(found).states[-1], np.asarray(found.design.times[:-1])
    states = scipy_flight(start, found.characteristic_accelerations, times)
    quality = triangle_means(states, [25e3, 30e3, 55e3, 65e3]).mean()
    assert quality == pytest.approx(summary["mean_quality"], abs=1e-4) and quality > 0.95


def test_gradient_of_the_cost():
    slopes = eqx.filter_grad(lambda p: jf.solve(p, throw=False).cost)(establishment(HALF_ORBIT))
    costs = [jf.solve(establishment(HALF_ORBIT, duration=249000 + x)).cost for x in (-100, 100)]
    assert_allclose(slopes.duration, (costs[1] - costs[0]) / 200, 1e-3)
    assert_allclose(slopes.start[0], jf.solve(establishment(HALF_ORBIT)).costates[0, 0], 1e-3)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("sail-establishment", {"chief.e": 0}, r"chief\.e: .*circular chief"),
        ("sail-establishment", {"chief.i_deg": 5}, r"chief\.i_deg: .*inclination"),
        ("sail-establishment", {"orbits": 1}, "cannot go with"),
        ("sail-establishment", {"craft.0.target": None}, "target: Missing"),
        ("sail-triangle", {"design.shape": "tetrahedron"}, "pair or a triangle"),
        ("sail-triangle", {"deployment.delay_min": [1, 2, 3]}, "each of 2 deputies"),
    ],
)
def test_bad_scenarios(name, change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load(name, change)
