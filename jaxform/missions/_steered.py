"""What the kinds share whose craft have actuators of `planning`, about a chief that coasts."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core import InputError, Record, Variable, Verification, concrete, require_within
from ..environment import Epoch
from ..io._opm_writer import BurnPlan
from ..orbits import Elements
from ..planning import AbstractActuator, AbstractLimit, DragArea, Separation, Transfer
from ..planning._ends import Form
from ..planning._export import burns_by_craft, control_table, manoeuvre_table
from ..planning._transfer import fit_out
from ..planning._transfer_check import tables_flown
from ..planning._verification import Flight
from ..report._layout import trajectory_table
from ..scenario import FleetScenario, ForceModel, OrbitTable, StateTable
from ..scenario._actuators import ActuatorTable
from ..scenario._safety import SafetyTable
from ..spacecraft import Panels, Sphere
from ._arguments import ArgumentError, about
from ._mission import last_of_each_time

Actuators = AbstractActuator | tuple[AbstractActuator, ...]


def actuators_in(given: Any) -> list[AbstractActuator]:
    return jax.tree.leaves(given, is_leaf=lambda x: isinstance(x, AbstractActuator))


def cost_unit_of(given: Any) -> str:
    """Beside propellant, seconds of use count for next to nothing."""
    return next((x.cost_unit for x in actuators_in(given) if x.cost_unit != "s"), "s")


def check_actuators(given: Any, forces: ForceModel, names: Sequence[str]) -> None:
    # Only a simplified Sun reads the chief's state, and no check depends on it.
    count, anywhere = len(names), jnp.asarray(np.array([7e6, 0, 0, 0, 7e3, 0]))
    for fitting in fit_out(given, count, forces, anywhere):
        if not isinstance(fitting.shared, DragArea) or not concrete(fitting):
            continue
        fitting = jax.device_get(fitting)
        for craft in np.flatnonzero(fitting.fitted).tolist():
            drag: Any = fitting.of(craft)
            if drag.swing > drag._idle_area():
                raise InputError(
                    f"The area of {names[craft]} is {drag._idle_area():g} m², so it cannot "
                    f"swing by {drag.swing:g} m². Give the forces' craft the middle of the range."
                )
    units = {actuator.cost_unit for actuator in actuators_in(given)} - {"s"}
    if len(units) > 1:
        raise ArgumentError("actuator", f"The actuators' costs have unlike units: {sorted(units)}.")


def check_dates(
    duration: Array, limits: Sequence[AbstractLimit], forces: ForceModel, epoch: Epoch | None
) -> None:
    passives = [float(t) for x in limits if (t := x.passive_time()) is not None]
    last = float(np.max(np.asarray(duration))) + max(passives, default=0.0)
    sky, extra = forces.sky, forces.extra
    with about("duration"):
        for span in (sky and sky.span, extra and extra.span()):
            if span is not None:
                require_within(span, [0.0, last])
        if epoch is not None:
            epoch.utc(last)


def burns_flown(
    transfer: Transfer, forces: ForceModel, flight: Flight, names: Sequence[str]
) -> dict[str, BurnPlan]:
    masses = None
    if isinstance(forces.craft, Sphere | Panels):
        masses = np.broadcast_to(forces.craft.mass, len(names) + 1)[1:]
    return burns_by_craft(transfer, tables_flown(flight), names, masses)


def flown_record(
    transfer: Transfer, verification: Verification, flight: Flight, names: Sequence[str]
) -> Record:
    """The count of manoeuvres, the chief's states, and the tables."""
    actuators, rows = transfer.actuators(0), tables_flown(flight)
    control = control_table(transfer, rows, names)
    _, chief = last_of_each_time(flight.times, flight.states[:, 0])
    variables = {"chief": Variable(("time", "component"), chief, "m, m/s", "GCRF state")}
    for column, values in control.items():
        variables[f"control_{column}"] = Variable(("row",), values, "", f"{column} in control.csv")
    # Both sides of each impulse.
    trajectory = trajectory_table(
        np.asarray(verification.times), names, np.asarray(verification.states)
    )
    tables = {"trajectory": trajectory, "control": control}
    if any(actuator.cost_unit == "m/s" for actuator in actuators):
        tables["manoeuvres"] = manoeuvre_table(actuators, rows, names)
    return Record({"manoeuvres": len(control["craft"])}, variables, tables)


def steered_keys(problem: Any, extras: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The keys of a `SteeredScenario`, with the `extras` of each craft.

    What no file can state goes by its class's name.
    """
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
    for craft, (table, extra) in enumerate(zip(own[1:], extras, strict=True)):
        actuators = [ActuatorTable.write(x.of(craft)) for x in fittings if x.fitted[craft]]
        masses = [actuator.pop("mass_kg") for actuator in actuators if "mass_kg" in actuator]
        table |= {**extra, **({"mass_kg": masses[0]} if masses else {})}
        table["actuator"] = actuators[0] if len(actuators) == 1 else actuators
    alike = all(table["actuator"] == own[1]["actuator"] for table in own[1:])
    shared = own[1]["actuator"] if alike else None
    for table in own[1:] if shared else ():
        del table["actuator"]
    limits = [
        SafetyTable.write(x) if isinstance(x, Separation) else {"limit": type(x).__name__}
        for x in problem.limits
    ]
    return keys | {
        "chief": own[0]
        | (OrbitTable.write(chief) if isinstance(chief, Elements) else StateTable.write(chief)),
        "actuator": shared,
        "safety": limits[0] if len(limits) == 1 else limits or None,
        "craft": own[1:],
    }


def end_keys(values: np.ndarray, form: Form) -> dict[str, Any]:
    if form == Form.elements:
        return {"relative_elements_m": values}
    return StateTable.write(values) | ({"frame": "gcrf"} if form == Form.inertial else {})
