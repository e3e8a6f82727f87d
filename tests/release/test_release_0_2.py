"""Results of the kinds that came with 0.2.0, as it stored them. They are never written again."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxform as jf

STORED = Path(__file__).parents[1] / "data" / "release-0.2.0"
ARRAYS = {
    "formation-keeping": {"errors", "navigation_errors", "control_dv_t_m_s"},
    "orbit-fit": {"covariance", "residuals"},
    "reconfiguration": {"chief", "primer", "costates", "control_dv_t_m_s"},
}


def scenario_of(stored, folder):
    (folder / "again.toml").write_text(stored.attrs["scenario"], encoding="utf-8")
    return jf.load(folder / "again.toml")


@pytest.mark.parametrize("kind", ARRAYS)
def test_a_stored_result_opens_whole_with_its_scenario(kind, tmp_path):
    stored = jf.load_result(STORED / f"{kind}.nc")
    summary = json.loads(stored.attrs["summary"])
    assert (summary["kind"], summary["status"]) == (kind, "solved")
    assert ARRAYS[kind] <= set(stored) and np.isfinite(stored.states).all()
    assert scenario_of(stored, tmp_path).kind == jf.load(STORED / f"{kind}.toml").kind == kind


@pytest.mark.slow
@pytest.mark.parametrize("kind", ARRAYS)
def test_a_stored_scenario_solves_to_the_stored_cost(kind, tmp_path):
    stored = jf.load_result(STORED / f"{kind}.nc")
    cost = jf.solve(scenario_of(stored, tmp_path)).cost
    assert float(cost) == pytest.approx(stored.attrs["cost"], rel=1e-3)


def test_a_plan_starts_from_a_stored_fit():
    stored = json.loads(jf.load_result(STORED / "orbit-fit.nc").attrs["summary"])["estimates"]
    start = jf.estimation.Estimate.load(STORED / "orbit-fit.nc")
    np.testing.assert_allclose(start.states[:, :3], [x["position_m"] for x in stored.values()])
    np.testing.assert_allclose(start.cd, [x["cd"] for x in stored.values()])
