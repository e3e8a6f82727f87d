"""Checks on what users pass in.

Values are checked on the host whenever they are known. Traced values cannot be, so the solvers
answer those with a result code.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# Within `kept_on_host`, the modules that `built` has made.
_ON_HOST: ContextVar[dict | None] = ContextVar("on_host", default=None)
_Module = TypeVar("_Module")


class InputError(ValueError):
    """A value that jaxform cannot work with. The message gives the cause and the remedy."""


def require_float64() -> None:
    """Refuse to go on in float32, where positions near the Earth round to half a metre."""
    if not jax.enable_x64.value:
        raise RuntimeError(
            "jaxform needs float64: in float32 an orbit's position rounds to half a metre. "
            "Call jf.setup() before anything else."
        )


def concrete(*values: Any) -> bool:
    """Whether every array in `values` is known now, rather than traced."""
    if len(values) == 1 and isinstance(values[0], np.ndarray | float):
        return True
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def as_floats(value: Any) -> Float[Array, "..."]:
    """A number, list or array as a float64 JAX array, with no weak type to cause a recompile."""
    require_float64()
    if not concrete(value):
        return jnp.asarray(value, dtype=jnp.float64)
    if isinstance(value, jax.Array) and value.dtype == jnp.float64 and not value.weak_type:
        return value
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"Expected a number or an array of numbers, got {value!r}.") from None
    return placed(numbers)


def placed(numbers: np.ndarray) -> Array:
    """Known numbers as a JAX array, unless `kept_on_host` is in force."""
    if _ON_HOST.get() is not None:
        return cast(Array, numbers)
    with jax.ensure_compile_time_eval():
        return jax.device_put(numbers)


@contextmanager
def kept_on_host() -> Iterator[None]:
    """Let problems hold NumPy arrays. For many that will be stacked, it halves the time to load."""
    token = _ON_HOST.set({})
    try:
        yield
    finally:
        _ON_HOST.reset(token)


def built(module: Callable[..., _Module], *numbers: Any) -> _Module:
    """A module of known single numbers. Within `kept_on_host`, equal ones are made only once."""
    made, key = _ON_HOST.get(), (module, *map(float, numbers))
    made = {} if made is None else made
    if key not in made:
        made[key] = module(*map(as_floats, numbers))
    return made[key]


def float_field(**options: Any) -> Any:
    """A module field that takes numbers, lists and NumPy arrays, and stores a float64 leaf."""
    return eqx.field(converter=as_floats, **options)


def craft_field(*, ndim: int = 0, **options: Any) -> Any:
    """A field of a force or of dynamics that holds one value for all craft, or one for each.

    One craft's value has `ndim` axes. A value with one axis more has the craft first, and
    `jf.propagate` hands each craft its own row. `options` go to `equinox.field`.
    """
    return float_field(metadata={"craft_ndim": ndim}, **options)


def require(
    name: str,
    value: Any,
    holds: Callable[[np.ndarray], Any] | None = None,
    expected: str = "finite",
    *,
    shape: tuple[int, ...] | None = None,
) -> None:
    """Raise `InputError` unless `value` has the `shape`, is finite and `holds` everywhere.

    `expected` completes the sentence "`name` must be ...". Traced values have only their shape
    checked.
    """
    if shape is not None and jnp.shape(value) != shape:
        wanted = f"have shape {shape}" if shape else "be one number"
        raise InputError(f"{name} must {wanted}, but has shape {jnp.shape(value)}.")
    if not concrete(value):
        return
    numbers = np.asarray(value)
    if not _everywhere(np.isfinite(numbers)):
        raise InputError(f"{name} must be finite, but holds NaN or infinity. Give a number.")
    if holds is not None and not _everywhere(holds(numbers)):
        raise InputError(f"{name} must be {expected}, but is {np.array2string(numbers)}.")


def _everywhere(truths: Any) -> bool:
    """`np.all`, which is slow over one number."""
    return bool(truths if isinstance(truths, bool | np.bool_) else np.all(truths))


def require_within(span: Any, times: Any) -> None:
    """Refuse known `times` outside the `span` of a table."""
    if not concrete(span, times) or np.size(times) == 0:
        return
    (first, last), earliest, latest = np.asarray(span), np.min(times), np.max(times)
    if earliest < first or latest > last:
        raise InputError(
            f"t = {latest if latest > last else earliest:g} s is outside the tables of the Sun, "
            f"the Moon and the Earth's rotation, which span {first:g} to {last:g} s. "
            "Build the Sky with a longer span."
        )
