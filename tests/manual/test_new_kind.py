"""The kind that the page on architecture adds gets all that the page promises."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxform as jf
from jaxform.missions import _mission

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
IMPORTS = """
from typing import ClassVar
import equinox as eqx, jax.numpy as jnp, numpy as np
from jaxform import ForceModel
from jaxform._core import RESULTS, Record, Verification
from jaxform.forces import ZonalGravity
from jaxform.forces._base import Scalar
from jaxform.missions._arguments import AbstractDeclaredMission, positive
from jaxform.missions._mission import CHIEF_FRAME, AbstractPlanSolution, solver
from jaxform.orbits import Elements, elements_to_state
from jaxform.orbits._constants import MU_EARTH
from jaxform.planning import Thruster
from jaxform.planning._export import schedule_table
from jaxform.planning._flight_plan import Control, FlightPlan, Origin
from jaxform.planning._schedule import Schedule
from jaxform.scenario import Length, Positive, Scenario, Time, validate
"""


def test_the_pages_kind_is_verified_saved_and_disturbed(tmp_path, monkeypatch):
    kind = {"__name__": __name__}
    exec(IMPORTS + re.search(r"```py\n(class HoverProblem.*?)```", PAGE.read_text(), re.S)[1], kind)
    monkeypatch.setattr(_mission, "schema_of", lambda name: kind["HoverScenario"])
    monkeypatch.setattr(_mission, "drawer_of", lambda name: lambda *solved: {})
    keys = {"kind": "hover", "radius_km": 7000, "offset_m": 100, "duration_h": 1}
    solution = jf.solve(kind["validate"](kind["HoverScenario"], keys, tmp_path).problem())

    folder = solution.save(tmp_path / "out")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "solved" and summary["miss_m"] < 1e-3
    assert "duration_s = 3600.0" in jf.load_result(folder).attrs["scenario"]
    assert (folder / "control.csv").read_text().count("\n") == 3
    rate = np.sqrt(3.986004418e14 / 7e6**3)
    spread = jf.monte_carlo(solution, velocity=[0, 0, 1e-3], runs=2).covariance[1, 2, 2] ** 0.5
    assert spread == pytest.approx(1e-3 / rate * abs(np.sin(rate * 3600)), rel=1e-4)
