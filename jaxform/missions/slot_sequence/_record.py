"""The summary, arrays and tables of a sequence."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core import Record, Variable, Verification
from ...formation import sequence_histogram
from ...formation._sequences.choice import MAX_TABLED_CRAFT, count_sequences
from ...report._layout import craft_table, split, state_variables, trajectory_table
from ._problem import OBJECTIVES
from ._scenario import SlotSequenceScenario

if TYPE_CHECKING:
    from ._solution import SlotSequenceSolution

MAX_IN_HISTOGRAM, _BINS = 300_000_000, 64
_MOST_ROWS = 100_000


def histogram(solution: "SlotSequenceSolution") -> tuple[np.ndarray, np.ndarray] | None:
    """The edges and the counts of all sequences' costs, unless there are too many."""
    craft, legs = len(solution.problem.names), len(solution.departures)
    if craft > MAX_TABLED_CRAFT or count_sequences(craft, legs) > MAX_IN_HISTOGRAM:
        return None
    edges = np.linspace(0, float(solution.worst_cost) * (1 + 1e-9) + 1e-12, _BINS + 1)
    objective = OBJECTIVES[solution.problem.objective]
    return edges, np.asarray(sequence_histogram(solution.costs, edges, objective=objective))


def record(solution: "SlotSequenceSolution", verification: Verification) -> Record:
    names, scenario = solution.problem.names, SlotSequenceScenario.write(solution.problem)
    summary: dict[str, Any] = {
        "names": names,
        "sequence": solution.sequence if solution.has_plan else None,
        "times_s": solution.impulse_times,
        "cost_per_craft": solution.cost_per_craft,
        "gap": solution.gap,
        "least_singular_value_s": np.min(solution.singular_values),
        **solution._scalars(),
    }
    if verification.times is None:
        return Record(summary | dict.fromkeys(("miss_m", "min_separation_m")), scenario=scenario)

    # Where two legs meet, the state after the impulse stands.
    times, states = np.asarray(verification.times), np.asarray(verification.states)
    kept = np.arange(len(times)) % solution.problem.samples < solution.problem.samples - 1
    kept[-1] = True
    times, states, impulses = times[kept], states[kept], np.asarray(solution.impulses)
    variables = state_variables(times, names, states, "the reference's RTN frame") | {
        "impulse": Variable(("impulse",), solution.impulse_times, "s", "time of an impulse"),
        "axis": Variable(("axis",), ("x", "y", "z"), "", "RTN axis"),
        "controls": Variable(("impulse", "craft", "axis"), impulses, "m/s", "change of velocity"),
        "sequence": Variable(("impulse", "craft"), solution.sequence, "", "slot, from zero"),
    }
    if (counted := histogram(solution)) is not None:
        variables["bin"] = Variable(("bin",), counted[0][:-1], "m/s", "least cost of a bin")
        variables["histogram"] = Variable(("bin",), counted[1], "", "number of sequences")
    columns = {
        "slot": solution.sequence,
        **split(("dvx_m_s", "dvy_m_s", "dvz_m_s"), impulses),
        "dv_m_s": np.linalg.norm(impulses, axis=-1),
    }
    rows = np.unique(np.linspace(0, len(times) - 1, _MOST_ROWS // len(names)).round().astype(int))
    tables = {
        "trajectory": trajectory_table(times[rows], names, states[rows]),
        "control": craft_table(solution.impulse_times, names, columns),
    }
    return Record(summary, variables, tables, scenario=scenario)
