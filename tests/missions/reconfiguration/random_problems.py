"""Seeded problems on orbits and at sizes unlike the examples', and how each one ends.

`python -m tests.missions.reconfiguration.random_problems` runs all 200 and counts the endings.
"""

import collections
import itertools
import sys
import time

import equinox as eqx
import numpy as np

import jaxform as jf
from jaxform.planning import Impulsive, Separation, Thruster

MU = 3.986004418e14
# Problems of one family share a compilation: the craft, the actuator, safety, the most orbits.
FAMILIES = [
    (1, "impulsive", None, 2),
    (1, "thruster", None, 2),
    (2, "impulsive", None, 30),
    (3, "thruster", None, 30),
    (6, "impulsive", None, 8),
    (5, "thruster", None, 8),
    (1, "impulsive", "separation", 30),
    (2, "thruster", "separation", 2),
    (4, "impulsive", "separation", 3),
    (6, "thruster", "separation", 5),
    (1, "thruster", "passive", 3),
    (2, "impulsive", "passive", 4),
]
COUNT = 200


def chief_of(rng):
    angles = rng.uniform(0, 2 * np.pi, 3)
    inclination = rng.choice([0.0, np.pi, *rng.uniform(0.1, 3.0, 6)])
    match rng.integers(3):
        case 0:
            a, e = rng.uniform(6750e3, 7800e3), rng.choice([0.0, rng.uniform(0, 0.01)])
        case 1:
            e = rng.uniform(0.1, 0.9)
            a = rng.uniform(6800e3, 9000e3) / (1 - e)
        case _:
            a, e, inclination = 42164e3, rng.choice([0.0, 3e-4]), rng.choice([0.0, 0.002])
    return jf.orbits.Elements(a, e, inclination, *angles)


def ends_of(rng, count, size, rate):
    """Drift-free orbits about a round chief, on which no two craft are near each other."""
    while True:
        shapes = jf.dynamics.RelativeOrbit(
            *rng.uniform(0, size, (2, count)),
            rng.uniform(-2 * size, 2 * size, count),
            *rng.uniform(0, 2 * np.pi, (2, count)),
        )
        states = np.asarray(shapes.state(rate))
        pairs = itertools.combinations([np.zeros(3), *states[:, :3]], 2)
        nearest = min(np.linalg.norm(a - b) for a, b in pairs)
        if nearest > size / 4:
            return states, nearest


def problem_of(seed):
    rng = np.random.default_rng(seed)
    count, actuator, safety, most = FAMILIES[seed % len(FAMILIES)]
    chief = chief_of(rng)
    rate, e = np.sqrt(MU / float(chief.a) ** 3), float(chief.e)
    orbits, size = most / 4 ** rng.uniform(), 10 ** rng.uniform(2, 3.7)
    duration = orbits * 2 * np.pi / rate
    (start, first), (target, last) = (ends_of(rng, count, size, rate) for _ in range(2))
    axes = rng.choice(["rtn", "rtn", "tn"])
    thrust = rate * size / duration * 10 ** rng.uniform(0, 2) / (1 - e)
    distance = rng.uniform(0.4, 0.95) * min(first, last) / (3 if safety == "passive" else 1)
    limits = []
    if safety:
        limits = [Separation(distance, 2 * np.pi / rate if safety == "passive" else None)]
    cells = int(most * (40 if actuator == "impulsive" else 60))
    problem = jf.ReconfigurationProblem(
        chief=chief,
        start=start,
        target=target,
        duration=duration,
        actuator=Impulsive(axes) if actuator == "impulsive" else Thruster(thrust, axes=axes),
        limits=limits,
        cells=max(cells, 96),
    )
    return problem


def with_thrust(problem, factor):
    thrust = problem.actuator.max_acceleration * factor
    return eqx.tree_at(lambda p: p.actuator.max_acceleration, problem, thrust)


def coasts_too_near(problem):
    """Whether a craft that does nothing, from its start or its target, breaks the separation."""
    limit, dynamics = problem.limits[0], jf.dynamics.Inertial(jf.forces.ZonalGravity())
    times, transfer = np.linspace(0, float(limit.passive), 4001), problem._transfer()
    last = jf.propagate(dynamics, transfer.chief, np.array([0, problem.duration])).states[-1]
    ends = ([transfer.chief, *transfer.start], [last, *transfer.targets(problem.duration, last)])
    paths = (jf.propagate(dynamics, np.array(states), times).states for states in ends)
    return any(jf.formation.least_separation(times, x) < limit.distance for x in paths)


def ending(problem):
    """ "verified", "infeasible" if that is confirmed, or what went wrong."""
    solution = jf.solve(problem, throw=False)
    if solution.result == jf.RESULTS.successful:
        check = jf.verify(solution)
        return "verified" if check.passed else f"check failed: {check.message}"
    needed = float(solution.authority_needed)
    if solution.result != jf.RESULTS.infeasible:
        return f"not converged: {solution.message}"
    if np.isinf(needed):
        passive = problem.limits and problem.limits[0].passive is not None
        return (
            "infeasible"
            if passive and coasts_too_near(problem)
            else f"doubtful: {solution.message}"
        )
    more, less = (jf.solve(with_thrust(problem, x * needed), throw=False) for x in (1.02, 0.98))
    if more.result != jf.RESULTS.successful or not jf.verify(more).passed:
        return f"2 % more does not solve: {more.message}"
    return "2 % less solves" if less.result == jf.RESULTS.successful else "infeasible"


if __name__ == "__main__":
    jf.setup()
    families = [int(x) for x in sys.argv[1:]] or range(len(FAMILIES))
    endings = collections.Counter()
    for family in families:
        began = time.perf_counter()
        for seed in range(family, COUNT, len(FAMILIES)):
            found = ending(problem_of(seed))
            endings[found.split(":")[0]] += 1
            if found not in ("verified", "infeasible"):
                print(seed, found, flush=True)
        print(FAMILIES[family], f"{time.perf_counter() - began:.0f} s", dict(endings), flush=True)
