"""Fits of simulated data, whose truth is known, and the plans that start from them."""

import json
import tomllib

import equinox as eqx
import jax
import numpy as np
import pytest
import tomli_w

import jaxform as jf
from jaxform.studies._fitted import fitted_errors
from tests.missions.orbit_fit.cases import (
    AIR,
    AREA,
    CD,
    END,
    EPOCH,
    FIT,
    LAST,
    MASS,
    TIMES,
    axes,
    chi_squared,
    errors_of,
    fit,
    flown,
    forces,
    measured,
    orbit,
    pair,
    problem,
)
from tests.missions.slopes import assert_nan_but_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIKELY = 32  # Chi-squared of eight degrees of freedom passes it once in 10,000 times.


def assert_true(solution, craft, truth):
    assert chi_squared(*errors_of(solution, craft, truth)) < LIKELY


@pytest.mark.slow
@pytest.mark.optimised
def test_estimates_scatter_as_the_covariance_says():
    """The noise is ten times as large along the track as across it."""
    truth, scaled, squares = pair()[0], [], []
    for run in range(75):
        solution = fit(*(measured(truth, [0.1, 0.5, 0.05], 2 * run + k) for k in range(2)))
        assert not solution.warnings
        for craft in range(2):
            errors, covariance = errors_of(solution, craft, truth[LAST])
            scaled.append(errors / np.sqrt(np.diag(covariance)))
            squares.append(chi_squared(errors, covariance))
    # 150 draws tell a standard deviation to 6 %, a mean to 0.08 and chi-squared to 0.33.
    np.testing.assert_allclose(np.std(scaled, axis=0), 1, atol=0.2)
    np.testing.assert_allclose(np.mean(scaled, axis=0), 0, atol=0.3)
    assert np.mean(squares) == pytest.approx(8, abs=1.2)


@pytest.mark.slow
@pytest.mark.optimised
def test_outliers_are_set_aside_and_nothing_else():
    first, second = (measured(x, seed=k) for k, x in enumerate(pair()))
    scattered, block = [0, 2, 77, 200, 201, 450], np.arange(100, 160)
    first[scattered] += np.array([1e6, -3e4, 15, 500, 500, 100])[:, None]
    second[block] += 2e3
    solution = fit(first, second)
    assert np.flatnonzero(solution.outliers[0]).tolist() == scattered
    assert np.flatnonzero(solution.outliers[1]).tolist() == block.tolist()
    assert "66 outliers" in solution.message and len(solution.warnings) == 2
    assert "6 of 541 positions of one were set aside" in solution.warnings[0]
    np.testing.assert_allclose(solution.fit_rms, np.sqrt(3), rtol=0.1)
    for craft, truth in enumerate(pair()):
        assert_true(solution, craft, truth[LAST])


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    "burns",
    [
        [(20011.0, [0, 0.01, 0])],
        [(3000.0, [0, 0, 0.2])],
        [(33333.0, [0.1, 0, 0])],
        [(15000.0, [0, 20, 5])],
        [(9000.0, [0, 0.05, 0]), (24000.0, [0, -0.05, 0])],
    ],
    ids=["along", "across", "radial", "large", "two"],
)
def test_a_manoeuvre_is_dated_and_the_fit_begins_after_it(burns):
    truth, (time, change) = flown(orbit(), burns=burns), burns[-1]
    solution = fit(measured(truth, 0.3), measured(pair()[1], 0.3))
    assert float(solution.manoeuvre_times[0]) == pytest.approx(time, abs=60)
    assert np.isnan(solution.manoeuvre_times[1]) and "manoeuvre" in solution.message
    assert "one changes its orbit at about t = " in solution.warnings[0]
    (listed,) = solution._summary()["manoeuvres"]
    np.testing.assert_allclose(listed["delta_v_m_s"], change, atol=0.1 * np.linalg.norm(change))
    assert_true(solution, 0, truth[LAST])


@pytest.mark.slow
@pytest.mark.optimised
def test_a_manoeuvre_in_the_prediction_is_dated_and_leaves_the_fit_alone():
    truth = flown(orbit(), burns=[(50000.0, [0, 0.02, 0])])
    solution, calm = (fit(measured(x), measured(pair()[1])) for x in (truth, pair()[0]))
    (listed,) = solution._summary()["manoeuvres"]
    assert listed["time_s"] == pytest.approx(50000, abs=120)
    assert "The prediction does not allow for it" in solution.warnings[0]
    np.testing.assert_allclose(solution.states[..., :3], calm.states[..., :3], rtol=0, atol=0.01)
    assert solution.prediction_rms[0] > 100


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("elements", "unobserved"),
    [
        ({"a": 24400e3, "e": 0.72, "i": 7.0, "anomaly": -0.1}, ""),
        ({"a": 26560e3, "e": 0.0, "i": 55.0}, "cd"),
        ({"a": 42164e3, "e": 0.0, "i": 0.0}, "cd"),
        ({"a": 6678e3, "e": 0.0, "i": 180.0}, ""),
    ],
    ids=["transfer", "navigation", "geostationary", "low and retrograde"],
)
def test_other_orbits_with_gaps_and_times_of_their_own(elements, unobserved):
    """The first craft is seen in passes of 12 minutes, and the second at 40 random times."""
    times = np.sort(np.random.default_rng(3).uniform(4000, END, 40))
    every = np.sort(np.append(TIMES, times))
    truth = flown(orbit(**elements), every)
    passes, sparse = (measured(truth[np.isin(every, x)], 0.3) for x in (TIMES, times))
    passes[TIMES % 6000 > 720] = np.nan
    solution = fit(passes, sparse, times)
    assert solution.result == jf.RESULTS.successful, solution.message
    for craft in range(2):
        assert_true(solution, craft, truth[every == FIT][0])
    assert jf.verify(solution).passed and not solution.outliers.any()
    assert any("cd of one cannot be observed" in x for x in solution.warnings) == bool(unobserved)
    assert (solution.cd[0] == pytest.approx(2.2)) == bool(unobserved)


@pytest.mark.slow
@pytest.mark.optimised
def test_relative_errors_cancel_between_different_times():
    def swaying(states, times):
        return states[:, :3] + 5 * np.sin(times / 2000)[:, None] * axes(states)[:, 2]

    times = TIMES[:-1] + 47
    solution = fit(
        swaying(pair()[0], TIMES), swaying(flown(orbit(anomaly=0.299), times), times), times
    )
    assert solution.fit_rms.min() > 3 and solution._scalars()["relative_fit_rms_m"] < 0.1


@pytest.mark.slow
@pytest.mark.optimised
def test_failures_say_why_and_spare_the_other_craft():
    good = problem(*(measured(x) for x in pair()))
    positions = np.array([good.observations.positions] * 3)
    positions[1, 1, 4:] = np.nan
    positions[2, 0] = np.random.default_rng(0).normal(size=(len(TIMES), 3)) * 1e7
    cases = [
        eqx.tree_at(lambda p: p.observations.positions, good, jax.numpy.array(x)) for x in positions
    ]
    solved, short, wild = (jf.solve(x, throw=False) for x in cases)
    assert solved.result == jf.RESULTS.successful
    assert "too little data for the fit: two needs 6" in short.message
    assert "fit of one did not converge" in wild.message
    assert np.isnan([short.cost, wild.cost, wild.cd[0]]).all() and not jf.verify(wild).passed
    assert (short.cd[0], wild.cd[1]) == tuple(solved.cd)
    with pytest.raises(jf.InputError, match="no fit to start from"):
        wild.estimate()


@pytest.mark.slow
@pytest.mark.optimised
def test_a_re_entry_within_the_prediction_is_dated():
    truth = flown(orbit(a=6478e3, e=0.0, i=0.0))
    solution, last = fit(measured(truth), measured(pair()[1])), TIMES[np.isfinite(truth[:, 0])][-1]
    assert solution.result == jf.RESULTS.hit_ground and "one then re-enters" in solution.message
    assert float(solution._fits.stop_time[0]) == pytest.approx(last + 60, abs=120)
    assert float(solution.cd[0]) == pytest.approx(CD, rel=1e-3)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_cost_has_its_slope_and_the_rest_none():
    start = problem(*(measured(x, 0.01, seed=k) for k, x in enumerate(pair())))
    start = eqx.tree_at(lambda p: p.forces.gravity.body.j2, start, replace_fn=lambda x: x + 1e-8)
    slopes = eqx.filter_jit(eqx.filter_grad(lambda p: jf.solve(p, throw=False).cost))(start)
    shift = np.zeros(start.observations.positions.shape)
    shift[0, :100, 2] = 1e-3
    for where, step in (
        (lambda p: p.forces.gravity.body.j2, 1e-9),
        (lambda p: p.observations.positions, shift),
    ):
        up, down = (
            jf.solve(eqx.tree_at(where, start, where(start) + x * step)).cost for x in (1, -1)
        )
        assert np.sum(where(slopes) * step) == pytest.approx(float(up - down) / 2, rel=0.01)
    # The coefficients make up for any mass.
    assert slopes.forces.craft.cd == 0 and abs(slopes.forces.craft.mass) * MASS < 1e-3
    assert_nan_but_for({"cost", "duration", "times"}, start, lambda p: p.forces.craft.mass, 1.0)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    solution = fit(*(measured(x, 3.0, seed=k) for k, x in enumerate(pair())))
    return solution, solution.save(tmp_path_factory.mktemp("plans") / "fit")


def plan_from(folder, **keys):
    air = {"model": "exponential", **AIR}
    (path := folder.parent / "plan.toml").write_text(tomli_w.dumps({"atmosphere": air, **keys}))
    return jf.load(path)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_stored_fit_gives_the_solutions_estimate_at_any_instant(stored):
    solution, folder = stored
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "solved" and summary["estimate_epoch"] == "2030-03-15T18:00:00Z"
    assert summary["estimates"]["two"]["cd"] == float(solution.cd[1])
    assert {"residuals.png", "prediction.png", "residuals.csv"} < {x.name for x in folder.iterdir()}
    assert "observations" in tomllib.loads(jf.load_result(folder).attrs["scenario"])["craft"][0]

    later = jf.environment.Epoch(EPOCH).shifted(FIT + 10_017.3)
    loaded, own = jf.estimation.Estimate.load(folder, later), solution.estimate(later)
    np.testing.assert_allclose(loaded.states, own.states, rtol=1e-12)
    start, model = np.asarray(solution.states[0, 0]), forces(*map(float, (own.cd[0], own.cr[0])))
    expected = flown(start, np.array([FIT + 10_017.3]), model=model)[0]
    np.testing.assert_allclose(loaded.states[0, :3], expected[:3], rtol=0, atol=5e-3)
    assert np.trace(loaded.covariance[0]) > np.trace(solution.covariance[0])
    with pytest.raises(jf.InputError, match="predict for longer"):
        solution.estimate("2030-03-17T00:00:00Z")


@pytest.mark.slow
def test_a_reconfiguration_starts_from_a_fit_and_draws_from_its_covariance(stored):
    solution, folder = stored
    chief, start = ({"orbit_fit": "fit/result.nc", "object": name} for name in ("one", "two"))
    keys = {
        "kind": "reconfiguration",
        "duration_s": END - FIT,
        "spacecraft": {"mass_kg": MASS, "area_m2": AREA, "cd": 1.0},
        "actuator": {"type": "impulsive"},
        "chief": chief,
        "craft": [{"start": start, "target": {"centre_m": -6500}}],
    }
    request, estimate = plan_from(folder, **keys), solution.estimate()
    np.testing.assert_array_equal(request.forces.craft.cd, estimate.cd)
    np.testing.assert_array_equal(request.forces.craft.cr, estimate.cr)
    plan = jf.solve(request)
    flights = jf.monte_carlo(plan, orbit_fit=folder, runs=40)

    # The burns are small, so each craft's errors grow as in the fit's own prediction, less cr's.
    end = solution.estimate(jf.environment.Epoch(EPOCH).shifted(END))
    slopes = axes(np.asarray(end.states))[0, 1] @ solution._prediction().transitions[-1, :, :3, :7]
    expected = np.sqrt(np.einsum("ci,cij,cj", slopes, estimate.covariance[:, :7, :7], slopes))
    assert np.sqrt(flights.covariance[1, 1, 1]) == pytest.approx(expected, rel=0.02)
    assert np.std(flights.errors[:, 1, 1]) == pytest.approx(expected, rel=0.3)
    shares = np.linalg.norm(fitted_errors(plan, folder).reflectivity, axis=0)
    np.testing.assert_allclose(shares * estimate.cr, np.sqrt(estimate.covariance[:, 7, 7]))
    for same in (solution, estimate):
        modes = (fitted_errors(plan, x).state for x in (same, folder))
        np.testing.assert_allclose(*modes, atol=1e-9)
    with pytest.raises(jf.InputError, match="craft-1 does not start from this fit"):
        jf.monte_carlo(plan, orbit_fit=end)


@pytest.mark.slow
def test_drag_phasing_starts_from_a_fit_and_draws_from_its_covariance(stored):
    solution, folder = stored
    keys = {"kind": "drag-phasing", "gap_km": 20, "max_duration_days": 10}
    keys["spacecraft"] = {"mass_kg": MASS, "area_range_m2": [0.03, 0.15]}
    request, estimate = plan_from(folder, orbit_fit="fit/result.nc", **keys), solution.estimate()
    assert request.names == ("one", "two")
    np.testing.assert_array_equal(request.states, estimate.states)
    np.testing.assert_allclose(request.forces.craft.cd, CD, rtol=0.01)
    plan = jf.solve(request)
    flights = jf.monte_carlo(plan, orbit_fit=solution, runs=40)
    spread = np.sqrt(flights.covariance[0, 1, 1])
    assert np.std(flights.errors[:, 0, 1]) == pytest.approx(spread, rel=0.3)

    # An error of 1 % in one craft's cd moves it by 1.5 n ∫ δa dt, and the centre by half of that.
    covariance = np.zeros((2, 8, 8))
    covariance[0, 6, 6] = (0.01 * estimate.cd[0]) ** 2
    doubtful = eqx.tree_at(lambda x: x.covariance, estimate, jax.numpy.array(covariance))
    found = jf.monte_carlo(plan, orbit_fit=doubtful, runs=40)
    duration, (first, last) = float(plan.duration), np.asarray(plan.windows[0])
    exposure = 0.03 * duration**2 / 2 + 0.12 * (last - first) * (duration - (first + last) / 2)
    decay = float(plan.altitude_loss[0]) / (0.03 * duration + 0.12 * (last - first))
    expected = 0.01 * 1.5 * np.sqrt(3.986e14 / 6828e3**3) * decay * exposure / 2
    assert np.sqrt(found.covariance[0, 1, 1]) == pytest.approx(expected, rel=0.05)

    craft = [
        {"orbit_fit": "fit/result.nc", "name": "two"},
        {"orbit_fit": "fit/result.nc", "name": "one", "cd": 2.0},
    ]
    later = plan_from(folder, epoch="2030-03-15T20:00:00Z", craft=craft, **keys)
    assert later.forces.craft.cd.tolist() == [float(estimate.cd[1]), 2.0]
    np.testing.assert_allclose(later.states, solution.states[840, ::-1], rtol=1e-12)
    with pytest.raises(jf.InputError, match=r"orbit_fit: .* is a folder"):
        plan_from(folder, orbit_fit="fit", **keys)
    with pytest.raises(jf.InputError, match="end the fit sooner"):
        plan_from(folder, orbit_fit="fit/result.nc", epoch=EPOCH, **keys)
