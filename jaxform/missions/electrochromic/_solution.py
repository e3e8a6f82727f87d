"""The optimal electrochromic manoeuvre."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification, as_floats, sentence_of
from ..._solve import AbstractSolution, solve
from ...control._steering import FleetPlan, Objective, Plan, sample_times
from ...numerics import nan_unless, select, without_derivative
from ._commands import Commands, commands_at, pieces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import ElectrochromicProblem

_SPARE_AUTHORITY = 1.025


class ElectrochromicSolution(AbstractSolution):
    """An extremal of the nonlinear relative dynamics for each craft.

    The derivatives of `gap` and `authority_needed` are NaN, and without a plan all are.

    **Attributes:**

    - `cost`: seconds. The sum over the craft of the integral of the throttle (fuel) or of half its
        square (energy), or the common final time.
    - `duration`: the final time, s. When infeasible, the one that needs the least authority.
    - `cost_per_craft`: shape `(craft,)`.
    - `assignment`: the index of the target that each craft takes.
    - `gap`: how far `cost` may lie above the optimum, s. It is zero unless a craft's optimum
        chatters, and the plan flies a finite number of switches in its place.
    - `authority_needed`: when infeasible, the least multiple of the acceleration that reaches
        every target; else NaN.
    - `times`: the ends and middles of the mesh's cells, s.
    - `states`: RTN, m and m/s, shape `(time, craft, 6)`.
    - `costates`: the cost's derivative by `states`, in the same shape.
    """

    problem: "ElectrochromicProblem"
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    assignment: Int[Array, " craft"]
    gap: Float[Array, ""]
    authority_needed: Float[Array, ""]
    times: Float[Array, " time"]
    states: Float[Array, "time craft 6"]
    costates: Float[Array, "time craft 6"]
    _plans: Plan = eqx.field(repr=False)
    _ambient: Float[Array, "time variables"] = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="s", static=True, kw_only=True)

    @classmethod
    def _of(
        cls, problem: "ElectrochromicProblem", found: FleetPlan, result: RESULTS, targets: Array
    ) -> "ElectrochromicSolution":
        """Gather the steering solver's findings."""
        cost, duration, extremals = found
        solved, least_time = result == RESULTS.successful, problem.objective == Objective.time
        costs = jnp.where(least_time, duration, extremals.flight.cost)
        neediest = jnp.argmax(jnp.nan_to_num(extremals.authority))

        # For least time the solver works in authority, which trades for time at this rate.
        slope = extremals.slope[neediest]
        binding = least_time & (slope < 0) & (extremals.plan.gain[neediest] > 1 - 1e-4)
        exchange = jnp.where(binding, -1 / jnp.where(binding, slope, 1), 0)
        time_scale = (jnp.arange(len(costs)) == neediest) * exchange / duration
        costates = extremals.costates * jnp.where(least_time, time_scale, 1)[:, None, None]
        gap = jnp.where(least_time, exchange * extremals.gap[neediest], jnp.sum(extremals.gap))
        needed = jnp.where(result == RESULTS.infeasible, extremals.authority[neediest], jnp.nan)
        flown: dict[str, Any] = {
            "duration": duration,
            "times": sample_times(extremals.plan.mesh[0]),
            "states": jnp.swapaxes(extremals.flight.states[..., :6], 0, 1),
            "costates": jnp.swapaxes(costates, 0, 1),
        }
        # The derivatives rest on the conditions of an optimum, which a failed search does not meet.
        flown = select(solved, flown, without_derivative(flown, problem))
        return cls(
            **flown,
            problem=problem,
            result=result,
            cost=nan_unless(solved, cost, problem),
            cost_per_craft=nan_unless(solved, costs, problem),
            assignment=targets,
            gap=without_derivative(jnp.where(solved, gap, jnp.nan), problem),
            authority_needed=without_derivative(needed, problem),
            _plans=extremals.plan,
            _ambient=extremals.flight.states[0, :, 6:],
        )

    def control(self, times: ArrayLike) -> Commands:
        """What each craft does at `times` (s). Each field has the leading axes (time, craft)."""
        return commands_at(self, jnp.atleast_1d(as_floats(times)))

    @property
    def switch_times(self) -> list[np.ndarray]:
        """For each craft, the times (s) at which its control jumps. Not traceable."""
        return [part.switch_times() for part in pieces(self)]

    @property
    def message(self) -> str:
        if self.result == RESULTS.infeasible:
            return self._why_infeasible()
        if self.result == RESULTS.successful and float(self.gap) > 1e-9 * float(self.cost):
            return (
                "Solved. The optimum chatters or is singular, so the plan flies a finite number of "
                f"switches in its place, and costs at most {float(self.gap):.3g} s more."
            )
        return sentence_of(self.result)

    def _why_infeasible(self) -> str:
        needed, fixed = float(self.authority_needed), np.ptp(self.problem.duration) == 0
        if fixed and self.problem.objective != Objective.time:
            when = f"in {float(self.duration):.6g} s"
        else:
            when = f"at any time that was tried, even at the best, {float(self.duration):.6g} s"
        message = (
            f"The target cannot be reached {when}: that needs {needed:.4g} times the available "
            "acceleration. That is proved only for paths near the one found."
        )
        remedies = [words for words, changed in self._alternatives() if _solves(changed)]
        return f"{message} It is reached {' or '.join(remedies)}." if remedies else message

    def _alternatives(self) -> Iterator[tuple[str, "ElectrochromicProblem"]]:
        """Changes that may bring the target within reach, each with its words."""
        problem = self.problem
        factor = float(f"{_SPARE_AUTHORITY * float(self.authority_needed):.3g}")
        yield (
            f"with {factor:g} times the area-to-mass ratio or the reflectivity change",
            eqx.tree_at(lambda p: p.max_acceleration, problem, replace_fn=lambda a: factor * a),
        )
        # A force along the light alone can hardly change the angular momentum about the light.
        if problem.steering.size == 1:
            free = problem.free | (np.arange(6) == 5)[None]
            yield 'with free = ["vz"]', eqx.tree_at(lambda p: p.free, problem, free)

    def _scalars(self) -> dict[str, Array]:
        return {"gap": self.gap, "authority_needed": self.authority_needed}

    def _craft_count(self) -> int:
        return len(self.problem.names)

    def _refly(self, disturbance: Disturbance) -> Reflight:
        from ._disturbed import fly_disturbed

        return fly_disturbed(self, disturbance)

    def _verify(self) -> Verification:
        from ._verify import fly_again

        return fly_again(self)

    def _record(self, verification: Verification) -> Record:
        from ._record import record

        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import figures

        return figures(self, verification)


def _solves(problem: "ElectrochromicProblem") -> bool:
    return bool(solve(problem, throw=False).result == RESULTS.successful)
