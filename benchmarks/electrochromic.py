"""The paper's reconfiguration, by `jf.solve` and by SciPy's `solve_bvp`."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import simpson, solve_bvp, solve_ivp

import jaxform as jf

from ._timing import Row, cpu_times, main, once, peak_memory, versus


class Collocation:
    """The same extremal by `solve_bvp`, set up to be as quick as it can be.

    The twelve equations are scaled, and they and their Jacobian are compiled. The chief's orbit
    is integrated beforehand and not timed. Each smoothing starts from the last one's solution.
    """

    def __init__(self, problem):
        self.system, self.duration = problem._system(), float(problem.duration)
        self.rate = float(np.sqrt(problem.body.mu / problem.chief.a**3))
        self.units = float(problem.max_acceleration) / self.rate ** np.repeat([2, 1], 3)
        self.ends = np.array([problem.start[0], problem.target[0]]) / self.units
        first = np.array(problem._transfers(self.system, self.rate).start[0])
        coast = jax.jit(lambda t, y: self.system(t, y, jnp.zeros(3)))
        orbit = solve_ivp(
            coast, (0, self.duration), first, "DOP853", rtol=1e-12, atol=1e-12, dense_output=True
        )
        self.chief = functools.cache(lambda s: orbit.sol(np.frombuffer(s) / self.rate)[6:])
        self.compiled = {
            name: jax.jit(jax.vmap(function, (1, 1, None, None), -1), static_argnums=3)
            for name, function in [
                ("rates", self.rates),
                ("jacobian", jax.jacfwd(self.rates)),
                ("cost", lambda y, _, smoothing, fuel: self.control(y, smoothing, fuel, _)[1]),
            ]
        }

    def field(self, state, control, chief):
        rate = self.system(0.0, jnp.concatenate([state * self.units, chief]), control)
        return rate[:6] / self.units / self.rate

    def control(self, y, smoothing, fuel, chief):
        primer = -jax.grad(lambda u: y[6:] @ self.field(y[:6], u, chief))(jnp.zeros(3))
        along = jnp.sqrt(primer[0] ** 2 + smoothing**2)
        folded = primer.at[0].set(along)
        best = self.system.steering.extremes(folded)[0]
        support, best = best @ folded, best.at[0].multiply(primer[0] / along)
        if fuel:
            throttle = (1 + (support - 1) / jnp.hypot(support - 1, smoothing)) / 2
            return throttle * best, throttle
        throttle = jnp.clip(support, 0, 1)
        return throttle * best, throttle**2 / 2

    def rates(self, y, chief, smoothing, fuel):
        control, _ = self.control(y, smoothing, fuel, chief)
        rate, pull_back = jax.vjp(lambda state: self.field(state, control, chief), y[:6])
        return jnp.concatenate([rate, -pull_back(y[6:])[0]])

    def call(self, name, smoothing, fuel, s, y):
        # Padding lets meshes of different sizes share a compiled function.
        padding = ((0, 0), (0, -len(s) % 64))
        arguments = (np.pad(x, padding, "edge") for x in (y, self.chief(s.tobytes())))
        return np.asarray(self.compiled[name](*arguments, smoothing, fuel))[..., : len(s)]

    def solve(self, fuel, smoothings):
        s = np.linspace(0, self.duration * self.rate, 50)
        y = np.zeros((12, len(s)))
        y[:6] = self.ends[0][:, None]
        start, end = np.eye(12), np.eye(12, k=-6)
        start[6:] = 0
        for smoothing in smoothings:
            found = solve_bvp(
                functools.partial(self.call, "rates", smoothing, fuel),
                lambda a, b: np.concatenate([a[:6], b[:6]]) - self.ends.ravel(),
                s,
                y,
                fun_jac=functools.partial(self.call, "jacobian", smoothing, fuel),
                bc_jac=lambda a, b: (start, end),
                tol=TOLERANCE,
                max_nodes=20_000,
            )
            assert found.success, found.message
            s, y = found.x, found.y
        return simpson(self.call("cost", smoothing, fuel, s, y), x=s) / self.rate


TOLERANCE = 1e-3  # Its default, at which its costs are good to 0.3 %, and ours to 1e-6.
SMOOTHINGS = {"energy": [1e-3], "fuel": np.logspace(0, -3, 7)}


COARSE_CELLS = (
    24  # The mesh on which our costs are still nearer the optimum than those of solve_bvp.
)


def against_solve_bvp():
    solve, cold = eqx.filter_jit(jf.solve), {}
    for objective, smoothings in SMOOTHINGS.items():
        problems = {
            "default mesh": jf.load("electrochromic", {"objective": objective}),
            "at equal error": jf.load(
                "electrochromic", {"objective": objective, "cells": COARSE_CELLS}
            ),
        }
        ours = {name: functools.partial(solve, problem) for name, problem in problems.items()}
        cold = cold or {name: once(function) for name, function in ours.items()}
        peer = functools.partial(
            Collocation(problems["default mesh"]).solve, objective == "fuel", smoothings
        )
        exact, coarse = (function().cost for function in ours.values())
        assert abs(coarse - exact) < abs(peer() - exact) < 0.01 * exact
        times = cpu_times(ours | {"peer": peer})
        for name in ours:
            yield versus(
                f"Least {objective}, {name}",
                times[name],
                "`solve_bvp`",
                times["peer"],
                "10",
                cold[name],
            )
    yield Row("Peak memory", peak_memory())


if __name__ == "__main__":
    main(against_solve_bvp)
