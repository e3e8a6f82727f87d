import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxform as jf
from jaxform.missions.libration._transfer import best_rotation, grid_angles
from tests.missions.slopes import assert_right_but_for

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
DATA = json.loads((Path(__file__).parents[2] / "data" / "hill-deployment.json").read_text())


def deploy(angles, duration=2.5, radius=0.05):
    return jf.solve(jf.LibrationDeploymentProblem(duration=duration, radius=radius, angles=angles))


def check_against(cases):
    """Two at a time, as in the example, so that all share one compiled solver."""
    for pair in zip(cases[::2], cases[1::2], strict=True):
        found = deploy([case["theta"] for case in pair], pair[0]["T"])
        assert found.cost_per_craft == pytest.approx([case["J"] for case in pair], rel=1e-8)
        expected = [case["costate0"] for case in pair]
        np.testing.assert_allclose(found.costates[0], expected, rtol=1e-6, atol=1e-9)
        check = jf.verify(found)
        assert check.passed, check.message


@pytest.mark.parametrize("stride", [8, pytest.param(1, marks=pytest.mark.slow)])
def test_ring_of_angles(stride):
    check_against(DATA["ring"][::stride])


@pytest.mark.parametrize("duration", sorted({case["T"] for case in DATA["time_sweep"]}))
def test_time_sweep(duration):
    cases = [case for case in DATA["time_sweep"] if case["T"] == duration]
    check_against([*cases, cases[0]])


@pytest.mark.parametrize("seed", range(6))
def test_other_circles_and_durations(seed):
    draw = np.random.default_rng(seed).uniform
    check = jf.verify(deploy(draw(0, 2 * np.pi, 2), draw(0.2, 5), draw(0.005, 0.35)))
    assert check.passed, check.message


@pytest.mark.parametrize("method", ["collocation", "generating-function"])
def test_every_output_has_its_slope(method):
    problem = jf.LibrationDeploymentProblem(duration=2.5, radius=0.05, angles=[1, 4], method=method)
    assert_right_but_for((), problem, lambda p: p.duration, 1e-3, 1e-4)


def test_l2_is_an_equilibrium():
    hill = jf.dynamics.Hill()
    np.testing.assert_allclose(hill(0.0, np.array([hill.L2, 0, 0, 0])), 0, atol=1e-14)


def test_a_plan_too_long_for_open_loop_fails_its_check():
    check = jf.verify(deploy([1.0, 4.0], duration=14))
    assert not check.passed and "feedback" in check.message


def test_best_rotation_of_one_craft_is_the_cheapest_angle():
    found = jf.solve(jf.LibrationDeploymentProblem(duration=2.5, radius=0.05, count=1))
    best = DATA["ring_minima"][0]
    assert found.angles[0] == pytest.approx(best["theta"], abs=2e-6)
    assert found.cost == pytest.approx(best["J"], rel=1e-8)


def test_best_rotation_of_a_ring():
    turn = float(
        best_rotation(
            jax.numpy.hstack([deploy(x).cost_per_craft for x in grid_angles(2).reshape(-1, 2)]), 2
        )
    )
    costs = [deploy([turn + shift, turn + shift + np.pi]).cost for shift in (-1e-4, 0, 1e-4)]
    tabled = np.reshape([case["J"] for case in DATA["ring"]], (2, -1)).sum(axis=0)
    assert costs[1] < min(costs[0], costs[2], tabled.min())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"count": 3}, "cannot go with"),
        ({"radius": 0.7}, "small body"),
        ({"duration": 0}, "duration"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("libration-deployment", change)


def test_report(tmp_path):
    found = jf.solve(jf.load("libration-deployment"))
    summary = json.loads((found.save(tmp_path / "out") / "summary.json").read_text())
    assert summary["status"] == "solved" and summary["miss"] < 1e-9
    assert summary["cost_per_craft"] == pytest.approx([2.128765e-3, 2.209431e-3], rel=1e-6)
    (tmp_path / "again.toml").write_text(jf.load_result(tmp_path / "out").attrs["scenario"])
    assert eqx.tree_equal(jf.load(tmp_path / "again.toml"), found.problem)


def test_the_generating_function_finds_the_same_ring():
    cases = DATA["ring"][::4]
    shared = {
        "radius": 0.05,
        "angles": [x["theta"] for x in cases],
        "method": "generating-function",
    }
    found = jf.solve(jf.LibrationDeploymentProblem(duration=2.5, **shared))
    np.testing.assert_allclose(found.cost_per_craft, [x["J"] for x in cases], rtol=1e-7)
    assert jf.verify(found).passed
    with pytest.raises(jf.SolveError, match="collocation") as failure:
        jf.solve(jf.LibrationDeploymentProblem(duration=6.1, **shared))
    assert np.isnan(failure.value.solution.cost_per_craft).any()
    assert jf.verify(deploy(shared["angles"][:2], 6.1)).passed
