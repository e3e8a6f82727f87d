"""The one flight of a plan, against closed forms."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf
from jaxform.planning import Impulsive, Plan
from jaxform.planning._effectors import AbstractEffector
from jaxform.planning._flight_plan import Control, FlightPlan, Origin, PlanarForce
from jaxform.planning._schedule import Schedule, mean_preserving, tabulate
from jaxform.planning._verification import flight_of


class Along(AbstractEffector):
    def _acceleration_under(self, errors, t, position, velocity, command):
        return (1 + errors.reflectivity) * command[0] * jnp.array([1.0, 0, 0])


def drifting(t, state):
    return jnp.append(state[2:], jnp.zeros(2))


def test_each_craft_flies_its_own_lines_and_jumps():
    times = jnp.array([[0, 2, 2, 4], [0, 1, 3, 3], [0, 0, 0, 0.0]])
    commands = jnp.array([[1, 1, -1, -1], [0, 3, 0, 0], [2, 2, 2, 2.0]])[..., None]
    controls = (Control.of(Along(), Schedule(times, commands)),)
    flown = jnp.zeros((3, 6)), jnp.array([0, 4.0]), jnp.array(1e-9)
    plan = FlightPlan(PlanarForce(drifting), *flown, Origin.plane, controls)
    # The triangle's area is 4.5, and its centroid 4/3 from the start. The last row holds.
    expected = [[4, 0], [4.5 * (4 - 4 / 3), 4.5], [16, 8]]
    for abreast in (1, 2):
        ends = flight_of(dataclasses.replace(plan, abreast=abreast)).states[-1]
        np.testing.assert_allclose(ends[:, [0, 3]], expected, atol=1e-12)


def test_an_impulse_lies_between_two_samples_and_may_bring_a_craft_down():
    radius, mu = 7e6, 3.986004418e14
    speed, forces = (mu / radius) ** 0.5, jf.ForceModel(jf.forces.ZonalGravity(degree=0))
    start = jnp.array([[radius, 0, 0, 0, speed, 0]] * 2)

    def flown(change):
        axis = 1 / (2 / radius - (speed + change) ** 2 / mu)
        burn = Plan([[100.0]], [[0.0]], [[[0, change, 0]]], [[abs(change)]])
        times = jnp.array([0, 100, 100, 100 + np.pi * (axis**3 / mu) ** 0.5])
        controls = (Control.of(Impulsive(), burn),)
        return flight_of(
            FlightPlan(forces, start, times, jnp.array(1e-3), Origin.chief, controls)
        ), axis

    flight, axis = flown(50.0)
    np.testing.assert_allclose(flight.relative[1:3, 1, 4], [0, 50], atol=1e-9)
    assert np.linalg.norm(flight.states[-1, 1, :3]) == pytest.approx(2 * axis - radius, abs=1e-4)
    fallen, _ = flown(-300.0)
    assert not fallen.complete and fallen.grounded.tolist() == [False, True]


def test_mean_preserving_rows_are_of_the_fourth_order():
    def resonant_error(rows, corrected=True):
        times, fine = np.linspace(0, 2 * np.pi, rows + 1), np.linspace(0, 2 * np.pi, 400 * rows + 1)
        values, middles = np.sin(times)[:, None], np.sin((times[1:] + times[:-1]) / 2)[:, None]
        values = mean_preserving(times, values, middles) if corrected else values
        return abs(np.trapezoid(np.interp(fine, times, values[:, 0]) * np.sin(fine), fine) - np.pi)

    assert resonant_error(32, False) / resonant_error(64, False) == pytest.approx(4, rel=0.02)
    assert resonant_error(32) / resonant_error(64) > 15


def test_rows_crowd_where_a_command_turns_quickly():
    def law(t):
        return np.tanh(50 * (t - 0.31))[:, None]

    times, rows = tabulate(law, np.linspace(0, 1, 9), 1e-5)
    fine = np.linspace(0, 1, 100_001)
    assert np.abs(np.interp(fine, times, rows[:, 0]) - law(fine)[:, 0]).max() < 1.5e-5
    assert np.sum(np.abs(times - 0.31) < 0.1) > 10 * np.sum(times > 0.6)
