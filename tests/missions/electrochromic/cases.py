"""Problems for the tests. All have a pair of durations, so each steering set compiles once."""

import json
from pathlib import Path

import numpy as np

import jaxform as jf

REFERENCE = json.loads((Path(__file__).parents[2] / "data" / "electrochromic.json").read_text())
CASES = {case["name"]: case for case in REFERENCE["cases"]}
STEERING = {"full": "full", "limited": "sun-pointing", "one_sided": "one-sided", "ball": "ideal"}
MU = 3.986004418e14


def reference_problem(name="reconfiguration/full/fuel/fixed_tf", **changes):
    case = CASES[name]
    arguments = {
        "chief": jf.orbits.Elements(*REFERENCE["chief"].values()),
        "start": case["x0"],
        "target": case["xf"],
        "duration": case["tf_window"] or [case["tf"]] * 2,
        "max_acceleration": REFERENCE["a_max"],
        "sun_in_plane": REFERENCE["psi0"],
        "sun_out_of_plane": REFERENCE["phi"],
        "objective": case["objective"],
        "steering": STEERING[case["control"]],
        "free": ["vz"] if case["free_vz"] else [],
    }
    return jf.ElectrochromicProblem(**arguments | changes)


def random_problem(seed, steering):
    """Low to geostationary perigees, e up to 0.7, and burns from brief to impossible."""
    rng = np.random.default_rng(seed)
    e = rng.choice([0, *rng.uniform(0, [0.01, 0.1, 0.7])])
    a = rng.choice(rng.uniform([6.8e6] * 3 + [8e6], [8e6] * 3 + [4.2e7])) / (1 - e)
    rate, orbits = np.sqrt(MU / a**3), rng.choice([rng.uniform(0.5, 3), rng.integers(1, 4)])
    inclination = rng.choice([0, np.pi / 2, *rng.uniform(0, np.pi, 6)])
    size = 10 ** rng.uniform(1, 3)
    shape = rng.uniform([0.3 * size, 0, -size / 2, 0, 0], [size, size, size / 2, 6.28, 6.28])
    changed = shape * rng.normal(1, [0.1, 0.1, 0.3, 0.02, 0.02])
    longest = orbits * 2 * np.pi / rate
    objective = str(rng.choice(["fuel", "fuel", "energy", "time"]))
    free_time = objective == "time" or rng.random() < 0.1
    free = rng.random(6) < rng.choice([0, 0.15])
    free[5] |= steering == "sun-pointing" and rng.random() < 0.8
    return jf.ElectrochromicProblem(
        chief=jf.orbits.Elements(a, e, inclination, *rng.uniform(0, 6.28, 3)),
        start=jf.dynamics.RelativeOrbit(*shape).state(rate),
        target=jf.dynamics.RelativeOrbit(*changed).state(rate, rng.choice([0, longest, longest])),
        duration=[longest * (rng.uniform(0.6, 0.99) if free_time else 1), longest],
        max_acceleration=shape[0] * rate**2 * 10 ** rng.uniform(-1.5, 0.7) * (1 + 20 * e),
        sun_in_plane=rng.uniform(0, 6.28),
        sun_out_of_plane=rng.choice([0, *rng.uniform(-1.5, 1.5, 9)]),
        objective=objective,
        steering=steering,
        free=free,
        cells=128,
    )
