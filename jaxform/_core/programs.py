"""`equinox.filter_jit`, for a function that a user waits for.

Its compiled program outlives the process, is optimised only as far as that pays, and can be
compiled beside others.
"""

import contextlib
import dataclasses
import functools
import gc
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
from jax._src import config, core, util

from . import program_files
from .effort import QUICKLY, is_brief
from .layout import Arguments, Layout, Result, flattened, outside_mesh
from .progress import stage

_MOST_LOADED = 2048
# After so many calls a program is optimised after all. A count and not a time, so that a script
# gives the same digits on every run.
_OFTEN = 100


class _Rehearsal(threading.local):
    begun = False  # From then on, programs are compiled in the background.
    until: Future | None = None  # Until it is done, programs return placeholders.


class _CompiledError(Exception):
    """The program that a rehearsal waited for is compiled."""


_rehearsal = _Rehearsal()


@dataclasses.dataclass
class _Prepared:
    compiled: Future
    results: Layout
    quick: bool
    calls: int = 0

    def __call__(self, arrays: list[Any]) -> Any:
        if _rehearsal.until is not None:
            if _rehearsal.until.done():
                raise _CompiledError
            return self.results.placeholder()
        return self.results.filled(self.ready()(*arrays))

    def ready(self) -> Any:
        with contextlib.nullcontext() if self.compiled.done() else stage("Compiling"):
            return self.compiled.result()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def program(
    function: Callable[Arguments, Result], *, brief: Callable[Arguments, bool] | None = None
) -> Callable[Arguments, Result]:
    """Compile it as `equinox.filter_jit` does. A later process loads it, and traces nothing.

    The function must depend on nothing but its arguments and jaxform's source. Within a trace it
    is plainly jitted, and with an argument of a user's own class it is not kept on disk.

    `brief` tells from the arguments whether it runs too briefly to be worth optimising. Without
    it, that is estimated from the operations.
    """
    traced = outside_mesh(jitted := eqx.filter_jit(function))

    def find(args: Any, kwargs: Any) -> tuple[_Prepared | None, list[Any]]:
        if not core.trace_state_clean() or config.disable_jit.value:
            return None, []
        layout, arrays = Layout.of((args, kwargs))
        if not _at_home(arrays):
            return None, []
        found = _prepared(call, layout, None if brief is None else bool(brief(*args, **kwargs)))
        found.calls += not rehearsing()
        often = found.quick and found.calls > _OFTEN
        return _prepared(call, layout, False) if often else found, arrays

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        found, arrays = find(args, kwargs)
        return traced(*args, **kwargs) if found is None else found(arrays)

    call.jitted, call.find = jitted, find  # type: ignore[attr-defined]
    return call


def prepare(function: Any, *args: Any, sequel: Callable[[Any], object] | None = None) -> Any:
    """Load or compile a `program` now. Any thread may call the result, on arguments like these.

    `sequel` is what will be done with its result. While this program compiles, that is rehearsed
    on placeholders: its programs are traced and compiled on another core, but not run.
    """
    if sequel is None or cores() == 1 or rehearsing():
        found, _ = function.find(args, {})
    else:
        try:
            _rehearsal.begun = True
            found, _ = function.find(args, {})
            if found is not None and not found.compiled.done():
                _rehearse(sequel, found)
        finally:
            _rehearsal.begun, _rehearsal.until = False, None
    if found is None:
        return function
    if not rehearsing():
        found.ready()
    return lambda *args: found(Layout.of((args, {}))[1])


def _rehearse(sequel: Callable[[Any], object], awaited: _Prepared) -> None:
    _rehearsal.until = awaited.compiled
    # Placeholders may upset the host's code. What it does not reach is compiled when needed.
    with stage("Compiling"), warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("ignore")
        sequel(awaited.results.placeholder())


def rehearsing() -> bool:
    """Whether programs return placeholders."""
    return _rehearsal.until is not None


def _at_home(arrays: list[Any]) -> bool:
    """Whether they are known, and on the device for which programs are compiled."""
    home = {jax.local_devices()[0]}
    return not any(
        isinstance(x, jax.core.Tracer) or (isinstance(x, jax.Array) and x.devices() != home)
        for x in arrays
    )


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "jaxform-compiler")


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """No placeholder may become a constant. The collector would only find objects that stay."""
    collecting, until, _rehearsal.until = gc.isenabled(), _rehearsal.until, None
    gc.disable()
    try:
        yield
    finally:
        _rehearsal.until = until
        if collecting:
            gc.enable()


def _done(value: Any) -> Future:
    (future := Future[Any]()).set_result(value)
    return future


# JAX's own kind of cache, so that its settings are in the key and `jax.clear_caches` empties it.
@util.cache(max_size=_MOST_LOADED, trace_context_in_key=True)
def _prepared(function: Any, layout: Layout, quick: bool | None) -> _Prepared:
    name = f"{function.__module__}.{function.__qualname__}"
    entry = None if "<" in name else program_files.entry_for(name, (layout, quick))
    if entry is not None and (found := program_files.load(entry)) is not None:
        return _Prepared(_done(found[0]), *found[1])
    flat = flattened(function.jitted, layout, results := list[Layout]())
    # JAX's cache goes by the name too. It must never serve a program that is to be kept here,
    # since XLA writes out what it has loaded without its machine code.
    flat.__name__ = f"{function.__name__}_{'unkept' if entry is None else 'program'}"
    with stage("Compiling"):
        with _tracing():
            traced = jax.jit(flat, keep_unused=True).trace(*layout.shapes())
            lowered: Any = traced.lower()
        quick = is_brief(traced.jaxpr.jaxpr) if quick is None else quick
        quick &= jax.default_backend() == "cpu"
        options = QUICKLY if quick else {}
        # A callback is an address in this process.
        if entry is None or lowered._lowering.compile_args["host_callbacks"]:
            compiler: Callable[[], Any] = functools.partial(lowered.compile, options)
        else:
            compiler = program_files.compiler(entry, lowered, options, (results[0], quick))
        compiled = _compilers().submit(compiler) if _rehearsal.begun else _done(compiler())
    return _Prepared(compiled, results[0], quick)
