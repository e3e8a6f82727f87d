"""Functions of pytrees as functions of flat arrays, and back."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any
    weak: bool


class Layout(NamedTuple):
    """A tree without the values of its arrays. Other leaves have their type, as 1 == True."""

    tree: Any
    leaves: tuple[Any, ...]

    @classmethod
    def of(cls, value: Any) -> tuple["Layout", list[Any]]:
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

    def placeholder(self) -> Any:
        """A tree of this layout, with ones for its numbers and zeros for its indices and codes."""
        values = (np.full(x.shape, x.dtype.kind not in "iu", x.dtype) for x in self.shapes())
        return self.filled(jax.device_put(list(values)))


def flattened(function: Any, layout: Layout, results: list[Layout]) -> Any:
    """As a function from arrays to arrays. Tracing it adds the layout of its own to `results`."""

    def flat(*arrays: Any) -> list[Any]:
        args, kwargs = layout.filled(arrays)
        described, outputs = Layout.of(function(*args, **kwargs))
        results.append(described)
        return outputs

    return flat


def outside_mesh(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Within a `shard_map`, trace it as if there were none. It may close over no traced value.

    lineax and optimistix compare shapes that name the mesh with some that do not, and refuse them.
    """

    @functools.wraps(function, updated=())
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if jax.sharding.get_abstract_mesh().empty:
            return function(*args, **kwargs)
        (layout, arrays), results = Layout.of((args, kwargs)), list[Layout]()
        with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
            traced = jax.make_jaxpr(flattened(function, layout, results))(*layout.shapes())
        return results[0].filled(jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *arrays))

    return call
