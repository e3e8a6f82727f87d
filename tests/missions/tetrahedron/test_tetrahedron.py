import dataclasses
import json
import re
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform import report
from jaxform._core import Disturbance
from jaxform.missions.tetrahedron._arcs import layout
from jaxform.missions.tetrahedron._linearisation import Linearisation, respond
from tests.missions.slopes import assert_nan_but_for
from tests.missions.tables import read_control

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
DATA = json.loads((Path(__file__).parents[2] / "data" / "tetrahedron.json").read_text())
DATES = list(DATA["f107_f107mean_kp"])


def on(date, example="tetrahedron-repair", weather=None, **changes):
    weather = weather or DATA["f107_f107mean_kp"][date]
    keys = ("atmosphere.f107", "atmosphere.f107_mean", "atmosphere.kp")
    return jf.load(
        example, {"epoch": f"{date}T00:00:00Z", **dict(zip(keys, weather, strict=True)), **changes}
    )


def flown_range(solution):
    check = jf.verify(solution)
    assert check.passed, check.message
    assert check.measures["peak_torque_n_m"] <= 1e-3 and check.measures["min_separation_m"] >= 4e3
    assert np.all(np.abs(solution.angles) <= np.asarray(solution.problem.max_angles))
    return np.array([check.measures["least_quality"], check.measures["greatest_quality"]])


@pytest.mark.parametrize("date", DATES)
def test_one_orbit_matches_the_known_plans(date):
    solution, case = jf.solve(on(date)), DATA["degraded"]
    drifting = solution.uncontrolled_quality_range
    np.testing.assert_allclose(drifting, case["uncontrolled"][date], atol=0.003)
    known = np.array(case["flown_with_torque_limit"][date]["q"])
    assert np.abs(flown_range(solution) - 1).max() <= np.abs(known - 1).max() + 0.002


@pytest.mark.parametrize(
    ("date", "weather"), [("2009-02-11", (70, 70, 1)), ("2031-08-20", (240, 200, 6))]
)
def test_other_years_and_weather(date, weather):
    assert np.abs(flown_range(jf.solve(on(date, weather=weather))) - 1).max() < 0.1


def test_the_linear_model_has_the_light_and_air_of_the_panels():
    craft = jf.spacecraft.Panels.box(80.0, [9.0, 2.0, 0.5], specular=0.6, diffuse=0.3, cd=2.4)
    problem = eqx.tree_at(lambda p: p.forces.craft, on(DATES[0]), craft)
    basis, random = layout(problem.control_points).basis(0), np.random.default_rng(0)
    variables = random.uniform(-1.5, 1.5, (3, 4, 1, len(basis)))
    light, air = random.normal(size=(2, 3, 4, 1, basis.shape[1]))
    still, response = 0 * light[0], np.eye(3, 6)[..., None, None, None]
    linear = Linearisation(light, air, still, still, still[0], response, None, None)
    found = respond(problem, linear, jnp.asarray(variables))[0][:3]

    def expected(angles, light, air):
        turned = dataclasses.replace(craft, attitude=jf.spacecraft.Turned(Level(), angles))
        lit, swept = (x / jnp.linalg.norm(x) for x in (light, air))
        pressed = jnp.linalg.norm(light) * turned.light_area(0, 0, 0, -lit)
        return pressed + turned.drag_area(0, 0, 0, -swept) * air

    class Level(jf.spacecraft.AbstractAttitude):
        def __call__(self, t, position, velocity):
            return jnp.eye(3)

    wanted = jax.vmap(expected, 1, 1)(*(x.reshape(3, -1) for x in (variables @ basis, light, air)))
    errors = np.linalg.norm(found.reshape(3, -1) - wanted, axis=0) / np.linalg.norm(wanted, axis=0)
    # They differ only by the rounded corner, where a face is nearly edge-on.
    assert np.median(errors) < 2e-3


def test_the_plan_follows_the_arcs():
    solution = jf.solve(on(DATES[0]))
    times, angles = np.asarray(solution.times), np.asarray(solution.angles)
    _, falls, climbs, enters, _ = np.asarray(solution.attitude.edges[0])
    assert np.abs(angles[times >= enters]).max() < 1e-12
    assert np.ptp(angles[(times >= falls) & (times <= climbs)], axis=0).max() < 1e-12
    # With continuous rates, no sample's rate differs from the next by more than torque allows.
    rates = np.diff(angles, axis=0) / np.diff(times)[:, None, None]
    assert np.abs(np.diff(rates, axis=0) / np.diff(times)[1:, None, None]).max() < 1e-4


def test_a_case_beyond_reach_keeps_its_plan(tmp_path):
    solution = jf.solve(on(DATES[0], **{"spacecraft.mass_kg": 700}), throw=False)
    folder = solution.save(tmp_path / "out")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "infeasible" and summary["cost"] is None
    assert "quality limits" in summary["message"] and "area-to-mass" in summary["message"]
    assert summary["uncontrolled_quality_range"][0] < summary["quality_range"][0] < 0.9
    assert (folder / "control.csv").exists() and len(list(folder.glob("*.oem"))) == 4
    (tmp_path / "again.toml").write_text(jf.load_result(folder).attrs["scenario"])
    assert eqx.tree_equal(jf.load(tmp_path / "again.toml"), solution.problem, rtol=1e-12)


class Tabled(jf.spacecraft.AbstractAttitude):
    times: jnp.ndarray = jf.forces.craft_field(ndim=1)
    angles: jnp.ndarray = jf.forces.craft_field(ndim=2)

    def __call__(self, t, position, velocity):
        angles = jnp.stack([jnp.interp(t, self.times, column) for column in self.angles.T])
        return jf.spacecraft.Turned(jf.spacecraft.OrbitPointing(), angles)(t, position, velocity)


def test_the_table_of_angles_gives_the_verified_flight(tmp_path):
    solution = jf.solve(on(DATES[0]))
    table = read_control(solution.save(tmp_path / "out"), ["roll_rad", "pitch_rad", "yaw_rad"])
    forces = eqx.tree_at(lambda x: x.craft.attitude, solution.problem.forces, Tabled(*table))
    dynamics, ends = jf.dynamics.Inertial(forces.force()), [0, solution.duration]
    flown = jf.propagate(dynamics, solution.problem.states, ends, accuracy=0.03).states[-1]
    assert np.abs(flown - jf.verify(solution).states[-1])[:, :3].max() < 0.1


def test_the_summary_says_what_errors_in_light_and_air_do():
    solution = jf.solve(on(DATES[0]))
    summary = report.summarise(solution, jf.verify(solution))
    assert "10 % harder moves the quality" in summary["message"]
    assert "10 % denser moves the quality" in summary["message"]

    def flown(**errors):
        """As a Monte Carlo study flies it: the last region's quality, and the last positions."""
        times, states = solution._open_loop()(Disturbance.none(4)._replace(**errors))
        problem, region = solution.problem, states[times >= solution.attitude.edges[0, 3], :, :3]
        quality = [
            jf.formation.tetrahedron_quality(r, problem.side, problem.size_band) for r in region
        ]
        return np.array(quality), region[-1]

    quality, ends = flown()
    for name, error in {"reflectivity": np.full(4, 0.1), "density": np.log(1.1)}.items():
        moved_quality, moved_ends = flown(**{name: jnp.array(error, float)})
        shift = np.abs(moved_quality - quality).max()
        assert summary[f"{name}_error_quality_shift"] == pytest.approx(shift, rel=0.02)
        shift = np.linalg.norm(moved_ends - ends, axis=1).max()
        assert summary[f"{name}_error_shift_m"] == pytest.approx(shift, rel=0.02)


def test_what_the_search_found_has_no_false_slopes():
    assert_nan_but_for({"cost"}, on(DATES[0]), lambda p: p.side, 1.0)


def test_two_orbits():
    for date in DATES:
        solution = jf.solve(on(date, "tetrahedron-two-orbits"))
        drifting = DATA["more_degraded"]["uncontrolled"][date]
        np.testing.assert_allclose(solution.uncontrolled_quality_range, drifting, atol=0.003)
        assert np.abs(flown_range(solution) - 1).max() < 0.03


def test_gradient_predicts_the_cost_of_another_design():
    problem = on(DATES[0])
    slopes = eqx.filter_jit(eqx.filter_grad(lambda p: jf.solve(p, throw=False).cost))(problem)

    def changes(where, share):
        """The predicted change over one step, and the true ones below and above."""
        step = share * where(problem)
        costs = [
            jf.solve(eqx.tree_at(where, problem, where(problem) + k * step)).cost
            for k in (-1, 0, 1)
        ]
        return np.vdot(where(slopes), step), *np.diff(costs)

    # Steps are long, since the search lands on one of many local optima within 0.001 of each other.
    predicted, below, above = changes(lambda p: p.forces.craft.mass, 0.06)
    assert 2 * predicted == pytest.approx(below + above, abs=0.002)
    assert below + above > 0.006
    # By the side, the cost bends so much within one such step that no secant is the tangent.
    predicted, below, above = changes(lambda p: p.side, 0.003)
    assert below < predicted < above < 0


TABLE_5 = [
    (-1.29e-6, 2.13e-8, -1.27e-14, -1.19e-2, 1.02e-2),
    (2.44e-5, 1.84e-8, -7.15e-3, 3.99e-3, -3.41e-3),
    (2.42e-5, -1.88e-4, 3.57e-3, 3.99e-3, -3.42e-3),
    (2.46e-5, 1.88e-4, 3.57e-3, 3.99e-3, -3.41e-3),
]


def test_ten_orbits_of_free_drift_from_element_differences():
    keys = ("a_km", "e", "i_deg", "mean_anomaly_deg", "argp_deg")
    molniya = {"a_km": 26600, "e": 0.74, "i_deg": 63.4, "argp_deg": 270, "true_anomaly_deg": 200}
    craft = [{"differences": dict(zip(keys, row, strict=True))} for row in TABLE_5]
    problem = on(DATES[0], orbits=10, reference=molniya, craft=craft)
    np.testing.assert_allclose(problem.states, DATA["table5"]["states"], atol=0.1)
    _, quality = problem.free_drift()
    found = np.stack([quality.min(axis=1), quality.max(axis=1)], axis=1)
    np.testing.assert_allclose(found, DATA["table5"]["free_drift_from_2000-01-01"], atol=0.003)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"craft.3": None}, "craft: A tetrahedron has four craft, not 3"),
        ({"spacecraft.face_areas_m2": [26, -2, 1]}, "spacecraft.face_areas_m2"),
        ({"spacecraft.inertia_kg_m2": [1284, 10, 900]}, "spacecraft.inertia_kg_m2: .* sum"),
        ({"size_band_km": [6, 4, 18, 20]}, "size_band_km: .* rising"),
        ({"region_true_anomaly_deg": [10, 200]}, "region_true_anomaly_deg"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.load("tetrahedron-repair", change)


def on_orbit(seed):
    """A slightly bent tetrahedron on any eccentric orbit, with perigees from deep in the air up."""
    rng = np.random.default_rng(seed)
    perigee, apogee = 6378e3 + rng.choice([200e3, 300e3, 900e3]), rng.uniform(30e6, 55e6)
    a, e = (perigee + apogee) / 2, (apogee - perigee) / (apogee + perigee)
    centre = jf.orbits.Elements(a, e, *rng.uniform(0, [3, 6, 6]), np.pi)
    centre = np.asarray(jf.orbits.elements_to_state(centre))
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * 1e4 / np.sqrt(8)
    positions = centre[:3] + corners + rng.normal(0, 300, (4, 3))
    # Equal energies, or the craft would drift apart whatever they did.
    speeds = np.sqrt(3.986004418e14 * (2 / np.linalg.norm(positions, axis=1) - 1 / a))
    velocities = speeds[:, None] * centre[None, 3:] / np.linalg.norm(centre[3:])
    craft = [
        {"position_m": r.tolist(), "velocity_m_s": v.tolist()}
        for r, v in zip(positions, velocities, strict=True)
    ]
    mass = float(rng.choice([30, 170, 1500]))
    return {"craft": craft, "spacecraft.mass_kg": mass, "min_separation_km": 1}


@pytest.mark.parametrize("seed", range(4))
def test_other_orbits_are_repaired_or_get_a_remedy_that_works(seed):
    changes = on_orbit(seed)
    solution = jf.solve(on(DATES[0], **changes), throw=False)
    planned, drifting = solution.quality_range, solution.uncontrolled_quality_range
    assert np.abs(planned - 1).max() < np.abs(drifting - 1).max()
    if solution.result != jf.RESULTS.successful:
        message = solution.message
        assert "no proof" in message
        if not (factor := re.search(r"multiply the mass by ([\d.]+)\.", message)):
            assert "gave none either" in message
            return
        changes["spacecraft.mass_kg"] *= float(factor[1])
        solution = jf.solve(on(DATES[0], **changes))
    assert jf.verify(solution).passed


@pytest.mark.parametrize("mass", [40, 170])
def test_drag_that_turns_the_tetrahedron_inside_out_is_overcome(mass):
    """On a transfer orbit with a perigee of 200 km, the large face meets the air."""
    rows = [
        (42134283.6097, -1463809.7942, -176171.1577, 55.94972895, 1590.24812348, 195.25791757),
        (42134493.3699, -1456986.0749, -182457.4806, 55.94972895, 1590.24812348, 195.25791757),
        (42141350.37, -1463192.9851, -183219.5933, 55.91520491, 1589.26685348, 195.13743276),
        (42141560.1302, -1458092.7586, -175469.194, 55.91520491, 1589.26685348, 195.13743276),
    ]
    craft = [{"position_m": list(row[:3]), "velocity_m_s": list(row[3:])} for row in rows]
    problem = on("2027-03-20", weather=(130, 166, 3), craft=craft, **{"spacecraft.mass_kg": mass})
    solution = jf.solve(problem)
    assert solution.uncontrolled_quality_range[0] < 0.3
    assert np.abs(flown_range(solution) - 1).max() < 0.1
