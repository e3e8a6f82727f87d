"""What is refused before any planning."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import InputError, concrete, program, require
from ...orbits import (
    Body,
    Elements,
    osculating_to_mean,
    state_inertial_to_rtn,
    state_to_elements,
)
from ...orbits._mean import mean_to_state, secular_rates
from ...planning import AbstractLimit, Impulsive
from ...planning._ends import Ends, Form
from ...planning._limits import LIMIT_TOLERANCE
from ...planning._mesh import cells_for, coast_cells_for, turns_in
from ...planning._transfer import require_rows
from ...propagation._tiles import split_by_craft
from .._arguments import OBJECTIVES, ArgumentError, about, as_duration, require_above_ground
from .._mission import first_breach
from .._steered import actuators_in, check_actuators, check_dates
from ._request import AbstractReconfiguration

MAX_CRAFT, MAX_LIMITED, MAX_ASSIGNED = 200, 40, 100
MAX_ORBITS, MAX_PASSIVE_ORBITS, MAX_PAUSES = 100, 30, 100
_FEWEST_CELLS, _MOST_CELLS = 8, 2**14
# Craft times cells, and with passive safety times the cells of a coast too: each is about 1 GB.
_MOST_STATES, _MOST_COAST_STATES = 400_000, 3_000_000
# Where a target in elements lies depends on the chief's flight, for which its mean drift stands in.
_ELEMENTS_DOUBT = 0.05


def mesh_size(
    chief: Elements,
    body: Body,
    duration: Array,
    actuator: Any,
    limits: Sequence[AbstractLimit],
    cells: int | None,
) -> tuple[int, int]:
    """The cells of the manoeuvre, and those of a passive coast."""
    with about("duration"):
        as_duration("duration", duration)
    if cells is not None and not (isinstance(cells, int) and _FEWEST_CELLS <= cells <= _MOST_CELLS):
        raise ArgumentError(
            "cells", f"cells must be from {_FEWEST_CELLS} to {_MOST_CELLS}, not {cells!r}."
        )
    passives = [time for limit in limits if (time := limit.passive_time()) is not None]
    if not concrete(chief, body.mu, duration, passives):
        if cells is None or (passives and not concrete(chief, body.mu, passives)):
            raise InputError(
                "The mesh depends on the chief, the duration and any passive time. Give cells, or "
                "construct the problem outside jit and change it with equinox.tree_at."
            )
        if not passives:
            return cells, 0
    with about("chief"):
        require_above_ground("chief", chief, body)
    mu, passive = float(body.mu), max(map(float, passives), default=0.0)
    period = 2 * np.pi * np.sqrt(float(chief.a) ** 3 / mu)
    longest = float(np.max(np.asarray(duration))) if concrete(duration) else 0.0
    for name, span, most in (
        ("duration", longest, MAX_ORBITS),
        ("passive", passive, MAX_PASSIVE_ORBITS),
    ):
        if span > most * period:
            raise ArgumentError(
                name,
                f"The {name.replace('passive', 'passive time')} is {span / period:.4g} orbits, and "
                f"the limit is {most}, or {most * period:.0f} s. Check its unit, or shorten it.",
            )
    if cells is None:
        impulsive = all(isinstance(x, Impulsive) for x in actuators_in(actuator))
        cells = min(cells_for(turns_in(chief, mu, longest), impulsive), _MOST_CELLS)
    return cells, coast_cells_for(chief, mu, passive) if passives else 0


def check_request(problem: AbstractReconfiguration) -> None:
    count = len(problem.start)
    require("target", problem.target, shape=problem.start.shape)
    if Form.inertial in problem._forms[1]:
        raise InputError("A target is relative to the chief, so it cannot be an InertialState.")
    with about("tolerance"):
        require("tolerance", problem.tolerance, lambda x: x >= 1e-3, "at least 0.001 m", shape=())
    _check_size(problem)
    _check_pauses(problem.no_control)
    require_rows("forces", split_by_craft(problem.forces)[0], count + 1, "chief and craft")
    check_actuators(problem.actuator, problem.forces, problem.names)
    _check_objective(problem)
    if concrete(problem):
        check_dates(problem.duration, problem.limits, problem.forces, problem.epoch)
        if problem.limits or any(map(any, problem._forms)):
            _check_ends(problem)


def _check_size(problem: AbstractReconfiguration) -> None:
    count, (cells, coast_cells) = len(problem.start), problem._cells
    most, when = MAX_CRAFT, ""
    if problem.limits or problem.assign:
        most, when = (
            (MAX_LIMITED, " with a separation")
            if problem.limits
            else (MAX_ASSIGNED, " with assign")
        )
    for cost, budget in ((cells, _MOST_STATES), (cells * coast_cells, _MOST_COAST_STATES)):
        if cost * most > budget:
            most, when = budget // cost, " for so many orbits"
    if count > most:
        raise ArgumentError(
            "craft",
            f"There are {count} craft, and the limit{when} is {most}. Split the fleet or the "
            "manoeuvre.",
        )


def _check_pauses(pauses: Array) -> None:
    with about("no_control"):
        if pauses.ndim != 2 or pauses.shape[1] != 2 or len(pauses) > MAX_PAUSES:
            raise InputError(f"no_control must list up to {MAX_PAUSES} pairs of [from, until].")
        require("no_control", pauses, lambda x: x[:, 0] < x[:, 1], "pairs in rising order")


def _check_objective(problem: AbstractReconfiguration) -> None:
    actuators = actuators_in(problem.actuator)
    if not concrete(problem.objective):
        return
    impulses = [actuator for actuator in actuators if isinstance(actuator, Impulsive)]
    if impulses and problem.objective == OBJECTIVES["energy"]:
        raise ArgumentError(
            "objective", 'An impulse has infinite energy. Use "fuel", or give the craft a thruster.'
        )
    if problem.objective == OBJECTIVES["time"] and any(x.max_delta_v is None for x in impulses):
        raise ArgumentError(
            "objective",
            'With burns of any size there is no least time. Use "fuel", limit each burn with '
            "max_delta_v, or give the craft a thruster.",
        )


def _check_ends(problem: AbstractReconfiguration) -> None:
    names = ("the chief", *problem.names)
    ends = (Ends(problem.start, problem._forms[0]), Ends(problem.target, problem._forms[1]))
    found = _end_margins(
        problem._chief_state(), ends, problem.duration, problem.limits, problem.forces.body
    )
    for name, end, (places, margins) in zip(
        ("start", "target"), ends, jax.device_get(found), strict=True
    ):
        for craft in np.flatnonzero(~np.isfinite(places).all(axis=1)):
            raise ArgumentError(
                name,
                f"No orbit has the relative elements of the {name} of {names[craft]}. About an "
                "equatorial chief, δiy must be zero: give an RTN state or a relative orbit.",
                int(craft) - 1,
            )
        doubtful = np.append(False, np.equal(end.forms, Form.elements)) & (name == "target")
        doubt = np.inf if problem._free else _ELEMENTS_DOUBT
        slack = np.where(doubtful[:, None] | doubtful[None], doubt, LIMIT_TOLERANCE / 2)
        for limit, margin in zip(problem.limits, margins, strict=True):
            watched = limit.between_craft | (np.arange(len(names)) == 0)
            kind, allowed = type(limit).__name__.lower(), slack * float(limit.size)
            breach = first_breach(name, names, places, kind, np.where(watched, margin, 0), allowed)
            if breach is not None:
                raise ArgumentError(name, breach[1], breach[0] - 1)


@program
def _end_margins(
    chief: Float[Array, "6"],
    ends: tuple[Ends, Ends],
    duration: Array,
    limits: tuple[AbstractLimit, ...],
    body: Body,
) -> list[tuple[Float[Array, "rows 3"], list[Float[Array, "rows rows"]]]]:
    """At each end, the RTN places with the chief's first, and each limit's margin for each pair."""

    def at(t: Array, chief: Array, end: Ends) -> tuple[Array, list[Array]]:
        states = end.states(chief, jnp.zeros(3), body)
        places = jax.vmap(state_inertial_to_rtn, (None, 0))(chief, states)[:, :3]
        places = jnp.pad(places, ((1, 0), (0, 0)))
        pairs = (jax.vmap(jax.vmap(limit.margin, (None, 0)), (None, 0)) for limit in limits)
        return places, [margins(t, places[:, None] - places[None]) for margins in pairs]

    longest, later = jnp.max(duration), chief
    if Form.elements in ends[1].forms:
        mean = osculating_to_mean(state_to_elements(chief, body.mu), body)
        node, perigee, anomaly = (
            longest * x for x in secular_rates(mean.a, mean.e**2, mean.i, body)
        )
        angles = (mean.raan + node, mean.argp + perigee, mean.mean_anomaly + anomaly)
        later = mean_to_state(Elements(mean.a, mean.e, mean.i, *angles), body)
    return [at(jnp.zeros(()), chief, ends[0]), at(longest, later, ends[1])]
