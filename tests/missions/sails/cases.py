"""The reference cases, and flights by SciPy that share nothing with jaxform."""

import json
from pathlib import Path

import equinox as eqx
import numpy as np
from scipy.integrate import solve_ivp

import jaxform as jf

DATA = json.loads((Path(__file__).parents[2] / "data" / "sails.json").read_text())
LAWS = {"apse": "apse-line", "sun": "sun"}
MU, REGION = 3.986004418e14, 133940877.0
A, E, K = 130751808.5, 0.4634146341463415, 0.00012119612963315735


def named(group):
    return {case["name"]: case for case in DATA[group]}


def planar(a, e, argp, mean_anomaly):
    return jf.orbits.Elements(a, e, argp=argp, mean_anomaly=mean_anomaly)


def establishment(case, **changes):
    arguments = {
        "chief": planar(*case["chief"]),
        "start": [planar(*case["deputy"])],
        "target": [case["target"]],
        "duration": case["duration"],
        "max_tilt": case["bound"],
        "characteristic_accelerations": case["k"],
        "pointing": LAWS[case["law"]],
        "cosine_law": case["cos2"],
    }
    return jf.SailEstablishmentProblem(**arguments | changes)


def scipy_flight(states, strengths, times, rtol=1e-12):
    """Untilted sails under the apse-line law, shape (time, craft, 6)."""

    def rates(t, y):
        r, v = y.reshape(-1, 2, 3).swapaxes(0, 1)
        radius = np.linalg.norm(r, axis=1, keepdims=True)
        apse = ((v * v).sum(1, keepdims=True) - MU / radius) * r - (r * v).sum(1, keepdims=True) * v
        sail = strengths * apse / np.linalg.norm(apse, axis=1, keepdims=True)
        return np.hstack([v, -MU * r / radius**3 - sail]).ravel()

    strengths, start = np.reshape(strengths, (-1, 1)), np.ravel(states)
    flown = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=rtol, atol=1e-9)
    return flown.y.T.reshape(len(times), -1, 6)


def triangle_means(states, band):
    """Each orbit's mean quality in the region, from 400 samples in each."""
    r = np.asarray(states)[..., :3]
    sides = r - np.roll(r, 1, axis=1)
    side = np.linalg.norm(sides, axis=2).mean(axis=1)
    shape = 2 * np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / (3**0.5 * side**2)
    ramp = np.interp(side, band, [0, 1, 1, 0])
    inside = (np.linalg.norm(r[:, 0], axis=1) > REGION).reshape(-1, 400)
    return np.mean((shape * (ramp * (2 - ramp)) ** 2).reshape(-1, 400), axis=1, where=inside)


def saved_summary(solution, folder):
    """Also checks that the saved scenario states the same problem."""
    solution.save(folder / "out")
    (folder / "again.toml").write_text(jf.load_result(folder / "out").attrs["scenario"])
    assert eqx.tree_equal(jf.load(folder / "again.toml"), solution.problem, rtol=1e-12, atol=1e-12)
    return json.loads((folder / "out" / "summary.json").read_text())
