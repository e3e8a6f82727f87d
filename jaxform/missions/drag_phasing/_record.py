"""The summary, arrays and tables of a schedule. Gaps and states come from the second flight."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core import Record, Variable
from ...io import oem_files
from ...report._layout import craft_table, state_variables, trajectory_table
from ._scenario import DragPhasingScenario

if TYPE_CHECKING:
    from ._solution import Check, DragPhasingSolution


def _schedule(solution: "DragPhasingSolution", areas: np.ndarray) -> dict[str, Any]:
    """A row for each arc of each craft."""
    problem, rows = solution.problem, []
    for name, own, window in zip(problem.names, areas, np.asarray(solution.windows), strict=True):
        edges = [0.0, *window, float(solution.duration)]
        for start, end, high in zip(edges[:-1], edges[1:], (0, 1, 0), strict=True):
            if end > start:
                rows.append((name, start, end, ("low", "high")[high], own[high]))
    craft, starts, ends, modes, shown = (np.array([row[k] for row in rows]) for k in range(5))
    start_utc, end_utc = (
        [f"{date[:23]}Z" for date in problem._sky.epoch.utc(times)] if rows else []
        for times in (starts, ends)
    )
    return {
        "craft": craft,
        "start_utc": start_utc,
        "end_utc": end_utc,
        "drag": modes,
        "area_m2": shown,
        "start_s": starts,
        "end_s": ends,
    }


def record(solution: "DragPhasingSolution", check: "Check") -> Record:
    problem, names = solution.problem, solution.problem.names
    scenario = DragPhasingScenario.write(problem)
    estimate = solution.estimate
    size = float(np.mean(estimate.a))
    summary: dict[str, Any] = {
        "names": names,
        "order": [names[index] for index in np.asarray(solution.order)],
        "final_gaps_m": check.gaps,
        "final_drift_m_s": check.drifts,
        "altitude_loss_m": check.altitude_loss,
        **solution._scalars(),
        "initial_phase_m": size * np.asarray(estimate.phase),
        "initial_drift_m_s": size * np.asarray(estimate.drift),
        "warnings": problem._cautions(),
    }
    if check.states is None or check.altitude_loss is None:
        return Record(summary, scenario=scenario)
    summary["total_altitude_loss_m"] = np.sum(check.altitude_loss)

    times, kept = np.unique(np.asarray(check.times), return_index=True)
    states, windows = np.asarray(check.states)[kept], np.asarray(solution.windows)
    areas = np.broadcast_to(problem.area_range, (len(names), 2))
    high = (times[:, None] >= windows[:, 0]) & (times[:, None] < windows[:, 1])
    shown, mean = np.where(high, areas[:, 1], areas[:, 0]), ("mean_time", "craft")
    variables = state_variables(times, names, states, "GCRF") | {
        "controls": Variable(("time", "craft"), shown, "m2", "drag area"),
        "edge": Variable(("edge",), ("start", "end"), "", "edge of a window"),
        "windows": Variable(("craft", "edge"), windows, "s", "window of high drag"),
        "mean_time": Variable(("mean_time",), solution.times, "s", "time from the start"),
        "phase": Variable(mean, solution.phases, "m", "mean phase from the fleet's"),
        "drift": Variable(mean, solution.drifts, "m/s", "mean drift from the fleet's"),
        "altitude": Variable(mean, solution.altitudes, "m", "mean altitude"),
    }
    tables = {
        "schedule": _schedule(solution, areas),
        "trajectory": trajectory_table(times, names, states),
        "control": craft_table(times, names, {"area_m2": shown}),
    }
    texts = oem_files(names, problem._sky.epoch, times, states)
    return Record(summary, variables, tables, texts, scenario)
