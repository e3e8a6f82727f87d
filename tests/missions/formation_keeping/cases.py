"""Variations of the built-in helix, and independent answers for them."""

import functools

import jax
import numpy as np

import jaxform as jf
from jaxform import orbits
from tests.missions.reconfiguration.heyoka_flight import J2, MU, RADIUS

PERFECT = {"errors": None}


def load(overrides=(), example="formation-keeping"):
    return jf.load(example, dict(overrides))


@functools.cache
def helix():
    return jf.solve(load())


def elements(*metres):
    return {"craft.0.relative_elements_m": list(metres)}


def closed_form(problem):
    """The delta-v that undoes what J2 does to δe and δi."""
    a, i, (_, _, ex, ey, ix, _) = problem.chief.a, problem.chief.i, problem.relative_elements[0]
    rate = 1.5 * MU / a**3 * J2 * (RADIUS / a) ** 2
    shape = np.hypot(ex, ey) * abs(5 * np.cos(i) ** 2 - 1) / 4
    return float(rate * (shape + abs(ix) * np.sin(i) ** 2) * problem.duration)


@jax.jit
@functools.partial(jax.vmap, in_axes=(0, 0, None))
def errors_from_nominal(chief, craft, metres):
    """By way of classical elements, which the loop does not use."""
    mean = orbits.osculating_to_mean(orbits.state_to_elements(chief))
    nominal = orbits.mean_to_osculating(orbits.relative_to_elements(mean, metres / mean.a))
    return orbits.rotation_inertial_to_rtn(chief) @ (craft - orbits.elements_to_state(nominal))[:3]


def normalised_errors(solution):
    """The RMS of the filter's errors over its own standard deviations, by component."""
    shares = np.asarray(solution.navigation_errors / solution.navigation_deviations)
    return np.sqrt(np.mean(shares**2, axis=(0, 1)))
