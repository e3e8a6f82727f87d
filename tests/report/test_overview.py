"""What the report and a notebook say in words and tables."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.missions import examples
from jaxform.report._overview import headline, manoeuvres
from jaxform.report._readable import meaning_of, quantity
from jaxform.report._scene import View, packed


@pytest.mark.parametrize(
    ("key", "value", "text"),
    [
        ("miss_m", 0.0432, "43.2 mm"),
        ("miss_m", 2.12e9, "2.12 million km"),
        ("miss_m", 2.5e-11, "2.5e-11 m"),
        ("miss_m", 0.0, "0 m"),
        ("miss_m_s", -3e-7, "-0.3 µm/s"),
        ("peak_torque_n_m", 0.00099, "990 µN m"),
        ("duration_s", 5400, "90 min"),
        ("duration_s", 864000, "10 days"),
        ("peak_tilt_rad", np.pi / 4, "45°"),
        ("max_error_m", [5, 1500], "0.005, 1.5 km"),
        ("area_to_mass_m2_kg", 0.5, "0.5 m²/kg"),
        ("specific_impulse_s", 3000, "3,000 seconds"),
        ("quality", 0.95501, "0.955"),
    ],
)
def test_a_value_gets_the_unit_that_suits_it(key, value, text):
    assert quantity(value, meaning_of(key)[1]) == text


def test_a_broken_limit_has_a_negative_margin():
    summary = {"min_separation_m": 58.5, "passive_separation_m": None}
    for safety in ({"min_separation_m": 60.0}, [{"limit": "Mine"}, {"min_separation_m": 60.0}]):
        found = headline(summary, [*summary], {"safety": safety})
        assert found == [("Closest approach", "58.5 m", "limit 60 m, margin -1.5 m")]


def test_burns_are_listed_in_time_and_a_vector_has_one_unit():
    burns = {"craft": ["a", "b"], "start_s": [600.0, 0.0], "dv_r_m_s": [1e-5, 0.0]}
    listing = manoeuvres({"manoeuvres": burns | {"dv_t_m_s": [0.02, -0.5]}})
    assert listing.headers == ["Craft", "Start (min)", "Δv R (mm/s)", "Δv T (mm/s)"]
    assert listing.rows == [("b", "0", "0", "-500"), ("a", "10", "0.01", "20")]
    curve = manoeuvres({"control": {"time_s": np.arange(500.0), "tilt_rad": np.zeros(500)}})
    assert (curve.count, curve.rows) == (500, [])


@pytest.mark.parametrize(("orbits", "dotted"), [(20, False), (300, True)])
def test_samples_that_are_too_far_apart_are_not_joined(orbits, dotted):
    angles = np.linspace(0, 2 * np.pi * orbits, 5000)
    circle = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)[:, None]
    view = packed(View("", angles, ["x"] * 500, circle * np.ones((500, 1)), ""), "s")
    assert (view["dotted"], len(view["names"]), view["total"]) == (dotted, 120, 500)


@pytest.mark.slow
@pytest.mark.parametrize("name", examples())
def test_every_example_displays_as_a_short_table(name):
    problem = jf.load(name)
    table = problem._repr_html_()
    assert f"{problem.kind} problem" in table and 3 <= table.count("<tr>") <= 20
    stacked = jax.tree.map(lambda x: np.stack([x, x]) if hasattr(x, "shape") else x, problem)
    assert f"{problem.kind} problem" in stacked._repr_html_()
    like_a_gradient = eqx.filter(problem, eqx.is_inexact_array)
    assert f"{problem.kind} problem" in like_a_gradient._repr_html_()


def test_a_notebook_shows_solved_failed_and_batched_solutions():
    problems = [jf.load("dust-phasing", {"phase_deg": x}) for x in (-60, -5)]
    assert "-60°" in problems[0]._repr_html_()
    solved, failed = (jf.solve(problem, throw=False) for problem in problems)
    assert "1,357 days" in solved._repr_html_()
    assert "infeasible" in failed._repr_html_() and "Cost" not in failed._repr_html_()
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), solved, failed)._repr_html_()
    assert ">2<" in batch and ">1<" in batch and "1,357 days" in batch


def test_a_name_stays_text_in_a_notebook():
    table = jf.load("propagate-j2", {"craft.0.name": "</script><b>"})._repr_html_()
    assert "&lt;/script&gt;&lt;b&gt;" in table and "<b>" not in table
