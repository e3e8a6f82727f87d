"""Progress on standard error.

A compiled solver cannot report from within: a callback would keep it out of the compilation cache.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.console import Console

_LOG_INTERVAL = 15.0  # s


@contextmanager
def stage(name: str) -> Iterator[None]:
    """A running clock on a terminal, or a line now and then in a log; then the time taken."""
    console, start, done = Console(stderr=True), time.perf_counter(), threading.Event()

    def tick() -> None:
        while not done.wait(1.0 if console.is_terminal else _LOG_INTERVAL):
            line = f"{name}: {time.perf_counter() - start:.0f} s so far"
            status.update(line) if console.is_terminal else typer.echo(line, err=True)

    with console.status(name) as status:
        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()
    typer.echo(f"{name} took {time.perf_counter() - start:.1f} s", err=True)
