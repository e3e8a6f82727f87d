"""Impulses, burns, shadows and forces that users write."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxform as jf
from jaxform.forces import AbstractForce, ZonalGravity, craft_field
from jaxform.propagation import Impulses
from tests.propagation.kepler import MU, RADIUS, conic, kepler, miss

GRAVITY = ZonalGravity(degree=0)
DAY, LOW = 86400.0, conic(6.8e6, 0.001)

both_methods = pytest.mark.parametrize("solver", [None, diffrax.Dopri8()], ids=["fast", "dopri8"])


class Burn(AbstractForce):
    start: jax.Array = craft_field()
    push: jax.Array = craft_field(ndim=1)

    def __call__(self, t, position, velocity):
        return jnp.where((t >= self.start) & (t <= self.start + 1), self.push, 0.0)

    def switch_times(self):
        return jnp.stack([self.start, self.start + 1])


class DragAndLight(AbstractForce):
    drag: jax.Array = craft_field()

    def __call__(self, t, position, velocity):
        dark = (position[0] < 0) & (position[1] ** 2 + position[2] ** 2 < RADIUS**2)
        light = jnp.where(dark, 0.0, jnp.array([-1e-5, 0.0, 0.0]))
        return light - self.drag * jnp.linalg.norm(velocity) * velocity


@both_methods
def test_impulses_on_both_sides_of_the_epoch(solver):
    kicks = np.array([[0, 0, 0, 0, 0.01, 0], [0, 0, 0, 3, 0, -2], [0, 0, 0, 1, 1, 1.0]])
    impulses = Impulses([40000.0, -3000.0, 0.0, 2 * DAY], [*kicks[:, 3:], [9e3, 0, 0]])
    times = [DAY, 40000.0, 0.0, -3000.0, -5000.0]
    flown = jf.propagate(
        jf.dynamics.Inertial(GRAVITY), LOW, times, impulses=impulses, solver=solver
    )
    middle, early = kepler(LOW + kicks[2], 40000.0) + kicks[0], kepler(LOW, -3000.0)
    expected = [
        kepler(middle, DAY - 40000),
        middle,
        LOW + kicks[2],
        early,
        kepler(early - kicks[1], -2000.0),
    ]
    assert miss(flown.states, expected) < 1e-3
    np.testing.assert_allclose(flown.states[:, 3:], np.array(expected)[:, 3:], atol=1e-6, rtol=0)


@both_methods
def test_a_one_second_burn_in_a_day_is_felt_by_each_craft(solver):
    burn = Burn([40000.3, 10.0], [[0.01, 0, 0], [0, 0, -0.01]])
    flown = jf.propagate(jf.dynamics.Inertial(burn), np.zeros((2, 6)), DAY, solver=solver).states
    np.testing.assert_allclose(flown[:, 3:], burn.push, atol=1e-12)
    np.testing.assert_allclose(
        flown[:, :3], burn.push * (DAY - burn.start[:, None] - 0.5), atol=1e-6
    )


def test_drag_and_an_undeclared_shadow_converge_on_scipy():
    def reference(drag):
        def rates(_, y, light):
            pull = -MU * y[:3] / np.linalg.norm(y[:3]) ** 3 + [light, 0, 0]
            return np.concatenate([y[3:], pull - drag * np.linalg.norm(y[3:]) * y[3:]])

        def edge(_, y, light):
            return max(y[0], np.hypot(y[1], y[2]) - RADIUS)

        t, state, lit, edge.terminal = 0.0, LOW, True, True
        while t < 20000:
            edge.direction = -1 if lit else 1
            arc = solve_ivp(
                rates, (t, 20000), state, "DOP853", events=edge, args=(-1e-5 * lit,),
                rtol=1e-13, atol=1e-9, max_step=60,
            )  # fmt: skip
            t, state, lit = arc.t[-1], arc.y[:, -1], not lit
        return state

    drags = [1e-13, 3e-12]
    expected = [reference(drag) for drag in drags]
    dynamics = jf.dynamics.Inertial(GRAVITY + DragAndLight(drags))
    for accuracy in (1.0, 1e-2, 1e-4):
        flown = jf.propagate(dynamics, [LOW, LOW], 20000.0, accuracy=accuracy)
        assert miss(flown.states, expected) < accuracy

    decayed = jf.dynamics.Inertial(GRAVITY + DragAndLight([0.0, 1e-8]))
    flown = jf.propagate(decayed, [LOW, LOW], 20000.0, accuracy=1.0, throw=False)
    assert flown.result == jf.RESULTS.hit_ground
    assert flown.stop_craft == 1


def test_what_depends_on_time_alone_is_not_computed_per_craft():
    class Tide(AbstractForce):
        def __call__(self, t, position, velocity):
            return 1e-12 * jax.lax.erf(t) * position

    dynamics = jf.dynamics.Inertial(GRAVITY + Tide())
    program = str(
        jax.make_jaxpr(lambda y: jf.propagate(dynamics, y, 60.0).states)(np.tile(LOW, (5, 1)))
    )
    calls = [line for line in program.splitlines() if "= erf" in line]
    assert calls
    assert all(":f64[] = erf" in line for line in calls)


def test_values_for_the_wrong_number_of_craft_are_refused():
    with pytest.raises(jf.InputError, match=r"drag has values for 3 craft"):
        jf.propagate(jf.dynamics.Inertial(GRAVITY + DragAndLight([0, 0, 0])), [LOW, LOW], 1.0)
