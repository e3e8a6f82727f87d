"""A sweep's progress, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_LOG_INTERVAL = 5.0  # s


@contextmanager
def progress_of(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to tell how many are done: by a bar, or in a log by a line now and then."""
    console, last = Console(stderr=True), -_LOG_INTERVAL
    live = shown and console.is_terminal
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not live) as bar:
        task = bar.add_task("Sweeping", total=total)

        def tell(done: int) -> None:
            nonlocal last
            bar.update(task, completed=done)
            if shown and not live and (done == total or time.monotonic() - last > _LOG_INTERVAL):
                last = time.monotonic()
                console.print(f"{done:,} of {total:,} points", highlight=False)

        yield tell
