"""A reconfiguration's plan, and its check."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core import RESULTS, Disturbance, Record, Reflight, Verification
from ..._solve import AbstractSolution
from ...planning import Plan, Proposal
from ...planning._dispersion import open_loop
from ...planning._export import manoeuvre_table
from ...planning._table import tables_of
from ...planning._verification import Flight, measures_of, verify_plan
from ...scenario._disturbed import misjudged, shifted
from ...spacecraft import euler_to_rotation
from ._diagnosis import diagnosis
from ._record import record
from ._request import AbstractReconfiguration

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ReconfigurationSolution(AbstractSolution):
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

    @property  # type: ignore[misc]
    def cost_unit(self) -> str:  # type: ignore[override]
        objective = self.problem._objective_name()
        units = [actuator.cost_unit for actuator in self.problem._transfer().actuators(0)]
        unit = next((unit for unit in units if unit != "s"), "s")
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

    def _craft_count(self) -> int:
        return len(self.problem.names)

    def _refly(self, disturbance: Disturbance) -> Reflight:
        # The chief flies through the same air, and has no errors of its own.
        errors = jax.tree.map(
            lambda x: jnp.concatenate([0 * x[:1], x]) if x.ndim else x, disturbance
        )
        forces = misjudged(self.problem.forces, errors)
        transfer = eqx.tree_at(lambda p: p.forces, self.problem, forces)._transfer()
        transfer = eqx.tree_at(
            lambda x: x.start, transfer, shifted(transfer.start, disturbance.state)
        )
        return open_loop(
            transfer, self._proposal(), jax.vmap(euler_to_rotation)(disturbance.attitude)
        )

    def _verify(self) -> Verification:
        if self.result != RESULTS.successful:
            return Verification(False, "There is no plan to fly.")
        flight = verify_plan(self.problem._transfer(), self._proposal(), self.problem.names)
        message = " ".join(flight.faults[:3]) or (
            f"Flown again as delivered, it arrives within {flight.miss:.2g} m"
            f"{' and keeps its limits' if self.problem.limits else ''}."
        )
        times, states = jnp.asarray(flight.times), jnp.asarray(flight.states)
        return Verification(
            not flight.faults, message, measures_of(flight), times, states, _flight=flight
        )

    def _record(self, verification: Verification) -> Record:
        return record(self.problem, self._proposal(), verification._flight)

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        from ._figures import draw

        flight: Flight | None = verification._flight
        return {} if flight is None else draw(self.problem, self._proposal(), flight)
