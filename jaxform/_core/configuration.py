"""The one place that changes JAX's global configuration."""

import atexit
import contextlib
import os
import re
import stat
import warnings
from pathlib import Path
from typing import Any

import jax
from jax._src import config, xla_bridge
from jax.experimental.compilation_cache import compilation_cache

from .program_files import SUBFOLDER
from .progress import show_progress

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA compiles a loop into one kernel only when it touches fewer bytes than this.
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 10_000_000
EMITTER_OPTION = "xla_cpu_use_fusion_emitters"

_FOLDER, _ENABLED = "jax_compilation_cache_dir", "jax_enable_compilation_cache"
_LEAST_TIME, _JAX_LEAST_TIME = "jax_persistent_cache_min_compile_time_secs", 1.0
_MOST_CACHED = 1_000_000_000  # bytes
_switched_off = False  # whether the cache is off because `setup` was asked for none


def setup(*, cache: bool | str | os.PathLike[str] = True, progress: bool = True) -> None:
    """Turn on float64, the CPU fast path and the compilation cache. Call it first.

    Your own `XLA_FLAGS` and JAX cache settings are kept. Calling it again does no harm.

    **Arguments:**

    - `cache`: a folder for compiled programs, or `False` for none. The default is JAX's
        `JAX_COMPILATION_CACHE_DIR` if set, and else `jaxform` in the user's cache folder. Only
        you can read that one. It, or the folder that you give here, is trimmed to 1 GB.
    - `progress`: whether a wait of over two seconds says on standard error what is being done.
    """
    show_progress(progress)
    jax.config.update("jax_enable_x64", True)
    _fuse_loops()
    _cache_programs(cache)


def _fuse_loops() -> None:
    flags = os.environ.get("XLA_FLAGS", "").strip()
    if flags and not flags.startswith("--"):  # XLA takes this for the name of a file of flags.
        try:
            flags = " ".join(Path(flags).read_text(encoding="utf-8").strip().splitlines())
        except (OSError, UnicodeError):
            return  # XLA says what is wrong with it.
    if _LOOP_OPTION in flags:
        return
    if xla_bridge.backends_are_initialized():
        warnings.warn(
            "jf.setup() came after JAX had started, so loops on the CPU may run ten times "
            "slower. Call it before you create any JAX array.",
            stacklevel=3,
        )
        return
    ours = f"{_LOOP_OPTION}={_LOOP_BYTES}"
    # JAX 0.10's older code generator compiles the solvers a third sooner, and they run as fast.
    if jax.__version_info__[:2] == (0, 10) and EMITTER_OPTION not in flags:
        flags = f"--{EMITTER_OPTION}=false {flags}".strip()
    # A repeated flag would replace the user's options, so ours joins their list.
    if _EXTRA_OPTIONS in flags:
        os.environ["XLA_FLAGS"] = re.sub(rf"{_EXTRA_OPTIONS}['\"]?", rf"\g<0>{ours},", flags)
    else:
        os.environ["XLA_FLAGS"] = f"{flags} {_EXTRA_OPTIONS}{ours}".strip()


def _cache_programs(cache: bool | str | os.PathLike[str]) -> None:
    global _switched_off
    settings = jax.config.values
    if cache is False:
        _switched_off = _switched_off or settings[_ENABLED]
        _change(_ENABLED, False)
        return
    if _switched_off or cache is not True:
        _switched_off = False
        _change(_ENABLED, True)
    if not jax.config.values[_ENABLED]:
        return
    if settings[_LEAST_TIME] == _JAX_LEAST_TIME and _LEAST_TIME.upper() not in os.environ:
        jax.config.update(_LEAST_TIME, 0.1)
    if cache is not True and "://" in os.fspath(cache):  # a bucket, which JAX opens itself
        _change(_FOLDER, os.fspath(cache))
    elif (cache is not True or not settings[_FOLDER]) and (folder := _cache_folder(cache)):
        _change(_FOLDER, str(folder))
        atexit.unregister(_trim)
        if settings["jax_compilation_cache_max_size"] == -1:  # Else JAX keeps the user's bound.
            _trim(folder)
            atexit.register(_trim, folder)


def wide_batches() -> bool:
    """Whether a batch is taken whole, as a GPU wants it. A CPU takes tiles or single members.

    `JAXFORM_WIDE_BATCHES=1` makes a CPU do as a GPU would.
    """
    return jax.default_backend() != "cpu" or os.environ.get("JAXFORM_WIDE_BATCHES") == "1"


def keeping_small_programs() -> contextlib.AbstractContextManager[Any]:
    """Cache even single operations, for work that has a few dozen and that every run repeats."""
    return config.persistent_cache_min_compile_time_secs(0.0)


def _change(setting: str, value: object) -> None:
    if jax.config.values[setting] != value:
        jax.config.update(setting, value)
        compilation_cache.reset_cache()  # JAX reads its settings at the first compilation only.


def _cache_folder(cache: bool | str | os.PathLike[str]) -> Path | None:
    """The folder, made private: whoever can write a compiled program there can run code as you."""
    try:
        if isinstance(cache, bool):
            home = Path(os.environ.get("XDG_CACHE_HOME", ""))
            folder = (home if home.is_absolute() else Path.home() / ".cache") / "jaxform"
        else:
            folder = Path(cache).expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if cache is True and os.name == "posix":
            if folder.stat().st_uid != os.getuid():
                raise PermissionError(f"{folder} belongs to another user")
            folder.chmod(stat.S_IRWXU)
    except (OSError, RuntimeError) as error:
        # A read-only or missing home costs compile time, and nothing else.
        if cache is not True:
            warnings.warn(f"Compiled programs are not kept: {error}.", stacklevel=4)
        return None
    return folder


def _trim(folder: Path) -> None:
    """Delete the programs that were used longest ago.

    JAX's own bound takes a lock and lists the folder for every program, which stalls a cluster.
    """
    programs = []
    for path in [*folder.glob("*-cache"), *folder.glob(f"{SUBFOLDER}/*-cache")]:
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            programs.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    kept = 0
    for _, size, path in sorted(programs, reverse=True):
        kept += size
        if kept > _MOST_CACHED:
            with contextlib.suppress(OSError):
                path.unlink()
