import csv
import json

import equinox as eqx
import numpy as np
import pytest

import jaxform as jf
from tests.missions.electrochromic.cases import reference_problem


@pytest.fixture(scope="module")
def four():
    return jf.solve(jf.load("electrochromic-four"))


def test_four_craft_report(four, tmp_path):
    folder = four.save(tmp_path / "out")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "solved"
    assert summary["cost_per_craft"] == pytest.approx([2021.1, 1191.7, 2081.5, 1357.1], abs=0.06)
    assert summary["cost"] == pytest.approx(sum(summary["cost_per_craft"]))
    assert summary["miss_m"] < 1e-3
    nearest = np.linalg.norm(four.states[..., :3], axis=-1).min()
    assert nearest - 0.01 < summary["min_separation_m"] <= nearest + 1e-6
    assert (folder / "report.html").read_text().count("<img") == 5

    # Both sides of every switch are rows, so the trapezium rule recovers the fuel.
    rows = list(csv.DictReader((folder / "control.csv").open()))
    history = np.array(
        [(r["time_s"], r["throttle"]) for r in rows if r["craft"] == "craft-2"], float
    )
    assert np.trapezoid(history[:, 1], history[:, 0]) == pytest.approx(1191.7348, abs=1e-3)

    result = jf.load_result(folder)
    np.testing.assert_array_equal(result["costates"], four.costates)
    (tmp_path / "again.toml").write_text(result.attrs["scenario"])
    assert eqx.tree_equal(jf.load(tmp_path / "again.toml"), four.problem, rtol=1e-14, atol=1e-300)


def test_least_time_is_common_to_all_craft(four):
    solution = jf.solve(jf.load("electrochromic-four", {"objective": "time"}))
    assert jf.verify(solution).passed
    assert solution.cost == solution.duration
    sooner = jf.load("electrochromic-four", {"duration_s": float(solution.cost) - 0.05})
    assert jf.solve(sooner, throw=False).result == jf.RESULTS.infeasible


def test_a_spoilt_plan_fails_its_check(four, tmp_path):
    spoilt = eqx.tree_at(lambda s: s.problem.max_acceleration, four, replace_fn=lambda a: 1.001 * a)
    assert not jf.verify(spoilt).passed
    summary = json.loads((spoilt.save(tmp_path / "out") / "summary.json").read_text())
    assert summary["status"] == "check_failed"


def test_a_mesh_of_ones_own_is_judged_beyond_the_default_limit_of_orbits(four):
    year = eqx.tree_at(lambda s: s.problem.duration, four, replace_fn=lambda d: 0 * d + 3.2e7)
    spoilt = eqx.tree_at(lambda s: s.problem.max_acceleration, year, replace_fn=lambda a: 1.001 * a)
    assert "128 cells, where the usual rule gives 16384" in jf.verify(spoilt).message


def test_an_infeasible_result_gives_the_authority(tmp_path):
    solution = jf.solve(reference_problem(max_acceleration=1.14e-6), throw=False)
    summary = json.loads((solution.save(tmp_path / "out") / "summary.json").read_text())
    assert (summary["status"], summary["cost"]) == ("infeasible", None)
    assert summary["authority_needed"] == pytest.approx(2.8887, abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"chief.e": 1.2}, "chief.e.*below 1"),
        ({"chief.e": 0.5}, "chief.a_km.*below ground"),
        ({"duration_s": [6000, 5000]}, "duration_s.*out of order"),
        ({"duration_s": None, "duration_days": 30}, "duration_days.*limit is 100"),
        ({"coating.max_acceleration_m_s2": 1e-5}, "coating.max_acceleration_m_s2.*Keep one"),
        ({"coating.reflectivity_change": None}, "coating.reflectivity_change.*Missing"),
        ({"coating.steering": "limited"}, "coating.steering.*sun-pointing"),
        ({"craft.0.free": ["vw"]}, "craft.0.free.*vz"),
        ({"sun.in_plane_deg": float("nan")}, "sun.in_plane_deg"),
    ],
)
def test_bad_scenario(overrides, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("electrochromic", overrides)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": [np.nan] * 6}, "start must be finite"),
        ({"target": np.zeros((2, 6))}, r"target must have shape \(1, 6\)"),
        ({"start": [1, 2, 3]}, r"start must have shape \(6,\)"),
        ({"duration": -5}, "duration must be positive"),
        ({"duration": np.nan}, "duration must be finite"),
        ({"max_acceleration": 0}, "max_acceleration must be positive"),
        ({"objective": "speed"}, "objective must be one of"),
        ({"free": ["w"]}, "free component must be one of"),
        ({"chief": jf.orbits.Elements(7e6, 0.2)}, "perigee is 778.1 km below ground"),
    ],
)
def test_bad_argument(changes, words):
    with pytest.raises(jf.InputError, match=words):
        reference_problem(**changes)
