"""The same Radau transcription, written independently for CasADi and solved by IPOPT."""

import casadi
import numpy as np

from jaxform.control import Ball


def transcribe(problem, segments, degree, guess):
    """A function that solves `problem` on an even mesh, from the `guess` that jaxform starts from.

    It returns the cost, the costates at the points, and the number of iterations.
    """
    points = casadi.collocation_points(degree, "radau")
    slopes, _, weights = (matrix.full() for matrix in casadi.collocation_coeff(points))
    model, args = problem._model(), None if problem.args is None else float(problem.args)
    states = casadi.SX.sym("x", len(problem.start), segments * degree + 1)
    controls = casadi.SX.sym("u", len(model.controls.lower), segments * degree)
    duration = casadi.SX.sym("T")
    cost, defects, limits = float(problem.time_cost) * duration, [], []
    for k in range(segments):
        nodes, length = states[:, k * degree : (k + 1) * degree + 1], duration / segments
        for j, point in enumerate(points):
            u = controls[:, k * degree + j]
            at = (length * (k + point), nodes[:, j + 1], u, args, casadi)
            defects.append(nodes @ slopes[:, j] - length * casadi.vertcat(*problem.dynamics(*at)))
            if problem.running_cost:
                cost += length * weights[j, 0] * problem.running_cost(*at)
            limits += problem.path(*at) if problem.path else []
            limits += [casadi.sumsqr(u) - 1] if isinstance(problem.control_set, Ball) else []
    end = (duration, states[:, -1], args, casadi)
    cost += problem.terminal_cost(*end) if problem.terminal_cost else 0
    equalities = casadi.vertcat(
        *defects, *(problem.boundary(None, *end) if problem.boundary else [])
    )

    def bound(side):
        inner = np.full(states.numel() - 2 * len(problem.start), (-np.inf, np.inf)[side])
        repeated = np.tile(model.controls[side], segments * degree)
        return np.hstack(
            [model.start[side], inner, model.target[side], repeated, model.duration[side]]
        )

    programme = {
        "x": casadi.veccat(states, controls, duration),
        "f": cost,
        "g": casadi.vertcat(equalities, *limits),
    }
    options = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0}
    solver = casadi.nlpsol("solver", "ipopt", programme, {"print_time": False, "ipopt": options})
    parts = (guess.initial_state, guess.states, guess.controls, guess.duration)
    inputs = {
        "x0": np.hstack([np.ravel(part) for part in parts]),
        "lbx": bound(0),
        "ubx": bound(1),
        "lbg": [0] * equalities.numel() + [-np.inf] * len(limits),
        "ubg": 0,
    }
    inputs = {name: casadi.DM(value) for name, value in inputs.items()}

    def solve():
        found = solver(**inputs)
        assert solver.stats()["success"]
        multipliers = found["lam_g"].full()[: guess.states.size].reshape(guess.states.shape)
        return float(found["f"]), -multipliers / weights, solver.stats()["iter_count"]

    return solve
