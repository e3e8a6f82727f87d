"""SI values under their keys, as a person would say them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_PREFIXES = (("µ", 1e-6), ("m", 1e-3), ("", 1.0))
_TIMES = (("s", 1.0), ("min", 60.0), ("h", 3600.0), ("days", 86400.0))
_UNITS: dict[str, Sequence[tuple[str, float]]] = {
    "m": [(f"{prefix}m", size) for prefix, size in (*_PREFIXES, ("k", 1e3), ("million k", 1e9))],
    "m/s": [(f"{prefix}m/s", size) for prefix, size in (*_PREFIXES, ("k", 1e3))],
    **{
        unit: [(prefix + unit, size) for prefix, size in _PREFIXES]
        for unit in ("m/s a day", "m/s²", "N", "N m")
    },
    "s": _TIMES,
    "rad": [("°", math.pi / 180)],
    "kg": [("g", 1e-3), ("kg", 1.0)],
}
# A longer ending comes before any that it ends in.
_ENDINGS = {
    **{"_m2_kg": "m²/kg", "_kg_m2": "kg m²", "_w_m2": "W/m²", "_kg_m3": "kg/m³", "_m3_s2": "m³/s²"},
    **{"_m_s_per_day": "m/s a day", "_m_s2": "m/s²", "_m_s": "m/s", "_rad_s": "rad/s"},
    **{"_n_m": "N m", "_m2": "m²", "_m": "m", "_s": "s", "_rad": "rad", "_kg": "kg"},
    **{"_n": "N", "_w": "W"},
}
_IN_COST_UNIT = ("cost", "cost_per_craft", "lower_bound", "worst_cost")
_LABELS = {
    "miss_m": "Miss in position",
    "miss_m_s": "Miss in velocity",
    "min_separation_m": "Closest approach",
    "passive_separation_m": "Closest after a loss of control",
    "max_error_m": "Largest error (R, T, N)",
    "rms_error_m": "RMS error (R, T, N)",
    "delta_v_m_s_per_day": "Delta-v",
    "density_error_shift_m": "Shift in 10 % denser air",
    "reflectivity_error_shift_m": "Shift in 10 % stronger light",
    "deputy_reflectivity_error_shift_m": "Shift if a deputy's light is 10 % stronger",
    "density_error_quality_shift": "Quality shift in 10 % denser air",
    "reflectivity_error_quality_shift": "Quality shift in 10 % stronger light",
    "two_body_miss_m": "Miss in the two-body model",
    "dv_m_s": "Δv",
    **{f"dv_{axis}_m_s": f"Δv {axis.upper()}" for axis in "rtn"},
    **{f"dv{axis}_m_s": f"Δv {name}" for axis, name in zip("xyz", "RTN", strict=True)},
}
_NEGLIGIBLE = 1e-8  # No prefix would spare it an exponent.
_CAPITALS = {"rms", "utc", "raan"}


def meaning_of(key: str, cost_unit: str = "") -> tuple[str, str]:
    """A key's label, and its SI unit: the one that it ends in, or that of the cost."""
    if key == "specific_impulse_s":  # Seconds, but no duration.
        return "Specific impulse", "seconds"
    ending = next((x for x in _ENDINGS if key.endswith(x)), "")
    parts = key.removesuffix(ending).split("_")
    words = " ".join(x.upper() if x in _CAPITALS else x for x in parts)
    unit = cost_unit if key in _IN_COST_UNIT else _ENDINGS.get(ending, "")
    return _LABELS.get(key, words[:1].upper() + words[1:]), unit


def unit_for(values: Any, unit: str) -> tuple[str, float]:
    """The unit that suits the largest of these values in `unit`, and its size."""
    sizes = np.abs(np.asarray(values, float))
    largest = float(np.max(sizes, initial=0.0, where=np.isfinite(sizes)))
    if unit not in _UNITS or (largest < _NEGLIGIBLE and unit != "rad"):
        return unit, 1.0
    least = 2 if unit == "s" else 1  # 90 min, and not 1.5 h
    return max([x for x in _UNITS[unit] if largest >= least * x[1]] or _UNITS[unit][:1], key=_size)


def _size(unit: tuple[str, float]) -> float:
    return unit[1]


def number(value: float | None) -> str:
    """Four digits, and all those before the point."""
    if value is None or not math.isfinite(value):
        return "none"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def quantity(values: float | Sequence[float | None], unit: str) -> str:
    """One value, or a few that share a unit."""
    every = np.atleast_1d(np.asarray(values, float))
    name, size = unit_for(every, unit)
    return f"{', '.join(map(number, every / size))}{'' if name in ('', '°') else ' '}{name}"
