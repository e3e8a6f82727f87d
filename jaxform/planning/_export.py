"""The delivered rows as the columns of `manoeuvres.csv` and `control.csv`, and for OPM files."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..forces._thrust import STANDARD_GRAVITY
from ..io import Manoeuvre
from ..io._opm_writer import BurnPlan
from ._actuator import AbstractActuator, Impulsive, Thruster
from ._schedule import Schedule
from ._table import Table
from ._transfer import Transfer


def _joined(
    parts: Sequence[tuple[Table, dict[str, np.ndarray]]],
    columns: Sequence[str],
    names: Sequence[str],
) -> dict[str, np.ndarray]:
    """By craft and then by time. A column that an actuator lacks is NaN in its rows."""
    every = [
        {"craft": x.craft, "start_s": x.starts, "duration_s": x.durations, **own}
        for x, own in parts
    ]
    joined = {
        column: np.concatenate(
            [np.zeros(0), *(x.get(column, np.nan * x["start_s"]) for x in every)]
        )
        for column in ("craft", "start_s", "duration_s", *columns)
    }
    order = np.lexsort((joined["duration_s"], joined["start_s"], joined["craft"]))
    joined["craft"] = np.array(names, dtype=object)[joined["craft"].astype(int)]
    return {column: values[order] for column, values in joined.items()}


def manoeuvre_table(
    actuators: Sequence[AbstractActuator], tables: Sequence[Table], names: Sequence[str]
) -> dict[str, np.ndarray]:
    """The impulses and the thrusters' rows, each with its delta-v in the craft's own RTN axes."""
    parts = [
        (
            table,
            dict(zip(Impulsive.columns, table.commands.T * table.weights(x) + 0.0, strict=True)),
        )
        for x, table in zip(actuators, tables, strict=True)
        if isinstance(x, Impulsive | Thruster)
    ]
    return _joined(parts, Impulsive.columns, names)


def burns_by_craft(
    transfer: Transfer, tables: Sequence[Table], names: Sequence[str], masses: Any = None
) -> dict[str, BurnPlan]:
    """The rows of `manoeuvre_table`. A thruster's own mass counts before any of `masses`, kg."""
    fittings, burns = jax.device_get(transfer._fittings), {}
    for craft, name in enumerate(names):
        mass = None if masses is None else float(masses[craft])
        manoeuvres: list[Manoeuvre] = []
        for fitting, table in zip(fittings, tables, strict=True):
            actuator, rows = fitting.of(craft), table.of(craft)
            if not fitting.fitted[craft] or not isinstance(actuator, Impulsive | Thruster):
                continue
            delta_v = rows.commands * rows.weights(actuator)[:, None]
            changes = np.zeros(len(delta_v))
            if isinstance(actuator, Thruster) and actuator.mass is not None:
                mass, spent = float(actuator.mass), np.cumsum(np.linalg.norm(delta_v, axis=1))
                exhaust = STANDARD_GRAVITY * np.asarray(actuator.specific_impulse)
                changes = mass * np.diff(np.expm1(-spent / exhaust), prepend=0.0)
            columns = rows.starts.tolist(), rows.durations.tolist(), changes.tolist()
            manoeuvres += map(Manoeuvre, *columns, ["RTN"] * len(delta_v), delta_v)
        burns[name] = BurnPlan(sorted(manoeuvres, key=lambda burn: burn[:2]), mass)
    return burns


def control_table(
    transfer: Transfer, tables: Sequence[Table], names: Sequence[str]
) -> dict[str, np.ndarray]:
    """Every actuator's rows, each with the settings that it holds."""
    parts = [
        (rows := table.of(craft), fitting.of(craft)._settings(rows.commands + 0.0))
        for fitting, table in zip(jax.device_get(transfer._fittings), tables, strict=True)
        for craft in np.flatnonzero(fitting.fitted).tolist()
    ]
    return _joined(parts, [*dict.fromkeys(name for _, own in parts for name in own)], names)


def schedule_table(
    schedule: Schedule, names: Sequence[str | None], columns: Sequence[str]
) -> dict[str, Any]:
    """The first `columns` of every craft that has a name, without rows that repeat the last."""
    times, commands = np.asarray(schedule.times), np.asarray(schedule.commands)[..., : len(columns)]
    kept = np.diff(np.dstack([times, commands]), axis=1, prepend=np.nan).any(axis=-1)
    kept &= np.array([name is not None for name in names])[:, None]
    craft = np.array(names, dtype=object)[np.nonzero(kept)[0]]
    return {
        "time_s": times[kept],
        "craft": craft,
        **dict(zip(columns, commands[kept].T + 0.0, strict=True)),
    }
