"""A solution as figures and as result files."""

import csv
import importlib.metadata
import io
import json
import platform
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from .._core import Record, Verification
from ._folder import PAGE, SUMMARY, check_folder, write_folder
from ._netcdf import NAME, netcdf_bytes
from ._source import Reportable
from ._summary import FORMAT, plain, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._page import Highlights

_MOST_PANELS = 12
_PACKAGES = ("jaxform", "jax", "jaxlib", "diffrax", "equinox", "optimistix", "numpy")


def plot(solution: Reportable, verification: Verification) -> dict[str, "Figure"]:
    """The report's figures by name. A notebook displays the mapping, or any one of them."""
    from ._page import Gallery

    return Gallery(solution._figures(verification))


def histories(record: Record) -> dict[str, "Figure"]:
    """A figure for each of a record's arrays over time, with a panel for each of its columns."""
    from .figures import new_figure

    figures, times = {}, np.asarray(record.variables["time"].values)
    for name, variable in record.variables.items():
        if name == "time" or variable.dims[0] != "time":
            continue
        columns = np.asarray(variable.values).reshape(len(times), -1).T[:_MOST_PANELS]
        figures[name], panels = new_figure(
            name.capitalize(), len(columns), height=1.5 + 1.2 * len(columns), sharex=True
        )
        for index, (axes, column) in enumerate(zip(panels, columns, strict=True)):
            axes.plot(times, column, marker=".", ms=3, lw=1.2)
            axes.set_ylabel(f"{variable.description} {index if len(variable.dims) > 1 else ''}")
        panels[-1].set_xlabel("Time")
    return figures


def save(
    solution: Reportable, verification: Verification, folder: Path, *, force: bool = False
) -> Path:
    """Write the result files into `folder`, all or none. `force` replaces an earlier result."""
    from ._page import Highlights

    check_folder(folder, force=force)
    record = solution._record(verification)
    summary, figures = summarise(solution, verification, record), solution._figures(verification)
    shown = Highlights(list(verification.measures), solution._views(record), solution._time_unit)
    write_folder(folder, result_files(summary, record, figures, highlights=shown), force=force)
    return folder


def result_files(
    summary: Mapping[str, Any],
    record: Record,
    figures: Mapping[str, "Figure"],
    attributes: Mapping[str, Any] | None = None,
    highlights: "Highlights | None" = None,
) -> Iterator[tuple[str, bytes]]:
    """Names and contents, one at a time: the tables of a large result are long."""
    from ._page import Highlights, page
    from .figures import png

    summary_text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
    scenario = _without_none(plain({"format": FORMAT, "kind": summary["kind"], **record.scenario}))
    versions = _versions()
    images = {stem: png(figure) for stem, figure in figures.items()}
    data = [SUMMARY, NAME, *(f"{stem}.csv" for stem in record.tables), *record.texts]

    yield SUMMARY, summary_text.encode()
    yield from ((f"{stem}.csv", _csv(table)) for stem, table in record.tables.items())
    yield from ((name, text.encode()) for name, text in record.texts.items())
    yield from ((f"{stem}.png", image) for stem, image in images.items())
    shown = highlights or Highlights()
    yield PAGE, page(summary, scenario, record.tables, images, data, versions, shown).encode()
    every = {
        key: np.nan if value is None else value
        for key, value in summary.items()
        if not isinstance(value, list | dict | bool)
    } | {
        "summary": summary_text,
        "scenario": tomli_w.dumps(scenario),
        "versions": json.dumps(versions),
        "files": json.dumps([*data, *(f"{stem}.png" for stem in images), PAGE]),
    }
    yield NAME, netcdf_bytes(record.variables, every | dict(attributes or {}))


def _versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return versions | {"python": platform.python_version()}


def _without_none(value: Any) -> Any:
    """TOML has no null: an absent key is left out, and an absent item is NaN."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [np.nan if item is None else _without_none(item) for item in value]
    return value


def _csv(table: Mapping[str, Any]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, table))
    writer.writerows(zip(*map(_cells, table.values()), strict=True))
    return text.getvalue().encode()


def _cells(column: Any) -> list[Any]:
    values = np.asarray(column)
    if values.dtype.kind in "UO":
        return [_inert(str(value)) for value in values.tolist()]
    return np.ma.masked_invalid(values).tolist()


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
