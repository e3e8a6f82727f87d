"""Any solver and step-size controller of diffrax."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import jaxform as jf
from jaxform.propagation import Impulses
from tests.propagation.kepler import RADIUS, conic, kepler, miss

pytestmark = pytest.mark.slow
POINT_MASS = jf.dynamics.Inertial(jf.forces.ZonalGravity(degree=0))
CW = jf.dynamics.ClohessyWiltshire(1.1e-3)
LOW, NEAR = conic(6.8e6, 0.001), np.array([100, -50, 20, 0.1, -0.2, 0.05])
TIGHT = diffrax.PIDController(rtol=1e-12, atol=1e-9)
PID = diffrax.PIDController(rtol=1e-12, atol=1e-9, pcoeff=0.3, icoeff=0.4, dcoeff=0.05)
METHODS = {
    "implicit": {"solver": diffrax.Kvaerno5()},
    "implicit, pid": {"solver": diffrax.Kvaerno5(), "stepsize_controller": PID},
    "pid": {"solver": diffrax.Tsit5(), "stepsize_controller": PID},
    "constant": {"stepsize_controller": diffrax.ConstantStepSize(), "dt0": 60.0},
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def spring(t, y):
    return jnp.array([y[1], -y[0]])


@each_method
def test_several_craft_with_an_impulse_on_both_sides_of_the_epoch(method):
    states, times = np.array([LOW, conic(7e6, 0.3)]), [6000.0, -2000.0, 0.0, 500.0]
    burn = np.array([0, 0, 0, 1.0, -2.0, 3.0])
    flown = jf.propagate(POINT_MASS, states, times, impulses=Impulses(1e3, burn[3:]), **method)
    expected = [
        [kepler(kepler(y, 1e3) + burn, t - 1e3) if t > 1e3 else kepler(y, t) for y in states]
        for t in times
    ]
    assert miss(flown.states, expected) < 1e-3


@pytest.mark.parametrize("accuracy", [1e-3, 1.0])
def test_an_implicit_solver_meets_the_accuracy_over_a_day(accuracy):
    for state in (LOW, conic(6.8e6, 0.7)):
        flown = jf.propagate(POINT_MASS, state, 86400, accuracy=accuracy, solver=diffrax.Kvaerno5())
        assert miss(flown.states, kepler(state, 86400)) < accuracy


@pytest.mark.parametrize(
    ("solver", "controller", "dt0"),
    [
        (diffrax.Tsit5(), diffrax.PIDController(1e-4, 1e-4, pcoeff=0.3, icoeff=0.4), None),
        (diffrax.Kvaerno3(), diffrax.PIDController(1e-3, 1e-3, dtmax=0.4), 0.01),
        (diffrax.HalfSolver(diffrax.Euler()), diffrax.PIDController(1e-3, 1e-3), None),
        (diffrax.LeapfrogMidpoint(), diffrax.ConstantStepSize(), 0.25),
        (diffrax.Heun(), diffrax.StepTo([0.0, 0.5, 0.75, 2.0, 3.0]), None),
    ],
)
def test_it_takes_the_very_steps_of_diffeqsolve(solver, controller, dt0):
    y0, term = jnp.array([1.0, 0.5]), diffrax.ODETerm(lambda t, y, _: spring(t, y))
    theirs = diffrax.diffeqsolve(term, solver, 0.0, 3.0, dt0, y0, stepsize_controller=controller)
    ours = jf.propagate(spring, y0, 3.0, solver=solver, stepsize_controller=controller, dt0=dt0)
    np.testing.assert_allclose(ours.states, theirs.ys[0], rtol=1e-11)
    assert ours.stats["accepted_steps"] == theirs.stats["num_accepted_steps"]


@pytest.mark.parametrize(
    ("solver", "tolerance"), [(diffrax.Kvaerno5(), 1e-8), (diffrax.KenCarp4(), 1e-5)]
)
def test_an_implicit_solver_strides_through_a_stiff_problem(solver, tolerance):
    def tracking(t, y):
        return -1e6 * (y - jnp.cos(t)) - jnp.sin(t)

    controller = diffrax.PIDController(tolerance, tolerance)
    options = {"stepsize_controller": controller, "max_steps": 2000}
    flown = jf.propagate(tracking, [1.0], 10.0, solver=solver, **options)
    np.testing.assert_allclose(flown.states, np.cos(10), atol=1e-7)
    explicit = jf.propagate(tracking, [1.0], [5.0, 10.0], throw=False, **options)
    assert explicit.result == jf.RESULTS.max_steps_reached
    assert sum(explicit.stats.values()) == 2000


@pytest.mark.parametrize(
    ("solver", "step"),
    [
        (diffrax.ImplicitEuler(), np.linalg.inv([[1, -0.25], [0.25, 1]])),
        (diffrax.SemiImplicitEuler(), np.array([[1, 0.25], [-0.25, 1 - 0.25**2]])),
    ],
)
def test_eulers_methods_on_constant_steps(solver, step):
    flown = jf.propagate(spring, [1.0, 0.5], 3.0, solver=solver, dt0=0.25)
    np.testing.assert_allclose(flown.states, np.linalg.matrix_power(step, 12) @ [1, 0.5], 1e-9)


@each_method
def test_gradients_by_the_state_the_model_and_the_times(method):
    def flown(model, state, times, burn_time):
        impulses = Impulses(burn_time, [0.01, 0.02, 0.0])
        return jf.propagate(model, state, times, impulses=impulses, **method).states[:, :2].sum()

    def exact(model, state, times, burn_time):
        burn = model.transition(times[0], burn_time) @ jnp.array([0, 0, 0, 0.01, 0.02, 0.0])
        return (model.transition(times) @ state)[:, :2].sum() + burn[:2].sum()

    point = (CW, jnp.asarray(NEAR), jnp.array([3000.0, 0.0, -700.0]), jnp.array(1000.0))
    ours, theirs = (jax.jit(jax.grad(f, range(4)))(*point) for f in (flown, exact))
    for actual, expected in zip(*map(jax.tree.leaves, (ours, theirs)), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-9)


def test_transitions_at_an_equilibrium_with_an_implicit_solver():
    flown = jf.propagate(CW, np.zeros(6), 3000.0, transitions=True, solver=diffrax.Kvaerno5())
    np.testing.assert_allclose(flown.transitions, CW.transition(3000.0), rtol=1e-6, atol=1e-9)


def test_forward_mode_batches_and_second_derivatives():
    def end(stiffness):
        def field(t, y):
            return jnp.array([y[1], -stiffness * y[0]])

        return jf.propagate(field, [1.0, 0.0], 2.0, dt0=0.1, max_steps=100).states[0]

    def exact(stiffness):
        return jnp.cos(2 * jnp.sqrt(stiffness))

    values = jnp.array([1.0, 2.0])
    for derivative in (jax.jacfwd, jax.grad, jax.hessian):
        ours, theirs = (eqx.filter_jit(jax.vmap(derivative(f)))(values) for f in (end, exact))
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_a_switch_is_stepped_to():
    def field(t, y):
        return jnp.array([y[1], jnp.where(t >= 0.3, -y[0], 0.0)])

    flown = jf.propagate(field, [1.0, 0.0], 2.0, switch_times=[0.3], dt0=0.25)
    np.testing.assert_allclose(flown.states, expm(1.7 * np.array([[0, 1], [-1, 0]]))[:, 0], 1e-10)


@pytest.mark.parametrize("name", ["implicit", "constant"])
def test_the_ground_ends_the_flight(name):
    falling = conic(6e6, 0.2, np.pi)
    flown = jf.propagate(POINT_MASS, [LOW, falling], [60.0, 9e3], throw=False, **METHODS[name])
    contact = brentq(lambda t: np.linalg.norm(kepler(falling, t)[:3]) - RADIUS, 0, 3200)
    assert flown.result == jf.RESULTS.hit_ground
    assert (flown.stop_craft, flown.stop_time) == (1, pytest.approx(contact, abs=1e-3))
    assert np.isfinite(flown.states[0]).all() and np.isnan(flown.states[1]).all()


@pytest.mark.parametrize(
    ("state", "code"),
    [([0.0, 1.0], "nonfinite"), ([1.0, 9.0], "accuracy_not_met"), ([0.0, -1.0], "nonfinite")],
)
def test_a_singularity_is_reported_with_its_time(state, code):
    def blow_up(t, y):
        return jnp.array([y[0] ** 2, jnp.sqrt(y[1] - t) * 0])

    flown = jf.propagate(blow_up, state, 2.0, stepsize_controller=TIGHT, throw=False)
    assert flown.result == getattr(jf.RESULTS, code)
    assert flown.stop_time == pytest.approx(float(state[1] > 0), abs=1e-6)


@pytest.mark.parametrize("name", ["implicit", "constant"])
def test_without_throw_it_holds_no_callback(name):
    fly = jax.jit(lambda y: jf.propagate(POINT_MASS, y, 60.0, throw=False, **METHODS[name]).states)
    assert "callback" not in fly.lower(LOW).as_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver": diffrax.ItoMilstein()}, "ordinary differential"),
        ({"solver": diffrax.Euler()}, "no error estimate"),
        ({"stepsize_controller": "pid"}, "PIDController"),
        ({"stepsize_controller": diffrax.ConstantStepSize()}, "Give dt0"),
        ({"stepsize_controller": diffrax.StepTo([0.0, 1.0]), "dt0": 1.0}, "Leave dt0 out"),
        ({"stepsize_controller": TIGHT, "accuracy": 1.0}, "each sets the steps"),
        ({"dt0": -1.0}, "dt0 must be positive"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(jf.InputError, match=words):
        jf.propagate(POINT_MASS, LOW, 60.0, **options)


def test_second_derivatives_where_rounding_sways_the_error_estimate():
    def curvature(outer, **method):
        def slope(state):
            flown = jf.propagate(POINT_MASS, state, [4e4, 0.0, -3e4], transitions=True, **method)
            return flown.transitions[:, 0, 3].sum()

        return jax.jit(outer(slope))(LOW)

    tightest = diffrax.PIDController(rtol=1e-15, atol=1e-11)
    actual = curvature(jax.grad, stepsize_controller=tightest, max_steps=4096)
    np.testing.assert_allclose(actual, curvature(jax.jacfwd), rtol=1e-6)
