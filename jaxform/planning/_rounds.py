"""The plan for one duration, by successive convexification.

Each round flies the plan, linearises about that flight, and solves the convex problem for what is
still missing. The first rounds explore: every cell is open. About a round orbit many plans cost
nearly the same, and the choice would change for ever, so later rounds polish one of them. Where
the free optimum breaks a limit, the rounds start again from it, once for each side of passing.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..control._steering import Objective
from ..numerics import select, zeros_like_result
from ..numerics._allocation import Rows, effect_of
from ._approaches import margins_of
from ._bound import dual_bounds
from ._constraints import Pool, aims_of, doom_of, empty_pools, exchanged, rows_for
from ._fleet import (
    Flown,
    Setting,
    element_misses,
    fly_fleet,
    idle,
    linearise_fleet,
    paths_of,
    plan_costs,
    plans_of,
    reach_of,
    worst_miss,
)
from ._limits import watches_of
from ._subproblem import (
    Answer,
    Stage,
    effects_of,
    influences_of,
    keeps_actuator_limits,
    solve_subproblem,
)

Scalar = Float[Array, ""]

# RTN, in sizes of the limit. The first only breaks a symmetry.
SIDES = np.array([[0.01, 0, 0.05], [0, 0, 3], [3, 0, 0], [-3, 0, 0], [0, 0, -3], [0, 3, 0.1]])
# The most rounds that explore and that polish, without limits and with them.
_EXPLORING, _POLISHING = np.array([4, 25]), np.array([25, 40])
# Exploring ends once the flight differs from its linear model by this share, and with limits once
# the cost falls by less than the next.
_LINEAR_ENOUGH, _STALLED, _STEADY = 3e-3, 2e-4, 2e-6
_HEAD_START = 4  # rounds of the penalty's growth, for a plan that already keeps its limits
# The very least authority that keeps limits is ill-conditioned, so the polish gets this much more.
_EASED = 1.005
# After so many rounds the polish is too stiff to mend a limit that is broken by this share.
_STIFF, _BEYOND_POLISH = 14, 0.02
# Of the tolerance: the miss that ends the polish, and the one that does if rounding is in the way.
_ON_TARGET, _NEAR_TARGET, _PATIENCE = 0.02, 0.5, 6


class Settled(NamedTuple):
    """Where the rounds ended.

    **Attributes:**

    - `converged`: whether the flight arrives and keeps its limits, at the answer's gain.
    - `clear`: whether it keeps the limits.
    - `doom`: two rows of `Paths` whose ends break a limit, and 1 if at the target; or zeros.
    - `bounds`: of `dual_bounds`, for the problem without limits.
    """

    answer: Answer
    flown: Flown
    pools: tuple[Pool, ...]
    converged: Bool[Array, ""]
    clear: Bool[Array, ""]
    doom: Int[Array, "3"]
    bounds: tuple[Scalar, Scalar]
    rounds: Int[Array, ""]


class _Round(NamedTuple):
    settled: Settled
    number: Int[Array, ""]
    polish: Int[Array, ""]
    explored: Float[Array, "craft 6"]  # the costate of the last round with every cell open
    value: Scalar
    gain: Scalar
    done: Bool[Array, ""]


def _stage(count: Array, polish: Array, limited: Array) -> Stage:
    free = jnp.where(polish < 1, 0, 10.0 ** jnp.minimum(polish - 4, 0))
    stiffness = jnp.where(limited, jnp.minimum(1e-4 * 2.5 ** jnp.maximum(polish, 0), 3), free)
    mobility = jnp.where(limited | (polish < 1), 1, 0.1) / jnp.sqrt(1 + 10 * stiffness)
    return Stage(polish, stiffness, mobility, jnp.minimum(2.5 ** (1.0 * count), 1e3))


def _value(setting: Setting, answer: Answer, flown: Flown) -> Scalar:
    """What the rounds lower: the gain while it is needed, and else the cost."""
    short = (answer.gain > 1) | (setting.transfer._objective == Objective.time)
    return jnp.where(short, answer.gain, jnp.sum(flown.costs))


def _settle(setting: Setting, first: Settled, limited: Array, side: Array, last: Array) -> Settled:
    """The `last` attempt goes on from the best plan, and explores until the cost is steady."""
    watches = watches_of(setting.transfer.limits)

    def advance(now: _Round) -> _Round:
        answer, count, pools = now.settled.answer, now.number, now.settled.pools
        flown = fly_fleet(setting, answer.efforts)
        linear, miss = linearise_fleet(setting, flown), worst_miss(setting, flown)
        misses = jnp.einsum("cij,cj->ic", linear.from_elements, element_misses(setting, flown))

        clear, doom, worst, rows = jnp.array(True), jnp.zeros(3, int), jnp.zeros(()), None
        if watches:
            paths, reach = paths_of(setting, answer.efforts, flown, linear), reach_of(linear)
            points = [exchanged(setting, w, paths, p) for w, p in zip(watches, pools, strict=True)]
            # Of the margin aimed at. Holding out for nearly all of it steadies the cost.
            parts, wanted = [], jnp.where(last & (now.polish < 2 * _PATIENCE), 0.95, 0.25)
            for watch, found in zip(watches, points, strict=True):
                margins = margins_of(watch, paths, found) / watch.limit.size
                spare = margins - aims_of(setting, watch, found) / watch.limit.size * wanted
                clear &= jnp.all(spare >= -2e-4 * (spare == margins))
                culprits = doom_of(setting, watch, paths, found, miss < 1)
                doom = jnp.where(culprits[0] > 0, culprits, doom)
                worst = jnp.minimum(worst, jnp.min(margins))
                found = found._replace(real=found.real & limited)
                parts.append(rows_for(setting, watch, paths, reach, found, side * 0.2**count))
            rows = Rows(*(jnp.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))

        value, mode = _value(setting, answer, flown), 1 * limited
        arrived = miss < jnp.where(now.polish < _PATIENCE, _ON_TARGET, _NEAR_TARGET)
        converged = arrived & (now.polish > 0) & keeps_actuator_limits(setting, answer)
        converged &= clear | ~limited
        lost = ~jnp.isfinite(miss) | (now.polish >= jnp.asarray(_POLISHING)[mode]) | (doom[0] > 0)
        lost |= limited & (now.polish >= _STIFF) & (worst < -_BEYOND_POLISH)
        settled = now.settled._replace(flown=flown, converged=converged, clear=clear, doom=doom)

        def finish() -> _Round:
            bounds = dual_bounds(setting, linear, answer.efforts, misses, now.explored)
            bounds = select(limited, settled.bounds, bounds)
            return now._replace(settled=settled._replace(bounds=bounds), done=jnp.array(True))

        def improve() -> _Round:
            flights = influences_of(setting, linear, [x.times for x in answer.efforts])
            done, _ = effect_of(None, effects_of(flights, answer.efforts))
            straight = jnp.sum(misses**2) < _LINEAR_ENOUGH**2 * jnp.sum((misses + done) ** 2)
            stalled = ((worst > -2e-3) | (answer.gain > 1)) & (
                jnp.abs(value - now.value) < jnp.where(last, _STEADY, _STALLED) * value
            )
            explored = (count > 0) & jnp.where(limited, stalled, straight)
            explored |= count >= jnp.asarray(_EXPLORING)[mode]
            polish = jnp.where(now.polish >= 0, now.polish, jnp.where(explored, 0, -1))
            eased = limited & (polish == 0) & (answer.gain > 1)
            gain = jnp.where(eased, _EASED * answer.gain, now.gain)
            stage = _stage(count + _HEAD_START * last, polish, limited)._replace(
                gain=gain, fine=last
            )
            new = solve_subproblem(setting, linear, answer, misses, rows, stage)
            new = new._replace(stranded=new.stranded & ~limited & (polish < 0))
            ends = np.cumsum([len(pool.pressures) for pool in pools], dtype=int)
            pressures = jnp.split(new.pressures, ends)
            kept = tuple(Pool(points[k], pressures[k]) for k in range(len(watches)))
            return _Round(
                settled._replace(answer=new, pools=kept, rounds=settled.rounds + 1),
                count + 1,
                polish + (polish >= 0),
                jnp.where(polish < 0, new.costate, now.explored),
                value,
                gain,
                new.stranded,
            )

        return jax.lax.cond(converged | lost, finish, improve)

    zero = jnp.zeros((), int)
    start = _Round(
        first, zero, zero - 1, first.answer.costate, jnp.zeros(()), jnp.ones(()), jnp.array(False)
    )
    return jax.lax.while_loop(lambda now: ~now.done, advance, start).settled


def unplanned(setting: Setting) -> Settled:
    efforts, pools, no = idle(setting), empty_pools(setting), jnp.array(False)
    answer = Answer(
        efforts,
        tuple(jnp.ones_like(effort.times) for effort in efforts),
        gain=jnp.ones(()),
        level=jnp.ones(()),
        costate=jnp.zeros((setting.craft_count, 6)),
        pressures=jnp.zeros(sum(len(pool.pressures) for pool in pools)),
        stranded=no,
    )
    flown = zeros_like_result(lambda: fly_fleet(setting, efforts))
    nan = jnp.full((), jnp.nan, float)
    return Settled(answer, flown, pools, no, no, jnp.zeros(3, int), (nan, nan), jnp.zeros((), int))


def _rank(setting: Setting, settled: Settled) -> Scalar:
    """Lowest is best: plans within the actuators' limits by value, and then the others."""
    value = _value(setting, settled.answer, settled.flown)
    rank = jnp.where(settled.answer.gain > 1, 1e100 * value, value)
    return jnp.where(settled.converged & settled.clear, rank, jnp.inf)


class _Attempts(NamedTuple):
    turn: Int[Array, ""]
    free: Settled
    best: Settled
    done: Bool[Array, ""]


def _together(setting: Setting, sides: Array) -> Settled:
    """The free optimum and, if that breaks a limit, the best plan from so many sides."""

    def more_sides(now: _Attempts) -> Array:
        # If no side has given a plan, the remaining ones are tried too.
        return (now.turn <= sides) | ((sides > 0) & (now.turn <= len(SIDES)) & ~now.best.clear)

    def attempt(now: _Attempts) -> _Attempts:
        turn, free, best, _ = now
        last = (turn > 0) & ~more_sides(now)
        side = jnp.asarray(SIDES)[(turn - 1) % len(SIDES)] * ~last
        first = select(last, best, free)._replace(rounds=best.rounds)
        found = _settle(setting, first, turn > 0, side, last)
        better = (turn == 0) | (
            _rank(setting, found) < (1 + _STALLED * last) * _rank(setting, best)
        )
        best = select(better, found, best)._replace(rounds=found.rounds, doom=found.doom)
        return _Attempts(turn + 1, select(turn == 0, found, free), best, last)

    def unfinished(now: _Attempts) -> Array:
        turn, free, best, done = now
        planned = best.converged & best.clear & (best.answer.gain <= 1)
        wanted = free.converged & ~free.clear & (best.doom[0] == 0) & ~done
        return (turn == 0) | (wanted & (more_sides(now) | planned))

    blank = unplanned(setting)
    start = _Attempts(jnp.zeros((), int), blank, blank, jnp.array(False))
    return jax.lax.while_loop(unfinished, attempt, start).best


def alone(setting: Setting, craft: Array, target: Array) -> Setting:
    transfer = dataclasses.replace(setting.transfer._only(craft), limits=())
    return setting._replace(transfer=transfer, targets=setting.targets[target][None])


def settle(setting: Setting, sides: Array) -> Settled:
    """Plan every craft. The answer has a gain for each, as craft with no limits go one by one."""
    if setting.transfer.limits:
        found = _together(setting, sides)
        gain, stranded = (
            jnp.full(setting.craft_count, x) for x in (found.answer.gain, found.answer.stranded)
        )
        return found._replace(answer=found.answer._replace(gain=gain, stranded=stranded))

    def one(craft: Array) -> Settled:
        own = alone(setting, craft, craft)
        return _settle(own, unplanned(own), jnp.array(False), jnp.zeros(3), jnp.array(False))

    every = jax.lax.map(one, jnp.arange(setting.craft_count))

    def by_cell(values: Any) -> Any:
        return jax.tree.map(lambda x: jnp.moveaxis(x[..., 0, :], 0, -2), values)

    answer = every.answer
    return Settled(
        Answer(
            by_cell(answer.efforts),
            by_cell(answer.primers),
            answer.gain,
            jnp.max(answer.level),
            answer.costate[:, 0],
            jnp.zeros(0),
            answer.stranded,
        ),
        jax.tree.map(lambda x: x[:, 0], every.flown),
        pools=(),
        converged=jnp.all(every.converged),
        clear=jnp.array(True),
        doom=jnp.zeros(3, int),
        bounds=(jnp.sum(every.bounds[0]), jnp.max(every.bounds[1])),
        rounds=jnp.max(every.rounds),
    )


def pair_estimates(setting: Setting) -> tuple[Array, Array]:
    """The cost and the gain of each craft for each target, linearised about its coast."""

    def from_start(craft: Array) -> tuple[Array, Array]:
        own = alone(setting, craft, craft)
        first = unplanned(own).answer
        flown = fly_fleet(own, first.efforts)
        linear, stage = (
            linearise_fleet(own, flown),
            _stage(jnp.array(0), jnp.array(-1), jnp.array(False)),
        )

        def to_target(target: Array) -> tuple[Array, Array]:
            pair = alone(setting, craft, target)
            misses = jnp.einsum("cij,cj->ic", linear.from_elements, element_misses(pair, flown))
            found = solve_subproblem(pair, linear, first, misses, None, stage)
            cost = plan_costs(pair, plans_of(pair, found.efforts))[0]
            return jnp.where(found.stranded, 0, cost), jnp.where(
                found.stranded, jnp.inf, found.gain
            )

        return jax.lax.map(to_target, jnp.arange(setting.craft_count))

    return jax.lax.map(from_start, jnp.arange(setting.craft_count))
