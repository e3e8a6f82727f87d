"""Compiled programs on disk, found again without tracing.

JAX's own cache is keyed by the lowered program, so every process must trace and lower to use it.
Here an entry is keyed by all that lowering depends on: the structure of the arguments, the source
of jaxform, its libraries' versions and JAX's settings. It names an executable, which is keyed by
the lowered text and the processor, and so serves other entries too, as after a craft is renamed.
No number of a problem is in a key or a file.
"""

import contextlib
import dataclasses
import functools
import hashlib
import io
import os
import pickle
import platform
import sys
import tempfile
import types
import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax._src import config
from jax.experimental import serialize_executable

SUBFOLDER = "programs"
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "diffrax", "optimistix", "lineax")
# Code from anywhere else may change while its name stays, so no key is made from it.
_TRUSTED = {"jaxform", "builtins", "collections", "copyreg", "datetime", "pathlib", *_LIBRARIES}
_SEAL_BYTES, _MOST_PREFETCHED = 32, 24
_PACKAGE = Path(__file__).parents[1]


def _source_files() -> list[tuple[str, int, int]]:
    found = []
    for folder, _, names in os.walk(_PACKAGE):
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            with contextlib.suppress(OSError):
                status = os.stat(path)
                found.append((path, status.st_mtime_ns, status.st_size))
    return sorted(found)


@dataclasses.dataclass
class _Recent:
    """The executables of this process's first scenario, and where they are listed."""

    path: Path | None = None
    used: list[str] = dataclasses.field(default_factory=list)
    loading: dict[str, Future] = dataclasses.field(default_factory=dict)


_recent = _Recent()


class _Plain(eqx.Module):
    pass


_IMPORTED = _source_files()
# equinox knows this part of a tree's structure by its identity, which a copy would lose.
_MISSING = jax.tree.structure(_Plain()).node_data()[1][0]  # type: ignore[attr-defined]


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        return "missing" if value is _MISSING else None

    def reducer_override(self, value: Any) -> Any:
        owner = value if isinstance(value, type | types.FunctionType) else type(value)
        if str(owner.__module__).partition(".")[0] not in _TRUSTED:
            raise pickle.PicklingError(f"{owner!r} is not part of jaxform or its libraries.")
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        return _MISSING


def _pickled(value: Any) -> bytes:
    pickler = _Pickler(file := io.BytesIO())
    pickler.fast = True  # With no memo, equal values give equal bytes.
    pickler.dump(value)
    return file.getvalue()


def _unpickled(data: bytes) -> Any:
    return _Unpickler(io.BytesIO(data)).load()


@functools.cache
def _source() -> str:
    digest = hashlib.sha256()
    for path in (Path(name) for name, *_ in _IMPORTED):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


@functools.cache
def _machine() -> str:
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    processor = platform.machine(), features, jax.device_count()
    return repr((sys.version, sys.platform, processor, [*map(version, _LIBRARIES)]))


def _file_name(stem: str, *parts: Any) -> str:
    flags = [x for x in os.environ.items() if x[0].startswith(("XLA_", "EQX_", "JAXFORM_WIDE"))]
    settings = [x for x in jax.config.values.items() if "cache" not in x[0] and "_log" not in x[0]]
    key = _pickled((_machine(), sorted(flags), sorted(map(str, settings)), *parts))
    return f"{stem}-{hashlib.sha256(key).hexdigest()}-cache"


def entry_for(name: str, layout: Any) -> Path | None:
    """Where a function's entry is. `None` without a cache, or a key that is sure to be its own."""
    folder, enabled = config.compilation_cache_dir.value, config.enable_compilation_cache.value
    if not (folder and enabled) or "://" in folder or jax.default_backend() != "cpu":
        return None
    # Once a file is edited, it is unknown which version of it this process runs.
    if not _IMPORTED or _source_files() != _IMPORTED:
        return None
    try:
        return Path(folder, SUBFOLDER, _file_name("entry", name, layout, _source()))
    except Exception:  # Pickling fails in many ways, and each costs only time.
        return None


def load(entry: Path) -> tuple[Any, Any] | None:
    """The compiled function and the layout of its results, unless a file is absent or damaged."""
    if (found := _read(entry)) is None:
        return None
    compiled = _executable(entry.with_name(found[0]))
    return None if compiled is None else (compiled, found[1])


def compiler(entry: Path, lowered: Any, options: Any, results: Any) -> Callable[[], Any]:
    """For a `jax.stages.Lowered` that keeps all its arguments. It may be called in any thread."""
    text = lowered.as_text()
    path = entry.with_name(_file_name("executable", text, str(lowered.out_info), options))

    def compile_and_store() -> Any:
        if (compiled := _executable(path)) is None:
            # What XLA has loaded it cannot write out again, so this stays out of JAX's own cache.
            with config.persistent_cache_min_compile_time_secs(float("inf")):
                compiled = lowered.compile(options)
            with contextlib.suppress(Exception):
                _write(path, serialize_executable.serialize(compiled))
        with contextlib.suppress(Exception):
            if _unpickled(_pickled(results)) == results:
                _write(entry, (path.name, results))
        return compiled

    return compile_and_store


def prefetch(scenario: str) -> None:
    """Begin to load what this scenario's last run used, while the kind's modules are imported.

    An executable is named by its content, so a wrong guess is merely left unused.
    """
    if _recent.path is not None or (path := entry_for("recent", scenario)) is None:
        return
    _recent.path = path
    pool = ThreadPoolExecutor(1, "jaxform-loader")
    _recent.loading = {x: pool.submit(_loaded, path.with_name(x)) for x in _read(path) or ()}
    pool.shutdown(wait=False)


def _executable(path: Path) -> Any:
    if _recent.path is not None and len(_recent.used) < _MOST_PREFETCHED:
        _recent.used.append(path.name)
        if path.name not in _recent.loading:
            with contextlib.suppress(OSError):
                _write(_recent.path, _recent.used.copy())
    loading = _recent.loading.pop(path.name, None)
    return _loaded(path) if loading is None or loading.cancel() else loading.result()


def _loaded(path: Path) -> Any:
    if (found := _read(path)) is None:
        return None
    if b"lapack" in found[0]:
        # JAX finds LAPACK's routines only when it lowers a call to one.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
    try:
        (data, inputs, outputs), devices = found, jax.local_devices()[:1]
        return serialize_executable.deserialize_and_load(data, inputs, outputs, None, devices)
    except Exception:
        return None


def _seal(path: Path, packed: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + packed).digest()


def _read(path: Path) -> Any:
    try:
        data = path.read_bytes()
        seal, packed = data[:_SEAL_BYTES], data[_SEAL_BYTES:]
        return _unpickled(zlib.decompress(packed)) if seal == _seal(path, packed) else None
    except Exception:
        return None


def _write(path: Path, value: Any) -> None:
    """Whole or not at all, so that two runs may write at once."""
    packed = zlib.compress(_pickled(value), 1)
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as aside:
        (draft := Path(aside, path.name)).write_bytes(_seal(path, packed) + packed)
        draft.replace(path)
