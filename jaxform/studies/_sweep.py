"""`jf.sweep`: handing out chunks until every point has an outcome."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core import InputError
from ..missions._load import open_scenario
from ._design import design_of
from ._progress import progress_of
from ._results import dataset_of, save
from ._store import Store
from ._study import Chunk, Study
from ._workers import Workers, cluster_workers, local_workers

if TYPE_CHECKING:
    import xarray

_CHUNK_SECONDS, _LARGEST_CHUNK, _GROWTH = 3.0, 4096, 8


def sweep(
    source: str | os.PathLike[str],
    vary: Mapping[str, Any],
    *,
    samples: int | None = None,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    verify: bool = False,
    scheduler: Any = None,
    chunk: int | None = None,
    progress: bool = True,
) -> "xarray.Dataset":
    """Solve a scenario for many values of its numeric keys, on all cores or devices.

    ```python
    study = jf.sweep("electrochromic", {"chief.e": np.linspace(0, 0.1, 11)}, out="study")
    ```

    **Arguments:**

    - `source`, `overrides`: as in `jf.load`.
    - `vary`: by dotted key, a list of values or a `studies.Uniform` or `Normal`. Lists span a grid,
        and every point of it gets the same `samples` random draws.
    - `seed`: fixes those draws.
    - `out`: a folder for the finished chunks and the result. The same call goes on from there.
    - `force`: whether to replace another study in that folder.
    - `verify`: whether to fly each plan again. That adds the misses and margins, and is slower.
    - `scheduler`: the address of a Dask scheduler, or a `distributed.Client`.
    - `chunk`: the points in a chunk. By default, as many as take about three seconds.
    - `progress`: whether to show it on standard error.

    **Returns:** `status`, `cost` (NaN where unsolved) and the kind's other single numbers, over the
    varied keys. A point that is infeasible, or is bad input, stops nothing.
    """
    if chunk is not None and (not isinstance(chunk, int) or chunk < 1):
        raise InputError(f"chunk must be a whole number from 1, not {chunk!r}.")
    design = design_of(vary, samples, seed)
    study = Study(open_scenario(source).changed(overrides or {}), design, verify)
    kind = study.probe().kind
    with local_workers() if scheduler is None else cluster_workers(scheduler) as workers:
        store = Store(study, None if out is None else Path(out), force)
        with progress_of(design.count, progress) as tell:
            _finish(study, store, workers, chunk, tell)
    return dataset_of(study, store, kind) if out is None else save(study, store, kind)


def _finish(
    study: Study, store: Store, workers: Workers, chunk: int | None, tell: Callable[[int], None]
) -> None:
    unsent, size = ~store.done, chunk or 1
    under_way: dict[Future[Chunk], int] = {}
    while not store.done.all():
        tell(int(store.done.sum()))
        hands = workers.capacity()
        while len(under_way) < hands and unsent.any():
            start = int(unsent.argmax())
            # Towards the end chunks shrink, so that no worker is left to finish alone.
            share = chunk or min(size, max(int(unsent.sum()) // (2 * hands), size // _GROWTH, 1))
            stop = start + int(np.append(unsent[start : start + share], False).argmin())
            under_way[workers.submit(study.task(start, stop))] = start
            unsent[start:stop] = False
        for future in wait(under_way, timeout=1.0, return_when=FIRST_COMPLETED).done:
            found = _outcome(future)
            store.add(under_way.pop(future), found)
            fitting = _CHUNK_SECONDS / found.seconds * len(found.columns["status"])
            size = int(np.clip(fitting, 1, min(_GROWTH * size, _LARGEST_CHUNK)))
    tell(len(store.done))


def _outcome(future: Future[Chunk]) -> Chunk:
    try:
        return future.result()
    except CancelledError:
        raise InputError(
            "The cluster dropped a chunk. Run the sweep again: its folder keeps what is done."
        ) from None
