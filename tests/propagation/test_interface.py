"""Any dynamics, batches, failures and bad input."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.propagation import Impulses
from tests.propagation.kepler import conic, kepler, miss

POINT_MASS = jf.dynamics.Inertial(jf.forces.ZonalGravity(degree=0))
DAY, LOW = 86400.0, conic(6.8e6, 0.001)


def blow_up(t, y):
    return jnp.array([y[0] ** 2, jnp.sqrt(y[1] - t) * 0])


def test_a_plain_function_of_any_size_with_another_solver():
    times = np.array([2.0, -1.0, 10.0])
    flown = jf.propagate(
        lambda t, y: [y[1], -y[0]], [[1, 0], [0, 2]], times, solver=diffrax.Tsit5()
    )
    np.testing.assert_allclose(
        flown.states[..., 0], np.c_[np.cos(times), 2 * np.sin(times)], 0, 1e-7
    )


def test_chief_variables_are_carried_and_dropped():
    class Follower(jf.dynamics.AbstractChiefDynamics):
        def chief_variables(self):
            return jnp.array([2.0])

        def __call__(self, t, state):
            return jnp.array([state[1], -state[1]])

    flown = jf.propagate(Follower(), [[0.0], [5.0]], [1.0], transitions=True)
    np.testing.assert_allclose(flown.states, np.array([[[0], [5]]]) + 2 * (1 - np.exp(-1)))
    np.testing.assert_allclose(flown.transitions, np.ones((1, 2, 1, 1)))


def test_relative_motion_meets_a_fine_accuracy():
    model, state = jf.dynamics.ClohessyWiltshire(1.1e-3), np.array([100, 0, 0, 0.1, 0.05, 0])
    flown = jf.propagate(model, state, DAY, accuracy=1e-6)
    assert miss(flown.states, model.transition(DAY) @ state) < 1e-6


def test_a_failing_member_of_a_batch_spoils_no_other():
    states = np.array([LOW, conic(6e6, 0.2, np.pi), np.full(6, np.nan), conic(7e6, 0.6)])
    spans = np.array([DAY, DAY, DAY, -DAY / 3])
    flown = jax.jit(jax.vmap(lambda y, t: jf.propagate(POINT_MASS, y, t, throw=False)))(
        states, spans
    )
    codes = ["successful", "hit_ground", "invalid_input", "successful"]
    for member, code in enumerate(codes):
        assert (flown.result == getattr(jf.RESULTS, code))[member]
    for member in (0, 3):
        assert miss(flown.states[member], kepler(states[member], spans[member])) < 1e-3
    assert np.isnan(flown.states[1:3]).all()


def test_a_step_limit_gives_cause_and_remedy():
    with pytest.raises(jf.SolveError, match=r"ran out of steps.*Raise max_steps"):
        jf.propagate(POINT_MASS, LOW, DAY, max_steps=3)


def test_a_failure_under_jit_raises():
    with pytest.raises(Exception, match="NaN or infinity"):
        jax.jit(lambda y: jf.propagate(blow_up, y, 2.0).states)(
            jnp.array([0.0, 1.0])
        ).block_until_ready()


@pytest.mark.parametrize(
    ("state", "code"), [([0.0, 1.0], "nonfinite"), ([1.0, 9.0], "accuracy_not_met")]
)
def test_a_singularity_is_reported_with_its_time(state, code):
    flown = jf.propagate(blow_up, state, 2.0, throw=False)
    assert flown.result == getattr(jf.RESULTS, code)
    assert flown.stop_time == pytest.approx(1.0, abs=1e-6)


def test_a_force_that_turns_nan_is_reported():
    class Table(jf.forces.AbstractForce):
        def __call__(self, t, position, velocity):
            return jnp.where(t > 9000, jnp.nan, 0.0) * position

    dynamics = jf.dynamics.Inertial(POINT_MASS.force + Table())
    states = np.tile(LOW, (16, 1))
    assert np.isfinite(jf.propagate(dynamics, states, 9000.0).states).all()
    flown = jf.propagate(dynamics, states, DAY, throw=False)
    assert flown.result == jf.RESULTS.nonfinite
    assert 8900 < flown.stop_time <= 9000


@pytest.mark.parametrize("solver", [None, diffrax.Dopri8()], ids=["fast", "dopri8"])
def test_without_throw_it_exports_for_a_gpu(solver):
    fly = jax.jit(lambda y: jf.propagate(POINT_MASS, y, DAY, solver=solver, throw=False).states)
    assert "callback" not in jax.export.export(fly, platforms=["cuda"])(LOW).mlir_module()


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match=r"jf\.setup"):
        jf.propagate(POINT_MASS, LOW, DAY)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dynamics": POINT_MASS.force}, r"Inertial\(force\)"),
        ({"dynamics": jf.dynamics.Inertial}, "must be a model"),
        ({"dynamics": lambda t, y: y[:3]}, "one rate per variable"),
        ({"dynamics": jf.dynamics.ClohessyWiltshire(1e-3), "states": np.ones(4)}, "4 variables"),
        ({"states": np.ones((6, 2))}, r"\(craft, 6\)"),
        ({"states": np.ones((0, 6))}, "shape"),
        ({"states": LOW * np.nan}, "states must be finite"),
        ({"states": LOW / 1000}, "inside the body.*metres"),
        ({"times": []}, "times must be"),
        ({"times": np.inf}, "times must be finite"),
        ({"accuracy": 0}, "accuracy must be positive"),
        ({"max_steps": 0}, "max_steps"),
        ({"solver": "rk4"}, "Dopri8"),
        ({"impulses": (1, [0, 0, 1])}, "Impulses"),
        ({"impulses": Impulses([1], np.ones((1, 4, 3)))}, "for 4 craft"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(jf.InputError, match=words):
        jf.propagate(**{"dynamics": POINT_MASS, "states": LOW, "times": DAY, **change})


def test_impulses_of_the_wrong_shape_are_refused():
    with pytest.raises(jf.InputError, match=r"\(k, 3\)"):
        Impulses([1, 2], [0, 0, 1])
