"""The peer for reconfiguration: sequential cone programmes on heyoka's variational equations.

About the last flight, with G_k the change of the final equinoctial elements for a velocity change
v_k at node (or over cell) k, and w the change that is wanted, Clarabel solves

    minimise Σ |v_k|   subject to   Σ G_k v_k = w   and, for a thruster,   |v_k| ≤ limit_k.

It is given the dual, which has the smaller linear system, and returns the v_k as multipliers.
The plan is flown and linearised again until it arrives. Forces are a point mass and J2.
"""

import functools
import math
from typing import NamedTuple

import clarabel
import heyoka
import numpy as np
from scipy import sparse

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
ARRIVAL_M, ARRIVAL_M_S = 1e-3, 1e-6
CLOSE_ENOUGH = 1e-3  # of the known cost
MAX_PROGRAMMES = 12
# heyoka's tolerance: the reference cases are flown to 0.1 mm. At 1e-12 one is 0.8 mm out.
TOLERANCE = 1e-13
# After each programme, burns whose primer is this far below 1 are dropped for good. The later
# programmes are then small, and cannot hop between revolutions that are nearly as good.
PRIMER_MARGINS = (0.1, 1e-2, 1e-3)


class Result(NamedTuple):
    """Delta-v (m/s; infinite if no plan arrives), the worst miss (m), and programmes solved."""

    cost: float
    miss: float
    programmes: int


def solve(case, cells):
    """Plan a case of tests/data/reconfiguration.json on a uniform grid of `cells` cells.

    The first call for each actuator compiles heyoka's integrators; later calls reuse them.
    """
    if "min_separation" in case:
        raise ValueError(f"{case['name']!r} has a separation, which this peer does not impose.")
    duration, chief = float(case["duration"]), _elements_to_state(*case["chief"])
    coast = _coasting()
    coast.time, coast.state[:] = 0.0, chief
    coast.propagate_until(duration)
    starts, ends = _burn_times(case, cells)
    plans = [
        _plan(case, _from_rtn(chief, start), _from_rtn(coast.state, target), starts, ends)
        for start, target in zip(case["start"], case["target"], strict=True)
    ]
    costs, misses, counts = zip(*plans, strict=True)
    return Result(sum(costs), max(misses), sum(counts))


def coarsest(case):
    """The fewest cells, tried in steps of 2 %, that cost at most 0.1 % above the known plan."""
    cells, known = 2, case["known"]
    while cells <= 2 * known["cells"]:
        if solve(case, cells).cost <= (1 + CLOSE_ENOUGH) * known["cost"]:
            return cells
        cells = math.ceil(1.02 * cells)
    raise RuntimeError(f"No grid comes within 0.1 % of the known cost of {case['name']!r}.")


def _burn_times(case, cells):
    """When each possible burn starts and ends: at the nodes for impulses, or over the cells."""
    pauses = np.reshape(case.get("no_control", []), (-1, 2))
    nodes = np.union1d(np.linspace(0.0, case["duration"], cells + 1), pauses)
    starts, ends = (nodes[:-1], nodes[1:]) if "acceleration" in case else (nodes, nodes)
    middles = (starts + ends)[:, None] / 2
    free = ~((middles > pauses[:, 0]) & (middles < pauses[:, 1])).any(axis=1)
    return starts[free], ends[free]


def _plan(case, start, target, starts, ends):
    axes = np.flatnonzero(case.get("axes", [1, 1, 1]))
    fly = _fly_thruster if "acceleration" in case else _fly_impulses
    wanted, burns = _equinoctial()(target)[:6], np.zeros((len(starts), 3))
    for count in range(MAX_PROGRAMMES + 1):
        final, effects = fly(start, starts, ends, burns, float(case["duration"]))
        miss, speed = np.linalg.norm((final - target).reshape(2, 3), axis=1)
        if miss < ARRIVAL_M and speed < ARRIVAL_M_S:
            return Result(float(np.linalg.norm(burns, axis=1).sum()), float(miss), count)
        elements, jacobian = np.split(_equinoctial()(final), [6])
        change = wanted - elements
        change[5] = math.remainder(change[5], 2 * math.pi)
        effects = jacobian.reshape(6, 6) @ effects[:, :, axes]
        change += np.einsum("kij,kj->i", effects, burns[:, axes])
        limits = case["acceleration"] * (ends - starts) if "acceleration" in case else None
        found = _least_delta_v(effects, change, limits)
        if found is None:
            break
        burns[:, axes], primer = found
        if count < len(PRIMER_MARGINS):
            kept = primer > 1 - PRIMER_MARGINS[count]
            starts, ends, burns = starts[kept], ends[kept], burns[kept]
    return Result(math.inf, float(miss), count)


def _least_delta_v(effects, change, limits):
    """The burns and the primer's length at each, or `None` if they cannot make the change.

    The dual is: maximise η·w - Σ limit_k s_k subject to |G_k' η| ≤ 1 + s_k and s_k ≥ 0, with no
    s for impulses.
    """
    count, _, width = effects.shape
    # Orthonormal rows and a change of unit length scale the programme better than Clarabel can.
    columns, triangle = np.linalg.qr(effects.transpose(0, 2, 1).reshape(-1, 6))
    if triangle.shape != (6, 6) or not triangle.diagonal().all():
        return None
    columns = columns.reshape(count, width, 6) * math.sqrt(count)
    change = np.linalg.solve(triangle.T, change) * math.sqrt(count)
    scale, size = np.linalg.norm(change), count * (width + 1)
    heads = np.arange(0, size, width + 1)
    tails = (heads[:, None] + np.arange(1, width + 1)).ravel()
    values, rows = -columns.reshape(-1, 6).T.ravel(), np.tile(tails, 6)
    pointers, costs = np.arange(7) * len(tails), -change / scale
    cones = [clarabel.SecondOrderConeT(width + 1)] * count
    bounds = np.zeros(size if limits is None else size + count)
    bounds[heads] = 1.0
    if limits is not None:
        values = np.r_[values, np.full(2 * count, -1.0)]
        rows = np.r_[rows, np.c_[heads, size + np.arange(count)].ravel()]
        pointers = np.r_[pointers, pointers[-1] + 2 * np.arange(1, count + 1)]
        costs = np.r_[costs, limits / scale]
        cones.append(clarabel.NonnegativeConeT(count))
    matrix = sparse.csc_matrix((values, rows, pointers), shape=(len(bounds), len(costs)))
    quadratic = sparse.csc_matrix((len(costs), len(costs)))
    solution = clarabel.DefaultSolver(quadratic, costs, matrix, bounds, cones, _settings()).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return None
    burns = -scale * np.asarray(solution.z)[tails].reshape(count, width)
    return burns, np.linalg.norm(columns @ solution.x[:6], axis=1)


@functools.cache
def _settings():
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = settings.equilibrate_enable = False
    settings.iterative_refinement_enable = False
    settings.direct_solve_method, settings.max_threads = "qdldl", 1
    return settings


def _fly_impulses(state, times, _, burns, duration):
    """The final state, and its derivative by each burn, of shape (burn, 6, 3)."""
    flight = _variational(thrust=False)
    flight.time, flight.state[:] = 0.0, np.r_[state, np.eye(6).ravel()]
    if burns.any():
        samples = np.empty((len(times), 42))
        for k, time in enumerate(times):
            flight.propagate_until(time)
            samples[k] = flight.state
            flight.state[3:6] += _rtn_axes()(samples[k, :6]).reshape(3, 3) @ burns[k]
    else:
        grid = np.union1d(0.0, times)
        samples = flight.propagate_grid(grid)[-1][-len(times) :]
    flight.propagate_until(duration)
    # That a burn turns with the craft's axes is left out: it changes the derivative by dv / v.
    axes = _rtn_axes()(np.ascontiguousarray(samples[:, :6].T)).T.reshape(-1, 3, 3)
    kicks = np.concatenate([np.zeros_like(axes), axes], axis=1)
    at_start = np.linalg.solve(samples[:, 6:].reshape(-1, 6, 6), kicks)
    return flight.state[:6].copy(), flight.state[6:].reshape(6, 6) @ at_start


def _fly_thruster(state, starts, ends, burns, duration):
    """As `_fly_impulses`, for burns spread evenly over their cells.

    The derivative S by the acceleration is never reset: over a cell it gains Φ Δ(Φ⁻¹ S).
    """
    flight = _variational(thrust=True)
    flight.time, flight.state[:], flight.pars[:] = 0.0, np.r_[state, np.eye(6, 9).ravel()], 0.0
    grid = np.unique(np.r_[0.0, starts, ends, duration])
    first, spans = np.searchsorted(grid, starts), ends - starts
    if burns.any():
        accelerations, samples = np.zeros((len(grid), 3)), np.empty((len(grid), 60))
        accelerations[first] = burns / spans[:, None]
        current, parameters = flight.state, flight.pars
        for k, time in enumerate(grid):
            flight.propagate_until(time)
            samples[k], parameters[:] = current, accelerations[k]
    else:
        samples = flight.propagate_grid(grid)[-1]
    derivatives = samples[:, 6:].reshape(-1, 6, 9)
    at_start = np.linalg.solve(derivatives[..., :6], derivatives[..., 6:])
    gains = (at_start[first + 1] - at_start[first]) / spans[:, None, None]
    return samples[-1, :6].copy(), derivatives[-1, :, :6] @ gains


def _variables():
    return np.array(heyoka.make_vars("x", "y", "z", "vx", "vy", "vz"))


def _dot(one, other):
    products = list(one * other)
    return heyoka.sum(products) if one.dtype == object else sum(products)


def _gravity(position):
    """Of numbers or of heyoka's expressions, as is `_axes`."""
    (x, y, z), squared = position, _dot(position, position)
    flattening = -1.5 * J2 * MU * RADIUS**2 * squared**-2.5
    pull = -MU * squared**-1.5 + flattening * (1 - 5 * z**2 / squared)
    return np.array([pull * x, pull * y, (pull + 2 * flattening) * z])


def _axes(state):
    """The columns R, T and N."""
    normal = np.cross(state[:3], state[3:])
    radial, normal = (vector * _dot(vector, vector) ** -0.5 for vector in (state[:3], normal))
    return np.array([radial, np.cross(normal, radial), normal]).T


@functools.cache
def _rtn_axes():
    state = _variables()
    return heyoka.cfunc(list(_axes(state).ravel()), list(state))


@functools.cache
def _coasting():
    state = _variables()
    equations = list(zip(state, [*state[3:], *_gravity(state[:3])], strict=True))
    return heyoka.taylor_adaptive(equations, np.zeros(6), tol=TOLERANCE, fast_math=True)


@functools.cache
def _variational(thrust):
    """The state, then the rows of [Φ] or [Φ S]. Φ leaves out how the thrust turns with the axes."""
    state, width = _variables(), 9 if thrust else 6
    matrix = np.array(heyoka.make_vars(*(f"d{k}" for k in range(6 * width)))).reshape(6, width)
    acceleration = _gravity(state[:3])
    gradient = heyoka.diff_tensors(list(acceleration), list(state[:3]), diff_order=1).jacobian
    rates = np.array([[_dot(row, column) for column in matrix[:3].T] for row in gradient])
    if thrust:
        axes, parameters = _axes(state), np.array([heyoka.par[k] for k in range(3)])
        acceleration = acceleration + [_dot(row, parameters) for row in axes]
        rates[:, 6:] += axes
    variables = [*state, *matrix.ravel()]
    rates = [*state[3:], *acceleration, *matrix[3:].ravel(), *rates.ravel()]
    return heyoka.taylor_adaptive(
        list(zip(variables, rates, strict=True)),
        np.zeros(len(variables)),
        tol=TOLERANCE,
        compact_mode=True,
        fast_math=True,
    )


@functools.cache
def _equinoctial():
    """From a state, its equinoctial elements (the mean longitude last) and their Jacobian."""
    state = _variables()
    position, velocity = state[:3], state[3:]
    momentum = np.cross(position, velocity)
    r, h = heyoka.sqrt(_dot(position, position)), heyoka.sqrt(_dot(momentum, momentum))
    p, q = momentum[0] / (h + momentum[2]), -momentum[1] / (h + momentum[2])
    x = _dot(position, np.array([1 - p**2 + q**2, 2 * p * q, -2 * p]))
    y = _dot(position, np.array([2 * p * q, 1 + p**2 - q**2, 2 * q]))
    longitude = heyoka.atan2(y, x)
    cos, sin = heyoka.cos(longitude), heyoka.sin(longitude)
    e_cos, e_sin = h**2 / (MU * r) - 1, h * _dot(position, velocity) / (MU * r)
    eta = heyoka.sqrt(1 - e_cos**2 - e_sin**2)
    centre = 2 * heyoka.atan(e_sin / (1 + eta + e_cos)) + eta * e_sin / (1 + e_cos)
    shape = e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos
    elements = [heyoka.log(h**2 / eta**2), *shape, p, q, longitude - centre]
    jacobian = heyoka.diff_tensors(elements, list(state), diff_order=1).jacobian
    return heyoka.cfunc([*elements, *jacobian.ravel()], list(state))


def _elements_to_state(a, e, i, raan, argp, mean_anomaly):
    mean_anomaly, anomaly = mean_anomaly % (2 * math.pi), math.pi
    for _ in range(30):
        anomaly -= (anomaly - e * math.sin(anomaly) - mean_anomaly) / (1 - e * math.cos(anomaly))
    cos, sin, eta = math.cos(anomaly), math.sin(anomaly), math.sqrt(1 - e**2)
    speed = math.sqrt(MU / a) / (1 - e * cos)
    # In the orbit's plane, as complex numbers counted from the node.
    plane = np.exp(1j * argp) * np.array(
        [a * (cos - e + 1j * eta * sin), speed * (1j * eta * cos - sin)]
    )
    level = np.exp(1j * raan) * (plane.real + 1j * plane.imag * math.cos(i))
    return np.c_[level.real, level.imag, plane.imag * math.sin(i)].ravel()


def _from_rtn(chief, relative):
    """The inertial state of an RTN state, whose frame rolls under J2."""
    axes, radius = _rtn_axes()(chief).reshape(3, 3), np.linalg.norm(chief[:3])
    speed = chief[3:] @ axes[:, 1]
    roll, rate = _gravity(chief[:3]) @ axes[:, 2] / speed, speed / radius
    r, t, n, *velocity = relative
    velocity = np.add(velocity, [-rate * t, rate * r - roll * n, roll * t])
    return chief + np.r_[axes @ [r, t, n], axes @ velocity]
