"""Files as the first release stored them. They are never written again."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxform as jf

STORED = Path(__file__).parents[1] / "data" / "format-1"


@pytest.mark.parametrize("kind", [path.stem for path in sorted(STORED.glob("*.toml"))])
def test_a_stored_scenario_opens(kind):
    assert jf.load(STORED / f"{kind}.toml").kind == kind


def test_a_stored_result_opens_whole_and_solves_to_the_same(tmp_path):
    stored = jf.load_result(STORED / "result.nc")
    summary = json.loads(stored.attrs["summary"])
    assert (summary["status"], stored.states.attrs["units"]) == ("solved", "m, m/s")
    (tmp_path / "again.toml").write_text(stored.attrs["scenario"])
    solution = jf.solve(jf.load(tmp_path / "again.toml"))
    assert float(solution.cost) == pytest.approx(summary["cost"], rel=1e-6)
    np.testing.assert_allclose(solution.states, stored.states, atol=1e-3)
    np.testing.assert_allclose(
        solution.control(stored.time.values).acceleration, stored.controls, atol=1e-9
    )


def test_a_stored_sweep_opens():
    stored = jf.load_result(STORED / "sweep.nc")
    assert stored.status.values.tolist() == ["solved", "infeasible"]
    assert stored.cost.sel(phase_deg=-60) / 86400 == pytest.approx(1356.9328)
