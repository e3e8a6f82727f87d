"""A finished sweep as a dataset and as files."""

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core import Record, Variable
from ..report import load_result
from ..report._folder import write_folder
from ..report._netcdf import netcdf_bytes
from ..report._save import result_files
from ..report._summary import FORMAT, plain
from ._batches import STATUSES
from ._design import SAMPLE
from ._store import Store
from ._study import Study

if TYPE_CHECKING:
    import xarray


def _outcomes(study: Study, store: Store) -> dict[str, np.ndarray]:
    """A value that has the name of a varied key, such as `duration_s`, gets `found_` before it."""
    varied = study.design.grid | study.design.drawn
    columns = {"status": np.array(STATUSES)[store.columns["status"]], "cost": store.columns["cost"]}
    others = sorted(store.columns.keys() - columns.keys())
    return columns | {f"found_{k}" if k in varied else k: store.columns[k] for k in others}


def _variables(study: Study, store: Store) -> dict[str, Variable]:
    design, sizes = study.design, study.design.sizes
    variables = {key: Variable((key,), values, "", key) for key, values in design.grid.items()}
    if design.drawn:
        variables[SAMPLE] = Variable((SAMPLE,), np.arange(sizes[SAMPLE]), "", "random sample")
        variables |= {key: Variable((SAMPLE,), x, "", key) for key, x in design.drawn.items()}
    for name, column in _outcomes(study, store).items():
        variables[name] = Variable(tuple(sizes), column.reshape(tuple(sizes.values())), "", name)
    return variables


def _summary(study: Study, store: Store, kind: str) -> dict[str, Any]:
    counts = dict(
        zip(STATUSES, np.bincount(store.columns["status"], minlength=len(STATUSES)), strict=True)
    )
    tally = ", ".join(f"{n:,} {status.replace('_', ' ')}" for status, n in counts.items() if n)
    message = f"Of {len(store.done):,} points: {tally}."
    if not study.verify:
        message += (
            ' The plans were not flown again: "solved" means only that the solver converged. '
            "To check each plan, sweep with --verify."
        )
    if store.refusal:
        message += f" The first bad input was: {store.refusal}"
    summary = {"format": FORMAT, "kind": "sweep", "status": "finished", "message": message}
    summary |= {"scenario_kind": kind, "varied": [*study.design.grid, *study.design.drawn]}
    summary |= {"points": len(store.done), **counts, "verified": study.verify}
    if counts["solved"]:
        best = np.nanargmin(store.columns["cost"])
        place = [column[0] for column in study.design.columns(np.array([best])).values()]
        summary |= {"least_cost": store.columns["cost"][best], "least_cost_at": place}
    return plain(summary)


def _coordinates(study: Study) -> dict[str, str]:
    return {"coordinates": " ".join(study.design.drawn)} if study.design.drawn else {}


def dataset_of(study: Study, store: Store, kind: str) -> "xarray.Dataset":
    import xarray

    summary = {
        k: v for k, v in _summary(study, store, kind).items() if not isinstance(v, list | bool)
    }
    content = netcdf_bytes(_variables(study, store), summary | _coordinates(study))
    return xarray.load_dataset(io.BytesIO(content), engine="h5netcdf", decode_timedelta=False)


def save(study: Study, store: Store, kind: str) -> "xarray.Dataset":
    from ._figures import figures

    assert store.folder is not None
    outcomes, values = _outcomes(study, store), study.design.columns(np.arange(len(store.done)))
    tables = {"sweep": values | outcomes}
    record = Record({}, _variables(study, store), tables, scenario=study.scenario.document)
    drawn = figures(study.design, values, outcomes)
    files = result_files(_summary(study, store, kind), record, drawn, _coordinates(study))
    write_folder(store.folder, files, force=True)
    return load_result(store.folder)
