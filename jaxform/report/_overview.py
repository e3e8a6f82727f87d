"""What a report says in words and tables: the cost, the margins and the manoeuvres."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._readable import meaning_of, number, quantity, unit_for
from ._summary import summary_rows

_MOST_ROWS, _MOST_ITEMS = 60, 8
_SEPARATIONS = ("min_separation_m", "passive_separation_m")
# Summary keys that open a report, beside those that the second flight measured.
_LEADING = ("delta_v_m_s_per_day", "max_error_m", "prediction_rms_m", "points", "solved")


class Reading(NamedTuple):
    label: str
    value: str
    note: str = ""


class Listing(NamedTuple):
    """The first `rows` of `file`, which has `count`."""

    file: str
    count: int  # type: ignore[assignment]
    headers: list[str]
    rows: list[tuple[str, ...]]


def cost_and_duration(summary: Mapping[str, Any], time_unit: str) -> list[Reading]:
    units = {"cost": summary.get("cost_unit", ""), "duration_s": time_unit}
    return [
        Reading(meaning_of(key)[0], quantity(summary[key], unit))
        for key, unit in units.items()
        if summary.get(key) is not None
    ]


def headline(
    summary: Mapping[str, Any], measured: Sequence[str], scenario: Mapping[str, Any]
) -> list[Reading]:
    """The misses and margins, each against its limit where the scenario has one."""
    return [
        Reading(meaning_of(key)[0], text, _against_limit(key, summary[key], scenario))
        for key in dict.fromkeys([*_LEADING, *measured])
        if (text := _readable(summary.get(key), meaning_of(key)[1]))
    ]


def details(
    summary: Mapping[str, Any], scenario: Mapping[str, Any], time_unit: str
) -> list[Reading]:
    """Every summary key, with the key itself as its note."""
    # Under least time, a craft's own cost may be its fuel.
    units = {"duration_s": time_unit} | (
        {"cost_per_craft": ""} if scenario.get("objective") == "time" else {}
    )
    readings = []
    for key, text in summary_rows(summary):
        label, unit = meaning_of(key, summary.get("cost_unit", ""))
        readings.append(Reading(label, _readable(summary[key], units.get(key, unit)) or text, key))
    return readings


def _readable(value: Any, unit: str) -> str | None:
    """`None` for anything but a few numbers."""
    values = value if isinstance(value, list) else [value]
    if not 0 < len(values) <= _MOST_ITEMS or any(type(x) not in (int, float) for x in values):
        return None
    return quantity(values, unit)


def _against_limit(key: str, value: Any, scenario: Mapping[str, Any]) -> str:
    if key in _SEPARATIONS:
        safety = scenario.get("safety", scenario)
        tables = safety if isinstance(safety, list) else [safety]
        if limit := max(table.get("min_separation_m", 0) for table in tables):
            return f"limit {quantity(limit, 'm')}, margin {quantity(value - limit, 'm')}"
    if key == "miss_m" and (limit := scenario.get("tolerance_m", scenario.get("gap_tolerance_m"))):
        return f"limit {quantity(limit, 'm')}"
    if key == "max_error_m":
        windows = {tuple(craft["window_m"]) for craft in scenario["craft"]}
        return f"window {quantity(windows.pop(), 'm')}" if len(windows) == 1 else ""
    return ""


def manoeuvres(tables: Mapping[str, Mapping[str, Any]]) -> Listing | None:
    """The table of burns or arcs in the order of time. Samples of a curve are only counted."""
    stems = [stem for stem in ("manoeuvres", "schedule", "control") if stem in tables]
    if not stems:
        return None
    counts = {stem: len(next(iter(tables[stem].values()))) for stem in stems}
    # Beside burns, only `control` has the rows of a sail, a coating or a drag area.
    stem = max(stems, key=counts.__getitem__) if "manoeuvres" in stems else stems[0]
    table, count = {name: np.asarray(x) for name, x in tables[stem].items()}, counts[stem]
    times = next((table[x] for x in ("start_s", "time_s", "time") if x in table), np.arange(count))
    is_sampled = "start_s" not in table and "dv_m_s" not in table
    shown = np.argsort(times, kind="stable")[
        : 0 if is_sampled and count > _MOST_ROWS else _MOST_ROWS
    ]
    columns = {}
    for name, column in table.items():
        (label, unit), values = meaning_of(name), column[shown]
        if values.dtype.kind != "f":
            columns[label] = [str(x) for x in values.tolist()]
        elif np.isfinite(values).any():
            # The components of a vector share one unit, so that they can be compared.
            alike = [x[shown] for key, x in table.items() if meaning_of(key)[1] == unit]
            unit, size = unit_for(values if unit in ("", "s") else alike, unit)
            cells = [number(x) if np.isfinite(x) else "" for x in values / size]
            columns[f"{label} ({unit})" if unit else label] = cells
    return Listing(f"{stem}.csv", count, list(columns), list(zip(*columns.values(), strict=True)))
