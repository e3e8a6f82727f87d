"""Who solves the chunks: threads of this process, or a Dask cluster."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax

from .._core import InputError
from .._core.programs import cores
from ._study import Chunk, Task, run, run_on_worker

_CONNECTING, _WITHOUT_WORKERS = 5.0, 30.0  # s


class Workers(NamedTuple):
    """`capacity` says how many chunks to keep under way, and raises if none can be."""

    submit: Callable[[Task], Future[Chunk]]
    capacity: Callable[[], int]


@contextmanager
def local_workers() -> Iterator[Workers]:
    """One CPU device is one core's worth, so there each core gets a thread.

    Other devices share each batch, and a second thread only keeps them fed.
    """
    alone = jax.default_backend() == "cpu" and jax.local_device_count() == 1
    threads = cores() if alone else 2
    pool = ThreadPoolExecutor(threads)
    try:
        yield Workers(lambda task: pool.submit(run, task), lambda: threads)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(scheduler: Any) -> Iterator[Workers]:
    """`scheduler` is an address, or a client, which is left open."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs Dask. Install jaxform with its "cluster" extra.'
        ) from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = distributed.Client(scheduler, timeout=_CONNECTING, set_as_default=False)
            except (OSError, ValueError):
                raise InputError(
                    f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, "
                    "and give the address that it prints."
                ) from None
            stack.enter_context(client)
        elif not isinstance(client, distributed.Client):
            raise InputError("scheduler must be an address or a distributed.Client.")
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        seen = time.monotonic()

        def submit(task: Task) -> Future[Chunk]:
            scenario = task.scenario._replace(folder=Path(task.scenario.folder).absolute())
            return executor.submit(run_on_worker, task._replace(scenario=scenario))

        def count() -> int:
            nonlocal seen
            try:
                threads = sum(client.nthreads().values()) if client.status == "running" else None
            except OSError:
                threads = None
            seen = time.monotonic() if threads else seen
            if threads is None or time.monotonic() - seen > _WITHOUT_WORKERS:
                lost = "scheduler" if threads is None else "workers"
                raise InputError(
                    f"The cluster has no {lost}. Start it, and run the sweep again: finished "
                    "points in its folder are kept."
                )
            return threads + 1

        yield Workers(submit, count)
