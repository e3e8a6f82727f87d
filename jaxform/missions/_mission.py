"""What every kind shares: its plan is flown, verified, disturbed and recorded here."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike

from .._core import (
    Disturbance,
    InputError,
    Record,
    Reflight,
    Verification,
    as_floats,
    concrete,
    program,
    require,
)
from .._solve import AbstractProblem, AbstractSolution
from ..environment import Epoch
from ..io import oem_files
from ..io._opm_writer import BurnPlan, opm_files
from ..planning._flight_plan import FlightPlan, Origin
from ..planning._reflight import fly
from ..planning._verification import Flight, rehearse_verification, verify_plan
from ..report._layout import state_variables, trajectory_table
from ._registry import drawer_of, schema_of
from ._reporting import length_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# That of the kinds whose chief is a real craft, but has no row in their states.
CHIEF_FRAME = "the chief's RTN frame"


@functools.singledispatch
def solver(problem: AbstractProblem) -> AbstractSolution:
    """A kind's search. Its `_solution.py` adds it with `@solver.register`."""
    raise NotImplementedError(f"No search is registered for {type(problem).__name__}.")


class AbstractMission(AbstractProblem[Any]):
    """A problem as plain data, which need not import its search."""

    def _solve(self) -> AbstractSolution:
        return solver(self)

    def _outline(self) -> Mapping[str, Any]:
        try:
            keys = schema_of(self.kind).write(self)
        except Exception:  # No file states a stack of problems, or a gradient by one.
            return super()._outline()
        return {key: value for key, value in keys.items() if key != "earth"}


class AbstractPlanSolution(AbstractSolution):
    """A kind writes `_flight_plan`, `_measure` and `_findings`, and replaces what else differs."""

    problem: eqx.AbstractVar[Any]
    # That of the verification's states, or `None` for a kind that lays them out by itself.
    _frame: ClassVar[str | None] = "GCRF"
    _exports_chief: ClassVar[bool] = False  # whether such a chief gets an OEM file too

    @abc.abstractmethod
    def _flight_plan(self) -> FlightPlan:
        """The plan, for flights under errors. Traceable."""

    @abc.abstractmethod
    def _measure(self, flight: Flight) -> Verification:
        """The kind's own misses and margins."""

    @abc.abstractmethod
    def _findings(self, verification: Verification, flight: Flight | None) -> Record:
        """The kind's own summary keys and, if there was a `flight`, its arrays and tables."""

    def _delivered(self, fineness: float) -> FlightPlan:
        """The plan as it is written out. A table's error shrinks with `fineness`, from 1."""
        return traced_plan(self)

    def _names(self) -> Sequence[str]:
        """Of the craft in the verification's states."""
        return self.problem.names

    def _row_names(self, origin: Origin) -> Sequence[str]:
        """Of every real craft that is flown."""
        names = self._names()
        if origin != Origin.chief:
            return names
        return (
            next(x for k in range(len(names) + 1) if (x := "chief" + "_" * k) not in names),
            *names,
        )

    def _epoch(self) -> Epoch | None:
        """The date of time zero. With one, each craft gets an OEM file."""
        return None

    def _burns_flown(self, flight: Flight) -> Mapping[str, BurnPlan]:
        """By the craft's names. With any, and an epoch, each craft gets an OPM file too."""
        return {}

    def _uncertain(self) -> Sequence[str]:
        """The model errors whose effect is reported, by the stems of their summary keys."""
        return ()

    def _shift(self, planned: Flight, moved: Flight) -> tuple[dict[str, float], str]:
        """What a model error does, by the ends of summary keys and in words."""
        shift = np.linalg.norm((moved.relative - planned.relative)[-1, :, :3], axis=1).max()
        return {"shift_m": float(shift)}, f"moves a craft by {length_text(shift)}"

    def _verify(self) -> Verification:
        if not self.has_plan:
            return Verification(False, "There is no plan to fly.")
        found = verify_plan(self)
        remedy = "" if found.passed else self._remedy_for(found)
        return dataclasses.replace(found, message=found.message + remedy)

    def _rehearse(self) -> None:
        rehearse_verification(self)

    def _remedy_for(self, failed: Verification) -> str:
        """Words to add to those of a failed verification."""
        return ""

    def _craft_count(self) -> int:
        return len(self._names())

    def _open_loop(self) -> Callable[[Disturbance], Reflight]:
        plan = traced_plan(self)
        return lambda errors: Reflight(plan.times, plan.relative(fly(plan, errors).states))

    def _record(self, verification: Verification) -> Record:
        flight: Flight | None = verification._flight
        own, names = self._findings(verification, flight), self._names()
        variables, tables, texts = {}, {}, {}
        if flight is not None and self._frame is not None:
            times, states = last_of_each_time(verification.times, verification.states)
            variables = state_variables(times, names, states, self._frame)
            tables = {"trajectory": trajectory_table(times, names, states)}
        if flight is not None and (epoch := self._epoch()) is not None:
            exported = self._row_names(flight.plan.origin) if self._exports_chief else names
            history = last_of_each_time(flight.times, flight.states[:, -len(exported) :])
            start = float(flight.times[0]), np.asarray(flight.plan.start)[-len(exported) :]
            texts = oem_files(exported, epoch, *history)
            texts |= opm_files(exported, epoch, *start, self._burns_flown(flight))
        return Record(
            {"names": names, **own.summary} if self._frame else own.summary,
            {**variables, **own.variables},
            {**tables, **own.tables},
            {**texts, **own.texts},
            schema_of(self.problem.kind).write(self.problem),
        )

    def _figures(self, verification: Verification) -> dict[str, "Figure"]:
        return drawer_of(self.problem.kind)(self, verification)


@program
def traced_plan(solution: AbstractPlanSolution) -> FlightPlan:
    return solution._flight_plan()


def last_of_each_time(times: Any, *histories: Any) -> tuple[np.ndarray, ...]:
    """Where a time is repeated, as at an impulse, only the row after it."""
    kept = np.append(np.diff(times) != 0, True)
    return tuple(np.asarray(history)[kept] for history in (times, *histories))


def as_separation(distance: ArrayLike | None) -> Array | None:
    if distance is None:
        return None
    require("min_separation", as_floats(distance), lambda x: x > 0, "positive", shape=())
    return as_floats(distance)


def first_breach(
    end: str, names: Sequence[str], places: np.ndarray, limit: str, margins: np.ndarray, slack: Any
) -> tuple[int, str] | None:
    """The later row of the first pair whose margin, m, is below `-slack`, and a sentence."""
    for row, other in np.argwhere(np.tril(margins < -slack, -1)):
        return int(row), (
            f"At the {end}, {names[row]} is {np.linalg.norm(places[row] - places[other]):.5g} m "
            f"from {names[other]}, which breaks the {limit} by {-margins[row, other]:.5g} m. "
            "Move one of them, or ease the limit."
        )
    return None


def too_near(end: str, names: Sequence[str], states: Any, distance: Any) -> str | None:
    """A sentence, if two of these states break a separation."""
    places = np.asarray(states)[:, :3]
    margins = np.linalg.norm(places[:, None] - places[None], axis=-1) - float(distance)
    found = first_breach(end, names, places, "separation", margins, 0.0)
    return None if found is None else found[1]


def require_apart(end: str, names: Sequence[str], states: Any, distance: Any) -> None:
    if concrete(states, distance) and (fault := too_near(end, names, states, distance)):
        raise InputError(fault)
