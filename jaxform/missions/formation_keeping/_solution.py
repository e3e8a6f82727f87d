"""A flight in closed loop, and its check."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._core import RESULTS, Disturbance, Record, Variable, Verification, program
from ..._core.results import sentence_of
from ...environment import Epoch
from ...formation._separation import pair_separations
from ...io._opm_writer import BurnPlan
from ...numerics import nan_unless
from ...numerics._vectors import length
from ...planning import Keeping, Plan, Proposal, RecedingHorizonKeeper
from ...planning._export import manoeuvre_table
from ...planning._flight_plan import FlightPlan
from ...planning._keeping.flight import (
    Exit,
    Kept,
    Measures,
    count_manoeuvres,
    fly_closed,
    measure,
    nominal_positions,
    position_errors,
)
from ...planning._keeping.task import DAY
from ...planning._keeping.truth import in_wandering_air, misaligned
from ...planning._table import tables_of
from ...planning._transfer_check import as_delivered, as_proposed, history_of, measure_limits
from ...planning._verification import Flight
from ...report import View, views_of
from .._mission import CHIEF_FRAME, AbstractPlanSolution, last_of_each_time, solver
from .._steered import burns_flown, cost_unit_of, flown_record
from ._problem import FormationKeepingProblem

AXES = ("radial", "transverse", "normal")
_REENTRY = 150e3  # m: a flight that fails below this height has met the air or the ground


class FormationKeepingSolution(AbstractPlanSolution):
    """One flight in closed loop. If a window is left, it ends at the first step outside.

    **Attributes:**

    - `result`: `RESULTS.left_window` if one was. The flight until then can be saved and drawn.
    - `cost`, `cost_per_craft`: what was really spent, in `cost_unit`.
    - `delta_v_per_day`: of all craft, m/s.
    - `max_error`, `rms_error`: of each craft's position along the RTN axes, m, shape (craft, 3).
    - `left_at`: when a window was left, s, or NaN.
    - `times`, `position_errors`: each step's, and the true position less the nominal, of shape
        (time, craft, 3). They go on to the problem's duration whatever happens.
    - `navigation_errors`, `navigation_deviations`: the filter's position and velocity less the
        truth, and its own standard deviations, along the RTN axes, shape (time, craft, 6).
    - `drag_difference`: the filter's estimate, m/s², shape (time, craft).
    - `plans`: what each kind of actuator really did. `manoeuvres` has the rows that count.
    """

    problem: FormationKeepingProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    delta_v_per_day: Float[Array, ""]
    max_error: Float[Array, "craft 3"]
    rms_error: Float[Array, "craft 3"]
    left_at: Float[Array, ""]
    times: Float[Array, " time"] = eqx.field(repr=False)
    position_errors: Float[Array, "time craft 3"] = eqx.field(repr=False)
    navigation_errors: Float[Array, "time craft 6"] = eqx.field(repr=False)
    navigation_deviations: Float[Array, "time craft 6"] = eqx.field(repr=False)
    drag_difference: Float[Array, "time craft"] = eqx.field(repr=False)
    plans: tuple[Plan, ...] = eqx.field(repr=False)
    _exit: Exit = eqx.field(repr=False)
    _count: Int[Array, ""] = eqx.field(repr=False)
    _nominal: Float[Array, "time craft 3"] = eqx.field(repr=False)
    _levels: Float[Array, " level"] | None = eqx.field(repr=False)
    _frame: ClassVar[str] = CHIEF_FRAME
    _exports_chief: ClassVar[bool] = True
    _has_feedback: ClassVar[bool] = True

    @property  # type: ignore[misc]
    def cost_unit(self) -> str:  # type: ignore[override]
        return cost_unit_of(self.problem.actuator)

    @property
    def manoeuvres(self) -> dict[str, np.ndarray]:
        """The columns of `manoeuvres.csv`, ready for `pandas.DataFrame`. Not traceable."""
        transfer = self.problem._transfer()
        tables = tables_of(transfer, self._proposal())
        return manoeuvre_table(transfer.actuators(0), tables, self.problem.names)

    @property
    def message(self) -> str:
        if self.result == RESULTS.left_window:
            return self._leaving(jax.device_get(self._exit))
        if self.result != RESULTS.successful:
            when = f" The flight ends at {float(self.duration):.0f} s."
            return sentence_of(self.result) + when * bool(self.result != RESULTS.invalid_input)
        return (
            f"Kept {len(self.problem.names)} craft for {float(self.duration) / DAY:.4g} days on "
            f"{float(self.cost):.4g} {self.cost_unit}, in {int(self._count)} manoeuvres."
        )

    def _leaving(self, found: Exit) -> str:
        name, time = self.problem.names[found.craft], float(found.time)
        window = np.asarray(self.problem.window)[found.craft, found.axis]
        remedy = "Widen the window, or give the actuator more authority or finer burns."
        if time == 0:
            remedy = "It starts outside. Widen the window, or plan a reconfiguration first."
        elif not isinstance(self.problem.controller, RecedingHorizonKeeper):
            remedy += " The receding-horizon controller may also hold more."
        return (
            f"{name} leaves its window of {window:g} m on the {AXES[found.axis]} axis at "
            f"{time:.0f} s, after {time / DAY:.3g} days. {remedy}"
        )

    def _keeps_a_plan(self) -> bool:
        return bool(self.result == RESULTS.left_window)

    def _scalars(self) -> dict[str, Array]:
        errors = {"max": self.max_error, "rms": self.rms_error}
        return {"delta_v_m_s_per_day": self.delta_v_per_day, "manoeuvres": self._count} | {
            f"{name}_error_{axis}_m": jnp.max(values[:, k])
            for name, values in errors.items()
            for k, axis in enumerate(AXES)
        }

    def _proposal(self) -> Proposal:
        return Proposal(self.result, self.plans, self.duration, self.cost_per_craft)

    def _as_flown(self) -> tuple[Any, Any, Proposal]:
        """The transfer and the forces in the air that was drawn, and what the actuators did."""
        transfer = self.problem._transfer()
        transfer = dataclasses.replace(transfer, _fittings=misaligned(transfer._fittings))
        transfer, forces = in_wandering_air((transfer, self.problem.forces), self._levels)
        return transfer, forces, self._proposal()

    def _flight_plan(self) -> FlightPlan:
        return as_proposed(*self._as_flown())

    def _delivered(self, fineness: float) -> FlightPlan:
        return as_delivered(*self._as_flown())

    def _measures_of(self, flight: Flight) -> tuple[np.ndarray, Measures]:
        return jax.device_get(_measured(self.problem._keeping(), flight.times, flight.states))

    def _measure(self, flight: Flight) -> Verification:
        errors, found = self._measures_of(flight)
        margins, faults = measure_limits(self._as_flown()[0], flight, self.problem.names)
        if found.exit.left:
            faults.insert(0, f"Flown again, {self._leaving(found.exit)}")
        share = np.max(found.largest / np.asarray(self.problem.window))
        message = " ".join(faults[:3]) or (
            f"Flown again from its commands alone, it uses {100 * share:.0f} % of its window"
            f"{' and keeps its limits' if self.problem.limits else ''}."
        )
        gap = errors[-1] - np.asarray(self.position_errors)[int(self._exit.last)]
        margins["reflight_difference_m"] = float(np.linalg.norm(gap, axis=1).max())
        passed = not faults and bool(self.result == RESULTS.successful)
        return Verification(passed, message, margins, *history_of(flight))

    def _navigation(self) -> list[np.ndarray]:
        """The times, and the filter's errors, deviations and drag, as far as the flight went."""
        filtered = self.navigation_errors, self.navigation_deviations, self.drag_difference
        return [np.asarray(x)[: int(self._exit.last) + 1] for x in (self.times, *filtered)]

    def _epoch(self) -> Epoch | None:
        return self.problem.epoch

    def _burns_flown(self, flight: Flight) -> dict[str, BurnPlan]:
        problem = self.problem
        return burns_flown(problem._transfer(), problem.forces, flight, problem.names)

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        transfer, names = self.problem._transfer(), self.problem.names
        summary = {
            "controller": controller_name(self.problem.controller),
            "cost_per_craft": self.cost_per_craft,
            "delta_v_m_s_per_day": self.delta_v_per_day,
        }
        initial = {"initial_states": np.vstack(jax.device_get((transfer.chief, transfer.start)))}
        if flight is None:
            absent = ("manoeuvres", "max_error_m", "rms_error_m", "min_separation_m")
            return Record(summary | dict.fromkeys(absent) | initial)
        flown = flown_record(transfer, verification, flight, names)
        errors, found = self._measures_of(flight)
        summary |= flown.summary
        summary |= {"max_error_m": np.abs(errors).max((0, 1)), "rms_error_m": found.rms.max(0)}
        if (left := jax.device_get(self._exit) if self._exit.left else found.exit).left:
            summary |= {"left_window_s": left.time, "left_window_axis": AXES[left.axis]}
            summary["left_window_craft"] = names[left.craft]
        (times, wrong, deviations, drag), each = self._navigation(), ("step", "craft", "component")
        errors = last_of_each_time(flight.times, errors)[1]
        variables = {
            "axis": Variable(("axis",), AXES, "", f"axis of {CHIEF_FRAME}"),
            "errors": Variable(("time", "craft", "axis"), errors, "m", "position less nominal"),
            "step": Variable(("step",), times, "s", "time of a step of the loop"),
            "navigation_errors": Variable(each, wrong, "m, m/s", "estimate less truth"),
            "navigation_deviations": Variable(each, deviations, "m, m/s", "the filter's sigma"),
            "drag_difference": Variable(each[:2], drag, "m/s2", "the filter's estimate"),
        }
        return Record(summary | initial, {**flown.variables, **variables}, flown.tables)

    def _views(self, record: Record) -> list[View]:
        views = views_of(record)
        if not views:
            return []
        title, errors = "About the nominal motion", np.asarray(record.variables["errors"].values)
        return [
            *views,
            views[0]._replace(title=title, positions=errors, origin="the nominal motion"),
        ]

    def _closed_loop(self) -> Callable[[PRNGKeyArray, Disturbance | None], dict[str, Array]]:
        problem, keeping = self.problem, self.problem._keeping()

        def fly(key: PRNGKeyArray, lasting: Disturbance | None) -> dict[str, Array]:
            start = problem._true_start(key, lasting)
            # With no error to move the chief, every run has this one's nominal motion.
            nominal = self._nominal if lasting is None and start.levels is None else None
            kept = fly_closed(keeping, problem._loop(lasting), start, key, nominal)
            found = kept.measures.exit
            flown = jnp.minimum(np.arange(len(kept.times)), found.last)
            apart = pair_separations(kept.times[flown], kept.states[flown].at[:, 0].set(0))
            return {
                "inside": ~found.left,
                "left_at": found.time,
                "cost": jnp.sum(kept.costs),
                "max_error": kept.measures.largest,
                "rms_error": kept.measures.rms,
                "min_separation": jnp.min(apart[np.triu_indices(len(apart), 1)]),
            }

        return fly


def controller_name(controller: Any) -> str:
    """As a file names it. A user's own goes by its class."""
    name = type(controller).__name__
    return {"ImpulsiveKeeper": "impulsive", "RecedingHorizonKeeper": "receding-horizon"}.get(
        name, name
    )


@program
def _measured(keeping: Keeping, times: Any, states: Any) -> tuple[Array, Measures]:
    errors = position_errors(
        states.at[:, 1:].add(-states[:, :1]), nominal_positions(keeping, states[:, 0])
    )
    return errors, measure(keeping.window, times, errors)


def _result(problem: FormationKeepingProblem, kept: Kept) -> RESULTS:
    found = kept.measures.exit
    before = kept.states[found.last - 1]
    places = before[:1, :3] + before[:, :3].at[0].set(0)
    low = jnp.min(length(places.T)) < problem.forces.body.radius + _REENTRY
    failure = RESULTS.where(low, RESULTS.hit_ground, RESULTS.nonfinite)
    result = RESULTS.where(found.left, RESULTS.left_window, RESULTS.successful)
    result = RESULTS.where(jnp.all(jnp.isfinite(kept.errors[found.last])), result, failure)
    return RESULTS.where(problem._is_valid(), result, RESULTS.invalid_input)


@solver.register
def _fly(problem: FormationKeepingProblem) -> FormationKeepingSolution:
    keeping, key = problem._keeping(), jax.random.key(problem.errors.seed)
    loop, start = problem.closed_loop(key)
    kept = fly_closed(keeping, loop, start, key)
    result, found = _result(problem, kept), kept.measures
    flown = (result == RESULTS.successful) | (result == RESULTS.left_window)
    duration, costs = kept.times[found.exit.last], nan_unless(flown, kept.costs)
    return FormationKeepingSolution(  # type: ignore[call-arg]
        problem=problem,
        result=result,
        cost=jnp.sum(costs),
        duration=duration,
        cost_per_craft=costs,
        delta_v_per_day=nan_unless(flown, kept.delta_v * DAY / duration),
        max_error=found.largest,
        rms_error=found.rms,
        left_at=found.exit.time,
        times=kept.times,
        position_errors=kept.errors,
        navigation_errors=kept.navigation_errors,
        navigation_deviations=kept.navigation_deviations,
        drag_difference=kept.drag,
        plans=kept.plans,
        _exit=found.exit,
        _count=count_manoeuvres(keeping, kept.plans),
        _nominal=kept.nominal,
        _levels=start.levels,
    )
