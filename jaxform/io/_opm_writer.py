"""From a plan's start and its burns to Orbit Parameter Messages, as keyword-value text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..environment import Epoch
from ._oem_writer import FLOWN, ascii_names, file_stems, new_header
from ._opm import STATE_UNITS, Manoeuvre


class BurnPlan(NamedTuple):
    """One craft's manoeuvres, and its mass before them, kg, if that is known."""

    manoeuvres: Sequence[Manoeuvre] = ()
    mass: float | None = None


def opm_files(
    names: Sequence[str],
    epoch: Epoch,
    time: float,
    states: np.ndarray,
    burns: Mapping[str, BurnPlan],
) -> dict[str, str]:
    """One message for each craft, by the stem of its OEM file. None, if no craft burns.

    `states` are in GCRF at `time`, before any burn. All times are seconds from `epoch`.
    """
    if not any(own.manoeuvres for own in burns.values()):
        return {}
    files, spelled = {}, ascii_names(names)
    for name, stem, state in zip(names, file_stems(names), states, strict=True):
        lines = _lines(spelled[name] or stem, epoch, time, state, burns.get(name, BurnPlan()))
        files[f"{stem}.opm"] = "\n".join(lines) + "\n"
    return files


def _lines(
    name: str, epoch: Epoch, time: float, state: np.ndarray, burns: BurnPlan
) -> Iterator[str]:
    start, *ignitions = epoch.utc([time, *(burn.time for burn in burns.manoeuvres)])
    yield "CCSDS_OPM_VERS = 2.0"
    yield "COMMENT The state precedes every burn. Other commands, if any, are in control.csv."
    for keywords in (new_header(), {"OBJECT_NAME": name, "OBJECT_ID": "UNKNOWN", **FLOWN}):
        yield from (f"{key} = {value}" for key, value in keywords.items())
        yield ""
    yield f"EPOCH = {start}"
    for (key, unit), value in zip(STATE_UNITS.items(), state / 1e3, strict=True):
        yield f"{key} = {value:.{9 if unit == 'km' else 12}f} [{unit}]"
    if burns.mass is not None:
        yield f"MASS = {burns.mass:.15g} [kg]"
    for ignition, burn in zip(ignitions, burns.manoeuvres, strict=True):
        yield from ("", f"MAN_EPOCH_IGNITION = {ignition}")
        yield f"MAN_DURATION = {burn.duration:.9f} [s]"
        yield f"MAN_DELTA_MASS = {burn.delta_mass + 0.0:.15e} [kg]"
        yield f"MAN_REF_FRAME = {burn.frame}"
        for axis, value in enumerate(burn.delta_v / 1e3 + 0.0, start=1):
            yield f"MAN_DV_{axis} = {value:.15e} [km/s]"
