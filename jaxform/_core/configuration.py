"""The one place that changes JAX's global configuration."""

import os
import warnings
from pathlib import Path

import jax
from jax._src import xla_bridge

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA compiles a loop into one kernel only when it touches fewer bytes than this.
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 10_000_000
EMITTER_OPTION = "xla_cpu_use_fusion_emitters"


def setup(*, cache: bool | str | os.PathLike[str] = True) -> None:
    """Turn on float64, the CPU fast path and the compilation cache. Call it first.

    Your own `XLA_FLAGS` and JAX cache settings are kept. Calling it again does no harm.

    **Arguments:**

    - `cache`: a folder for compiled programs, or `False` for none. The default is JAX's
        `JAX_COMPILATION_CACHE_DIR` if set, and else `jaxform` in the user's cache folder.
    """
    jax.config.update("jax_enable_x64", True)
    _fuse_loops()
    if cache is not False:
        _cache_programs(None if cache is True else Path(cache))


def _fuse_loops() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if _LOOP_OPTION in flags:
        return
    if xla_bridge.backends_are_initialized():
        warnings.warn(
            "jf.setup() came after JAX had started, so loops on the CPU may run ten times "
            "slower. Call it before you create any JAX array.",
            stacklevel=3,
        )
        return
    ours = f"{_EXTRA_OPTIONS}{_LOOP_OPTION}={_LOOP_BYTES}"
    # JAX 0.10's older code generator compiles the solvers a third sooner, and they run as fast.
    if jax.__version_info__[:2] == (0, 10) and EMITTER_OPTION not in flags:
        flags = f"--{EMITTER_OPTION}=false {flags}".strip()
    # A repeated flag would replace the user's options, so ours joins their list.
    if _EXTRA_OPTIONS in flags:
        os.environ["XLA_FLAGS"] = flags.replace(_EXTRA_OPTIONS, f"{ours},")
    else:
        os.environ["XLA_FLAGS"] = f"{flags} {ours}".strip()


def _cache_programs(folder: Path | None) -> None:
    if folder is None and not jax.config.values["jax_compilation_cache_dir"]:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxform"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # A read-only or missing home costs compile time, nothing else.
    if folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
