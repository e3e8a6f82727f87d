"""Guesses, bounds on states, integrals, phases, and meshes that grow."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.control import Box, Direct, Free, Guess, MultiphaseProblem, Phase, Unbounded
from jaxform.control._direct.refinement import Corners, remeshed, switches
from jaxform.control._roots import takes_length
from jaxform.control._scaling import first_guess, scales_of
from tests.control.published import PROBLEMS
from tests.control.textbook import bryson_denham, double_integrator, energy, push, throttle

slow = pytest.mark.slow


def test_a_switch_gets_the_end_of_a_segment():
    solution = jf.solve(double_integrator(start=[1, 0.3]))
    switch = 0.3 + np.sqrt(1 + 0.3**2 / 2)
    assert np.abs(solution.times[::4] - switch).min() < 1e-5


def test_only_a_jump_with_an_effect_is_a_corner_and_the_largest_has_its_end():
    dynamics = lambda t, x, u, args: [x[1], u[0] * u[1]]  # noqa: E731
    problem = jf.ControlProblem(
        dynamics=dynamics, control_set=Box([-2] * 2, [2] * 2), start=[1, 1], duration=1
    )
    model = problem._model()
    guess = first_guess(model, 10, 4, jnp.array(0))
    # The throttle is off from 0.3 on, and the idle direction turns round at 0.6.
    later = guess.shares()[..., None] > np.array([[[0.3001, 0.6001]]])
    guess = guess._replace(controls=jnp.where(later, np.array([[[0.0, -1.0]]]), 1.0))
    found = jax.jit(lambda: switches(model, scales_of(model, guess), guess))().shares
    np.testing.assert_allclose(found[np.isfinite(found)], [0.3])

    for order in (1, -1):
        corners = Corners(jnp.array([0.48, 0.51])[::order], jnp.array([1.0, 0.1])[::order])
        assert jax.jit(remeshed, static_argnums=3)(guess, jnp.ones(10), corners, 10).mesh[5] == 0.48


@slow
def test_bounds_on_a_state():
    solution = jf.solve(bryson_denham(path=None, state_bounds=(None, [1 / 9, None])))
    assert float(solution.cost) == pytest.approx(4, rel=1e-6)
    assert (check := jf.verify(solution)).passed and check.states[:, 0].max() < 1 / 9 + 1e-6


def around_a_post(t, x, u, args):
    return 1 - x @ x


@slow
def test_a_guess_chooses_the_side_and_a_warm_start_keeps_it():
    def solved(guess, end=2.0):
        problem = jf.ControlProblem(
            dynamics=throttle,
            control_set=Unbounded(2),
            start=[-2, 0],
            target=[end, 0],
            duration=1,
            running_cost=speed_squared,
            path=around_a_post,
            guess=guess,
        )
        return jf.solve(problem)

    for side in (1, -1):
        solution = solved(Guess([0, 0.5, 1], states=[[-2, 0], [0, 2 * side], [2, 0]]))
        assert solution.state(0.5)[0, 1] == pytest.approx(side, abs=1e-4)
        assert solution.cost == pytest.approx((2 * np.sqrt(3) + np.pi / 3) ** 2, rel=1e-5)
        further = solved(solution, 3.0)
        length = np.sqrt(3) + np.sqrt(8) + np.pi / 6 + np.arcsin(1 / 3)
        assert further.cost == pytest.approx(length**2, rel=1e-5)
        assert side * further.state(0.5)[0, 1] > 0


def speed_squared(t, x, u, args):
    return u @ u


@slow
def test_a_mesh_grows_alike_in_a_plain_call_and_under_grad():
    """The cost of x' = u with running cost x² + u², from a to 0 in a long time, is a²."""

    def solved(start):
        problem = jf.ControlProblem(
            dynamics=throttle,
            control_set=Unbounded(1),
            start=[start],
            target=[0],
            duration=200,
            running_cost=lambda t, x, u, args: x @ x + u @ u,
            method=Direct(segments=3, degree=2, max_segments=12),
            tolerance=3e-3,
        )
        return jf.solve(problem, throw=False)

    plain = solved(2.0)
    assert len(plain.times) == 12 * 2 + 1 and jf.verify(plain).passed
    cost, slope = jax.jit(jax.value_and_grad(lambda start: solved(start).cost))(2.0)
    np.testing.assert_allclose([plain.cost, cost, slope], 4, rtol=5e-3)


@slow
def test_burn_coast_burn(tmp_path):
    problem, optimum, tolerance = PROBLEMS["three_phases"]()
    solution = jf.solve(problem)
    assert float(solution.cost) == pytest.approx(optimum, rel=tolerance)
    burn, coast, last = solution.phases
    assert coast.controls.shape[1] == 0 and coast.times[0] == burn.times[-1]
    np.testing.assert_allclose(coast.states[0], burn.states[-1], atol=1e-8)
    np.testing.assert_allclose(last.state(solution.duration)[0, :3], [3, 0, 3**-0.5], atol=1e-8)
    summary = json.loads((solution.save(tmp_path / "out") / "summary.json").read_text())
    assert summary["status"] == "solved" and summary["miss"] < 1e-6
    assert sum(summary["durations"]) == pytest.approx(summary["duration_s"])


def kepler(t, x, u, args):
    r, climb, speed = x
    return jnp.array([climb, speed**2 / r - 1 / r**2, -climb * speed / r])


def hohmann(radius):
    """Two coasts, with an impulse between them and one that the cost counts at the end."""
    phases = [
        Phase(dynamics=kepler, duration=1, start=[1, 0, 1]),
        Phase(
            dynamics=kepler,
            duration=(2, 10),
            jump=lambda t, end, kick: end + jnp.array([0, 0, kick]),
            target=[radius, 0, None],
        ),
    ]
    return MultiphaseProblem(
        phases,
        terminal_cost=lambda duration, end, kick: kick + radius**-0.5 - end[2],
        args=Free(0, 0.3),
    )


@slow
def test_a_jump_gives_hohmanns_transfer_and_its_slope():
    def closed_form(r):
        return jnp.sqrt(2 * r / (1 + r)) - 1 + r**-0.5 * (1 - jnp.sqrt(2 / (1 + r)))

    def cost(radius):
        problem = eqx.tree_at(lambda p: p.method, hohmann(radius), Direct(12, max_segments=12))
        return jf.solve(problem, throw=False).cost

    found = jax.jit(jax.value_and_grad(cost))(2.0)
    np.testing.assert_allclose(found, jax.value_and_grad(closed_form)(2.0), rtol=1e-5)


@slow
def test_a_joint_an_integral_a_whole_duration_and_a_guess():
    """Rest to rest over 1 in the time 1 costs 6, with the effort as an integral that binds."""
    common = {"dynamics": push, "control_set": Unbounded(1), "integrand": energy}
    first = Phase(**common, duration=0.4, start=[0, 0], guess=Guess([0, 0.4], controls=[[1], [0]]))
    second = Phase(
        **common,
        duration=(0.1, 2),
        start=[None, None],
        target=[None, 0],
        joint=lambda t, end, start, args: start - end,
    )
    problem = MultiphaseProblem(
        [first, second],
        duration=1,
        terminal_cost=lambda duration, end, args: -end[0],
        integral_bounds=(None, 6),
    )
    solution = jf.solve(problem)
    np.testing.assert_allclose([solution.cost, *solution.integrals], [-1, 6], rtol=1e-6)
    np.testing.assert_allclose(solution.phases[1].control([0.5, 1.0])[:, 0], [0, -6], atol=1e-3)
    assert jf.verify(solution).passed


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (jnp.linalg.norm, True),
        (lambda u: 3 * jnp.sqrt(u @ u), True),
        (lambda u: (u[0] ** 2 + u[1] ** 2 + u[2] ** 2) ** 0.5, True),
        (lambda u: jnp.sqrt(u @ u + 1), False),
        (lambda u: jnp.sqrt(1 - u[0] ** 2), False),
        (lambda u: u @ u, False),
    ],
)
def test_the_length_of_a_control_is_recognised(function, expected):
    assert takes_length(function, 3) == expected


def phases(*changes, **options):
    common = {"dynamics": push, "control_set": Box(-1, 1), "duration": (1, 2)}
    firsts = ({"start": [0, 0]}, {})
    listed = [Phase(**common | first | x) for first, x in zip(firsts, changes, strict=True)]
    return MultiphaseProblem(listed, **options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: double_integrator(guess=np.zeros((3, 2))), "guess must be a jf.control.Guess"),
        (
            lambda: double_integrator(guess=Guess([0, 1], states=np.zeros((2, 3)))),
            r"guess.states must have shape \(2, 2\)",
        ),
        (
            lambda: double_integrator(guess=Guess([0, 1], controls=[0, 1])),
            r"guess.controls must have shape \(2, 1\)",
        ),
        (lambda: Guess([1, 0]), "times must be a list of two or more that increase"),
        (lambda: double_integrator(state_bounds=(-1, 0.5)), r"state_bounds .* start\[0\] is 1"),
        (lambda: double_integrator(state_bounds=([0.5, None], 2)), r"target\[0\] is 0"),
        (lambda: double_integrator(state_bounds=([0] * 3, 2)), "state_bounds must be .* list of 2"),
        (lambda: double_integrator(state_bounds=(2, -2)), r"lower bound of state_bounds\[0\]"),
        (lambda: double_integrator(integrand=energy), "integrand and integral_bounds together"),
        (
            lambda: double_integrator(state_bounds=(-2, 2), method=jf.control.Shooting()),
            "no path constraints or state_bounds",
        ),
        (lambda: Direct(40, max_segments=20), "max_segments must be a whole number of at least 40"),
        (lambda: phases({"start": None}, {}), r"phases\[0\].start is needed"),
        (
            lambda: phases({"target": [1, 0]}, {"start": [2, None]}),
            r"phases\[0\] and phases\[1\] do not join: state 0",
        ),
        (lambda: phases({}, {"start": [None] * 3}), r"phases\[1\].start has 3 states, .* a jump"),
        (lambda: phases({}, {"jump": lambda end: end}), r"phases\[1\].jump\(t, end, args\) failed"),
        (
            lambda: phases({}, {"jump": lambda t, end, args: jnp.append(end, 0)}),
            r"phases\[1\].dynamics must return shape \(3,\)",
        ),
        (lambda: phases({}, {"guess": Guess([0, 1], [[0], [1]])}), r"phases\[1\].guess.states"),
        (lambda: phases({}, {}, duration=5), "phases take from 2 to 4 in all"),
    ],
)
def test_a_wrong_statement_names_its_argument(make, words):
    with pytest.raises(jf.InputError, match=words):
        make()
