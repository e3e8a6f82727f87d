"""The best sequence, with its impulses."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification, sentence_of
from ..._solve import AbstractSolution
from ...formation import SlotChoice, best_sequence, impulse_costs, widest_separation
from ...numerics import nan_unless, run_search, without_derivative
from ...orbits import rotation_inertial_to_rtn
from .._reporting import rounded_down
from ._legs import Legs, gaps_of, impulses_of, legs_at
from ._timing import better_shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._problem import SlotSequenceProblem

_ROUNDS = 4


class SlotSequenceSolution(AbstractSolution):
    """The cheapest sequence, on arcs that are exact in the nonlinear dynamics.

    The derivatives of `widest_separation` and `singular_values` are NaN. With a `time_window` all
    are, but that of `cost` for the least fuel with no limit on the separation.

    **Attributes:**

    - `cost`: m/s, of all the craft or of the hungriest.
    - `cost_per_craft`, `worst_cost`, `gap`, `worst_gap`, `sequence`: as in `formation.SlotChoice`.
    - `impulse_times`: s; those of the problem, unless they may move.
    - `impulses`: m/s on the reference's RTN axes, shape (time, craft, 3).
    - `widest_separation`: the most that any sequence keeps, m; NaN unless it was needed.
    - `references`: the reference's inertial state at each time.
    - `departures`: every arc's first velocity less the reference's, on inertial axes, shape
        (leg, from, to, 3); NaN for an arc that was not found.
    - `costs`: as `formation.best_sequence` takes them.
    - `singular_values`: of each leg's final position by its first velocity, s. A small one makes a
        leg dear.
    """

    problem: "SlotSequenceProblem"
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    worst_cost: Float[Array, ""]
    gap: Float[Array, ""]
    worst_gap: Float[Array, ""]
    sequence: Int[Array, "time craft"]
    impulse_times: Float[Array, " time"]
    impulses: Float[Array, "time craft 3"]
    widest_separation: Float[Array, ""]
    references: Float[Array, "time 6"]
    departures: Float[Array, "leg slot slot 3"] = eqx.field(repr=False)
    costs: Float[Array, "time slot slot slot"] = eqx.field(repr=False)
    singular_values: Float[Array, "leg 3"]
    cost_unit: str = eqx.field(default="m/s", static=True, kw_only=True)

    def _keeps_a_plan(self) -> bool:
        return bool(np.isfinite(self.cost_per_craft).all())

    @property
    def message(self) -> str:
        if self.result == RESULTS.invalid_input:
            return sentence_of(self.result)
        if self.result == RESULTS.infeasible:
            return self._why_infeasible()
        if self.result == RESULTS.successful:
            return f"Solved.{self._lost_arcs()}{self._unproven_worst()}"
        timeout = f"The time_limit of {float(self.problem.time_limit):g} s ran out."
        if self.has_plan:
            return (
                f"{timeout} The sequence found may cost {float(self.gap):.3g} m/s more than the "
                "best."
            )
        return f"No sequence was found.{self._lost_arcs() or ' ' + timeout}"

    def _why_infeasible(self) -> str:
        widest, limit = float(self.widest_separation), float(self.problem.min_separation or 0)
        message = (
            f"No sequence keeps {limit:g} m between the craft at the given times: the widest "
            f"possible is {widest:.4g} m. A min_separation of {rounded_down(widest):g} m can be "
            f"kept.{self._lost_arcs()}"
        )
        if self.problem.time_window is None:
            return message
        return f"{message} The time_window had only a local search for fuel: this is no proof."

    def _lost_arcs(self) -> str:
        lost = np.isnan(self.departures).any(axis=-1).sum(axis=(1, 2))
        if not lost.any():
            return ""
        leg = lost.argmax()
        values = np.asarray(self.singular_values)[leg]
        return (
            f" {lost.sum()} arcs were left out, as none was found above the ground. Most are on "
            f"leg {leg}, whose least singular value is {values[-1]:.3g} s, at a condition of "
            f"{values[0] / values[-1]:.2g}."
        )

    def _unproven_worst(self) -> str:
        if self.worst_gap == 0:
            return ""
        return f" The worst sequence may cost {float(self.worst_gap):.3g} m/s more than worst_cost."

    def _scalars(self) -> dict[str, Array]:
        return {"worst_cost": self.worst_cost, "widest_separation_m": self.widest_separation}

    def _craft_count(self) -> int:
        return len(self.problem.names)

    def _refly(self, disturbance: Disturbance) -> Reflight:
        from ._verify import fly_open_loop

        return fly_open_loop(self, disturbance)

    def _verify(self) -> Verification:
        from ._verify import fly_again

        return fly_again(self)

    def _record(self, verification: Verification) -> Record:
        from ._record import record

        return record(self, verification)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import figures

        return figures(self, verification)


class _Round(NamedTuple):
    legs: Legs
    costs: Array
    choice: SlotChoice
    widest: Float[Array, ""]


def _choose(problem: "SlotSequenceProblem", times: Array) -> _Round:
    legs = legs_at(problem, times)
    costs = impulse_costs(legs.departures, legs.arrivals, legs.rest)
    options: dict[str, Any] = {"method": problem.method, "time_limit": problem.time_limit}
    options["objective"] = "hungriest" if problem.objective == "hungriest" else "total"
    if not problem._needs_gaps:
        return _Round(legs, costs, best_sequence(costs, **options), jnp.full((), np.nan))

    gaps = run_search(lambda: gaps_of(problem, legs))
    limit = jnp.zeros(()) if problem.min_separation is None else problem.min_separation

    def find_widest() -> Array:
        return widest_separation(gaps, time_limit=problem.time_limit)

    if problem.objective == "separation":
        widest = find_widest()
        choice = best_sequence(
            costs, separations=gaps, min_separation=jnp.maximum(widest, limit), **options
        )
    else:
        choice = best_sequence(costs, separations=gaps, min_separation=limit, **options)
        needed = choice.result == RESULTS.infeasible
        widest = jax.lax.cond(needed, find_widest, lambda: jnp.full((), np.nan, float))
    return _Round(legs, costs, choice, widest)


def _with_best_times(problem: "SlotSequenceProblem") -> _Round:
    """Choose the sequence and the times by turns, and keep the best round."""

    def one_round(shares: Array, _: None) -> tuple[Array, _Round]:
        assert problem.time_window is not None
        found = _choose(problem, problem.times + shares * problem.time_window)
        better = run_search(
            lambda: better_shares(problem, found.legs, found.choice.sequence, shares)
        )
        return better, found

    _, rounds = jax.lax.scan(one_round, jnp.zeros_like(problem.times), length=_ROUNDS)
    scores = -rounds.widest if problem.objective == "separation" else rounds.choice.cost
    best = jnp.argmin(jnp.where(jnp.isfinite(rounds.choice.cost), scores, np.inf))
    return jax.tree.map(lambda leaf: leaf[best], rounds)


def plan(problem: "SlotSequenceProblem") -> SlotSequenceSolution:
    fixed = problem.time_window is None
    legs, costs, choice, widest = (
        _choose(problem, problem.times) if fixed else _with_best_times(problem)
    )
    limit = 0.0 if problem.min_separation is None else problem.min_separation
    # With no sequence for want of arcs, rather than of room, it is unknown whether one exists.
    unknown = (choice.result == RESULTS.infeasible) & ~((widest > 0) & (widest < limit))
    result = RESULTS.where(unknown, RESULTS.not_converged, choice.result)
    valid = jnp.isfinite(legs.offsets).all() & jnp.all(jnp.diff(problem.times) > 0)
    result = RESULTS.where(valid, result, RESULTS.invalid_input)
    axes = jax.vmap(rotation_inertial_to_rtn)(legs.references)
    exact: dict[str, Any] = {
        "cost": nan_unless(result == RESULTS.successful, choice.cost, problem),
        "duration": legs.times[-1] - legs.times[0],
        "cost_per_craft": choice.cost_per_craft,
        "worst_cost": choice.worst_cost,
        "gap": choice.gap,
        "worst_gap": choice.worst_gap,
        "impulse_times": legs.times,
        "impulses": impulses_of(legs, choice.sequence) @ axes.mT,
        "references": legs.references,
        "departures": legs.departures,
        "costs": costs,
    }
    if not fixed:
        # The best times move with the problem, which only a smooth, free optimum does not feel.
        smooth = problem.objective == "fuel" and not problem._needs_gaps
        exact = without_derivative(exact, problem) | ({"cost": exact["cost"]} if smooth else {})
    values = jnp.linalg.svd(jnp.nan_to_num(legs.transitions[:, :3, 3:]), compute_uv=False)
    return SlotSequenceSolution(
        **exact,
        problem=problem,
        result=result,
        sequence=choice.sequence,
        widest_separation=without_derivative(widest, problem),
        singular_values=without_derivative(values, problem),
    )
