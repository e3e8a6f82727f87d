"""The shape that every problem and solution has, and the verbs that act on them."""

import abc
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax._src.core import trace_state_clean
from jaxtyping import Array, Float

from . import report
from ._core import (
    RESULTS,
    Disturbance,
    InputError,
    Record,
    Reflight,
    SolveError,
    Verification,
    concrete,
    program,
    require_float64,
    stage,
)
from ._core.configuration import keeping_small_programs
from ._core.programs import prepare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Solution = TypeVar("_Solution", bound="AbstractSolution")


class AbstractProblem(eqx.Module, Generic[_Solution]):
    """Something that `jf.solve` can solve."""

    kind: ClassVar[str]

    @abc.abstractmethod
    def _solve(self) -> _Solution:
        """Solve traceably, with no callback and no `error_if`."""

    def _solves_briefly(self) -> bool:
        """Whether a solve takes under about 0.3 s. A plain call then skips XLA's optimisations."""
        return False

    def _stand_in(self) -> "AbstractProblem[_Solution]":
        """What a plain call solves in its place, in a shape that is cheaper to compile."""
        return self

    def _from_stand_in(self, solution: _Solution) -> _Solution:
        """Its own solution, from that of `_stand_in`."""
        return solution

    def _outline(self) -> Mapping[str, Any]:
        """What a notebook's table shows of it."""
        return report.fields_of(self)

    def _repr_html_(self) -> str | None:
        return report.problem_table(self.kind, self._outline()) if concrete(self) else None


class AbstractSolution(eqx.Module):
    """What `jf.solve` returns.

    **Attributes:**

    - `problem`: the problem that was solved.
    - `result`: a member of `jf.RESULTS`.
    - `cost`: the optimal cost in `cost_unit`; NaN when there is no plan.
    - `duration`: the length of the plan, in seconds.
    """

    problem: eqx.AbstractVar[AbstractProblem]
    result: eqx.AbstractVar[RESULTS]
    cost: eqx.AbstractVar[Float[Array, ""]]
    duration: eqx.AbstractVar[Float[Array, ""]]
    cost_unit: eqx.AbstractVar[str]
    _has_feedback: ClassVar[bool] = False  # whether it has a `_closed_loop`
    _time_unit: ClassVar[str] = "s"

    @property
    @abc.abstractmethod
    def message(self) -> str:
        """The outcome as a sentence, with this case's own figures. Not traceable."""

    @property
    def has_plan(self) -> bool:
        """Whether there is something to fly. Some kinds keep their best plan after a failure."""
        return bool(self.result == RESULTS.successful) or self._keeps_a_plan()

    def _keeps_a_plan(self) -> bool:
        return False

    @abc.abstractmethod
    def _verify(self) -> Verification:
        """Fly the plan again. Called for failed solves too, which may have nothing to fly."""

    @abc.abstractmethod
    def _record(self, verification: Verification) -> Record:
        """The solution as plain data."""

    def _rehearse(self) -> None:
        """Call the programs of `_verify`, on a solution of placeholders, so that they compile."""
        self._verify()

    def _scalars(self) -> dict[str, Array]:
        """The kind's own single-number summary keys as the solver found them. Traceable."""
        return {}

    def _craft_count(self) -> int:
        """How many craft a `Disturbance` has rows for."""
        return 1

    def _open_loop(self) -> Callable[[Disturbance], Reflight]:
        """The plan's flight under errors, as a function that works under `vmap` and `jacfwd`."""
        raise InputError(f"A solution of kind {self.problem.kind} cannot be flown under errors.")

    def _closed_loop(self) -> Callable[[Array, Disturbance | None], dict[str, Array]]:
        """From a random key and lasting errors to one run's fields of `studies.ClosedLoopRuns`."""
        raise InputError(f"A solution of kind {self.problem.kind} has no feedback.")

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        """Figures by file stem. Unless a kind draws its own, the record's arrays against time."""
        return report.histories(self._record(verification))

    def _views(self, record: Record) -> list[report.View]:
        """The paths that the report lets a reader turn."""
        return report.views_of(record)

    def _repr_html_(self) -> str | None:
        return report.solution_table(self) if concrete(self) else None

    def plot(self) -> dict[str, "Figure"]:
        """Draw the report's figures, and return them by name."""
        with stage("Drawing"):
            return report.plot(self, verify(self))

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Verify the plan and write the result files into `folder`, which is returned.

        An earlier result there is replaced only with `force=True`.
        """
        with stage("Writing"):
            return report.save(self, verify(self), Path(folder), force=force)


def solve(problem: AbstractProblem[_Solution], *, throw: bool = True) -> _Solution:
    """Solve a problem of any kind, with no initial guess. Works under `jit`, `vmap` and `grad`.

    **Arguments:**

    - `problem`: from `jf.load`, or a problem class constructed directly.
    - `throw`: whether a failure raises `SolveError` (under `jit`, JAX's runtime error). With
        `False` it shows in `solution.result` alone, which is what a batch needs.
    """
    require_float64()
    if not isinstance(problem, AbstractProblem):
        raise InputError(
            f"jf.solve takes a problem, not {type(problem).__name__}. "
            "To solve a scenario file, call jf.solve(jf.load(path))."
        )
    if not concrete(problem) or not trace_state_clean():
        solution = _compiled_solve(problem)
    else:
        with stage("Solving"):
            solution = compile_solver(problem)(problem)
            jax.block_until_ready(solution.cost)
    if not throw:
        return solution
    failed = solution.result != RESULTS.successful
    if not concrete(solution):
        return solution.result.error_if(solution, failed)
    if failed:
        with stage("Looking for the cause"):
            message = solution.message
        raise SolveError(message, solution)
    return solution


@functools.partial(program, brief=lambda problem: problem._solves_briefly())
def _compiled_solve(problem: AbstractProblem[_Solution]) -> _Solution:
    return problem._solve()


def compile_solver(problem: AbstractProblem[_Solution]) -> Callable[[Any], _Solution]:
    """`solve` with `throw=False`, compiled now for problems of this shape, beside its check."""

    def rehearse(solution: _Solution) -> None:
        problem._from_stand_in(solution)._rehearse()

    with keeping_small_programs():
        solver = prepare(_compiled_solve, problem._stand_in(), sequel=rehearse)
    return lambda problem: problem._from_stand_in(solver(problem._stand_in()))


def verify(solution: AbstractSolution) -> Verification:
    """Fly a plan again with another integrator, and report its misses and margins.

    It takes one solution and runs on the host, so it cannot be traced.
    """
    require_float64()
    if not isinstance(solution, AbstractSolution):
        raise InputError(
            f"jf.verify takes the solution from jf.solve, not {type(solution).__name__}."
        )
    if not concrete(solution) or jnp.ndim(solution.cost) != 0:
        raise InputError(
            "jf.verify takes one solution, outside jit and vmap. "
            "Pick one from a batch with jax.tree.map(lambda leaf: leaf[i], solutions)."
        )
    with stage("Verifying"), keeping_small_programs():
        return solution._verify()
