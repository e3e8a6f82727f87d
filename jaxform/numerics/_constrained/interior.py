"""A primal-dual interior-point method with a filter line search.

It follows Wächter and Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming", with two changes that suit compiled code. Near
feasibility, a fall in the Lagrangian takes the place of second-order corrections. And restoration
is the same iteration, run on the squared violation: if that stops above zero, no feasible point is
near.

A transcription has hundreds of bounds that begin to bind one after another, and gets three more.
Its barrier falls no faster than the complementarity does. A slack takes its constraint's own value
where that is not much smaller, so that a step along a curved limit does not count as infeasible.
And each inequality is eased by the barrier, which keeps the multipliers bounded where constraints
leave no room inside them, as with a floor that a craft starts on.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._trees import select
from .newton import newton_system, regularisation
from .program import Derivatives, Program, Vector

Scalar = Float[Array, ""]

RUNNING, OPTIMAL, INFEASIBLE, STALLED, NONFINITE = range(5)
_FILTER_SIZE = 16
_MARGIN = 1e-5  # By which a step must beat the filter.
_LEAST_STEP = 1e-8
_CRAWL, _MAX_CRAWLS = 0.02, 10  # So many steps this short in a row call for restoration.
_FASTEST, _SLOWEST = (
    0.05,
    0.8,
)  # the least barrier over the complementarity: after a full step, none
# A degenerate problem creeps in its last digits. It ends after so many steps so near its tolerance.
_MAX_LINGERING, _CLOSE = 5, 300


class Iterate(NamedTuple):
    """`z` holds the variables and then each constraint's slack; `bound_duals` the multipliers of
    their lower and upper bounds. A constraint with its slack is zero, and an equality has none."""

    z: Vector
    y: Vector
    bound_duals: Float[Array, "2 size"]


class Outcome(NamedTuple):
    iterate: Iterate
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    stationarity: Scalar
    complementarity: Scalar
    violation: Scalar


class Bounds(NamedTuple):
    """The bounds on variables and slacks. `present` is false where one is infinite or fixes it."""

    values: Float[Array, "2 size"]
    present: Bool[Array, "2 size"]
    moves: Bool[Array, " size"]
    measures: Vector

    @classmethod
    def of(cls, program: Program) -> "Bounds":
        lower = jnp.concatenate([program.lower, jnp.zeros(len(program.is_inequality))])
        upper = jnp.concatenate([program.upper, jnp.where(program.is_inequality, jnp.inf, 0)])
        values, moves = jnp.stack([lower, upper]), lower < upper
        return cls(values, jnp.isfinite(values) & moves[None], moves, program.measures())

    def gaps(self, z: Vector) -> Float[Array, "2 size"]:
        """The distances to the bounds, and 1 where there is none."""
        return jnp.where(self.present, jnp.stack([z - self.values[0], self.values[1] - z]), 1)

    def inside(self, z: Vector, depth: Scalar) -> Vector:
        lower, upper = self.values
        room = depth * jnp.minimum(jnp.maximum(1, jnp.abs(self.values)), (upper - lower)[None])
        room = jnp.where(self.present, room, 0)
        return jnp.clip(z, lower + room[0], upper - room[1])

    def centred(self, z: Vector, mu: Scalar) -> Float[Array, "2 size"]:
        return jnp.where(self.present, mu * self.measures[None] / self.gaps(z), 0)


class _Restoration(NamedTuple):
    """While `penalty` is positive, the cost is half of it times the squared violation."""

    penalty: Scalar
    entry_violation: Scalar
    entry_mu: Scalar


class _State(NamedTuple):
    outcome: Outcome
    constraints: Vector
    weights: Vector
    mu: Scalar
    filter: Float[Array, "2 entries"]
    entries: Int[Array, ""]
    first_violation: Scalar
    shift: Scalar
    crawls: Int[Array, ""]
    restoration: _Restoration
    share: Scalar  # of the last Newton step that was taken
    lingering: Int[Array, ""]


def interior_point(
    program: Program, x: Vector, y: Vector, *, mu: Scalar, tolerance: Scalar, max_steps: int
) -> Outcome:
    """Minimise from variables `x`, multipliers `y` and barrier `mu`. Costs should be near 1."""
    staged = program.stages > 0
    easing = 1.0 * staged * program.is_inequality
    bounds, size = Bounds.of(program), len(x)
    # This keeps the barrier's whole share of the cost near the tolerance.
    least_mu = tolerance / jnp.maximum(10, jnp.sum(bounds.present) / 10)

    def advance(state: _State) -> _State:
        (z, y, bound_duals), restoration = state.outcome.iterate, state.restoration
        restoring, first = restoration.penalty > 0, state.outcome.iterations == 0
        y = jnp.where(restoring, restoration.penalty * state.weights**2 * state.constraints, y)
        weight = jnp.where(restoring, 0.0, 1.0)
        found = program.differentiate(z[:size], y, weight)
        constraints = found.constraints + z[size:] - easing * state.mu * ~restoring
        weights = jnp.where(
            first, 1 / jnp.maximum(program.row_sizes(found.jacobian) / 10, 1), state.weights
        )
        slopes = weight * found.gradient + program.transpose_times(found.jacobian, y)
        slopes = jnp.where(bounds.moves, jnp.concatenate([slopes, y]), 0)

        scale = jnp.maximum(1, (jnp.sum(jnp.abs(y)) + jnp.sum(bound_duals)) / (100 * len(z)))
        stationarity = _largest(slopes - bound_duals[0] + bound_duals[1]) / scale
        violation, products = _largest(weights * constraints), bound_duals * bounds.gaps(z)
        mean = jnp.sum(products) / (jnp.sum(bounds.present * bounds.measures[None]) + 1e-300)
        products /= bounds.measures[None]
        complementarity = _largest(products) / scale
        error = jnp.maximum(stationarity, weight * violation)

        def lower_mu(mu: Scalar) -> Scalar:
            off_centre = _largest(jnp.where(bounds.present, products - mu, 0)) / scale
            smaller = jnp.maximum(jnp.minimum(mu / 5, mu**1.5), least_mu)
            # Early on the barrier is what steers, and in a transcription it makes up for curvature
            # of the wrong sign. Otherwise a looser centring only saves steps.
            steers = (mu > 1e-4) | (staged & (state.shift > 0))
            centred = jnp.maximum(error, off_centre) < jnp.where(steers, 10, 100) * mu
            return jnp.where(centred, smaller, mu)

        mu = lower_mu(lower_mu(state.mu))
        if staged:
            pace = jnp.clip((1 - state.share) ** 2, _FASTEST, _SLOWEST)
            mu = jnp.maximum(mu, jnp.minimum(state.mu, pace * mean))
        eased = easing * mu * ~restoring
        constraints = found.constraints + z[size:] - eased
        settled = (error < tolerance) & (complementarity < 10 * least_mu)
        close = (error < _CLOSE * tolerance) & (complementarity < 10 * _CLOSE * least_mu)
        lingering = jnp.where(close & ~restoring & staged, state.lingering + 1, 0)
        settled |= lingering > _MAX_LINGERING
        stuck = restoring & (stationarity < 100 * tolerance) & (complementarity < 10 * least_mu)
        status = jnp.select(
            [
                ~jnp.isfinite(stationarity + violation + found.cost),
                stuck & (violation > 100 * tolerance),
                settled & ~restoring,
                (state.outcome.iterations >= max_steps) | (_largest(z) > 1e15),
            ],
            [NONFINITE, INFEASIBLE, OPTIMAL, STALLED],
            RUNNING,
        )
        outcome = Outcome(
            Iterate(z, y, bound_duals),
            status,
            state.outcome.iterations,
            stationarity,
            complementarity,
            violation,
        )
        total = jnp.sum(jnp.abs(weights * constraints))
        state = state._replace(
            outcome=outcome,
            constraints=constraints,
            weights=weights,
            lingering=lingering,
            mu=mu,
            filter=jnp.where(mu < state.mu, jnp.inf, state.filter),
            first_violation=jnp.where(first, jnp.maximum(total, 1), state.first_violation),
        )
        return jax.lax.cond(
            status == RUNNING,
            lambda: _step(program, bounds, state, found, slopes, stuck, eased),
            lambda: state,
        )

    depth = jnp.minimum(0.01, 1000 * mu if staged else mu)
    x = bounds.inside(jnp.concatenate([x, jnp.zeros_like(y)]), depth)[:size]
    z = bounds.inside(jnp.concatenate([x, easing * mu - program.evaluate(x)[1]]), depth)
    zero, none = jnp.zeros(()), jnp.array(0)
    outcome = Outcome(Iterate(z, y, bounds.centred(z, mu)), none + RUNNING, none, zero, zero, zero)
    empty, idle = jnp.full((2, _FILTER_SIZE), jnp.inf), _Restoration(zero, zero, zero)
    mu = jnp.maximum(mu, least_mu)
    start = _State(outcome, y, y, mu, empty, none, zero, zero, none, idle, zero, none)
    return jax.lax.while_loop(lambda s: s.outcome.status == RUNNING, advance, start).outcome


def _largest(values: Array) -> Scalar:
    return jnp.max(jnp.abs(values), initial=0.0)


def _longest(gaps: Array, changes: Array, keep: Scalar) -> Scalar:
    """The largest share of the changes, up to 1, that leaves `keep` of every gap."""
    return 1 / jnp.maximum(1, jnp.max(-changes / ((1 - keep) * gaps)))


def _step(
    program: Program,
    bounds: Bounds,
    state: _State,
    found: Derivatives,
    slopes: Vector,
    stuck: Bool[Array, ""],
    eased: Vector,
) -> _State:
    (z, y, bound_duals), mu, size = state.outcome.iterate, state.mu, len(program.lower)
    penalty, restoring = state.restoration.penalty, state.restoration.penalty > 0
    gaps, centred = bounds.gaps(z), bounds.centred(z, mu)
    stiffness, residual = jnp.sum(bound_duals / gaps, axis=0), slopes - centred[0] + centred[1]

    give = jnp.where(bounds.moves, 1 / jnp.maximum(stiffness, 1e-300), 0)[size:]
    exact = regularisation(program, found.jacobian)
    system = newton_system(
        program,
        found,
        stiffness[:size],
        give + jnp.where(restoring, 1 / (penalty * state.weights**2), exact),
        least_shift=jnp.where(restoring, 1e-2 * jnp.sqrt(mu), 0),
        last_shift=state.shift,
    )
    wanted = give * residual[size:] - jnp.where(restoring, 0, state.constraints)
    dx, dy = system.solve(program, -residual[:size], wanted)
    dz = jnp.concatenate([dx, -give * (residual[size:] + dy)])
    gap_changes = jnp.where(bounds.present, jnp.stack([dz, -dz]), 0)
    bound_dual_changes = centred - bound_duals - bound_duals / gaps * gap_changes
    keep = jnp.array(0.01) if program.stages else jnp.minimum(0.01, mu)

    def merits(cost: Scalar, constraints: Vector, z: Vector) -> Array:
        """The violation, the barrier cost, and the Lagrangian or the cost of restoration."""
        barrier, scaled = -mu * program.sum_of_logs(bounds.gaps(z)), state.weights * constraints
        third = jnp.where(restoring, penalty * scaled @ scaled / 2, cost + (y + dy) @ constraints)
        return jnp.stack([jnp.sum(jnp.abs(scaled)), cost + barrier, third + barrier])

    before = merits(found.cost, state.constraints, z)
    cost_slope = found.gradient @ dx - jnp.sum(centred * gap_changes)
    third_slope = residual @ dz
    noise, near = 1e-14 * (1 + jnp.abs(before)), 1e-4 * state.first_violation

    def for_cost(share: Scalar) -> Array:
        return (before[0] < near) & (share * jnp.maximum(-cost_slope, 0) ** 2.3 > before[0] ** 1.1)

    def attempt(carry: tuple) -> tuple:
        share = carry[0] / 2
        trial = z + share * dz
        cost, constraints = program.evaluate(trial[:size])
        if program.stages:
            room, slacks = eased - constraints, trial[size:]
            fits = program.is_inequality & (room > slacks / 2) & ~restoring
            trial = jnp.concatenate([trial[:size], jnp.where(fits, room, slacks)])
        constraints += trial[size:] - eased
        after = merits(cost, constraints, trial)
        change = after - before - noise
        margin = _MARGIN * before[0]
        better = jnp.where(
            for_cost(share),
            change[1] <= 1e-8 * share * cost_slope,
            (change[0] <= -margin) | (change[1] <= -margin),
        )
        better &= jnp.all((after[0] < state.filter[0]) | (after[1] < state.filter[1]))
        descends = change[2] <= 1e-4 * share * jnp.minimum(third_slope, 0)
        good = jnp.where(restoring, descends, better | (descends & (after[0] < near)))
        good &= jnp.isfinite(jnp.sum(after)) & (after[0] < 1e4 * state.first_violation)
        return share, good, after[0], constraints, trial

    longest = _longest(gaps, gap_changes, keep)
    share, good, violation, constraints, trial = jax.lax.while_loop(
        lambda carry: ~carry[1] & (carry[0] > _LEAST_STEP * longest),
        attempt,
        (2 * longest, jnp.array(False), before[0], state.constraints, z),
    )
    z, y, constraints, violation = select(
        good,
        (trial, y + share * dy, constraints, violation),
        (z, y, state.constraints, before[0]),
    )
    bound_duals += (
        _longest(jnp.where(bounds.present, bound_duals, 1), bound_dual_changes, keep)
        * bound_dual_changes
    )
    bound_duals = jnp.clip(bound_duals, bounds.centred(z, mu) / 1e10, bounds.centred(z, mu) * 1e10)

    crawls = jnp.where((share < _CRAWL) & (violation > near / 1e3), state.crawls + 1, 0)
    enters = ~restoring & (~good | (crawls >= _MAX_CRAWLS)) & (violation > 0)
    leaves = restoring & ((violation < state.restoration.entry_violation / 10) | stuck)
    worst = _largest(state.weights * constraints)
    entry = _Restoration(1 / jnp.maximum(worst, 1e-6), violation, mu)
    restoration = select(enters, entry, state.restoration)
    restoration = restoration._replace(penalty=jnp.where(leaves, 0, restoration.penalty))
    mu = jnp.select([enters, leaves], [jnp.clip(worst / 100, 1e-8, 0.01), restoration.entry_mu], mu)
    bound_duals = jnp.where(enters | leaves, bounds.centred(z, mu), bound_duals)

    joins = ~restoring & ~for_cost(share)
    corner = before[:2] - _MARGIN * before[0]
    slot = jnp.arange(_FILTER_SIZE) == state.entries % _FILTER_SIZE
    shift = jnp.where(system.shift > 0, system.shift, state.shift)
    return state._replace(
        outcome=state.outcome._replace(
            iterate=Iterate(z, jnp.where(leaves, 0, y), bound_duals),
            iterations=state.outcome.iterations + 1,
        ),
        constraints=constraints,
        mu=mu,
        filter=jnp.where(joins & slot[None], corner[:, None], state.filter),
        entries=state.entries + joins,
        shift=shift,
        crawls=jnp.where(enters | leaves, 0, crawls),
        restoration=restoration,
        share=share,
    )
