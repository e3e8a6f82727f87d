import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxform as jf
from jaxform.propagation import exact_arcs, flow_map, generating_function
from tests.propagation.kepler import conic, kepler, miss

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
DATA = json.loads((Path(__file__).parents[1] / "data" / "slot-sequence.json").read_text())
SPRING = jf.dynamics.Hamiltonian(lambda t, q, p: (p @ p + q @ q) / 2)
DRIVEN = jf.dynamics.Hamiltonian(lambda t, q, p: p @ p / 2 - (1 + jnp.sin(t) / 5) * jnp.cos(q[0]))
SWING = np.array([0.4, 0.3])


def flown(state, times):
    def rates(t, y):
        return y[1], -(1 + np.sin(t) / 5) * np.sin(y[0])

    return solve_ivp(rates, times, state, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]


@pytest.mark.parametrize("order", [1, 4])
def test_the_error_of_a_map_falls_with_its_order(order):
    flow = flow_map(DRIVEN, SWING, [1.0, 3.0], order=order)
    assert len(flow.exponents) == (order + 1) * (order + 2) // 2
    errors = [
        np.linalg.norm(flow.states[1] + flow(step) - flown(SWING + step, [1, 3]))
        for step in np.outer([0.02, 0.01], [1, -0.7])
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.1)


def test_a_spring_has_its_closed_form():
    f1 = generating_function(SPRING, [0.0, 0.0], 1.0, order=2)
    expected = ((0.3**2 + 0.5**2) * np.cos(1) - 2 * 0.3 * 0.5) / (2 * np.sin(1))
    assert float(f1([0.3], [0.5])) == pytest.approx(expected, rel=1e-10)
    np.testing.assert_allclose(f1.singular_values, [np.sin(1)])


def test_momenta_are_the_gradient_and_make_the_arc():
    f1 = generating_function(DRIVEN, SWING, [1.0, 3.0], order=5)
    start, end = np.array([0.02]), np.array([-0.01])
    arc, slopes = f1.momenta(start, end), jax.grad(f1, (0, 1))(start, end)
    np.testing.assert_allclose([-slopes[0], slopes[1]], [arc.start, arc.end])
    reached = flown(SWING + np.hstack([start, arc.start]), [1, 3]) - f1.states[1]
    np.testing.assert_allclose(reached, np.hstack([end, arc.end]), atol=float(arc.last_term))


def test_hamilton_jacobi_carries_to_other_times():
    f1 = generating_function(DRIVEN, SWING, [1.0, 3.0], order=5)
    for time in (2.4, 3.5):
        direct = generating_function(DRIVEN, SWING, [1.0, time], order=5)
        np.testing.assert_allclose(f1.carried_to(time).coefficients, direct.coefficients, atol=1e-8)
    with pytest.raises(jf.SolveError, match="singularity"):
        f1.carried_to(5.5)


def test_near_a_singularity_there_is_no_silent_arc():
    f1 = generating_function(DRIVEN, SWING, [1.0, 4.25], order=5)
    with pytest.raises(jf.SolveError, match="singular values are"):
        f1.momenta([0.05], [0.05])
    assert np.isnan(f1.momenta([0.05], [0.05], throw=False).start).all()


def test_exact_arcs_and_their_derivatives():
    f1 = generating_function(DRIVEN, SWING, [1.0, 3.0], order=5)

    @jax.jit
    @jax.value_and_grad
    def momentum(end):
        return exact_arcs(f1, [0.3], end[None], tolerance=1e-10, throw=False).start[0]

    found, slope = momentum(-0.4)
    reached = flown(SWING + np.array([0.3, found]), [1, 3]) - f1.states[1]
    assert float(reached[0]) == pytest.approx(-0.4, abs=1e-9)
    expected = (momentum(-0.4 + 1e-4)[0] - momentum(-0.4 - 1e-4)[0]) / 2e-4
    assert float(slope) == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_series_misses_on_the_papers_mission(order):
    for case in DATA["missions"].values():
        body = jf.orbits.Body(*(case[key] for key in ("mu", "R", "J2", "J3")))
        dynamics = jf.dynamics.Inertial(jf.forces.ZonalGravity(body, 3))
        states = np.array(case["reference_states"])
        slots = [
            np.array(case["slots_rtn"]) @ jf.orbits.rotation_inertial_to_rtn(x) for x in states
        ]
        for leg, span in enumerate(np.diff(case["epochs"])):
            f1 = generating_function(dynamics, states[leg], span, order=order, tolerance=1e-11)
            first, last = np.repeat(slots[leg], 4, axis=0), np.tile(slots[leg + 1], (4, 1))
            starts = np.vstack([np.zeros(6), np.hstack([first, f1.momenta(first, last).start])])
            ends = np.asarray(jf.propagate(dynamics, states[leg] + starts, span).states)[:, :3]
            missed = np.linalg.norm(ends[1:] - ends[0] - last, axis=1).max()
            assert missed == pytest.approx(case["series_miss"][leg][order - 2], rel=0.05, abs=1e-3)
            expected = case["position_velocity_singular_values"][leg]
            np.testing.assert_allclose(f1.singular_values, expected, rtol=1e-5)


def test_too_high_an_order_is_refused():
    with pytest.raises(jf.InputError, match="Lower the order"):
        generating_function(SPRING, np.zeros(12), 1.0, order=9)


@pytest.mark.slow
def test_more_arcs_than_a_tile_holds_arrive_after_many_revolutions():
    state, duration, draw = conic(7.2e6, 0.15, 1.0), 3e5, np.random.default_rng(0).normal
    dynamics = jf.dynamics.Inertial(jf.forces.ZonalGravity(degree=0))
    first, last = draw(0, 2e3, (2, 70, 3))
    f1 = generating_function(dynamics, state, duration, order=2)
    arcs = exact_arcs(f1, first, last, tolerance=2e-3)
    ends = np.array([kepler(state + x, duration) for x in np.hstack([first, arcs.start])])
    assert miss(ends - kepler(state, duration), np.hstack([last, arcs.end])) < 5e-4
