"""The impulsive keeper. The tests share one compiled loop."""

import json
import tomllib

import equinox as eqx
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxform as jf
from jaxform.cli._app import app

pytest.importorskip("heyoka")
from tests.missions.formation_keeping import cases
from tests.missions.formation_keeping.cases import PERFECT, closed_form, elements, helix, load
from tests.missions.reconfiguration import heyoka_flight

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
KEEPER = {"controller.type": "impulsive"}


def test_heyoka_flies_the_table_to_the_same_errors(tmp_path):
    solution = jf.solve(load(PERFECT))
    folder, problem = solution.save(tmp_path / "out"), solution.problem
    summary = json.loads((folder / "summary.json").read_text())
    (rows,) = heyoka_flight.read_rows(folder / "manoeuvres.csv", ["craft-1"], 864000)
    times, (chief, craft) = np.linspace(0, 864000, 43201), np.array(summary["initial_states"])
    paths = heyoka_flight._follow(chief, [], times), heyoka_flight._follow(craft, rows, times)
    errors = np.asarray(cases.errors_from_nominal(*paths, problem.relative_elements[0]))
    sizes = [np.linalg.norm(row.dv) for row in rows]

    assert summary["status"] == "solved" and summary["manoeuvres"] == len(rows)
    assert (np.abs(errors) < [15, 60, 15]).all() and min(sizes) >= 0.0005
    assert sum(sizes) == pytest.approx(summary["cost"]) and sum(sizes) < 1.1 * closed_form(problem)
    assert summary["delta_v_m_s_per_day"] == pytest.approx(sum(sizes) / 10)
    np.testing.assert_allclose(summary["max_error_m"], np.abs(errors).max(0), atol=0.02)
    np.testing.assert_allclose(summary["rms_error_m"], np.sqrt((errors**2).mean(0)), atol=0.02)
    np.testing.assert_allclose(solution.position_errors[:, 0], errors[::3], atol=0.02)
    nearest = np.linalg.norm((paths[1] - paths[0])[:, :3], axis=1).min()
    assert summary["min_separation_m"] == pytest.approx(nearest, abs=0.05)
    assert {"errors", "relative_vectors", "cost", "navigation"} < {
        x.stem for x in folder.glob("*.png")
    }

    (tmp_path / "again.toml").write_text(text := jf.load_result(folder).attrs["scenario"])
    assert tomllib.loads(text)["controller"]["type"] == "impulsive"
    assert jf.solve(jf.load(tmp_path / "again.toml")).cost == pytest.approx(
        float(solution.cost), rel=1e-6
    )


@pytest.mark.parametrize("inclination", [20, 51.6, 63.4, 90, 135])
def test_other_inclinations_with_an_offset_and_a_tilt(inclination):
    changes = PERFECT | KEEPER | elements(0, 1000, 100, 300, 200, -400)
    solution = jf.solve(load(changes | {"chief.i_deg": inclination}))
    assert solution.cost < 1.15 * closed_form(solution.problem)


def test_the_least_burn_sets_off_no_limit_cycle_where_little_drifts():
    solution = jf.solve(load(KEEPER | elements(0, 200, 9, 89, -35, 36) | {"chief.i_deg": 64}))
    assert solution.cost < 1.15 * closed_form(solution.problem)


def test_an_equatorial_chief_keeps_its_first_node():
    solution = jf.solve(load(KEEPER | {"chief.i_deg": 0}))
    assert jf.verify(solution).passed and solution.max_error[0, 2] > 1


def test_a_hundred_seeds():
    runs, most = jf.monte_carlo(helix(), runs=100), 1.3 * closed_form(helix().problem)
    assert np.sum(runs.inside & (runs.cost < most)) >= 99
    assert len(np.unique(runs.cost)) == 100 and (runs.min_separation > 290).all()
    assert (runs.percentiles()["max_error_m"] < [15, 60, 15]).all()
    np.testing.assert_array_equal(jf.monte_carlo(helix(), runs=3).cost, runs.cost[:3])


def test_the_filters_errors_agree_with_its_covariance():
    found = [cases.normalised_errors(jf.solve(load({"errors.seed": k}))) for k in range(20)]
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(found), axis=0)), 1, atol=0.1)


def test_the_seed_fixes_the_flight():
    assert eqx.tree_equal(jf.solve(load()).plans, helix().plans)
    assert jf.solve(load({"errors.seed": 1})).cost != helix().cost
    assert jf.solve(load({"errors.density": 0.3})).cost == helix().cost  # There is no air.


def test_a_window_that_cannot_be_held(tmp_path):
    weak = [
        "controller.type=impulsive",
        "actuator.min_delta_v_m_s=0",
        "actuator.min_spacing_days=20",
    ]
    arguments = ["run", "formation-keeping", "--json", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, [*arguments, *(f"--set={x}" for x in weak)])
    summary = json.loads(done.stdout)
    left, axis = summary["left_window_s"], summary["left_window_axis"]
    assert done.exit_code == 1 and summary["status"] == "check_failed"
    assert f"{axis} axis at {left:.0f} s" in summary["message"]
    flown = jf.load_result(tmp_path)
    assert left <= flown["time"][-1] == summary["duration_s"] <= left + 60
    shares = np.abs(flown["errors"][:, 0]) / [15, 60, 15]
    assert shares[flown["time"] < left - 1].max() < 1 < shares.sel(axis=axis)[-1]


def test_values_that_were_replaced_are_checked():
    for where, value in ((lambda p: p.duration, 2e6), (lambda p: p.errors.interval, 10.0)):
        changed = eqx.tree_at(where, load(), np.array(value))
        assert jf.solve(changed, throw=False).result == jf.RESULTS.invalid_input


def test_a_sweep_of_the_window():
    study = jf.sweep(
        "formation-keeping", {"craft.0.window_m": [0.3, 60]}, overrides=KEEPER, progress=False
    )
    assert study["status"].values.tolist() == ["check_failed", "solved"]
    assert np.isnan(study["cost"][0]) and 0.009 < study["delta_v_m_s_per_day"][1] < 0.0101
