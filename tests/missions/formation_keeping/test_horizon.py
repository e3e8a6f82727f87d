"""The receding horizon, under surface forces, with other actuators and within limits."""

import dataclasses

import numpy as np
import pytest

import jaxform as jf

pytest.importorskip("heyoka")
from tests.missions.formation_keeping import cases
from tests.missions.formation_keeping.cases import closed_form, load

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def test_thirty_days_under_all_forces_on_unequal_craft():
    truth = {
        "epoch": "2030-03-15T06:00:00Z",
        "duration_days": 30,
        "forces": {"gravity": {"degree": 20}, "third_bodies": ["sun", "moon"], "radiation": True},
        "atmosphere": {"model": "jacchia-roberts", "f107": 150, "f107_mean": 150, "kp": 3},
        "spacecraft": {"mass_kg": 1340, "area_m2": 3.2, "cd": 2.3, "cr": 1.3},
        "craft.0.mass_kg": 1200,
        "craft.0.area_m2": 3.5,
        "errors.density": 0.3,
    }
    solution = jf.solve(load(truth))
    assert jf.verify(solution).passed and solution.cost < 1.3 * closed_form(solution.problem)
    assert (cases.normalised_errors(solution) < 1.2).all()
    assert np.mean(solution.drag_difference) < 0  # The lighter, larger craft is slowed more.


def test_drag_holds_the_window_where_the_open_loop_does_not():
    known = jf.solve(load({"errors.density": 0, "errors.position_m": 0}, "formation-keeping-drag"))
    solution = jf.solve(load(example="formation-keeping-drag"))
    assert jf.verify(solution).passed and jf.verify(known).passed
    assert 0.15 < np.std(solution._levels) < 0.45
    np.testing.assert_allclose(cases.normalised_errors(solution), 1, atol=0.25)
    # The commands for the modelled air, flown in the air that was drawn.
    open_loop = jf.verify(dataclasses.replace(known, _levels=solution._levels))
    assert not open_loop.passed and "transverse axis" in open_loop.message


def test_thrusters_keep_two_craft_passively_safe_on_an_eccentric_orbit():
    def craft(sign):
        return {
            "relative_elements_m": [0, 0, 100 * sign, 173 * sign, 0, -200 * sign],
            "window_m": 80,
        }

    changes = {
        "duration_days": 2,
        "chief": {"a_km": 7500, "e": 0.05, "i_deg": 35, "argp_deg": 40},
        "actuator": {"type": "thruster", "max_acceleration_m_s2": 2e-5, "axes": "tn"},
        "craft": [craft(1), craft(-1)],
    }

    def flown(distance):
        safety = {"safety": {"min_separation_m": distance, "passive_h": 2}}
        solution = jf.solve(load(changes | safety))
        return solution, jf.verify(solution)

    free = flown(10)[1].measures["passive_separation_m"]
    solution, check = flown(free + 2)
    assert check.passed and check.measures["passive_separation_m"] >= free + 2
    burns = solution.manoeuvres
    sizes = np.linalg.norm([burns[f"dv_{axis}_m_s"] for axis in "rtn"], axis=0)
    assert sizes.sum() == pytest.approx(float(solution.cost))
    # Only the errors of thrust and pointing go beyond the limit, or along the barred axis.
    assert (sizes < 1.1 * 2e-5 * burns["duration_s"]).all()
    assert 0 < np.max(np.abs(burns["dv_r_m_s"]) / sizes) < np.radians(5)
