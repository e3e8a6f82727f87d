"""Published problems, with default settings and no guess."""

import pytest

import jaxform as jf
from tests.control.published import PROBLEMS

pytestmark = pytest.mark.slow
# `python -m benchmarks.published` solves them all.
CHOSEN = ["orbit_raising_angle", "earth_mars", "solar_sail", "goddard", "hanging_chain"]


@pytest.mark.parametrize("name", CHOSEN)
def test_it_is_solved_and_verified(name):
    problem, optimum, tolerance = PROBLEMS[name]()
    solution = jf.solve(problem)
    assert float(solution.cost) == pytest.approx(optimum, rel=tolerance)
    assert (check := jf.verify(solution)).passed, check.message
