"""The summary of a solution, as strict JSON data and as text for people."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import Record, Verification, status_of
from ..environment._cautions import cautions_in
from ._source import Reportable

FORMAT = 1
_HEADLINE = ("format", "kind", "status", "message", "warnings", "cost_unit")
_ITEMS_SHOWN = 8


def summarise(
    solution: Reportable, verification: Verification, record: Record | None = None
) -> dict[str, Any]:
    """The contents of `summary.json`, in SI units. A number that does not exist is `None`."""
    record = solution._record(verification) if record is None else record
    status, message = status_of(solution.result), solution.message
    if status == "solved" and verification.passed:
        message = f"{message} {verification.message}"
    elif status == "solved":
        status, message = "check_failed", verification.message
    own = dict(record.summary)
    cautions = cautions_in(solution.problem) + list(own.pop("warnings", []))
    return plain(
        {
            "format": FORMAT,
            "kind": solution.problem.kind,
            "status": status,
            "message": message,
            **({"warnings": cautions} if cautions or "warnings" in record.summary else {}),
            "cost": solution.cost,
            "cost_unit": solution.cost_unit,
            "duration_s": solution.duration,
            **verification.measures,
            **own,
        }
    )


def plain(value: Any) -> Any:
    """`value` in Python's own types, with `None` for NaN and infinity."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A summary's figures as key and short text, leaving out the headline and what is absent."""
    rows = {
        key: _text(value)
        for key, value in summary.items()
        if key not in _HEADLINE and value not in (None, [])
    }
    if "cost" in rows:
        rows["cost"] = f"{rows['cost']} {summary['cost_unit']}".strip()
    return list(rows.items())


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        entries = list(value.items() if isinstance(value, dict) else value)
        items = [_text(item) for item in entries[:_ITEMS_SHOWN]]
        if len(value) > _ITEMS_SHOWN:
            items.append(f"and {len(value) - _ITEMS_SHOWN} more")
        nested = entries and isinstance(entries[0], list | dict | tuple)
        return ("\n" if nested else ", ").join(items)
    if isinstance(value, tuple):  # an entry of a table
        key, text = value[0], _text(value[1])
        return f"{key}\n{text}".replace("\n", "\n  ") if "\n" in text else f"{key}: {text}"
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 1e-3 else f"{value:.8g}"
    return "none" if value is None else str(value)
