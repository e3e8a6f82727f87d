"""From the optimum's polynomials to a table of tilts that meets the target exactly."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._core import RESULTS
from ....control._method import Candidate
from ....numerics import find_root, held, run_search, without_derivative, zeros_like_result
from ._boundary import NODES_PER_SEGMENT, BoundaryConditions
from ._objectives import OBJECTIVES, Objective
from ._plane import Scalar, with_mean, with_true
from ._problem import SailEstablishmentProblem
from ._transfer import ORIGIN, KeepOut, Leg, transfer

_AIM, _ACCEPTED = 1e-11, 2e-10  # The miss in each element, with a as a share of itself.


class Plan(NamedTuple):
    """One deputy's. `differences` and the histories after it are at the clock's even shares."""

    result: RESULTS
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


def plan_all(problem: SailEstablishmentProblem, boundary: BoundaryConditions) -> Plan:
    """The plans, with the deputies on a first axis."""
    objective, bound = OBJECTIVES[problem.objective], problem.max_tilt

    def plan(keep_out: KeepOut | None, deputy: Array) -> tuple[KeepOut | None, Plan]:
        leg = Leg.of(boundary, deputy)

        @jax.jit
        def solve(least: Array, clear: Array) -> Candidate:
            others = keep_out and keep_out._replace(planned=keep_out.planned & clear)
            question = transfer(leg, objective, bound, least, problem.segments, others)
            return question._solve()._candidate

        def attempt(wanted: Array, aims: Array) -> tuple[Array, tuple[Array, Candidate]]:
            found = jax.lax.cond(wanted, solve, lambda *_: zeros_like_result(solve, *aims), *aims)
            done = _converged(found)
            if keep_out is not None:
                done &= aims[1] | keep_out.is_kept(leg, found)
            return wanted & ~done, (wanted, found)

        # The first guess may lie across a keep-out zone that the optimum is clear of, so that is
        # first sought without the zone. Then with it, and last comes the least bound.
        aims = np.array([[False, False], [False, True], [True, True]])[int(keep_out is None) :]
        posed = jnp.asarray(boundary.result == RESULTS.successful)
        attempts = jax.lax.scan(attempt, posed, jnp.asarray(aims))
        tried, every = attempts[1]
        best = jax.tree.map(lambda leaf: jnp.where(tried[-2], leaf[-2], leaf[0]), every)
        least = jax.tree.map(lambda leaf: leaf[-1], every)
        solved = posed & _converged(best)
        needed = jnp.where(posed & ~solved & _converged(least), least.parameters[0], jnp.nan)
        refused = jnp.where(_converged(least), needed > bound, best.result == RESULTS.infeasible)
        times, tilts, miss = _corrected(leg, objective, bound, best)
        result = RESULTS.where(
            solved & (miss < _ACCEPTED), RESULTS.successful, RESULTS.not_converged
        )
        result = RESULTS.where(~solved & refused, RESULTS.infeasible, result)
        # The table's own cost, with the derivative of the optimum that it was taken from.
        optimum = best.cost * objective.to_si(leg.clock.duration)
        cost = optimum + jax.lax.stop_gradient(objective.of(times, tilts) - optimum)
        optimality, *histories = _histories(leg, objective, bound, best, boundary.shares)
        if keep_out is not None:
            orbits = jax.vmap(lambda chief, x: with_true(with_mean(chief) + x))(
                leg.track, histories[0]
            )
            known = keep_out.differences.at[deputy + 1].set(
                held(jnp.nan_to_num(orbits - leg.track)), mode="drop"
            )
            keep_out = KeepOut(
                keep_out.distance, known, keep_out.planned.at[deputy + 1].set(solved, mode="drop")
            )
            # It is not known how the deputies before this one move with the problem.
            cost = jnp.where(deputy > 0, without_derivative(cost, problem), cost)
        return keep_out, Plan(result, cost, needed, optimality, times, tilts, *histories)

    count, keep_out = len(problem.names), None
    if problem.min_separation is not None:
        unknown = jnp.zeros((count, *boundary.track.shape))
        keep_out = KeepOut(problem.min_separation, unknown, jnp.arange(count) == 0)
    return jax.lax.scan(plan, keep_out, jnp.arange(count))[1]


def _summed(leg: Leg, found: Candidate, shares: Array) -> Array:
    """The tilt as a running sum of its rate. Polynomials ring at its jumps, at a cost."""
    cells = (jnp.diff(found.mesh)[:, None] * found.rule.weights[None]).ravel()
    changes = cells * leg.clock.pace(found.shares().ravel()) * found.controls.ravel()
    edges, tilts = (jnp.cumsum(jnp.append(0, part)) for part in (cells, changes))
    return jnp.interp(shares, edges, tilts).at[-1].set(0)


def _corrected(
    leg: Leg, objective: Objective, bound: Scalar, found: Candidate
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
        orbits = jnp.stack([leg.track[0], leg.track[0] + leg.start])

        def miss(weights: Array) -> tuple[Array, tuple[Array, Array]]:
            tilts = bound * jnp.clip(sampled + basis @ weights, -1, 1)
            ends = leg.plane.fly(times, orbits, leg.strengths, jnp.outer(tilts, jnp.arange(2.0)))[
                -1
            ]
            error = (ends[1] - ends[0] - leg.target) / units
            return error, (error, tilts)

        def linearise(weights: Array) -> tuple[Array, tuple[Array, Array]]:
            slopes, (error, tilts) = jax.jacfwd(miss, has_aux=True)(weights)
            return error, (slopes, tilts)

        root = find_root(linearise, jnp.zeros(4), tolerance=_AIM)
        return root.aux, root.error

    return times, *run_search(search)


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
    pushed = controls - peak * switching
    best = -switching / 2 if objective.power == 2 else pushed - jnp.clip(pushed, -peak, peak)
    gaps = jnp.clip(best, -limit, limit) - jnp.clip(controls, -limit, limit)
    optimality = jnp.mean(jnp.abs(gaps)) / jnp.maximum(peak, 1e-6 * bound * per_second)
    return optimality, differences, costates, switching
