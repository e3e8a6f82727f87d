"""Against known optima, an independent flight, and problems drawn at random."""

import json

import numpy as np
import pytest

import jaxform as jf
from tests.missions.reconfiguration import random_problems
from tests.missions.reconfiguration.cases import CASES, problem_of, verified

pytestmark = pytest.mark.optimised
QUICK = ("resize", "half an orbit", "equatorial")
NAMES = [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in CASES]


@pytest.mark.parametrize("name", NAMES)
def test_a_reference_case(name, tmp_path):
    case, (solution, check) = CASES[name], verified(problem_of(name))
    known, limit = case["known"], case.get("min_separation")
    assert solution.cost <= (1.05 if limit else 1.003) * known["cost"]
    assert solution.lower_bound <= solution.cost
    free = known.get("unconstrained_cost", known["cost"])
    assert 0.99 * free <= solution.lower_bound <= 1.001 * free
    if "acceleration" not in case and not limit:
        assert len(solution.manoeuvres["craft"]) <= 6  # Neustadt's theorem

    pytest.importorskip("heyoka")
    from tests.missions.reconfiguration.heyoka_flight import fly

    folder = solution.save(tmp_path / "out")
    summary = json.loads((folder / "summary.json").read_text())
    table, passive = folder / "manoeuvres.csv", case.get("passive_seconds")
    flight = fly(summary["initial_states"], table, summary["names"], case["duration"], passive)
    misses = np.linalg.norm((flight.final - case["target"]).reshape(-1, 2, 3), axis=2)
    assert (misses < [0.05, 5e-5]).all()
    assert flight.delta_v == pytest.approx(summary["cost"], rel=1e-9)
    assert check.measures["miss_m"] == pytest.approx(misses[:, 0].max(), abs=1e-3)
    assert summary["min_separation_m"] == pytest.approx(flight.separation, rel=1e-3)
    assert flight.separation >= 0.999 * (limit or 0)
    if passive:
        assert flight.passive_separation >= 0.999 * limit
        assert summary["passive_separation_m"] <= 1.001 * flight.passive_separation
    else:
        assert summary["passive_separation_m"] is None


@pytest.mark.parametrize("seed", [0, 12, 24, 36, 48, 60])
def test_a_random_problem_ends_verified_or_infeasible(seed):
    assert random_problems.ending(random_problems.problem_of(seed)) in ("verified", "infeasible")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 19, 31, 43])
def test_a_random_problem_with_a_separation(seed):
    assert random_problems.ending(random_problems.problem_of(seed)) in ("verified", "infeasible")


@pytest.mark.slow
def test_a_change_of_plane_costs_what_the_closed_form_says():
    chief, rate = jf.orbits.Elements(9e6, 0.0, 1.1, 0.3), np.sqrt(random_problems.MU / 9e6**3)
    forces = jf.ForceModel(jf.forces.ZonalGravity(degree=0))
    ends = {"start": [0, 0, 100, 0, 0, 0], "target": [0, 0, 700, 0, 0, 0]}
    problem = jf.ReconfigurationProblem(
        chief=chief, duration=2 * np.pi / rate, forces=forces, **ends
    )
    assert verified(problem)[0].cost == pytest.approx(600 * rate, rel=1e-3)
