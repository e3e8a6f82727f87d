"""The one verification: fly the plan as delivered, and measure its misses and margins."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax
import numpy as np

from .._core import Disturbance, Verification, as_floats, program
from ..formation._separation import closest_approach
from ._flight_plan import FlightPlan, Origin, States
from ._reflight import fly

MODEL_ERROR = 0.1  # The share of density or reflectivity whose effect a check reports.
# A failure is believed only if it remains with the steps' and the table's errors cut to this share.
_SECOND_LOOK = 1e-2
_CAUSES = {
    "reflectivity": "Light that pushes {percent} harder",
    "deputy_reflectivity": "That error in the deputies alone",
    "density": "Air {percent} denser",
}


class Flight(NamedTuple):
    """A flight on the host, in SI units. It holds NaN from where it failed.

    **Attributes:**

    - `times`, `states`, `relative`: the plan's samples; inertial, and about its origin.
    - `beyond`: the inertial states at the further times that the plan lists.
    - `grounded`: whether each row met the ground.
    """

    plan: FlightPlan
    times: np.ndarray
    states: np.ndarray
    relative: np.ndarray
    beyond: np.ndarray
    grounded: np.ndarray

    @property
    def complete(self) -> bool:
        return bool(np.isfinite(self.states).all() and np.isfinite(self.beyond).all())


class Deliverable(Protocol):
    """What the verification asks of a solution."""

    def _delivered(self, fineness: float) -> FlightPlan:
        """The plan as it is written out. A table's error shrinks with `fineness`, from 1."""

    def _row_names(self, origin: Origin) -> Sequence[str]:
        """Of every real craft, a chief included."""

    def _measure(self, flight: Flight) -> Verification:
        """A kind's own misses and margins."""

    def _uncertain(self) -> Sequence[str]:
        """The model errors whose effect is reported, by the stems of their summary keys."""

    def _shift(self, planned: Flight, moved: Flight) -> tuple[dict[str, float], str]:
        """What a model error does, by the ends of summary keys and in words."""


def flight_of(plan: FlightPlan, errors: Disturbance | None = None) -> Flight:
    states, grounded = fly(plan, plan.no_errors() if errors is None else errors)
    count = len(plan.times) if plan.samples is None else plan.samples
    relative, states, times = jax.device_get((_relative(plan, states), states, plan.times))
    rest = (relative, states[count:], np.asarray(grounded))
    return Flight(plan, times[:count], states[:count], *rest)


@program
def _relative(plan: FlightPlan, states: States) -> States:
    return plan.relative(states[: plan.samples])


def verify_plan(solution: Deliverable) -> Verification:
    """Host only."""
    for fineness in (1.0, _SECOND_LOOK):
        plan = solution._delivered(fineness)
        flight = flight_of(
            dataclasses.replace(plan, accuracy=as_floats(fineness * float(plan.accuracy)))
        )
        if not flight.complete:
            return Verification(False, _failure(flight, solution._row_names(plan.origin)))
        found = solution._measure(flight)
        if found.passed:
            break
    separation, fault = _separation(flight, solution._row_names(plan.origin))
    shifts, effects = _model_errors(solution, flight)
    return dataclasses.replace(
        found,
        passed=found.passed and not fault,
        message=" ".join(filter(None, [fault, found.message, *effects])),
        measures=found.measures | separation | shifts,
        _flight=flight,
    )


def rehearse_verification(solution: Deliverable) -> None:
    """Call the programs of `verify_plan`, as far as each step gets on placeholders."""
    flight = flight_of(solution._delivered(1.0))
    with contextlib.suppress(Exception):
        solution._measure(flight)
    _separation(flight, solution._row_names(flight.plan.origin))


def _failure(flight: Flight, names: Sequence[str]) -> str:
    names = ["the reference"] * (flight.plan.origin == Origin.reference) + [*names]
    if flight.grounded.any():
        return f"In the second flight, {names[flight.grounded.argmax()]} meets the ground."
    return "The second flight failed: its forces or commands are not finite."


def _separation(flight: Flight, names: Sequence[str]) -> tuple[dict[str, float], str]:
    """The measure, and a sentence if it breaks the limit."""
    if (limit := flight.plan.min_separation) is None:
        return {}, ""
    if len(names) < 2:
        return {"min_separation_m": math.inf}, ""
    distance, (one, other), time = jax.device_get(
        closest_approach(as_floats(flight.times), as_floats(flight.relative))
    )
    fault = (
        f"In the second flight, {names[one]} and {names[other]} pass within {distance:.5g} m at "
        f"{time:.0f} s, which breaks the separation."
    )
    return {"min_separation_m": float(distance)}, fault * (not distance >= float(limit))


def _model_errors(solution: Deliverable, planned: Flight) -> tuple[dict[str, float], list[str]]:
    none, measures, sentences = planned.plan.no_errors(), dict[str, float](), []
    brighter = np.full(len(none.state), MODEL_ERROR)
    errors = {
        "reflectivity": none._replace(reflectivity=as_floats(brighter)),
        "deputy_reflectivity": none._replace(reflectivity=as_floats(np.append(0, brighter[1:]))),
        "density": none._replace(density=as_floats(math.log1p(MODEL_ERROR))),
    }
    for name in solution._uncertain():
        moved = flight_of(planned.plan, errors[name])
        shifts, effect = solution._shift(planned, moved)
        if not moved.complete:
            effect = "brings a craft down" if moved.grounded.any() else "could not be flown"
        measures |= {f"{name}_error_{key}": value for key, value in shifts.items()}
        sentences.append(f"{_CAUSES[name].format(percent=f'{100 * MODEL_ERROR:.0f} %')} {effect}.")
    return measures, sentences
