"""The same Radau transcription, written independently for CasADi and solved by IPOPT."""

from typing import NamedTuple

import casadi
import equinox as eqx
import jax
import numpy as np

from jaxform.control import Ball
from jaxform.control._candidate import Candidate
from jaxform.control._scaling import duration_range, scales_of
from jaxform.control._sets import Product

from .symbolic import translate

SX = casadi.SX
OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0, "max_iter": 1000}


class Outcome(NamedTuple):
    """`found` is the guess with IPOPT's duration, parameters, states, controls and costates."""

    success: bool
    status: str
    iterations: int
    cost: float
    found: Candidate


def transcribe(problem, guess, flown=False, **options):
    """A function that solves `problem` from the `Candidate` `guess`, on its mesh.

    All the setting up is done here. `flown` is for `scales_of`, and `options` are IPOPT's.
    """
    model = problem._model()
    scales = jax.device_get(eqx.filter_jit(scales_of)(model, guess, np.asarray(flown)))
    guess = jax.tree.map(np.asarray, guess)
    segments, degree, size = guess.states.shape
    count, points = segments * degree, casadi.collocation_points(degree, "radau")
    slopes, _, weights = (matrix.full() for matrix in casadi.collocation_coeff(points))
    spans = np.repeat(np.diff(guess.mesh), degree)
    shares = np.repeat(guess.mesh[:-1], degree) + spans * np.tile(points, segments)
    weights = np.tile(weights[:, 0], segments)
    shared_scale = np.append(scales.duration, scales.parameters)
    at_point, controls = _point(model, scales)

    states, shared = SX.sym("x", size, count + 1), SX.sym("shared", len(shared_scale))
    inputs, slacks = SX.sym("v", controls.size, count), SX.sym("s", len(scales.absolute), count)
    duration, p = shared[0] * scales.duration, shared[1:, 0] * scales.parameters
    rates, costs, equalities, limits, _ = at_point.map(count)(
        duration * casadi.DM(shares).T, states[:, 1:], inputs, slacks, p
    )
    changes = [states[:, k : k + degree + 1] @ slopes for k in range(0, count, degree)]
    defects = casadi.horzcat(*changes) - rates @ casadi.diag(duration * casadi.DM(spans))
    start, end = states[:, 0] * scales.state, states[:, -1] * scales.state
    cost = duration * (costs @ (spans * weights))
    cost += translate(lambda T, *rest: model.terminal_cost(T[0], *rest), duration, end, p)
    conditions = translate(
        lambda x, T, *rest: model.boundary(x, T[0], *rest), start, duration, end, p
    )
    zero = casadi.veccat(defects, equalities, conditions / scales.boundary)
    variables = casadi.veccat(states, inputs, slacks, shared)
    programme = {"x": variables, "f": cost / scales.cost, "g": casadi.veccat(zero, limits)}
    settings = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    solver = casadi.nlpsol("solver", "ipopt", programme, settings | {"ipopt": OPTIONS | options})

    def packed(path, inputs, slacks, shared):
        parts = (path / scales.state, inputs, slacks, shared / shared_scale)
        return np.hstack([np.ravel(part) for part in parts])

    def bound(side):
        far = (-np.inf, np.inf)[side]
        path = np.full((count + 1, size), far if model.states is None else model.states[side])
        path[0], path[-1] = (x.within(model.states)[side] for x in (model.start, model.target))
        shared = np.append(duration_range(model.duration)[side], model.parameters[side])
        return packed(
            path, np.tile(controls.bounds[side], count), np.full(slacks.shape, far), shared
        )

    path = np.vstack([guess.initial_state, guess.states.reshape(count, size)])
    guessed = controls.variables(guess.controls.reshape(count, -1))
    point = (guess.duration * shares[None], (path[1:] / scales.state).T, guessed.T)
    terms = at_point.map(count)(*point, 0, guess.parameters)[-1].full().T
    given = {
        "x0": packed(path, guessed, abs(terms) + 0.01, np.append(guess.duration, guess.parameters)),
        "lbx": bound(0),
        "ubx": bound(1),
        "lbg": np.repeat([0, -np.inf], [zero.numel(), limits.numel()]),
        "ubg": 0,
    }
    given = {name: casadi.DM(value) for name, value in given.items()}
    cuts = np.cumsum([part.numel() for part in (states, inputs, slacks)])

    def solve():
        answer, stats = solver(**given), solver.stats()
        path, inputs, _, shared = np.split(answer["x"].full()[:, 0], cuts)
        path, shared = path.reshape(-1, size) * scales.state, shared * shared_scale
        multipliers = answer["lam_g"].full()[: count * size].reshape(count, size)
        costates = -multipliers * scales.cost / (weights[:, None] * scales.state)
        found = guess._replace(
            duration=shared[0],
            parameters=shared[1:],
            initial_state=path[0],
            states=path[1:].reshape(guess.states.shape),
            controls=controls.values(inputs.reshape(count, -1)).reshape(guess.controls.shape),
            costates=costates.reshape(guess.states.shape),
        )
        cost = float(answer["f"]) * float(scales.cost)
        return Outcome(stats["success"], stats["return_status"], stats["iter_count"], cost, found)

    return solve


def _point(model, scales):
    """The functions at one point, of scaled variables; and the variables of the control."""
    t, x, p = SX.sym("t"), SX.sym("x", len(scales.state)), SX.sym("p", len(scales.parameters))
    slack, controls = (
        SX.sym("s", len(scales.absolute)),
        _Controls(model.control_set, scales.control),
    )

    def of(method):
        point = t, x * scales.state, controls.symbols, p
        return translate(lambda t, *rest: method(t[0], *rest), *point, sqrt=controls.sqrt)

    rates, path = of(model.rates) / scales.state, of(model.path) / scales.path
    terms = of(model.absolute_terms) / scales.absolute
    cost = of(model.smooth_cost) + casadi.sum1(slack * scales.absolute)
    variables, control, equalities, limits = controls.settle()
    limits = casadi.vertcat(path, limits, terms - slack, -terms - slack)
    outputs = casadi.substitute([rates, cost, equalities, limits, terms], *control)
    outputs = [casadi.densify(output) for output in outputs]
    return casadi.Function("point", [t, x, variables, slack, p], outputs, {"cse": True}), controls


class _Controls:
    """Scaled controls. A `Ball` whose length is taken is a throttle and a unit vector instead."""

    def __init__(self, whole, scale):
        self.sets = whole.sets if isinstance(whole, Product) else (whole,)
        self.cuts = np.cumsum([len(x.bounds()[0]) for x in self.sets])[:-1]
        self.scales = np.split(scale, self.cuts)
        self.parts = [SX.sym("u", len(x)) for x in self.scales]
        self.symbols, self.lengths = casadi.vertcat(*self.parts), {}

    def sqrt(self, square):
        """A multiple of a ball's squared length has a multiple of its length as its root."""
        for k, part in enumerate(self.parts):
            if not isinstance(self.sets[k], Ball):
                continue
            ratio = square / casadi.sumsqr(part)
            ratio = casadi.Function("ratio", [part], [ratio], {"allow_free": True})
            if not ratio.has_free():
                found = ratio(np.random.default_rng(0).normal(size=(part.numel(), 3))).full()
                if np.ptp(found) < 1e-12 * found.max():
                    return np.sqrt(found.max()) * self.lengths.setdefault(k, SX.sym("length"))
        return casadi.sqrt(square)

    def settle(self):
        """Once all is translated: the variables, what they replace, and the sets' constraints."""
        variables, old, new, equalities, limits, bounds = [], [], [], [], [SX(0, 1)], []
        for k, (own, part, scale) in enumerate(
            zip(self.sets, self.parts, self.scales, strict=True)
        ):
            v = SX.sym("v", len(scale) + (k in self.lengths))
            variables.append(v)
            if k in self.lengths:
                length, unit = float(own.radius) * v[0], v[1:]
                old, new = [*old, self.lengths[k], part], [*new, length, length * unit]
                equalities.append(casadi.sumsqr(unit) - 1)
                bounds.append(np.repeat([[0, -1.25], [1, 1.25]], [1, len(scale)], axis=1))
            else:
                old, new = [*old, part], [*new, v * scale]
                equalities.append(translate(own.equalities, part))
                limits.append(translate(own.inequalities, part))
                bounds.append(np.array(own.bounds()) / scale)
        self.bounds = np.hstack(bounds)
        self.size, variables = self.bounds.shape[1], casadi.vertcat(*variables)
        control = casadi.substitute([self.symbols], old, new)
        self._values = casadi.Function("control", [variables], control)
        return variables, (old, new), casadi.vertcat(*equalities), casadi.vertcat(*limits)

    def values(self, rows):
        return self._values(rows.T).full().T

    def variables(self, rows):
        columns = []
        for k, part in enumerate(np.split(rows, self.cuts, axis=1)):
            if k in self.lengths:
                part = part + 1e-100  # A control of zero needs a direction too.
                length = np.linalg.norm(part, axis=1, keepdims=True)
                columns += [length / float(self.sets[k].radius), part / length]
            else:
                columns.append(part / self.scales[k])
        return np.hstack(columns)
