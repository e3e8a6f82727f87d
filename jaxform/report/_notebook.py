"""A problem or a solution as a short table, for a notebook."""

import dataclasses
import html
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._core import RESULTS, status_of
from .._core.results import sentence_of
from ._readable import meaning_of, number, quantity
from ._source import Reportable

_MOST_ITEMS, _MOST_LETTERS = 6, 160


def problem_table(kind: str, keys: Mapping[str, Any]) -> str:
    """`keys` are those of its scenario, or its fields."""
    return _table(f"{kind} problem", _rows(keys))


def fields_of(problem: Any) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(problem))
    return {name: getattr(problem, name) for name in names if not name.startswith("_")}


def solution_table(solution: Reportable) -> str:
    """It flies nothing, and seeks no cause of a failure: either may take a minute."""
    title = f"{solution.problem.kind} solution"
    if shape := np.shape(solution.cost):
        solved = np.asarray(solution.result == RESULTS.successful)
        rows = [("Batch", " x ".join(map(str, shape))), ("Solved", str(solved.sum()))]
        if solved.any():
            index = np.unravel_index(np.argmin(np.where(solved, solution.cost, np.inf)), shape)
            best = jax.tree.map(lambda x: x[index] if np.ndim(x) else x, solution)
            rows.append(("Least cost", quantity(float(best.cost), best.cost_unit)))
        return _table(title, rows)
    if solution.result != RESULTS.successful:
        cause = f"{sentence_of(solution.result)} Its .message has this case's figures."
        return _table(title, [("Status", status_of(solution.result)), ("Cause", cause)])
    rows = [
        ("Status", "solved; jf.verify(solution) flies it again as a check"),
        ("Cost", quantity(float(solution.cost), solution.cost_unit)),
        ("Duration", quantity(float(solution.duration), solution._time_unit)),
    ]
    return _table(title, rows + _rows(solution._scalars(), solution.cost_unit))


def _rows(keys: Mapping[str, Any], cost_unit: str = "") -> list[tuple[str, str]]:
    meanings = ((meaning_of(key, cost_unit), value) for key, value in keys.items())
    # A user's `args` are in units of their own, whatever their keys end in.
    rows = [(label, _short(x, None if label == "Args" else unit)) for (label, unit), x in meanings]
    return [(label, text) for label, text in rows if text]


def _short(value: Any, unit: str | None) -> str:
    """Nothing for what is absent. With `None` for a unit, keys within name none either."""
    if isinstance(value, Mapping):
        if unit is None:
            return "; ".join(f"{key} {_short(x, None)}" for key, x in value.items())
        return "; ".join(f"{label.lower()} {text}" for label, text in _rows(value))
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        if value.ndim > 1 or value.size > _MOST_ITEMS:
            return f"array of shape {value.shape}" if value.size else ""
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        if value and len(value) <= _MOST_ITEMS and all(isinstance(x, float) for x in value):
            return quantity(value, unit or "")
        named = [x.get("name", x) if isinstance(x, Mapping) else x for x in value[:_MOST_ITEMS]]
        more = f", and {len(value) - _MOST_ITEMS} more" if len(value) > _MOST_ITEMS else ""
        return ", ".join(_short(x, unit) for x in named) + more
    if isinstance(value, float):
        return quantity(value, unit or "") if np.isfinite(value) else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | str | None):
        return number(value) if isinstance(value, int) else value or ""
    return getattr(value, "__name__", type(value).__name__)


def _table(title: str, rows: list[tuple[str, str]]) -> str:
    def cell(tag: str, text: str) -> str:
        text = text if len(text) <= _MOST_LETTERS else f"{text[: _MOST_LETTERS - 1]}…"
        return f'<{tag} style="text-align: left">{html.escape(text)}</{tag}>'

    body = "".join(f"<tr>{cell('th', label)}{cell('td', text)}</tr>" for label, text in rows)
    # Those classes keep Jupyter from typesetting a name that has dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{cell("caption", title)}{body}</table>'
