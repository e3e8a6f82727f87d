"""Simulated flights, by Dopri8. Every problem here has one shape, and so one compilation."""

import functools

import diffrax
import numpy as np

import jaxform as jf

EPOCH, FIT, END = "2030-03-15T06:00:00Z", 43200.0, 64800.0
TIMES = np.linspace(0, END, 541)
LAST = 360  # the index of the fit's end
AIR = {"density_kg_m3": 2e-12, "base_height_m": 450e3, "scale_height_m": 60e3}
MASS, AREA, CD, CR = 10.0, 0.09, 2.6, 1.4


@functools.cache
def forces(cd=2.2, cr=1.0):
    return jf.ForceModel(
        sky=jf.environment.Sky(EPOCH, END),
        radiation=True,
        atmosphere=jf.environment.ExponentialAtmosphere(*AIR.values()),
        craft=jf.spacecraft.Sphere(MASS, AREA, cr, cd),
    )


def orbit(a=6828e3, e=1e-3, i=60.0, anomaly=0.3):
    elements = jf.orbits.Elements(a, e, np.radians(i), 0.5, 1.0, anomaly)
    return np.asarray(jf.orbits.elements_to_state(elements))


def flown(state, times=TIMES, *, burns=(), model=None):
    """`burns` are up to two pairs of a time and a change of velocity in RTN."""
    dynamics = jf.dynamics.Inertial((model or forces(CD, CR)).force())
    instants, changes = np.zeros(2), np.zeros((2, 3))

    def at(times):
        padded, impulses = np.resize(times, 600), jf.propagation.Impulses(instants, changes.copy())
        options = {
            "impulses": impulses,
            "solver": diffrax.Dopri8(),
            "accuracy": 1e-4,
            "throw": False,
        }
        return np.asarray(jf.propagate(dynamics, state, padded, **options).states)[: len(times)]

    for k, (time, change) in enumerate(burns):
        changes[k], instants[k] = change @ axes(at([time])[0]), time
    return at(times)


def axes(states):
    radial, normal = states[..., :3], np.cross(states[..., :3], states[..., 3:])
    rows = np.stack([radial, np.cross(normal, radial), normal], axis=-2)
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


@functools.cache
def pair():
    """Two craft 7 km apart."""
    return flown(orbit()), flown(orbit(anomaly=0.299))


def measured(states, sigma=1.0, seed=0):
    """Positions with normal noise along the RTN axes."""
    noise = np.random.default_rng(seed).normal(size=(len(states), 3)) * sigma
    return states[:, :3] + np.einsum("na,nai->ni", noise, axes(states))


def problem(first, second, times=TIMES):
    """`times` are those of the second craft."""
    seen = [jf.estimation.Observations(*x) for x in ((TIMES, first), (times, second))]
    options = {"fit": FIT, "predict": END - FIT, "estimate": ["cd", "cr"], "names": ["one", "two"]}
    return jf.OrbitFitProblem(seen, forces=forces(), **options)


def fit(first, second, times=TIMES):
    return jf.solve(problem(first, second, times), throw=False)


def errors_of(solution, craft, truth):
    """Of the state at the end of the fit and the coefficients, and their covariance."""
    found = solution.estimate()
    values = np.array([*np.asarray(found.states)[craft], found.cd[craft], found.cr[craft]])
    return values - [*truth, CD, CR], np.asarray(found.covariance)[craft]


def chi_squared(errors, covariance):
    """Over the parameters that were fitted."""
    sigmas = np.sqrt(np.diag(covariance))
    kept = sigmas > 0
    scaled = errors[kept] / sigmas[kept]
    correlations = covariance[np.ix_(kept, kept)] / np.outer(sigmas[kept], sigmas[kept])
    return scaled @ np.linalg.solve(correlations, scaled)
