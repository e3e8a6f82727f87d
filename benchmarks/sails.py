"""A sail design beside SciPy, and an establishment beside CasADi with IPOPT.

Run it as `python -m benchmarks.sails`.
"""

import functools

import casadi
import equinox as eqx
import numpy as np
from scipy.optimize import minimize

import jaxform as jf
from tests.missions.sails import cases
from tests.missions.sails.cases import MU, A, E, K

from ._timing import Row, cpu_time, cpu_times, main, once, peak_memory, versus

BAND, SIDE = [4e3, 6e3, 18e3, 25e3], 1e4


def state_of(a, e, argp, mean_anomaly, xp=np):
    anomaly = mean_anomaly + e * xp.sin(mean_anomaly)
    for _ in range(6):
        anomaly -= (anomaly - e * xp.sin(anomaly) - mean_anomaly) / (1 - e * xp.cos(anomaly))
    cos, sin, root = xp.cos(anomaly), xp.sin(anomaly), xp.sqrt(1 - e**2)
    speed, c, s = xp.sqrt(MU / a) / (1 - e * cos), xp.cos(argp), xp.sin(argp)
    vectors = ((a * (cos - e), a * root * sin), (-speed * sin, speed * root * cos))
    return [part for x, y in vectors for part in (c * x - s * y, s * x + c * y, 0)]


def slsqp_triangle():
    """One start, the thesis's triangle at apogee, with forward differences over DOP853."""
    times = 2 * np.pi * (A**3 / MU) ** 0.5 * np.arange(4000) / 400
    chief, scales = np.array([A, E, 0, np.pi]), SIDE / A * np.array([A / 30, 1, 1, 1])

    def loss(x):
        orbits = np.vstack([chief, chief + x.reshape(2, 4) * scales])
        a, e = orbits.T[:2]
        needed = e / np.sqrt(a * (1 - e**2))
        states = [state_of(*orbit) for orbit in orbits]
        flown = cases.scipy_flight(states, K * needed / needed[0], times, rtol=1e-10)
        return -cases.triangle_means(flown, BAND).mean()

    start = np.ravel([[0, 3**0.5 / 2, sign / (2 + 2 * E), 0] for sign in (1, -1)])
    return -minimize(loss, start, method="SLSQP", options={"eps": 1e-4, "ftol": 1e-7}).fun


def ipopt_establishment(case, intervals=52, steps=2, scale=1e-4):
    """Multiple shooting by RK4 on Gauss's equations, with a piecewise linear tilt.

    The chief's flight and the building of the solver are left out of the time.
    """

    def rates(orbit, k, tilt):
        a, e, _, f = casadi.vertsplit(orbit)
        p = a * (1 - e**2)
        h, r, cos, sin = (
            casadi.sqrt(MU * p),
            p / (1 + e * casadi.cos(f)),
            casadi.cos(f),
            casadi.sin(f),
        )
        out, on = -k * casadi.cos(f - tilt), k * casadi.sin(f - tilt)
        turn = ((p + r) * sin * on - p * cos * out) / (h * e)
        growth = 2 * a**2 / h * (e * sin * out + p / r * on)
        return casadi.vertcat(
            growth, (p * sin * out + ((p + r) * cos + r * e) * on) / h, turn, h / r**2 - turn
        )

    def with_true(orbit):
        return np.array([*orbit[:3], jf.orbits.mean_to_true(orbit[3], orbit[1])])

    x, k, u = casadi.SX.sym("x", 4), casadi.SX.sym("k"), casadi.SX.sym("u", 2)
    y, h = x, case["duration"] / intervals / steps
    for step in range(steps):
        slopes = [0 * x]
        for node in (0, 0.5, 0.5, 1):
            tilt = u[0] + (step + node) / steps * (u[1] - u[0])
            slopes.append(rates(y + node * h * slopes[-1], k, tilt))
        y += h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    advance, chief = casadi.Function("advance", [x, k, u], [y]), [with_true(case["chief"])]
    for _ in range(intervals):
        chief.append(advance(chief[-1], case["k"][0], [0, 0]).full().ravel())
    end = np.array([*chief[-1][:3], jf.orbits.true_to_mean(chief[-1][3], chief[-1][1])])
    units = scale * np.array([case["chief"][0], 1, 1, 1])
    gaps, tilts = casadi.SX.sym("d", 4, intervals + 1), casadi.SX.sym("u", intervals + 1)
    defects = [
        (advance(chief[j] + units * gaps[:, j], case["k"][1], tilts[j : j + 2]) - chief[j + 1])
        / units
        - gaps[:, j + 1]
        for j in range(intervals)
    ]
    first = (with_true(case["deputy"]) - chief[0]) / units
    last = (with_true(end + case["target"]) - chief[-1]) / units
    programme = {
        "x": casadi.veccat(gaps, tilts),
        "f": casadi.sum1(tilts[:-1] ** 2 + tilts[:-1] * tilts[1:] + tilts[1:] ** 2) / 3,
        "g": casadi.vertcat(*defects, gaps[:, 0] - first, gaps[:, -1] - last),
    }
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("solver", "ipopt", programme, options)
    upper = np.repeat([np.inf, case["bound"]], [gaps.numel(), tilts.numel()])

    def solve():
        found = solver(x0=0, lbx=-upper, ubx=upper, lbg=0, ubg=0)
        assert solver.stats()["success"]
        return float(found["f"]) * case["duration"] / intervals

    return solve


def measure():
    design = functools.partial(eqx.filter_jit(jf.solve), jf.load("sail-design"))
    compiling, reached = once(design), []
    theirs = once(lambda: reached.append(slsqp_triangle()))
    case = f"10 km triangle of sails, quality {design().mean_quality:.4f}"
    peer = f"SLSQP over DOP853, quality {reached[0]:.4f}"
    yield versus(case, cpu_time(design), peer, theirs, "200", compiling)

    # Each peer's mesh is the reference's coarsest.
    for name, intervals in (("half_orbit_apse", 52), ("one_and_half_orbits_apse", 157)):
        case = cases.named("establishment")[name]
        ours = functools.partial(eqx.filter_jit(jf.solve), cases.establishment(case))
        compiling, peer = once(ours), ipopt_establishment(case, intervals)
        errors = [abs(cost / case["J"] - 1) for cost in (ours().cost, peer())]
        times = cpu_times({"ours": ours, "peer": peer})
        title = f"Sail establishment in {case['duration']:.0f} s, cost within {errors[0]:.0e}"
        yield versus(title, times["ours"], f"IPOPT, {errors[1]:.0e}", times["peer"], "1", compiling)
    yield Row("Peak memory of both, compiler included", peak_memory(), target="2 GB")


if __name__ == "__main__":
    main(measure)
