"""The solution of a `ControlProblem`."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._core import (
    RESULTS,
    InputError,
    Record,
    Variable,
    Verification,
    as_floats,
    program,
    sentence_of,
    stage,
)
from .._core.programs import rehearsing
from .._solve import AbstractProblem, AbstractSolution
from ._candidate import Candidate
from ._direct.method import is_too_coarse
from ._evidence import find_nonfinite, fly
from ._method import AbstractMethod
from ._model import Model


class AbstractControlProblem(AbstractProblem[Any]):
    """A problem that a method solves through its `Model`."""

    method: eqx.AbstractVar[AbstractMethod]
    tolerance: eqx.AbstractVar[Float[Array, ""]]

    @abc.abstractmethod
    def _model(self) -> Model: ...

    @abc.abstractmethod
    def _solution(self, found: Candidate) -> Any: ...

    def _check_method(self) -> None:
        if not isinstance(self.method, AbstractMethod):
            raise InputError("method must be a method such as jf.control.Direct().")
        eqx.filter_eval_shape(lambda problem: problem.method.check(problem._model()), self)

    def _solve(self) -> Any:
        return self._solution(self.method.solve(self._model()))

    def _stand_in(self) -> "AbstractControlProblem":
        return eqx.tree_at(lambda problem: problem.method, self, self.method._on_first_mesh())

    def _from_stand_in(self, solution: Any) -> Any:
        """On the host, a larger mesh need only be compiled once it is needed."""
        for segments in [] if rehearsing() else self.method._larger_meshes():
            if not is_too_coarse(self.tolerance, jax.device_get(solution._candidate)):
                break
            with stage("Refining"):
                finer = _grown(self, solution._candidate, segments)
            if not float(finer._candidate.mesh_error) < float(solution._candidate.mesh_error):
                break
            solution = finer
        return eqx.tree_at(lambda x: x.problem, solution, self)


@program
def _grown(problem: AbstractControlProblem, coarse: Candidate, segments: int) -> Any:
    return problem._solution(problem.method._grown(problem._model(), coarse, segments))


class ControlSolution(AbstractSolution):
    """An optimal control with its evidence, in the problem's own units.

    **Attributes:**

    - `args`: the problem's, with each `Free` part replaced by its best value.
    - `times`: zero and the mesh's points.
    - `states`, `controls`, `costates`: at those times. A costate is the derivative of the cost to
        go by the state.
    - `hamiltonian`: running cost + costate · rate at those times. It is constant if no function
        depends on time, and is then zero if the final time is free and costs nothing at the end.
    - `multipliers`: of the path constraints, per unit time.
    - `integrals`: of the problem's `integrand`.
    - `stationarity`, `complementarity`: scaled residuals of the method's optimality conditions.
    """

    problem: AbstractControlProblem
    result: RESULTS
    cost: Float[Array, ""]
    duration: Float[Array, ""]
    args: Any
    times: Float[Array, " time"]
    states: Float[Array, "time n"]
    controls: Float[Array, "time m"]
    costates: Float[Array, "time n"]
    hamiltonian: Float[Array, " time"]
    multipliers: Float[Array, "time paths"]
    integrals: Float[Array, " integrals"]
    stationarity: Float[Array, ""]
    complementarity: Float[Array, ""]
    iterations: Int[Array, ""]
    _candidate: Candidate = eqx.field(repr=False)
    cost_unit: str = eqx.field(default="", static=True, kw_only=True)
    _time_unit: ClassVar[str] = ""  # the problem's own

    @classmethod
    def _of(cls, problem: AbstractControlProblem, found: Candidate) -> "ControlSolution":
        model, p = problem._model(), found.parameters
        ranges = (model.start, model.target, model.duration, model.controls, model.parameters)
        ranges += (model.start.within(model.states), model.target.within(model.states))  # type: ignore[assignment]
        valid = jnp.all(jnp.hstack([lower <= upper for lower, upper in ranges]))
        result = RESULTS.where(
            valid & (model.duration.lower >= 0), found.result, RESULTS.invalid_input
        )

        def history(first: Array, values: Array) -> Array:
            return jnp.concatenate([first[None], values.reshape(found.shares().size, len(first))])

        times = found.duration * jnp.append(0.0, found.shares().ravel())
        states = found.path()
        controls = history(found.control_at(*found.locate(jnp.zeros(()))), found.controls)
        controls = jax.vmap(model.control_set.project)(controls)
        costates = history(found.initial_costate, found.costates)
        own = len(found.initial_state) - model.integrals
        return cls(
            problem=problem,
            result=result,
            cost=jnp.where(result == RESULTS.successful, found.cost, jnp.nan),
            duration=found.duration,
            args=model.args_with(p),
            times=times,
            states=states[:, :own],
            controls=controls,
            costates=costates[:, :own],
            integrals=states[-1, own:],
            hamiltonian=jax.vmap(model.hamiltonian, (0, 0, 0, 0, None))(
                times, states, controls, costates, p
            ),
            multipliers=history(jnp.zeros(found.multipliers.shape[-1]), found.multipliers),
            stationarity=found.stationarity,
            complementarity=found.complementarity,
            iterations=found.iterations,
            _candidate=found,
        )

    def control(self, times: ArrayLike) -> Float[Array, "time m"]:
        """The control as it is flown, at any times of the plan."""
        return _sample(self, jnp.atleast_1d(as_floats(times)))[1]

    def state(self, times: ArrayLike) -> Float[Array, "time n"]:
        """The state at any times of the plan."""
        return _sample(self, jnp.atleast_1d(as_floats(times)))[0]

    @property
    def message(self) -> str:
        model, found = self.problem._model(), self._candidate
        if self.result == RESULTS.nonfinite:
            return find_nonfinite(model, found) or sentence_of(self.result)
        if self.result == RESULTS.mesh_too_coarse:
            error, tolerance = float(found.violation), float(model.tolerance)
            count = int(np.sum(np.asarray(found.mesh) < 1))
            return (
                f"{sentence_of(self.result)} With {count} intervals the error is "
                f"{error:.2g}, and the tolerance is {tolerance:g}."
            )
        if self.result != RESULTS.infeasible:
            return sentence_of(self.result)
        flight = jax.device_get(fly(model, found))
        nearest = f"The nearest plan found ends short of the target by {_shown(flight.shortfall)}"
        if flight.errors["path_violation"] > model.tolerance:
            nearest += f", and its path constraints reach {_shown(flight.path_peak)}"
        if model.functions["boundary"] is not None:
            nearest += (
                f"; with the boundary conditions its scaled miss is {flight.errors['miss']:.3g}"
            )
        return f"{sentence_of(self.result)} The search is local, so that is no proof. {nearest}."

    def _verify(self) -> Verification:
        if self.result == RESULTS.nonfinite or self.result == RESULTS.invalid_input:
            return Verification(False, "There is no plan to fly.")
        flight = fly(self.problem._model(), self._candidate)
        if not flight.completed:
            return Verification(False, "The second flight could not be integrated to its end.")
        errors = {name: float(error) for name, error in flight.errors.items()}
        tolerance = float(self.problem.tolerance)
        over = [name.replace("_", " ") for name, error in errors.items() if not error <= tolerance]
        message = (
            f"The second flight misses the end by {errors['miss']:.2g} of its scale, and crosses "
            f"the path constraints by {errors['path_violation']:.2g} of theirs."
        )
        if over:
            message += f" Beyond the tolerance of {tolerance:g}: {', '.join(over)}."
        measures = errors | {
            "stationarity": float(self.stationarity),
            "complementarity": float(self.complementarity),
        }
        passed = bool(self.result == RESULTS.successful) and not over
        return Verification(
            passed, message, measures, flight.times, flight.states[:, : self.states.shape[1]]
        )

    def _record(self, verification: Verification) -> Record:
        record = history_record(self.times, self.states, self.controls, self.costates)
        variables = dict(record.variables)
        variables["hamiltonian"] = Variable(("time",), self.hamiltonian, "", "Hamiltonian")
        if self.multipliers.size:
            variables["multipliers"] = Variable(
                ("time", "path"), self.multipliers, "", "path multiplier"
            )
        summary = {"parameters": self._candidate.parameters, "iterations": self.iterations}
        summary |= {"integrals": self.integrals} if self.integrals.size else {}
        return Record(summary, variables, record.tables)


def history_record(times: Any, states: Any, controls: Any, costates: Any) -> Record:
    variables = {
        "time": Variable(("time",), times, "", "time from the start"),
        "states": Variable(("time", "state"), states, "", "state"),
        "controls": Variable(("time", "control"), controls, "", "control"),
        "costates": Variable(("time", "state"), costates, "", "costate"),
    }
    tables = {
        name: {"time": times, **{f"{x}{k}": column for k, column in enumerate(np.asarray(rows).T)}}
        for name, x, rows in (("trajectory", "x", states), ("control", "u", controls))
    }
    return Record({}, variables, tables)


@program
def _sample(solution: ControlSolution, times: Float[Array, " time"]) -> tuple[Array, Array]:
    def at(t: Array) -> tuple[Array, Array]:
        found = solution._candidate
        place = found.locate(t / found.duration)
        inside = (t >= 0) & (t <= found.duration * (1 + 1e-12))
        control = solution.problem._model().control_set.project(found.control_at(*place))
        state = found.state_at(*place)[: solution.states.shape[1]]
        return jnp.where(inside, state, jnp.nan), jnp.where(inside, control, jnp.nan)

    return jax.vmap(at)(times)


def _shown(values: np.ndarray) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in values)}]"
