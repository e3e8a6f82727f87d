"""The month-long mission of Guibout and Scheeres, beside heyoka and NumPy.

heyoka runs in its compact mode, at the loosest tolerance that finds the same arcs.
"""

import functools
import itertools
import time

import equinox as eqx
import heyoka
import jax
import numpy as np

import jaxform as jf

from ._timing import Row, cpu_time, cpu_times, main, once, peak_memory, versus

LANES, MAP_TOLERANCE = 8, 1e-11


def zonal_equations(body):
    x, y, z, vx, vy, vz = variables = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    square = heyoka.sum([x**2, y**2, z**2])
    mu, radius, latitude = float(body.mu), float(body.radius), z**2 / square
    j2 = -1.5 * mu * float(body.j2) * radius**2 * square**-2.5
    j3 = -0.5 * mu * float(body.j3) * radius**3 * square**-2.5
    pull = -mu * square**-1.5 + j2 * (1 - 5 * latitude) + j3 * z / square * (15 - 35 * latitude)
    polar = 2 * j2 * z + j3 * (15 * latitude - 3)
    return list(zip(variables, (vx, vy, vz, pull * x, pull * y, pull * z + polar), strict=True))


def newton_shooting(problem, references, tolerance, tuned):
    """A function that finds every arc's departure velocity, less the reference's."""
    equations, lanes = zonal_equations(problem.body), LANES if tuned else 1
    whole = heyoka.var_ode_sys(equations, heyoka.var_args.vars)
    system = heyoka.var_ode_sys(equations, [x for x, _ in equations[3:]]) if tuned else whole
    options = {"tol": tolerance, "compact_mode": True, "fast_math": True}
    flight = heyoka.taylor_adaptive_batch(system, np.zeros((6, lanes)), **options)
    single = heyoka.taylor_adaptive(whole, np.zeros(6), **options)
    fresh, fresh_single = flight.state.copy(), single.state.copy()
    axes = np.array([jf.orbits.rotation_inertial_to_rtn(state) for state in references])
    slots, spans = np.asarray(problem.slots) @ axes, np.diff(problem.times)

    def shoot(start, span, goals):
        for _ in range(10):
            flight.set_time(0.0)
            flight.state[:], flight.state[:6] = fresh, start.T
            flight.propagate_until(span)
            miss = flight.state[:3].T - goals
            if np.abs(miss).max() < 1e-3:
                return start[:, 3:]
            slopes = flight.state[6:].T.reshape(lanes, 6, -1)[:, :3, -3:]
            start[:, 3:] -= np.linalg.solve(slopes, miss[..., None])[..., 0]
        return np.full_like(goals, np.nan)

    def leg(k):
        single.time, single.state[:], single.state[:6] = 0.0, fresh_single, references[k]
        single.propagate_until(spans[k])
        end, transition = single.state[:3].copy(), single.state[6:].reshape(6, 6)
        first, last = np.repeat(slots[k], 4, axis=0), np.tile(slots[k + 1], (4, 1))
        guess = np.linalg.solve(transition[:3, 3:], (last - first @ transition[:3, :3].T).T).T
        starts = (references[k] + np.hstack([first, guess])).reshape(-1, lanes, 6)
        goals = (end + last).reshape(-1, lanes, 3)
        found = [shoot(start, spans[k], goal) for start, goal in zip(starts, goals, strict=True)]
        return np.reshape(found, (4, 4, 3)) - references[k, 3:]

    return lambda: np.array([leg(k) for k in range(len(spans))])


def mission(problem, solution, cold):
    references, ours = np.asarray(solution.references), np.asarray(solution.departures)
    solve = cpu_time(functools.partial(eqx.filter_jit(jf.solve), problem), repeats=3)
    for tuned, name in ((False, "heyoka"), (True, "heyoka, tuned")):
        for tolerance in (1e-11, 1e-12, 1e-13, 1e-14, 1e-15):
            peer = newton_shooting(problem, references, tolerance, tuned)
            if np.abs(peer() - ours).max() < 1e-6:
                break
        yield versus("The paper's mission", solve, name, cpu_time(peer, repeats=2), "2", cold)


def functions(problem, references):
    dynamics = jf.dynamics.Inertial(jf.forces.ZonalGravity(problem.body, 3))
    legs = list(zip(references[:-1], np.diff(problem.times), strict=True))
    system = heyoka.var_ode_sys(zonal_equations(problem.body), heyoka.var_args.vars, order=3)
    flight = heyoka.taylor_adaptive(
        system, np.zeros(6), tol=MAP_TOLERANCE, compact_mode=True, fast_math=True
    )
    fresh = flight.state.copy()

    def ours():
        expand = jf.propagation.generating_function
        return [expand(dynamics, *leg, tolerance=MAP_TOLERANCE) for leg in legs]

    def peer():
        for state, span in legs:
            flight.time, flight.state[:], flight.state[:6] = 0.0, fresh, state
            flight.propagate_until(span)

    cold = once(ours)
    warm = cpu_time(ours, repeats=1)
    return versus(
        "Five generating functions of order 4", warm, "heyoka", once(peer), "3", cold - warm
    )


def enumeration(costs):
    costs, slots = np.asarray(costs), np.arange(4)
    moves = np.array(list(itertools.permutations(slots)))

    def peer():
        total = costs[0, slots, slots, moves].sum(axis=-1)
        for k in range(1, 5):
            table = costs[k, slots, moves[:, None], moves[:, moves].swapaxes(0, 1)].sum(axis=-1)
            if k == 4:
                table += costs[5, slots, moves, moves].sum(axis=-1)
            total = total[..., None] + table
        return total.flat[total.argmin()], total.max()

    choose = jax.jit(functools.partial(jf.formation.best_sequence, method="enumeration"))
    cold = once(lambda: choose(costs))
    np.testing.assert_allclose((choose(costs).cost, choose(costs).worst_cost), peer())
    times = cpu_times({"ours": lambda: choose(costs), "peer": peer})
    memory = choose.lower(costs).compile().memory_analysis().temp_size_in_bytes / 1e6
    case = f"All 7,962,624 sequences, in {memory:.0f} MB"
    return versus(case, times["ours"], "NumPy", times["peer"], "2, in 500 MB", cold)


def twenty_craft():
    turns = np.linspace(0, 2 * np.pi, 20, endpoint=False)
    ring = 700 * np.stack([0 * turns, np.cos(turns), np.sin(turns)], axis=1)
    problem, start = jf.load("slot-sequence", {"slots_m": ring.tolist()}), time.perf_counter()
    assert jf.solve(problem).gap == 0
    wall = time.perf_counter() - start
    return Row(
        "20 craft, five legs, proven, compilation included", f"{wall:.0f} s wall", target="120 s"
    )


def measure():
    problem = jf.load("slot-sequence")
    cold = once(lambda: eqx.filter_jit(jf.solve)(problem))
    solution = eqx.filter_jit(jf.solve)(problem)
    yield from mission(problem, solution, cold)
    yield functions(problem, np.asarray(solution.references))
    yield enumeration(solution.costs)
    yield twenty_craft()
    yield Row("Peak memory", peak_memory())


if __name__ == "__main__":
    main(measure)
