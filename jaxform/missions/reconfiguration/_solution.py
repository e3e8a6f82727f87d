"""A reconfiguration's plan, and its check."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS, Record, Verification
from ...environment import Epoch
from ...io._opm_writer import BurnPlan
from ...numerics import nan_unless
from ...planning import Plan, Proposal
from ...planning._export import manoeuvre_table
from ...planning._flight_plan import FlightPlan
from ...planning._table import tables_of
from ...planning._transfer_check import as_delivered, as_proposed, measure_transfer
from ...planning._verification import Flight
from .._arguments import OBJECTIVES, objective_name
from .._mission import CHIEF_FRAME, AbstractPlanSolution, solver
from .._steered import burns_flown, cost_unit_of
from ._diagnosis import diagnosis
from ._problem import ReconfigurationProblem
from ._record import record
from ._request import AbstractReconfiguration


class ReconfigurationSolution(AbstractPlanSolution):
    """The plan for every craft. `jf.verify(solution)` has its `times` and RTN `states`.

    **Attributes:**

    - `cost`: in `cost_unit`. Fuel is the delta-v, m/s; energy is ½∫|a|² dt, m²/s³.
    - `cost_per_craft`: for least time, each craft's fuel.
    - `lower_bound`: the dual's value without the limits, which no plan near this flight can beat.
    - `authority_needed`: if infeasible, the least multiple of the actuators' limits that serves.
        It is infinite where none does.
    - `assignment`: the index of each craft's target.
    - `plans`: a `planning.Plan` for each kind of actuator. `manoeuvres` has the rows that count.
    """

    problem: AbstractReconfiguration
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    cost_per_craft: Float[Array, " craft"]
    lower_bound: Float[Array, ""]
    authority_needed: Float[Array, ""]
    assignment: Int[Array, " craft"]
    plans: tuple[Plan, ...] = eqx.field(repr=False)
    _evidence: Any = eqx.field(repr=False)
    _frame: ClassVar[str] = CHIEF_FRAME
    _exports_chief: ClassVar[bool] = True

    @property  # type: ignore[misc]
    def cost_unit(self) -> str:  # type: ignore[override]
        objective = objective_name(self.problem.objective)
        unit = cost_unit_of(self.problem.actuator)
        return (
            "s"
            if objective == "time"
            else "m2/s3"
            if (objective, unit) == ("energy", "m/s")
            else unit
        )

    @property
    def manoeuvres(self) -> dict[str, np.ndarray]:
        """The columns of `manoeuvres.csv`, ready for `pandas.DataFrame`. Not traceable."""
        transfer = self.problem._transfer()
        tables = tables_of(transfer, self._proposal())
        columns = manoeuvre_table(transfer.actuators(0), tables, self.problem.names)
        return {name: x if self.has_plan else x[:0] for name, x in columns.items()}

    @property
    def message(self) -> str:
        if self.result != RESULTS.successful:
            return diagnosis(self.problem, self._proposal())
        cost, bound, unit = float(self.cost), float(self.lower_bound), self.cost_unit
        free = " without the limits" if self.problem.limits else ""
        floor = f" The lower bound{free} is {bound:.6g} {unit}." if np.isfinite(bound) else ""
        return f"Planned {len(self.problem.names)} craft for {cost:.6g} {unit}.{floor}"

    def _proposal(self) -> Proposal:
        return Proposal(
            self.result,
            self.plans,
            self.duration,
            self.cost_per_craft,
            self.assignment,
            self.lower_bound,
            self.authority_needed,
            self._evidence,
        )

    def _scalars(self) -> dict[str, Array]:
        return {"lower_bound": self.lower_bound, "authority_needed": self.authority_needed}

    def _flight_plan(self) -> FlightPlan:
        return as_proposed(self.problem._transfer(), self.problem.forces, self._proposal())

    def _delivered(self, fineness: float) -> FlightPlan:
        return as_delivered(self.problem._transfer(), self.problem.forces, self._proposal())

    def _measure(self, flight: Flight) -> Verification:
        problem = self.problem
        return measure_transfer(problem._transfer(), self._proposal(), flight, problem.names)

    def _epoch(self) -> Epoch | None:
        return self.problem.epoch

    def _burns_flown(self, flight: Flight) -> dict[str, BurnPlan]:
        problem = self.problem
        return burns_flown(problem._transfer(), problem.forces, flight, problem.names)

    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        return record(self.problem, self._proposal(), verification, flight)


@solver.register
def _plan(problem: ReconfigurationProblem) -> ReconfigurationSolution:
    found = problem.planner.plan(problem._transfer())
    result = RESULTS.where(problem._is_valid(), found.result, RESULTS.invalid_input)
    solved, least_time = result == RESULTS.successful, problem.objective == OBJECTIVES["time"]
    total = jnp.sum(found.cost_per_craft) if found.cost is None else found.cost
    own = jnp.arange(len(problem.start))
    return ReconfigurationSolution(  # type: ignore[call-arg]
        problem=problem,
        result=result,
        cost=nan_unless(solved, jnp.where(least_time, found.duration, total)),
        duration=found.duration,
        cost_per_craft=nan_unless(solved, found.cost_per_craft),
        lower_bound=jnp.asarray(found.lower_bound, float),
        authority_needed=jnp.asarray(found.authority_needed, float),
        assignment=own if found.assignment is None else found.assignment,
        plans=found.plans,
        _evidence=found.evidence,
    )
