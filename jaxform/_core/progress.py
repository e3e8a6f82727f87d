"""What is being waited for, on standard error.

A compiled solver cannot report from within: a callback would keep it out of the compilation cache.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE, _LOG_INTERVAL = 2.0, 15.0  # s: before a wait is shown, and between the lines of a log


class _Stages(threading.local):
    def __init__(self) -> None:
        self.names: list[str] = []


_open = _Stages()
_shown = True


def show_progress(shown: bool) -> None:
    global _shown
    _shown = shown


@contextmanager
def stage(name: str, *, always: bool = False, quiet: bool = False) -> Iterator[None]:
    """A running clock on a terminal, or a line now and then in a log; then the time taken.

    A short wait shows nothing, unless `always`. Stages within this one add only their names, and a
    `quiet` one hides those too.
    """
    names = _open.names
    names.append(name)
    try:
        if len(names) > 1 or quiet or not (_shown or always):
            yield
        else:
            with _clock(names, 0.0 if always else _PATIENCE):
                yield
    finally:
        names.pop()


@contextmanager
def _clock(names: list[str], patience: float) -> Iterator[None]:
    start, done, stream = time.perf_counter(), threading.Event(), sys.stderr
    terminal = stream is not None and stream.isatty()
    over = "\r\x1b[K" * terminal

    def tick() -> None:
        wait = _PATIENCE
        while not done.wait(wait):
            doing = ", ".join(dict.fromkeys(names)).capitalize()
            line = f"{over}{doing}: {time.perf_counter() - start:.0f} s so far"
            print(line, end="" if terminal else "\n", file=stream, flush=True)
            wait = 1.0 if terminal else _LOG_INTERVAL

    (thread := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    except BaseException:
        patience = float("inf")
        raise
    finally:
        done.set()
        thread.join()
        taken = time.perf_counter() - start
        ending = f"{names[0]} took {taken:.1f} s\n" * (taken >= patience)
        print(over + ending, end="", file=stream, flush=True)
