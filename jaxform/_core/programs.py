"""`equinox.filter_jit`, for a function whose compiled program outlives the process."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax._src import core, util

from . import program_files
from .progress import stage

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_MOST_LOADED = 2048


class _Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any
    weak: bool


class _Layout(NamedTuple):
    """A tree without the values of its arrays. Other leaves have their type, as 1 == True."""

    tree: Any
    leaves: tuple[Any, ...]

    @classmethod
    def of(cls, value: Any) -> tuple["_Layout", list[Any]]:
        leaves, tree = jax.tree.flatten(value)
        described, arrays = list[Any](), []
        for leaf in leaves:
            if isinstance(leaf, jax.Array | np.ndarray | np.generic):
                arrays.append(leaf)
                described.append(_Array(leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)))
            else:
                described.append((type(leaf), leaf))
        return cls(tree, tuple(described)), arrays

    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        arrays = (x for x in self.leaves if isinstance(x, _Array))
        return [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak) for x in arrays]

    def filled(self, arrays: Any) -> Any:
        rest = iter(arrays)
        return self.tree.unflatten(
            [next(rest) if isinstance(x, _Array) else x[1] for x in self.leaves]
        )


def program(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile it as `equinox.filter_jit` does. A later process loads it, and traces nothing.

    The function must depend on nothing but its arguments and jaxform's source. Within a trace, or
    with an argument of a user's own class, it is plainly jitted.
    """
    traced = outside_mesh(jitted := eqx.filter_jit(function))

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if core.trace_state_clean() and not jax.config.values["jax_disable_jit"]:
            layout, arrays = _Layout.of((args, kwargs))
            if _at_home(arrays) and (found := _prepared(call, layout)) is not None:
                compiled, results = found
                return results.filled(compiled(*arrays))
        return traced(*args, **kwargs)

    call.jitted = jitted  # type: ignore[attr-defined]
    return call


def outside_mesh(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Within a `shard_map`, trace it as if there were none. It may close over no traced value.

    lineax and optimistix compare shapes that name the mesh with some that do not, and refuse them.
    """

    @functools.wraps(function, updated=())
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if jax.sharding.get_abstract_mesh().empty:
            return function(*args, **kwargs)
        (layout, arrays), results = _Layout.of((args, kwargs)), list[_Layout]()
        with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
            traced = jax.make_jaxpr(_flat(function, layout, results))(*layout.shapes())
        return results[0].filled(jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *arrays))

    return call


def _flat(function: Any, layout: _Layout, results: list[_Layout]) -> Any:
    """As a function from arrays to arrays. Tracing it adds the layout of its own to `results`."""

    def flat(*arrays: Any) -> list[Any]:
        args, kwargs = layout.filled(arrays)
        described, outputs = _Layout.of(function(*args, **kwargs))
        results.append(described)
        return outputs

    return flat


def prepare(function: Any, *args: Any) -> None:
    """Load or compile a `program` for these arguments now."""
    if _prepared(function, _Layout.of((args, {}))[0]) is None:
        function.jitted.lower(*args).compile()


def _at_home(arrays: list[Any]) -> bool:
    """Whether they are known, and on the device for which programs are compiled."""
    home = {jax.local_devices()[0]}
    return not any(
        isinstance(x, jax.core.Tracer) or (isinstance(x, jax.Array) and x.devices() != home)
        for x in arrays
    )


# JAX's own kind of cache, so that its settings are in the key and `jax.clear_caches` empties it.
@util.cache(max_size=_MOST_LOADED, trace_context_in_key=True)
def _prepared(function: Any, layout: _Layout) -> tuple[Any, _Layout] | None:
    name = f"{function.__module__}.{function.__qualname__}"
    if "<" in name or (entry := program_files.entry_for(name, layout)) is None:
        return None
    if (found := program_files.load(entry)) is not None:
        return found
    flat = _flat(function.jitted, layout, results := list[_Layout]())
    # A name of its own, so that JAX's cache never takes it for the plainly jitted function.
    flat.__name__ = f"{function.__name__}_program"
    with stage("Compiling"):
        lowered: Any = jax.jit(flat, keep_unused=True).lower(*layout.shapes())
        # A callback is an address in this process.
        if lowered._lowering.compile_args["host_callbacks"]:
            return None
        return program_files.compile_and_store(entry, lowered, results[0]), results[0]
