"""The summary, arrays, tables and scenario of a reconfiguration's result."""

from typing import Any

import jax
import numpy as np

from ..._core import RESULTS, Record, Variable, Verification
from ...planning import Proposal
from ...planning._planner import Evidence
from ...planning._verification import Flight
from .._arguments import objective_name
from .._steered import end_keys, flown_record, steered_keys
from ._request import AbstractReconfiguration


def record(
    problem: AbstractReconfiguration,
    found: Proposal,
    verification: Verification,
    flight: Flight | None,
) -> Record:
    transfer, names = problem._transfer(), problem.names
    summary: dict[str, Any] = {
        "cost_per_craft": found.cost_per_craft,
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

    flown = flown_record(transfer, verification, flight, names)
    variables = dict(flown.variables)
    if isinstance(evidence := found.evidence, Evidence):
        cells, primers = primers_of(evidence)
        variables["cell"] = Variable(("cell",), cells, "s", "start of a cell of the planner's mesh")
        variables["primer"] = Variable(
            ("cell", "craft"), primers, "", "length of the primer vector"
        )
        description = "cost's derivative by the final equinoctial elements"
        variables["costates"] = Variable(("craft", "element"), evidence.costates, "", description)
    return Record({**summary, **flown.summary, **initial}, variables, flown.tables)


def primers_of(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The start of each cell, and each craft's greatest primer there."""
    times, primers = np.asarray(evidence.times)[:-1], np.max(jax.device_get(evidence.primers), 0)
    kept = np.append(np.diff(times) > 0, True)
    return times[kept], primers.T[kept]


def scenario_of(problem: AbstractReconfiguration) -> dict[str, Any]:
    """The keys of a file that states `problem`."""
    starts, targets = (
        map(end_keys, np.asarray(x), forms)
        for x, forms in zip((problem.start, problem.target), problem._forms, strict=True)
    )
    ends = [{"start": a, "target": b} for a, b in zip(starts, targets, strict=True)]
    return {
        "objective": objective_name(problem.objective),
        "duration_s": problem.duration,
        "no_control_s": problem.no_control,
        "assign": problem.assign,
        "tolerance_m": problem.tolerance,
        "cells": problem._cells[0],
    } | steered_keys(problem, ends)
