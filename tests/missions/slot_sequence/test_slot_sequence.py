import csv
import json
import re
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

import jaxform as jf
from tests.missions.slopes import assert_nan_but_for, assert_right_but_for

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
DATA = json.loads((Path(__file__).parents[2] / "data" / "slot-sequence.json").read_text())
SIGNS = list(DATA["missions"])
FRAMES = ["inertial", "rotating"]


def mission(sign=SIGNS[0], frame="inertial", **changes):
    changes |= {"earth.j3": DATA["missions"][sign]["J3"], "rest_frame": frame}
    return jf.load("slot-sequence", changes)


def separation_of(solution):
    check = jf.verify(solution)
    assert check.passed, check.message
    return check.measures["min_separation_m"]


@pytest.mark.parametrize("sign", SIGNS)
@pytest.mark.parametrize("frame", FRAMES)
def test_best_and_worst(sign, frame):
    solution, case = jf.solve(mission(sign, frame)), DATA["missions"][sign][frame]
    assert float(solution.cost) == pytest.approx(case["best_cost"], rel=1e-6)
    assert float(solution.worst_cost) == pytest.approx(case["worst_cost"], rel=1e-6)
    assert solution.sequence.tolist() == case["best_sequence"]
    assert separation_of(solution) == pytest.approx(case["best_sequence_min_separation"], abs=0.005)
    edges = float(solution.cost) * np.array([0, 2, 3, 100])
    under, between, over = jf.formation.sequence_histogram(solution.costs, edges).tolist()
    assert under + between + over == case["sequences"]
    assert under == pytest.approx(case["sequences_under_twice_best"], abs=2)
    assert over == case["sequences_over_three_times_best"]


@pytest.mark.parametrize("sign", SIGNS)
def test_separation_limit(sign):
    case = DATA["missions"][sign]["inertial"]
    solution = jf.solve(mission(sign, min_separation_m=15), throw=False)
    if case["with_clearance"] is None:
        assert solution.result == jf.RESULTS.infeasible
        assert "widest possible is 14.24 m" in solution.message
    else:
        assert float(solution.cost) == pytest.approx(case["with_clearance"]["cost"], rel=1e-6)
        assert separation_of(solution) >= 15


@pytest.mark.parametrize("seed", range(3))
def test_the_separation_that_is_offered_is_kept_on_any_orbit(seed):
    draw = np.random.default_rng(seed).uniform
    angles = dict(zip(("i_deg", "raan_deg", "argp_deg"), draw(5, 175, 3), strict=True))
    orbit = {"a_km": draw(9000, 25000), "e": draw(0, 0.2), **angles}
    drawn = mission(reference=orbit, times_h=np.cumsum(draw(3, 30, 6)).tolist())

    def solve(limit):
        problem = jf.SlotSequenceProblem(
            reference=drawn.reference,
            times=drawn.times,
            slots=np.random.default_rng(seed).normal(0, 500, (4, 3)),
            min_separation=limit,
            samples=mission().samples,
        )
        return jf.solve(problem, throw=False)

    offer = float(re.search(r"min_separation of (\S+) m can be kept", solve(5e3).message)[1])
    assert offer <= separation_of(solve(offer)) < 1.011 * offer


def test_every_output_has_its_slope_or_none():
    underived = {"singular_values", "widest_separation", "widest_separation_m"}
    problem = mission(times_h=[0, 3.1, 7.3, 9.9, 14.2, 19])
    assert_right_but_for(underived, problem, lambda p: p.times, 0.1 * np.eye(6)[3], 1e-3)


def test_the_slope_of_the_least_fuel_follows_the_best_times():
    problem = mission(times_h=[0, 3.1, 7.3, 9.9, 14.2, 19], time_window_s=600)
    underived = {*vars(jf.solve(problem)), "widest_separation_m"} - {"cost"}
    # Short, since the least impulses are near zero, where the cost bends sharply.
    step = 1e-3 * np.random.default_rng(0).normal(size=problem.slots.shape)
    assert_right_but_for(underived, problem, lambda p: p.slots, step, 1e-3)


def test_times_that_may_move_leave_only_the_cost_a_slope():
    assert_nan_but_for({"cost"}, mission(time_window_s=120), lambda p: p.times, np.eye(6)[3])


def test_widest_separation():
    from jaxform.missions.slot_sequence._legs import gaps_of, legs_at

    gaps_for = eqx.filter_jit(lambda p: gaps_of(p, legs_at(p, p.times)))
    for sign in SIGNS:
        solution = jf.solve(mission(sign, "rotating", objective="separation"))
        case = DATA["missions"][sign]["rotating"]["widest"]
        assert float(solution.widest_separation) == pytest.approx(case["min_separation"], abs=0.01)
        assert float(solution.cost) == pytest.approx(case["cost"], rel=1e-6)
        assert solution.sequence.tolist() == case["sequence"]
        limits = {
            "separations": gaps_for(solution.problem),
            "min_separation": solution.widest_separation - 1e-3,
        }
        assert (
            jf.formation.sequence_histogram(solution.costs, [0, 1e9], **limits) == case["designs"]
        )


def test_two_minutes_halve_the_cost():
    solution = jf.solve(mission(time_window_s=[0, 0, 0, 120, 0, 0]))
    assert float(solution.cost) == pytest.approx(7.11, abs=0.01)
    assert jf.verify(solution).passed
    assert jf.solve(mission(time_window_s=120)).cost < solution.cost


def test_gradient():
    problem = mission()
    slopes = eqx.filter_jit(eqx.filter_grad(lambda p: jf.solve(p, throw=False).cost))(problem)
    for where, step in (
        (lambda p: p.times, np.eye(6)[3]),
        (lambda p: p.slots, 1e-3 * problem.slots),
    ):
        up, down = (eqx.tree_at(where, problem, where(problem) + x) for x in (step, -step))
        expected = (jf.solve(up).cost - jf.solve(down).cost) / 2
        assert float(np.vdot(where(slopes), step)) == pytest.approx(float(expected), rel=1e-3)


def test_report(tmp_path):
    solution = jf.solve(mission())
    folder = solution.save(tmp_path / "out")
    with (folder / "control.csv").open() as file:
        spent = sum(float(row["dv_m_s"]) for row in csv.DictReader(file))
    assert spent == pytest.approx(float(solution.cost))
    saved = jf.load_result(folder)
    assert saved.histogram.sum() == 24**5 and saved.attrs["status"] == "solved"
    (tmp_path / "again.toml").write_text(saved.attrs["scenario"])
    assert eqx.tree_equal(jf.load(tmp_path / "again.toml"), solution.problem)


RING = [[0, 100 * np.cos(k), 100 * np.sin(k)] for k in range(7)]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"times_h": [0, 5, 3]}, "times_h: The times are out of order"),
        ({"times_h": [0, 5], "slots_m": [RING[:3], RING[:2]]}, "slots_m: .* same number of slots"),
        ({"slots_m": [RING[0], RING[1], RING[0]]}, "slots_m: Slots 0 and 2 coincide"),
        ({"slots_m": RING, "method": "enumeration"}, "method: An enumeration of 7 craft"),
        ({"time_window_days": 3}, "time_window_days: The windows of two times meet"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("slot-sequence", change)
