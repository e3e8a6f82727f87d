"""From the optimum's polynomials to a table of tilts that meets the target exactly."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...._core import RESULTS
from ....control._candidate import Candidate
from ....numerics import find_root, run_search, select, without_derivative, zeros_like_result
from ._boundary import NODES_PER_SEGMENT, BoundaryConditions
from ._objectives import OBJECTIVES, Objective
from ._plane import Scalar, with_mean, with_true
from ._problem import SailEstablishmentProblem
from ._transfer import ORIGIN, KeepOut, Leg, transfer

_AIM, _ACCEPTED = 1e-11, 2e-10  # The miss in each element, with a as a share of itself.
_KEEP_OUT_ROUNDS = 4  # Each widens the margin by what the flight of the one before lacked.


class Plan(NamedTuple):
    """One deputy's. `differences` and the histories after it are at the clock's even shares."""

    result: RESULTS
    intrudes: Bool[Array, ""]  # It reaches its target, but only by breaking the separation.
    cost: Scalar
    tilt_needed: Scalar
    optimality: Scalar
    times: Float[Array, " node"]
    tilts: Float[Array, " node"]
    differences: Float[Array, "node 4"]
    costates: Float[Array, "node 4"]
    switching: Float[Array, " node"]


def _converged(found: Candidate) -> Array:
    """The correction and the second flight test the mesh, so the solver's own test can wait."""
    return (found.result == RESULTS.successful) | (found.result == RESULTS.mesh_too_coarse)


class _Attempt(NamedTuple):
    """An optimum, its table, and the table's flight as differences at the clock's even shares."""

    found: Candidate
    times: Float[Array, " node"]
    tilts: Float[Array, " node"]
    miss: Scalar
    path: Float[Array, "node 4"]


def plan_all(problem: SailEstablishmentProblem, boundary: BoundaryConditions) -> Plan:
    """The plans, with the deputies on a first axis. Each gives way to those planned before it."""
    count, distance = len(problem.names), problem.min_separation
    listed = jnp.arange(count)

    def plan(keep_out: KeepOut | None, turn: tuple[Array, Array]) -> tuple[KeepOut | None, Plan]:
        place, deputy = turn
        found, path = _plan_one(problem, boundary, deputy, keep_out)
        solved = found.result == RESULTS.successful
        return keep_out and keep_out.with_craft(place + 1, path, solved), found

    @jax.jit
    def in_turn(order: Array) -> Plan:
        chief = None if distance is None else KeepOut.of_chief(distance, count, len(boundary.track))
        plans = jax.lax.scan(plan, chief, (listed, order))[1]
        return jax.tree.map(lambda leaf: leaf[jnp.argsort(order)], plans)

    if distance is None or count == 1:
        return in_turn(listed)

    def attempt(last: Plan, first: Array) -> tuple[Plan, None]:
        order = jnp.where(first, listed, jnp.argsort(~last.intrudes, stable=True))
        new = jax.lax.cond(first | jnp.any(order != listed), in_turn, lambda _: last, order)
        return select(first | jnp.all(new.result == RESULTS.successful), new, last), None

    return jax.lax.scan(attempt, zeros_like_result(in_turn, listed), jnp.array([True, False]))[0]


def _plan_one(
    problem: SailEstablishmentProblem,
    boundary: BoundaryConditions,
    deputy: Array,
    keep_out: KeepOut | None,
) -> tuple[Plan, Float[Array, "node 4"]]:
    """One deputy's plan, and the path that its table flies."""
    objective, bound = OBJECTIVES[problem.objective], problem.max_tilt
    leg = Leg.of(boundary, deputy)

    @jax.jit
    def solve(least: Array, others: KeepOut | None) -> _Attempt:
        question = transfer(leg, objective, bound, least, problem.segments, others)
        found = question._solve()._candidate
        table = _corrected(leg, objective, bound, found, ~least & _converged(found))
        path = leg.track if others is None else run_search(lambda: leg.path(*table[:2]))
        return _Attempt(found, *table, path)

    def attempt(carry: tuple, aims: Array) -> tuple[tuple, tuple[Array, Array, _Attempt]]:
        (unsolved, failed, zone), (least, avoiding) = carry, aims
        wanted = unsolved & (least == failed)
        others = zone and zone._replace(planned=zone.planned & avoiding)
        new = jax.lax.cond(
            wanted, solve, lambda *args: zeros_like_result(solve, *args), least, others
        )
        done = converged = _converged(new.found)
        if zone is not None:
            clear, margins = zone.checked(leg, new.path)
            zone, done = (
                select(wanted & avoiding, zone._replace(margins=margins), zone),
                done & clear,
            )
            converged |= ~avoiding
        carry = unsolved & ~(wanted & done), failed | (wanted & ~converged), zone
        return carry, (wanted, wanted & done, new)

    # The first guess may lie across a keep-out zone that the optimum is clear of, so that is first
    # sought without the zone. Then with it and, if that fails, the least bound.
    rounds = 0 if keep_out is None else _KEEP_OUT_ROUNDS
    aims = jnp.array([[False, False], *[[False, True]] * rounds, [True, True]])
    posed = jnp.asarray(boundary.result == RESULTS.successful)
    attempts = jax.lax.scan(attempt, (posed, jnp.array(False), keep_out), aims)
    tried, done, every = attempts[1]
    last = jnp.maximum(jnp.sum(tried[:-1]) - 1, 0)
    free, best, least = (jax.tree.map(lambda x, k=k: x[k], every) for k in (0, last, -1))
    solved, bounded = done[last], tried[-1] & _converged(least.found)
    needed = jnp.where(bounded, least.found.parameters[0], jnp.nan)
    refused = jnp.where(bounded, needed > bound, best.found.result == RESULTS.infeasible)
    arrives = solved & (best.miss < _ACCEPTED)
    result = RESULTS.where(arrives, RESULTS.successful, RESULTS.not_converged)
    result = RESULTS.where(~solved & refused, RESULTS.infeasible, result)
    # The table's own cost, with the derivative of the optimum that it was taken from.
    optimum = best.found.cost * objective.to_si(leg.clock.duration)
    cost = optimum + jax.lax.stop_gradient(objective.of(best.times, best.tilts) - optimum)
    if keep_out is not None:
        # It is not known how the other deputies' paths move with the problem.
        tied = (last > 0) & jnp.any(keep_out.planned[1:])
        cost = jnp.where(tied, without_derivative(cost, problem), cost)
    optimality, *histories = _histories(leg, objective, bound, best.found, boundary.shares)
    intrudes = posed & ~solved & _converged(free.found)
    plan = Plan(result, intrudes, cost, needed, optimality, best.times, best.tilts, *histories)
    return plan, best.path


def _summed(leg: Leg, found: Candidate, shares: Array) -> Array:
    """The tilt as a running sum of its rate. Polynomials ring at its jumps, at a cost."""
    cells = (jnp.diff(found.mesh)[:, None] * found.rule.weights[None]).ravel()
    changes = cells * leg.clock.pace(found.shares().ravel()) * found.controls.ravel()
    edges, tilts = (jnp.cumsum(jnp.append(0, part)) for part in (cells, changes))
    return jnp.interp(shares, edges, tilts).at[-1].set(0)


def _corrected(
    leg: Leg, objective: Objective, bound: Scalar, found: Candidate, wanted: Array
) -> tuple[Array, Array, Scalar]:
    """Times and tilts to interpolate linearly, and what they still miss the target by.

    Sampling the polynomials, and cutting them at the bound, spoils the arrival by metres. Shooting
    restores it, with the least change where the tilt has room.
    """
    places = np.arange(NODES_PER_SEGMENT) / NODES_PER_SEGMENT
    shares = jnp.append(found.mesh[:-1, None] + jnp.diff(found.mesh)[:, None] * places[None], 1)
    times, segments = leg.clock.time(shares), jnp.arange(len(found.states))

    def sample(segment: Array, place: Array) -> Array:
        if objective.on_rate:
            return found.state_at(segment, place)[4]
        return found.control_at(segment, place)[0]

    values = jax.vmap(jax.vmap(sample, (None, 0)), (0, None))(segments, jnp.append(places, 1))
    # A control may jump from one segment to the next. The node between them takes the middle.
    joints = (
        jnp.append(values[:, 0], values[-1, -1]) + jnp.append(values[0, 0], values[:, -1])
    ) / 2
    sampled = jnp.clip(jnp.append(values[:, :-1].at[:, 0].set(joints[:-1]), joints[-1]), -1, 1)
    if objective.on_rate and objective.power == 1:
        sampled = jnp.clip(_summed(leg, found, shares), -1, 1)
    units = jnp.array([leg.track[0, 0], 1, 1, 1])

    def influence(share: Scalar, t: Scalar, tilt: Scalar) -> Array:
        """Roughly, how a tilt at this time moves the final elements."""
        slopes = jax.jacfwd(leg.plane.gauss, 3)(t, leg.chief(share), leg.strengths[1], tilt)
        lag = 1.5 * jnp.sqrt(leg.plane.mu / units[0] ** 5) * (leg.clock.duration - t) * slopes.a
        moves = jnp.stack([slopes.a, slopes.e, slopes.argp, slopes.mean_anomaly - lag])
        return moves / units * jnp.sqrt(leg.plane.mu / units[0]) / leg.strengths[1]

    def search() -> tuple[Array, Array]:
        room = 1 - sampled**2
        if objective.on_rate:
            room *= 4 * shares * (1 - shares)
        elif objective.power == 1:
            room *= jnp.abs(sampled) + 1e-3  # Where the tilt is off, it should stay off.
        basis = jax.vmap(influence)(shares, times, bound * sampled) * room[:, None]

        def miss(weights: Array) -> tuple[Array, tuple[Array, Array]]:
            tilts = bound * jnp.clip(sampled + basis @ weights, -1, 1)
            error = (leg.fly(times, tilts)[-1] - leg.target) / units
            return error, (error, tilts)

        def linearise(weights: Array) -> tuple[Array, tuple[Array, Array]]:
            slopes, (error, tilts) = jax.jacfwd(miss, has_aux=True)(weights)
            return error, (slopes, tilts)

        root = find_root(linearise, jnp.zeros(4), tolerance=_AIM)
        return root.aux, root.error

    skipped = sampled, jnp.full((), jnp.inf, float)
    tilts, miss = run_search(lambda: jax.lax.cond(wanted, search, lambda: skipped))
    return times, tilts, miss


def _histories(
    leg: Leg, objective: Objective, bound: Scalar, found: Candidate, shares: Array
) -> tuple[Scalar, Array, Array, Array]:
    """The optimality check, and the differences, costates and switching function in SI units."""
    duration = leg.clock.duration
    to_si, per_second = objective.to_si(duration), duration**-objective.on_rate

    def at(share: Scalar, chief: Array) -> tuple[Array, Array, Scalar, Scalar]:
        place = found.locate(share)
        state, costate = found.state_at(*place), found.costate_at(*place) * to_si
        deputy = with_mean(chief + (state[:4] - ORIGIN) * leg.scales)
        (by_elements,) = jax.vjp(with_true, deputy)[1](costate[:4] / leg.scales)
        control = bound * found.control_at(*place)[0] * per_second
        if objective.on_rate:
            return deputy - with_mean(chief), by_elements, costate[4] / bound, control
        slope = costate @ jax.jacfwd(leg.rates, 2)(share, state, control)
        return (
            deputy - with_mean(chief),
            by_elements,
            slope / (duration * leg.clock.pace(share)),
            control,
        )

    differences, costates, switching, controls = jax.vmap(at)(shares, leg.track)
    # These are not the solver's points, so the minimum principle is a test of the solution there.
    peak, limit = jnp.max(jnp.abs(controls)), jnp.inf if objective.on_rate else bound
    stepped = controls - peak * switching
    best = -switching / 2 if objective.power == 2 else stepped - jnp.clip(stepped, -peak, peak)
    gaps = jnp.clip(best, -limit, limit) - jnp.clip(controls, -limit, limit)
    optimality = jnp.mean(jnp.abs(gaps)) / jnp.maximum(peak, 1e-6 * bound * per_second)
    return optimality, differences, costates, switching
