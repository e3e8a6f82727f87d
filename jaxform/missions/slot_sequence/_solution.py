"""The best sequence, with its impulses."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS, Record, Variable, Verification, program, sentence_of
from ...formation import (
    SlotChoice,
    best_sequence,
    impulse_costs,
    sequence_histogram,
    widest_separation,
)
from ...formation._sequences.choice import MAX_TABLED_CRAFT, count_sequences
from ...numerics import nan_unless, run_search, without_derivative
from ...orbits import rotation_inertial_to_rtn
from ...planning import Impulsive, Plan
from ...planning._flight_plan import Control, FlightPlan, Origin
from ...planning._verification import Flight
from ...report._layout import craft_table, split, trajectory_table
from .._mission import AbstractPlanSolution, last_of_each_time, solver
from .._reporting import largest_misses, rounded_down
from ._legs import Legs, gaps_of, impulses_of, legs_at, miss_limit, slots_about
from ._problem import OBJECTIVES, SlotSequenceProblem
from ._timing import better_shares

_ROUNDS = 4
_SPARE_SEPARATION = 1e-3  # The two flights' samples differ, and so may their separations.
_SPEED_PER_MISS = 2e-3  # 1/s: above the turning rate of any orbit about the Earth.
_MAX_IN_HISTOGRAM, _BINS = 300_000_000, 64
_MOST_ROWS = 100_000


class SlotSequenceSolution(AbstractPlanSolution):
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

    problem: SlotSequenceProblem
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
    _frame: ClassVar[str] = "the reference's RTN frame"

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

    def _arrivals(self) -> Float[Array, "time 1+craft 6"]:
        """The planned inertial states just before each impulse, the reference's first."""
        sequence, rows = self.sequence, np.arange(len(self.sequence))[:, None]
        offsets, rest = slots_about(self.problem, self.references)
        departures = self.departures[rows[:-1], sequence[:-1], sequence[1:]]
        impulses = self.impulses @ jax.vmap(rotation_inertial_to_rtn)(self.references)
        velocities = jnp.concatenate([departures, rest[1:, sequence[-1]]]) - impulses
        relative = jnp.concatenate([offsets[rows, sequence], velocities], axis=-1)
        return self.references[:, None] + jnp.pad(relative, ((0, 0), (1, 0), (0, 0)))

    def _flight_plan(self) -> FlightPlan:
        problem, times, impulses = self.problem, self.impulse_times, self.impulses.swapaxes(0, 1)
        starts = jnp.broadcast_to(times, impulses.shape[:2])
        burns = Plan(starts, 0 * starts, impulses, 0 * starts)
        # The end of each leg is repeated, so it is sampled before its impulse and after it.
        samples = jnp.linspace(times[:-1], times[1:], problem.samples, axis=1)
        limit = 0.0 if problem.min_separation is None else problem.min_separation
        return FlightPlan(
            problem._dynamics().force,
            self._arrivals()[0],
            jnp.append(samples, times[-1]),
            miss_limit(times),
            Origin.reference,
            (Control.of(Impulsive(), burns, chief_axes=True),),
            jnp.asarray((1 - _SPARE_SEPARATION) * limit),
            samples=samples.size,
            abreast=len(impulses),
        )

    @program
    def _delivered(self, fineness: float) -> FlightPlan:
        """Each leg starts afresh, and the check measures how well the legs join.

        A month in open loop would measure only the integrator: 0.01 µm/s in one impulse moves a
        craft by centimetres a week later.
        """
        restarts = self.impulse_times[1:], self._arrivals()[1:]
        return dataclasses.replace(self._flight_plan(), restarts=restarts)

    def _measure(self, flight: Flight) -> Verification:
        samples, limit = self.problem.samples, float(miss_limit(self.impulse_times))
        errors = flight.states[samples - 1 :: samples] - np.asarray(flight.plan.restarts[1])  # type: ignore[index]
        miss, speed_miss = largest_misses(errors - errors[:, :1])
        message = f"Flown again, the legs join within {miss:.2g} m and {speed_miss:.2g} m/s."
        passed = miss <= limit and speed_miss <= _SPEED_PER_MISS * limit
        message += "" if passed else f" The limit is {limit:.2g} m."
        history = map(jnp.asarray, (flight.times, flight.relative))
        return Verification(passed, message, {"miss_m": miss, "miss_m_s": speed_miss}, *history)

    def _histogram(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The edges and the counts of all sequences' costs, unless there are too many."""
        craft, legs = len(self.problem.names), len(self.departures)
        if craft > MAX_TABLED_CRAFT or count_sequences(craft, legs) > _MAX_IN_HISTOGRAM:
            return None
        edges = np.linspace(0, float(self.worst_cost) * (1 + 1e-9) + 1e-12, _BINS + 1)
        objective = OBJECTIVES[self.problem.objective]
        return edges, np.asarray(sequence_histogram(self.costs, edges, objective=objective))

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        summary: dict[str, Any] = {
            "sequence": self.sequence if self.has_plan else None,
            "times_s": self.impulse_times,
            "cost_per_craft": self.cost_per_craft,
            "gap": self.gap,
            "least_singular_value_s": np.min(self.singular_values),
            **self._scalars(),
        }
        if flight is None:
            return Record(summary | dict.fromkeys(("miss_m", "min_separation_m")))
        names, impulses = self.problem.names, np.asarray(self.impulses)
        variables = {
            "impulse": Variable(("impulse",), self.impulse_times, "s", "time of an impulse"),
            "axis": Variable(("axis",), ("x", "y", "z"), "", "RTN axis"),
            "controls": Variable(
                ("impulse", "craft", "axis"), impulses, "m/s", "change of velocity"
            ),
            "sequence": Variable(("impulse", "craft"), self.sequence, "", "slot, from zero"),
        }
        if (counted := self._histogram()) is not None:
            variables["bin"] = Variable(("bin",), counted[0][:-1], "m/s", "least cost of a bin")
            variables["histogram"] = Variable(("bin",), counted[1], "", "number of sequences")
        columns = {
            "slot": self.sequence,
            **split(("dvx_m_s", "dvy_m_s", "dvz_m_s"), impulses),
            "dv_m_s": np.linalg.norm(impulses, axis=-1),
        }
        times, states = last_of_each_time(flight.times, flight.relative)
        rows = np.unique(
            np.linspace(0, len(times) - 1, _MOST_ROWS // len(names)).round().astype(int)
        )
        tables = {
            "trajectory": trajectory_table(times[rows], names, states[rows]),
            "control": craft_table(self.impulse_times, names, columns),
        }
        return Record(summary, variables, tables)


class _Round(NamedTuple):
    legs: Legs
    costs: Array
    choice: SlotChoice
    widest: Float[Array, ""]


def _choose(problem: SlotSequenceProblem, times: Array) -> _Round:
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


def _with_best_times(problem: SlotSequenceProblem) -> _Round:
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


@solver.register
def _plan(problem: SlotSequenceProblem) -> SlotSequenceSolution:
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
