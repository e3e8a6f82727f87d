"""Every dynamics object is a vector field for diffrax as it is."""

import inspect

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform import dynamics as models
from tests.propagation.kepler import conic

LOW, NEAR = conic(6.8e6, 0.01), [100.0, -50.0, 20.0, 0.1, -0.2, 0.05]
ELLIPSE = [8e6, 0.1, 0.9, 0.3, 0.4, 0.5]
CASES = {
    "ClohessyWiltshire": (models.ClohessyWiltshire(1.1e-3), NEAR, 3e3),
    "Gauss": (models.Gauss(jf.forces.ZonalGravity()), ELLIPSE, 3e3),
    "Hamiltonian": (models.Hamiltonian(lambda t, q, p: p @ p / 2 - jnp.cos(q[0])), [1, 0.2], 3.0),
    "Heliocentric": (models.Heliocentric(0.01), [1e6, 0.1, 1, 2], 1e7),
    "Hill": (models.Hill(), [0.7, 0.01, 0, 0.02], 1.0),
    "Inertial": (models.Inertial(), LOW, 3e3),
    "J2Relative": (models.J2Relative(LOW), NEAR, 3e3),
    "LinearHeliocentric": (models.LinearHeliocentric(0.01), [1e6, 0.1, 1, 2], 1e7),
    "ThreeBody": (models.ThreeBody(0.012), [0.8, 0.05, 0.02, 0.01, 0.2, 0.03], 1.0),
    "YamanakaAnkersen": (models.YamanakaAnkersen(jf.orbits.Elements(*ELLIPSE)), NEAR, 3e3),
}


def solve(dynamics, state, duration, args=None):
    y0 = jnp.asarray(state, float)
    if isinstance(dynamics, models.AbstractChiefDynamics):
        y0 = jnp.concatenate([y0, dynamics.chief_variables()])
    controller = diffrax.PIDController(rtol=1e-13, atol=1e-13)
    term, solver = diffrax.ODETerm(dynamics), diffrax.Dopri8()
    solution = diffrax.diffeqsolve(
        term, solver, 0.0, duration, None, y0, args, stepsize_controller=controller
    )
    return solution.ys[0, : len(state)]


def test_the_cases_cover_every_model():
    kinds = {name: getattr(models, name) for name in models.__all__}
    fields = {name for name, kind in kinds.items() if issubclass(kind, models.AbstractDynamics)}
    assert {name for name in fields if not inspect.isabstract(kinds[name])} == set(CASES)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=() if x == "Inertial" else pytest.mark.slow) for x in CASES]
)
def test_diffeqsolve_agrees_with_propagate_under_jit_vmap_and_grad(name):
    dynamics, state, duration = CASES[name]
    states = np.array([state, 1.001 * np.array(state)])
    expected = jf.propagate(dynamics, states, duration, transitions=True)

    def first_variable(state):
        end = solve(dynamics, state, duration)
        return end[0], end

    slopes, ends = jax.jit(jax.vmap(jax.grad(first_variable, has_aux=True)))(states)
    np.testing.assert_allclose(ends, expected.states, rtol=1e-7)
    row = expected.transitions[:, 0]
    np.testing.assert_allclose(slopes, row, rtol=1e-6, atol=1e-9 * np.abs(row).max())


class Decay(models.AbstractDynamics):
    rate: jax.Array

    def __call__(self, t, state):
        return -self.rate * state


class Inherited(Decay):
    pass


class Field:
    def __call__(self, t, state):
        return -2 * state


class Mixed(Field, models.AbstractDynamics):
    pass


class Optional(models.AbstractDynamics):
    def __call__(self, t, state, rate=2.0):
        return -rate * state


class WithArgs(models.AbstractDynamics):
    def __call__(self, t, state, args):
        return -(2.0 if args is None else args) * state


@pytest.mark.parametrize(
    ("dynamics", "rate_with_args"),
    [(Decay(2.0), 2), (Inherited(2.0), 2), (Mixed(), 2), (Optional(), 3), (WithArgs(), 3)],
)
def test_a_users_subclass_works_whether_or_not_it_takes_args(dynamics, rate_with_args):
    np.testing.assert_allclose(solve(dynamics, [1.0], 1.0), np.exp(-2))
    np.testing.assert_allclose(dynamics(0.0, jnp.ones(1), 3.0), -rate_with_args)


def test_the_gradient_reaches_the_parameters_of_a_users_subclass():
    slope = eqx.filter_grad(lambda model: solve(model, [1.0], 1.0)[0])(Decay(jnp.array(2.0)))
    np.testing.assert_allclose(slope.rate, -np.exp(-2))
