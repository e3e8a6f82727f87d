"""The summary, arrays and tables of a hybrid establishment."""

from typing import TYPE_CHECKING

import numpy as np

from ...._core import Record, Variable, Verification
from ....report._layout import craft_table, split
from ....sails import hybrid_budget, sail_area
from .._report import flight_record
from ._burns import differences_of
from ._scenario import HybridEstablishmentScenario

if TYPE_CHECKING:
    from ._solution import HybridEstablishmentSolution

_THRUST = ("thrust_velocity_n", "thrust_normal_n", "thrust_outward_n")


def record(solution: "HybridEstablishmentSolution", flight: Verification) -> Record:
    problem, strength = solution.problem, solution.characteristic_acceleration
    scenario = HybridEstablishmentScenario.write(problem)
    summary = {
        "burn_starts_s": solution.burn_starts,
        "burn_durations_s": solution.burn_durations,
        "burn_directions": solution.burn_directions,
        "propellant_kg": solution.propellant,
        "final_differences": None,
    }
    if flight.states is None:
        return Record(dict.fromkeys(summary), scenario=scenario)
    formed = np.argmin(np.abs(np.asarray(flight.times) - float(solution.duration)))
    budget = hybrid_budget(problem.thrust, problem.specific_impulse)
    summary |= {
        "final_differences": differences_of(flight.states[formed], problem.forces.body.mu)[:4],
        "characteristic_acceleration_m_s2": strength,
        "mass_kg": problem.mass,
        "sail_area_m2": sail_area(problem.mass, strength),
        "cell_area_m2": budget.cell_area,
        "power_w": budget.power,
    }
    starts, durations, directions = map(np.asarray, solution._burns)
    thrusts = float(problem.thrust) * directions
    variables = {
        "axis": Variable(("axis",), ("velocity", "normal", "outward"), "", "axis of VNB"),
        "burn_starts": Variable(("burn",), starts, "s", "time from the chief's release"),
        "burn_durations": Variable(("burn",), durations, "s", "duration"),
        "controls": Variable(("burn", "axis"), thrusts, "N", "thrust"),
    }
    # Each row holds until the next.
    switches = np.append(0, np.stack([starts, starts + durations], axis=1))
    rows = np.vstack([np.zeros(3), np.stack([thrusts, 0 * thrusts], axis=1).reshape(-1, 3)])
    tables = {"control": craft_table(switches, problem.names, split(_THRUST, rows[:, None]))}
    return flight_record(
        flight, problem.names, problem.forces.sky, summary, scenario, variables, tables
    )
