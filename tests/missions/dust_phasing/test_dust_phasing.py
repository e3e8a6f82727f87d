import json
import re
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxform as jf
from tests.missions.slopes import assert_right_but_for

DATA = json.loads((Path(__file__).parents[2] / "data" / "smart-dust.json").read_text())
DUST = {"SD1": [0.0134, 0.0241], "SD2": [0.0251, 0.0451], "SD3": [0.042, 0.0756]}
AU = 149_597_870_700.0
MODELS = ["linear", pytest.param("two-body", marks=pytest.mark.slow)]


def problem_of(case, model="linear"):
    lightness = [case["beta_min"], case["beta_max"]]
    return jf.DustPhasingProblem(lightness=lightness, phase=case["phi_f"], model=model)


def solve(lightness, degrees, model="linear", **options):
    phase = np.radians(degrees)
    problem = jf.DustPhasingProblem(lightness=lightness, phase=phase, model=model, **options)
    return jf.solve(problem, throw=False)


def test_every_reference_case_in_one_batch():
    problems = jax.tree.map(lambda *x: jnp.stack(x), *map(problem_of, DATA["cases"]))
    batch = jax.device_get(eqx.filter_vmap(lambda p: jf.solve(p, throw=False))(problems))
    for index, case in enumerate(DATA["cases"]):
        found = jax.tree.map(lambda leaf, index=index: leaf[index], batch)
        if not case["reachable"]:
            assert found.result == jf.RESULTS.infeasible and np.isnan(found.cost)
            continue
        assert found.cost == pytest.approx(case["t_f"], rel=1e-9)
        assert found.switch_times[: found.switches] == pytest.approx(case["switch_times"], rel=1e-8)
        assert found.time_on == pytest.approx(case["time_on"], rel=1e-8)
        assert found.max_radial_offset == pytest.approx(case["max_abs_rho"], rel=1e-6)


@pytest.mark.slow
def test_second_flights_in_both_models():
    for case in (case for case in DATA["cases"] if case["reachable"]):
        check, flown = jf.verify(jf.solve(problem_of(case))), case["flown_nonlinear"]
        miss = abs(
            (AU + flown["rho"]) * np.exp(1j * flown["phi"]) - AU * np.exp(1j * case["phi_f"])
        )
        assert check.passed, check.message
        assert check.measures["two_body_miss_m"] == pytest.approx(miss, rel=1e-5)


@pytest.mark.parametrize("name", DUST)
def test_gaps_and_their_edges(name):
    reachable = jf.DustPhasingProblem(lightness=DUST[name], phase=-1).reachable_angles()
    (first, _), second = DATA["gaps"][name]
    np.testing.assert_allclose(reachable, [[second[1], first], [-np.inf, second[0]]])
    for edge in DATA["one_period_limits"][name].values():
        found = solve(DUST[name], np.degrees(edge))
        assert found.cost / 86400 == pytest.approx(365.2569, abs=0.02)
        assert jf.verify(found).passed


def test_a_gap_names_its_ends():
    assert "-54.432 deg and -60.48 deg" in solve(DUST["SD3"], -60).message
    assert "305.568 deg and 299.52 deg" in solve(DUST["SD3"], 300).message
    assert "angle is -30.24 deg" in solve(DUST["SD3"], -5).message
    assert solve(DUST["SD3"], 60).cost == pytest.approx(solve(DUST["SD3"], -300).cost)


def test_any_number_of_switches():
    found = solve([0.001, 0.003], -200)
    assert found.switches == 186 and jf.verify(found).passed
    short = eqx.tree_at(lambda p: p.phase, problem_of(DATA["cases"][0]), jnp.array(-20.0, float))
    assert "revolutions=67" in jf.solve(short, throw=False).message
    assert solve(DUST["SD1"], np.degrees(-20), revolutions=67).switches == 2 * 67


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(6))
def test_any_dust_arrives_or_is_offered_angles_that_it_reaches(model, seed):
    draw = np.random.default_rng(seed).uniform
    on = 10 ** draw(-2.3, -0.9)
    lightness, options = [on * draw(0.5, 0.95), on], {"orbit_radius": draw(0.3, 5) * AU}
    found = solve(lightness, -720 * on * draw(0.2, 3), model, **options)
    if found.result == jf.RESULTS.successful:
        assert jf.verify(found).passed
        return
    assert ("no proof" in found.message) == (model == "two-body")
    offers = re.findall(r"(\S+) deg", found.message.split("nearest reachable")[1])
    checks = [jf.verify(solve(lightness, float(x), model, **options)) for x in offers]
    assert checks and all(check.passed for check in checks), found.message


def test_a_tenth_more_lightness_lags_by_a_tenth_more():
    check = jf.verify(solve(DUST["SD1"], -60))
    chord = 2 * AU * np.sin(np.radians(3))
    assert check.measures["reflectivity_error_shift_m"] == pytest.approx(chord, rel=1e-6)


@pytest.mark.parametrize("case", DATA["cases"][:2])
@pytest.mark.slow
def test_two_body_optima(case):
    found, best = jf.solve(problem_of(case, "two-body")), case["nonlinear_optimum"]
    assert found.cost == pytest.approx(best["t_f"], rel=1e-8)
    assert found.switch_times[: found.switches] == pytest.approx(best["switch_times"], rel=1e-5)
    assert found.max_radial_offset == pytest.approx(best["max_abs_rho"], rel=1e-5)
    assert jf.verify(found).passed


@pytest.mark.parametrize(
    ("lightness", "degrees"),
    [
        (DUST["SD3"], -60),  # In gaps of the linear model.
        (DUST["SD1"], -18),
        (DUST["SD1"], -10.2),
        (DUST["SD1"], -300),
        ([0.0, 0.03], -7),
        ([0.1, 0.2], -400),
        ([0.02, 0.022], -77),
    ],
)
@pytest.mark.slow
def test_two_body_rendezvous_closes(lightness, degrees):
    check = jf.verify(solve(lightness, degrees, "two-body"))
    assert check.passed, check.message


@pytest.mark.slow
def test_two_body_gap_lies_between_whole_ellipses():
    off, on = (360 * (1 - (1 - b) / (1 - 2 * b) ** 1.5) for b in DUST["SD1"])
    found = solve(DUST["SD1"], -19.5, "two-body")
    assert found.result == jf.RESULTS.infeasible
    assert np.degrees(found.nearest_reachable) == pytest.approx([on, 2 * off])


@pytest.mark.parametrize("model", MODELS)
def test_costates_obey_the_adjoint_equations(model):
    found = solve(DUST["SD1"], -60, model, orbit_radius=1, mu=1)
    field = jf.dynamics.LinearHeliocentric if model == "linear" else jf.dynamics.Heliocentric

    @jax.jit
    def rates(t, y):
        lightness = jnp.where(y[6] < 0, *DUST["SD1"][::-1])
        rate, pull = jax.vjp(lambda x: field(lightness, 1.0, 1.0)(t, x), y[:4])
        return jnp.concatenate([rate, -pull(y[4:])[0]])

    ends = np.hstack([found.states, found.costates])[[0, -1]]
    flown = solve_ivp(rates, (0, float(found.cost)), ends[0], "DOP853", rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(flown.y[:, -1], ends[1], rtol=1e-5, atol=1e-5)
    assert ends[0, 4:] @ rates(0.0, ends[0])[:4] == pytest.approx(-1)


@pytest.mark.parametrize("model", MODELS)
def test_gradients_match_differences(model):
    def measure(x):
        problem = jf.DustPhasingProblem(lightness=x[:2], phase=x[2], model=model)
        found = jf.solve(problem, throw=False)
        return found.cost + 3 * found.switch_times[1] + 1e-3 * found.max_radial_offset

    x = np.array([0.0134, 0.0241, -1.0])
    differences = [(measure(x + h) - measure(x - h)) / 2e-7 for h in 1e-7 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(measure))(x), differences, rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_every_output_has_its_slope(model):
    problem = jf.DustPhasingProblem(lightness=DUST["SD1"], phase=-1.0, model=model)
    assert_right_but_for((), problem, lambda p: p.lightness, np.array([1e-8, 2e-8]), 1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lightness": [0.03, 0.02]}, "lightness"),
        ({"lightness": [0.1, 0.6]}, "escapes"),
        ({"phase_deg": 0}, "phase_deg"),
        ({"lightness": [0, 1e-6]}, "revolutions"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("dust-phasing", change)


def test_report(tmp_path):
    found = jf.solve(jf.load("dust-phasing"))
    summary = json.loads((found.save(tmp_path / "out") / "summary.json").read_text())
    assert summary["status"] == "solved" and len(summary["switch_times_s"]) == 8
    assert summary["cost"] / 86400 == pytest.approx(1356.9328, abs=1e-4)
    (tmp_path / "again.toml").write_text(jf.load_result(tmp_path / "out").attrs["scenario"])
    assert eqx.tree_equal(jf.load(tmp_path / "again.toml"), found.problem)
