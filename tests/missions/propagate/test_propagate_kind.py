import re

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxform as jf
from jaxform import report
from tests.missions.slopes import assert_nan_but_for, assert_right_but_for
from tests.samples import reference_orbits

MU, RADIUS = 3.986004418e14, 6378137.0
SPEED = np.sqrt(MU / 7e6)
CIRCLE = [7e6, 0, 0, 0, SPEED, 0]


def problem(state=CIRCLE, duration=3000, **options):
    forces = jf.ForceModel(jf.forces.ZonalGravity(degree=0))
    return jf.PropagateProblem(state, duration, forces=forces, **{"samples": 4} | options)


def summary(solution):
    return report.summarise(solution, jf.verify(solution))


@pytest.mark.parametrize("duration", [3000, -3000])
def test_a_circle_forwards_and_backwards(duration):
    found = summary(jf.solve(problem(duration=duration)))
    angle = duration * SPEED / 7e6
    assert (found["status"], found["cost"], found["duration_s"]) == ("solved", 0, duration)
    expected = [7e6 * np.cos(angle), 7e6 * np.sin(angle), 0]
    np.testing.assert_allclose(found["final_states"][0][:3], expected, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_any_ellipse_follows_kepler_or_meets_the_ground_when_he_says(seed):
    draw = np.random.default_rng(seed).uniform
    e, perigee = draw(0.3, 0.9), draw(5e6, 6e6) if seed % 2 else draw(6.6e6, 2e7)
    orbit = [perigee / (1 - e), e, *draw(0, [np.pi, 6.28, 6.28])]
    motion, turned = np.sqrt(MU / orbit[0] ** 3), draw(4, 20)

    def after(angle):
        return jf.orbits.elements_to_state(jf.orbits.Elements(*orbit, np.pi + angle))

    solution = jf.solve(problem(after(0), turned / motion), throw=False)
    if perigee < RADIUS:
        anomaly = np.arccos((1 - RADIUS / orbit[0]) / e)
        turned = np.pi - (anomaly - e * np.sin(anomaly))
        impact = summary(solution)["impact_time_s"]
        assert impact == pytest.approx(turned / motion, abs=1e-3)
        solution, turned = jf.solve(problem(after(0), impact - 1)), (impact - 1) * motion
    assert jf.verify(solution).passed
    np.testing.assert_allclose(solution.states[-1, 0, :3], after(turned)[:3], rtol=0, atol=0.01)


def test_zero_duration_returns_the_start():
    found = summary(jf.solve(problem(duration=0)))
    assert (found["status"], found["final_states"]) == ("solved", [CIRCLE])


def test_an_escape_follows_the_hyperbola():
    e, anomaly = 2.0, 1.5
    duration = (e * np.sinh(anomaly) - anomaly) * np.sqrt(7e6**3 / MU)
    solution = jf.solve(problem([7e6, 0, 0, 0, np.sqrt(3) * SPEED, 0], duration))
    expected = 7e6 * np.array([e - np.cosh(anomaly), np.sqrt(3) * np.sinh(anomaly), 0])
    np.testing.assert_allclose(solution.states[-1, 0, :3], expected, atol=0.01)
    assert jf.verify(solution).passed


def test_a_fall_reports_its_time():
    falling = problem([7e6, 0, 0, 0, 0, 0])
    with pytest.raises(jf.SolveError, match="craft-1 met the ground"):
        jf.solve(falling)
    found, ratio = summary(jf.solve(falling, throw=False)), RADIUS / 7e6
    time = np.sqrt(7e6**3 / (2 * MU)) * (np.sqrt(ratio * (1 - ratio)) + np.arccos(np.sqrt(ratio)))
    assert (found["status"], found["cost"], found["final_states"]) == ("infeasible", None, None)
    assert found["impact_time_s"] == pytest.approx(time, abs=1e-3)


def test_the_second_flight_catches_a_wrong_answer():
    solution = jf.solve(problem())
    found = summary(eqx.tree_at(lambda s: s.trajectory.states, solution, solution.states + 1))
    assert found["status"] == "check_failed"
    assert found["miss_m"] == pytest.approx(np.sqrt(3), abs=0.01)


@pytest.mark.parametrize(
    ("duration", "step", "times"),
    [(150, 60, [0, 60, 120, 150]), (-120, None, [0, -60, -120]), (0, 1, [0]), (5, 60, [0, 5])],
)
def test_saved_times(duration, step, times):
    assert problem(duration=duration, step=step, samples=None).times.tolist() == times


def test_rounding_adds_no_step():
    assert problem(duration=2.1, step=0.7, samples=None).samples == 4


def test_new_values_do_not_recompile():
    first = problem(epoch="2020-01-01")
    second = problem(duration=10, accuracy=1, epoch="2031-05-06T07:08:09Z")
    traced = eqx.filter_jit(eqx.debug.assert_max_traces(lambda p: p.times, max_traces=1))
    traced(first)
    traced(second)


@pytest.mark.slow
def test_a_batch_with_one_failure():
    problems = problem(), problem([7e6, 0, 0, 0, 0, 0])
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *problems)
    batch = eqx.filter_jit(eqx.filter_vmap(lambda p: jf.solve(p, throw=False)))(stacked)
    np.testing.assert_array_equal(batch.cost, [0, np.nan])
    np.testing.assert_allclose(batch.states[0], jf.solve(problems[0]).states, atol=1e-6)


@pytest.mark.slow
def test_the_derivative_by_duration_is_the_velocity():
    gradient = eqx.filter_grad(lambda p: jf.solve(p).states[-1, 0, 0])(problem())
    assert gradient.duration == pytest.approx(-SPEED * np.sin(3000 * SPEED / 7e6), rel=1e-6)


@pytest.mark.slow
def test_every_output_has_its_slope_or_none():
    step = np.array([[30, -20, 10, 0.02, 0.03, -0.01]])
    assert_right_but_for((), problem(), lambda p: p.states, step, 1e-4)
    falling = problem([7e6, 0, 0, 0, 0, 0])
    assert_nan_but_for(
        {"duration", "times", "trajectory", "states"}, falling, lambda p: p.states, step
    )


@pytest.mark.slow
def test_j2_turns_the_example_with_the_sun():
    solution = jf.solve(jf.load("propagate-j2"))
    node = jf.orbits.state_to_elements(solution.states[-1, 0]).raan
    assert node == pytest.approx(2 * np.pi / 365.25, rel=0.02)
    assert jf.verify(solution).passed


@pytest.mark.slow
def test_outputs_on_an_eccentric_orbit_do_not_fail_its_check():
    craft = [{"a_km": 230_000, "e": 0.97, "i_deg": 97.79, "argp_deg": 90}]
    solution = jf.solve(jf.load("propagate-j2", {"craft": craft, "duration_days": 30}))
    assert jf.verify(solution).passed


@pytest.mark.slow
def test_the_full_example_against_orekit(tmp_path):
    solution = jf.solve(jf.load("propagate"))
    truth = reference_orbits()[0]["truth"]["e"]["states"][-1]
    assert np.linalg.norm(np.asarray(solution.states)[-1, 0, :3] - truth[:3]) < 0.3
    solution.save(tmp_path / "out")
    assert jf.load_result(tmp_path / "out").attrs["status"] == "solved"
    assert (tmp_path / "out" / "elements.png").exists()
    written = jf.io.read_oem(tmp_path / "out" / "alpha.oem")
    np.testing.assert_allclose(written.segments[0].states, solution.states[:, 0], rtol=0, atol=1e-6)


@pytest.mark.slow
def test_a_re_entry_names_its_time():
    air = {"model": "jacchia-roberts", "f107": 150, "f107_mean": 150, "kp": 3}
    changes = {"forces": {}, "atmosphere": air, "craft": [{"a_km": 6378 + 140, "i_deg": 30}]}
    with pytest.raises(jf.SolveError, match=r"re-entered and met the ground at t = .*2020-03-15T"):
        jf.solve(jf.load("propagate", changes))


@pytest.mark.slow
def test_the_derivative_by_one_crafts_mass_covers_light_and_air():
    def load(mass):
        craft = [{"a_km": 6900, "i_deg": 50}, {"a_km": 6900, "i_deg": 50, "mass_kg": mass}]
        changes = {"craft": craft, "forces": {"radiation": True, "shadow": "none"}}
        return jf.load("propagate", changes | {"duration_s": 3000, "accuracy_m": 1e-4})

    slope = eqx.filter_value_and_grad(lambda p: jf.solve(p).states[-1, 1, 0])
    (less, _), (_, gradient), (more, _) = (slope(load(mass)) for mass in (9.8, 10, 10.2))
    assert gradient.forces.craft.mass.tolist() == pytest.approx(
        [0, float(more - less) / 0.4], rel=2e-3
    )


def test_the_sky_must_hold_the_flight():
    forces = jf.ForceModel(sky=jf.environment.Sky("2030-01-01", 600), third_bodies=["moon"])
    assert jf.PropagateProblem(CIRCLE, 600, forces=forces).epoch.isoformat()[:4] == "2030"
    with pytest.raises(jf.InputError, match="tabulated from t = 0 s to 600 s"):
        jf.PropagateProblem(CIRCLE, -600, forces=forces)
    with pytest.raises(jf.InputError, match="The sky's epoch is 2030"):
        jf.PropagateProblem(CIRCLE, 600, forces=forces, epoch="2031-01-01")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"craft.1.name": "leader"}, r"craft\.1\.name: Two craft"),
        ({"craft.1.name": "a\nb"}, "one line"),
        ({"craft.2.a_km": 600}, r"craft\.2\.a_km: The craft starts .* below ground"),
        ({"craft": []}, "craft: Give at least 1"),
        ({"step_s": 1e-3}, "step_s: .*limit"),
        ({"duration_days": -1e5, "step_days": 10}, "duration_days: UTC dates"),
    ],
)
def test_refusals_in_a_file(changes, message):
    with pytest.raises(jf.InputError, match=message):
        jf.load("propagate-j2", changes)


@pytest.mark.parametrize(
    "options",
    [
        {"state": [np.nan] * 6},
        {"state": [7e3, 0, 0, 0, 7.5, 0]},
        {"state": [1, 2, 3]},
        {"duration": np.inf},
        {"step": 0},
        {"accuracy": -1},
        {"names": ["a", "b"]},
    ],
)
def test_refusals_in_python(options):
    with pytest.raises(jf.InputError):
        problem(**options)


@pytest.mark.slow
def test_a_light_craft_is_not_followed_to_the_ground():
    air = {"model": "jacchia-roberts", "f107": 150, "f107_mean": 150, "kp": 3}
    changes = {"forces": {}, "atmosphere": air, "craft": [{"a_km": 6378 + 170, "i_deg": 52}]}
    changes["spacecraft"] = {"mass_kg": 0.003, "area_m2": 0.03}
    solution = jf.solve(jf.load("propagate", changes), throw=False)
    assert (
        solution.result == jf.RESULTS.hit_ground
        and "re-entered and was sinking" in solution.message
    )
    assert solution.trajectory.stats["accepted_steps"] < 400_000


@pytest.mark.parametrize(
    ("days", "words"),
    [(50_000, "years, and the limit is 100"), (3000, "revolutions, and the limit")],
)
def test_an_endless_duration_is_refused(days, words):
    with pytest.raises(jf.InputError, match=f"duration_s: .*{words}"):
        jf.load("propagate-j2", {"duration_s": days * 86400, "step_s": None})


def test_the_accuracy_that_is_offered_can_be_had():
    changes = {"accuracy_m": 1e-9}
    failed = jf.solve(jf.load("propagate-j2", changes), throw=False)
    changes["accuracy_m"] = float(re.search(r"accuracy_m = (\S+) it", failed.message)[1])
    assert jf.verify(jf.solve(jf.load("propagate-j2", changes))).passed
