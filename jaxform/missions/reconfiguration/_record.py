"""The summary, arrays, tables and scenario of a reconfiguration's result."""

from typing import Any

import jax
import numpy as np

from ..._core import RESULTS, Record, Variable, Verification
from ...orbits import Elements
from ...planning import Proposal, Separation
from ...planning._ends import Form
from ...planning._export import control_table, manoeuvre_table
from ...planning._planner import Evidence
from ...planning._transfer_check import tables_flown
from ...planning._verification import Flight
from ...report._layout import trajectory_table
from ...scenario import FleetScenario, OrbitTable, StateTable
from ...scenario._actuators import ActuatorTable
from ...scenario._safety import SafetyTable
from .._arguments import objective_name
from .._mission import last_of_each_time
from ._request import AbstractReconfiguration


def record(
    problem: AbstractReconfiguration,
    found: Proposal,
    verification: Verification,
    flight: Flight | None,
) -> Record:
    transfer, names = problem._transfer(), problem.names
    summary: dict[str, Any] = {
        "cost_per_craft": found.costs,
        "lower_bound": found.lower_bound,
        **({"assignment": found.assignment} if problem.assign else {}),
    }
    initial = {"initial_states": np.vstack(jax.device_get((transfer.chief, transfer.start)))}
    if flight is None:
        absent = ("manoeuvres", "miss_m", "miss_m_s", "min_separation_m", "passive_separation_m")
        summary |= dict.fromkeys(absent)
        if found.result == RESULTS.infeasible:
            summary["authority_needed"] = found.authority_needed
        return Record(summary | initial)

    actuators, rows = transfer.actuators(0), tables_flown(flight)
    control = control_table(transfer, rows, names)
    summary["manoeuvres"] = len(control["craft"])
    _, chief = last_of_each_time(flight.times, flight.states[:, 0])
    variables = {"chief": Variable(("time", "component"), chief, "m, m/s", "GCRF state")}
    for column, values in control.items():
        variables[f"control_{column}"] = Variable(("row",), values, "", f"{column} in control.csv")
    if isinstance(evidence := found.evidence, Evidence):
        cells, primers = primers_of(evidence)
        variables["cell"] = Variable(("cell",), cells, "s", "start of a cell of the planner's mesh")
        variables["primer"] = Variable(
            ("cell", "craft"), primers, "", "length of the primer vector"
        )
        description = "cost's derivative by the final equinoctial elements"
        variables["costates"] = Variable(("craft", "element"), evidence.costates, "", description)
    # Both sides of each impulse.
    trajectory = trajectory_table(
        np.asarray(verification.times), names, np.asarray(verification.states)
    )
    tables = {"trajectory": trajectory, "control": control}
    if any(actuator.cost_unit == "m/s" for actuator in actuators):
        tables["manoeuvres"] = manoeuvre_table(actuators, rows, names)
    return Record(summary | initial, variables, tables)


def primers_of(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The start of each cell, and each craft's greatest primer there."""
    times, primers = np.asarray(evidence.times)[:-1], np.max(jax.device_get(evidence.primers), 0)
    kept = np.append(np.diff(times) > 0, True)
    return times[kept], primers.T[kept]


def scenario_of(problem: AbstractReconfiguration) -> dict[str, Any]:
    """The keys of a file that states `problem`. What no file can state goes by its class's name."""
    count, chief = len(problem.names), problem.chief
    keys = FleetScenario.write_fleet(
        ["", *problem.names], np.zeros((count + 1, 6)), problem.epoch, problem.forces
    )
    own = [
        {k: v for k, v in table.items() if k not in ("position_m", "velocity_m_s")}
        for table in keys["craft"]
    ]
    del own[0]["name"]
    fittings = jax.device_get(problem._transfer()._fittings)
    starts, targets = (
        map(_end, np.asarray(x), forms)
        for x, forms in zip((problem.start, problem.target), problem._forms, strict=True)
    )
    for craft, (table, start, target) in enumerate(zip(own[1:], starts, targets, strict=True)):
        actuators = [ActuatorTable.write(x.of(craft)) for x in fittings if x.fitted[craft]]
        masses = [actuator.pop("mass_kg") for actuator in actuators if "mass_kg" in actuator]
        table |= {"start": start, "target": target, **({"mass_kg": masses[0]} if masses else {})}
        table["actuator"] = actuators[0] if len(actuators) == 1 else actuators
    shared = (
        own[1]["actuator"]
        if all(table["actuator"] == own[1]["actuator"] for table in own[1:])
        else None
    )
    for table in own[1:] if shared else ():
        del table["actuator"]
    limits = [
        SafetyTable.write(x) if isinstance(x, Separation) else {"limit": type(x).__name__}
        for x in problem.limits
    ]
    return keys | {
        "objective": objective_name(problem.objective),
        "duration_s": problem.duration,
        "no_control_s": problem.no_control,
        "assign": problem.assign,
        "tolerance_m": problem.tolerance,
        "cells": problem._cells[0],
        "chief": own[0]
        | (OrbitTable.write(chief) if isinstance(chief, Elements) else StateTable.write(chief)),
        "actuator": shared,
        "safety": limits[0] if len(limits) == 1 else limits or None,
        "craft": own[1:],
    }


def _end(values: np.ndarray, form: Form) -> dict[str, Any]:
    if form == Form.elements:
        return {"relative_elements_m": values}
    return StateTable.write(values) | ({"frame": "gcrf"} if form == Form.inertial else {})
