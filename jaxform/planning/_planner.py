"""The built-in planner."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core import RESULTS, InputError
from ..control._steering import Objective
from ..formation._assignment import assign
from ..numerics import run_search, without_derivative
from ..numerics._vectors import length
from ._derivative import Optimum, with_derivatives
from ._duration import Sweep, Try, best_duration
from ._fleet import final_misses, setting_of
from ._mesh import Clock, clock_of, mesh_for
from ._plan import Plan
from ._rounds import SIDES, pair_estimates, settle
from ._transfer import AbstractPlanner, Proposal, Transfer

Scalar = Float[Array, ""]

_TRIES_PER_TURN, _MOST_TRIES = 8, 240
# Golden sections narrow a bracket by 0.618 each.
_SECTIONS, _SECTIONS_FOR_TIME = 12, 24
_LIMITED_TRIES, _LIMITED_SECTIONS_FOR_TIME = 4, 16
_SHORT, _FAILED = 1e30, 1e60  # merits of plans that lack authority, and of those not found
_FEW_CRAFT = 6


class Evidence(NamedTuple):
    """What the built-in planner keeps of its work.

    **Attributes:**

    - `times`: the nodes of its mesh, s.
    - `primers`: for each actuator, in each cell, the worth of a command over its price.
    - `costates`: the cost's derivative by each craft's final elements.
    - `doom`: two craft whose ends break a limit whatever the plan, counting the chief as 0, and 1
        if at the target; or zeros.
    - `stranded`: whether no authority would bring each craft to its target.
    - `grounded`: whether the chief fails to stay in orbit.
    - `free_plan`: whether there is a plan without the limits.
    - `least_authority`: the dual's lower bound on the authority needed.
    - `rounds`: how many convex problems the last duration took.
    - `misses`: each craft's final state less its target in the last flight, RTN, m and m/s.
    """

    times: Float[Array, " node"]
    primers: tuple[Float[Array, "craft cell"], ...]
    costates: Float[Array, "craft 6"]
    doom: Int[Array, "3"]
    stranded: Bool[Array, " craft"]
    grounded: Bool[Array, ""]
    free_plan: Bool[Array, ""]
    least_authority: Scalar
    rounds: Int[Array, ""]
    misses: Float[Array, "craft 6"]


class SuccessiveConvexification(AbstractPlanner):
    """Linearise about the last flight, solve the convex problem, and fly again. It needs no guess.

    Without limits the optimum is global for the motion near its flight. With them it is the best of
    several local ones.

    **Attributes:**

    - `starts`: from how many sides to pass a limit, 1 to 6. By default 4, or 2 for over six craft.
    """

    starts: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        if self.starts is not None and self.starts not in range(1, len(SIDES) + 1):
            raise InputError(f"starts must be from 1 to {len(SIDES)}, not {self.starts!r}.")

    def plan(self, transfer: Transfer) -> Proposal:
        optimum, floor = run_search(lambda: self._search(transfer))
        settled, mesh = optimum.settled, optimum.setting.mesh
        gain, stranded = jnp.max(settled.answer.gain), jnp.any(settled.answer.stranded)
        doomed, found = settled.doom[0] > 0, settled.converged & settled.clear
        # A free optimum that lacks authority, or a dual that says so, is a proof without limits.
        lacking = (settled.converged & (gain > 1)) | (settled.bounds[1] > 1)
        result = RESULTS.where(found, RESULTS.successful, RESULTS.not_converged)
        result = RESULTS.where(lacking | stranded | doomed, RESULTS.infeasible, result)
        grounded = ~jnp.all(length(optimum.setting.chief.T[:3]) > transfer.body.radius)
        result = RESULTS.where(grounded, RESULTS.hit_ground, result)
        solved = result == RESULTS.successful
        needed = jnp.where(settled.converged, gain, settled.bounds[1])
        needed = jnp.where(stranded | doomed, jnp.inf, needed)

        duration, costs = with_derivatives(transfer, optimum)
        cost = jnp.where(transfer._objective == Objective.time, duration, jnp.sum(costs))
        end, count = mesh.end, len(transfer.start)

        def flat(values: Array) -> Array:
            return values[:, :end].reshape(count, -1, *values.shape[3:])

        primers = tuple(primer[:, :end] for primer in settled.answer.primers)
        plans, bound, needed, evidence = without_derivative(
            (
                tuple(Plan(*map(flat, vars(plan).values())) for plan in settled.flown.plans),
                # The bound is for the linearised motion, whose error may show in the last digits.
                jnp.where(solved, jnp.minimum(floor, cost), jnp.nan),
                jnp.where(result == RESULTS.infeasible, needed, jnp.nan),
                Evidence(
                    mesh.nodes[: end + 1],
                    primers,
                    settled.answer.costate,
                    settled.doom,
                    settled.answer.stranded,
                    grounded,
                    settled.converged,
                    settled.bounds[1],
                    settled.rounds,
                    final_misses(optimum.setting, settled.flown),
                ),
            ),
            transfer,
        )
        # The envelope theorem does not say how craft that limits tie together share a change.
        shares = without_derivative(costs, transfer) if transfer.limits and count > 1 else costs
        shares = jnp.where(
            transfer._objective == Objective.time, without_derivative(costs, transfer), shares
        )
        assignment, total = optimum.assignment, jnp.sum(costs)
        return Proposal(result, plans, duration, shares, assignment, bound, needed, evidence, total)

    def _search(self, transfer: Transfer) -> tuple[Optimum, Scalar]:
        """The best plan of any duration, and the lower bound."""
        clock, window = clock_of(transfer), transfer.duration_range
        least_time = transfer._objective == Objective.time
        sides = self.starts or (4 if len(transfer.start) <= _FEW_CRAFT else 2)

        def evaluate(duration: Scalar, limited: Array) -> Try:
            optimum = _plan_for(transfer, clock, duration, sides * limited)
            settled = optimum.settled
            gain, (cost, authority) = jnp.max(settled.answer.gain), settled.bounds
            value = jnp.where(least_time, duration, jnp.sum(settled.flown.costs))
            merit = jnp.where(gain <= 1, value, _SHORT * gain)
            merit = jnp.where(settled.converged & (settled.clear | ~limited), merit, _FAILED)
            # The least time is above every duration that the dual rules out.
            floor = jnp.where(authority > 1, duration, jnp.nan)
            floor = jnp.where(least_time, floor, jnp.where(gain <= 1, cost, jnp.nan))
            return Try(merit, settled.clear, floor, optimum)

        if not transfer._free:
            found = evaluate(window[1], jnp.array(True))
            return found.plan, found.floor
        turns = jnp.diff(clock.angle(window))[0] / (2 * np.pi)
        tries = jnp.clip(jnp.ceil(_TRIES_PER_TURN * turns), _TRIES_PER_TURN, _MOST_TRIES)
        free = Sweep(tries.astype(int), jnp.where(least_time, _SECTIONS_FOR_TIME, _SECTIONS))
        limited = Sweep(jnp.array(_LIMITED_TRIES), least_time * _LIMITED_SECTIONS_FOR_TIME)
        best, (least, most) = best_duration(evaluate, window, free, limited, least_time, _SHORT)
        return best.plan, jnp.where(least_time, jnp.fmax(most, window[0]), least)


def _plan_for(transfer: Transfer, clock: Clock, duration: Scalar, sides: Array) -> Optimum:
    setting = setting_of(transfer, mesh_for(transfer, clock, duration))
    assignment = jnp.arange(len(transfer.start))
    if transfer.assign:
        costs, gains = pair_estimates(setting)
        least = jnp.where(transfer._objective == Objective.time, 0, 1)
        assignment = assign(costs, jnp.maximum(jnp.nan_to_num(gains, nan=jnp.inf), least))
        setting = setting._replace(targets=setting.targets[assignment])
    settled = settle(setting, sides)
    return Optimum(setting._replace(transfer=None), assignment, settled)  # type: ignore[arg-type]
