"""CCSDS Orbit Parameter Messages: one state, with its covariance and its manoeuvres."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core import InputError, blaming
from ..environment import Epoch
from ..environment._orientation import EarthOrientation
from ._ccsds_syntax import AXES, SEGMENT, TRIANGLE, Item, unescaped, version_key
from ._ephemeris import Covariance, Segment
from ._formats import read_format
from ._keywords import HEADER, IDENTITY, Keywords, comments_of, instants, messages

MAX_BYTES = 20_000_000
STATE_UNITS = dict(zip(AXES, 3 * ["km"] + 3 * ["km/s"], strict=True))
_KEPLERIAN = (
    *("SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER"),
    "GM",
)
_SPACECRAFT = {
    "MASS": "kg",
    **{"SOLAR_RAD_AREA": "m**2", "SOLAR_RAD_COEFF": "", "DRAG_AREA": "m**2", "DRAG_COEFF": ""},
}
_IGNITION, _DELTA_V = "MAN_EPOCH_IGNITION", ("MAN_DV_1", "MAN_DV_2", "MAN_DV_3")
_MANOEUVRE = (_IGNITION, "MAN_DURATION", "MAN_DELTA_MASS", "MAN_REF_FRAME", *_DELTA_V)
_KNOWN = (
    *(version_key("OPM"), *HEADER, *IDENTITY, "EPOCH", *AXES, *_KEPLERIAN),
    *("TRUE_ANOMALY", "MEAN_ANOMALY", *_SPACECRAFT, "COV_REF_FRAME", *TRIANGLE),
)


class Manoeuvre(NamedTuple):
    """A burn that starts `time` seconds from its message's epoch, and lasts `duration` seconds.

    `delta_v` is in m/s along the axes of `frame`. `delta_mass` is in kg: negative, or 0 if unknown.
    """

    time: float
    duration: float
    delta_mass: float
    frame: str
    delta_v: np.ndarray


@dataclass(frozen=True, eq=False)
class Opm:
    """An Orbit Parameter Message, from `read_opm`.

    **Attributes:**

    - `segment`: the metadata and the one state, in the file's frame and in SI units.
    - `manoeuvres`: in the file's order. They may lie before the epoch.
    - `spacecraft`: those of `MASS` (kg), `SOLAR_RAD_AREA` (m²), `SOLAR_RAD_COEFF`, `DRAG_AREA` (m²)
        and `DRAG_COEFF` that it gives.
    - `header`: its keywords, and any that are `USER_DEFINED_`.
    """

    segment: Segment
    manoeuvres: tuple[Manoeuvre, ...] = ()
    spacecraft: Mapping[str, float] = field(default_factory=dict)
    header: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.segment.name

    @property
    def epoch(self) -> Epoch:
        """The instant of the state."""
        return self.segment.epoch

    @property
    def covariance(self) -> Covariance | None:
        """The state's, in SI units and in the frame that it names."""
        return next(iter(self.segment.covariances), None)

    def state(self, *, earth_orientation: EarthOrientation = None) -> np.ndarray:
        """The GCRF state at the epoch, m and m/s, shape (6,). No manoeuvre is applied to it."""
        return self.segment._state(self.epoch, earth_orientation)


def read_opm(path: str | os.PathLike) -> tuple[Opm, ...]:
    """Every Orbit Parameter Message in a file of up to 20 MB, as keyword-value text or XML."""
    with blaming(path):
        text = read_format(path, "OPM", MAX_BYTES)
        return tuple(_opm(message, path) for message in messages(text, "OPM"))


def _opm(message: list[Item], path: str | os.PathLike) -> Opm:
    plain, blocks, defined = [], list[list[Item]](), {}
    for item in message:
        if item.key.startswith("MAN_"):
            if item.key == _IGNITION or not blocks:
                blocks.append([])
            blocks[-1].append(item)
        elif item.key.startswith("USER_DEFINED_"):
            defined[item.key] = item.value
        elif item.key != SEGMENT:
            plain.append(item)
    keywords, burns = Keywords(plain, _KNOWN), [Keywords(block, _MANOEUVRE) for block in blocks]
    name, _, frame = (keywords.needed(k).value for k in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME"))
    dates = [keywords.needed("EPOCH"), *(burn.needed(_IGNITION) for burn in burns)]
    epoch, times = instants(dates, keywords.scale())
    state = [1e3 * keywords.number(key, unit) for key, unit in STATE_UNITS.items()]
    if keywords.texts(_KEPLERIAN):  # They repeat the state, but half of them shows a cut.
        for key in _KEPLERIAN:
            keywords.needed(key)
    covariance = keywords.covariance(frame)
    segment = Segment(
        metadata=keywords.texts(IDENTITY) | {"OBJECT_NAME": unescaped(name)},
        epoch=epoch,
        times=times[:1],
        states=np.array([state]),
        covariances=() if covariance is None else (covariance,),
        comments=comments_of(message),
        places={key: f"{path}, line {item.line}" for key, item in keywords.items()},
    )
    return Opm(
        segment,
        tuple(map(_manoeuvre, burns, times[1:].tolist())),
        {
            key: keywords.number(key, unit)
            for key, unit in _SPACECRAFT.items()
            if keywords.text(key)
        },
        keywords.texts((version_key("OPM"), *HEADER)) | defined,
    )


def _manoeuvre(burn: Keywords, time: float) -> Manoeuvre:
    duration = burn.number("MAN_DURATION", "s")
    if duration < 0:
        raise InputError(f"line {burn['MAN_DURATION'].line}: MAN_DURATION is negative. Mend it.")
    mass = burn.number("MAN_DELTA_MASS", "kg") if burn.text("MAN_DELTA_MASS") else 0.0
    frame = burn.needed("MAN_REF_FRAME").value
    delta_v = np.array([1e3 * burn.number(key, "km/s") for key in _DELTA_V])
    return Manoeuvre(time, duration, mass, frame, delta_v)
