"""A function with its own reverse mode, which unlike `jax.custom_vjp` keeps forward mode too.

The derivative is a linear primitive. Forward mode evaluates it, and reverse mode transposes it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

_Arrays = Sequence[Any]
_Map = Callable[[_Arrays, _Arrays], list[Array]]  # from a point and a vector, linear in the vector


class _Derivative(NamedTuple):
    """A linear map and its transpose, each twice: quick, and open to further derivatives."""

    quick: _Map
    quick_transposed: _Map
    plain: _Map
    plain_transposed: _Map


def push_forward(
    quick: Callable[[PyTree], Array],
    plain: Callable[[PyTree], Array],
    pull_back: Callable[[PyTree, PyTree, Array], PyTree],
    point: PyTree,
    tangent: PyTree,
    like: Array,
) -> Array:
    """The derivative of a function at `point` along `tangent`, for use in a `custom_jvp` rule.

    **Arguments:**

    - `quick`: the function, which needs to bear only forward mode.
    - `plain`: the same in a form that bears any derivative. It serves from the second on.
    - `pull_back`: takes the varied leaves of the point, its other leaves and a cotangent, to the
        cotangents of the varied leaves.
    - `tangent`: `None` at the leaves that are not varied.
    - `like`: the function's value.

    None of the three functions may close over a traced value.
    """
    varied = jax.tree.map(lambda _, change: change is not None, point, tangent)
    arrays, static = eqx.partition(point, eqx.is_array)
    (leaves, structure), (changes, pattern) = jax.tree.flatten(arrays), jax.tree.flatten(tangent)

    def parts(leaves: _Arrays) -> tuple[PyTree, PyTree]:
        return eqx.partition(eqx.combine(jax.tree.unflatten(structure, leaves), static), varied)

    def pushing(function: Callable[[PyTree], Array]) -> _Map:
        def push(leaves: _Arrays, changes: _Arrays) -> list[Array]:
            free, held = parts(leaves)
            along = (jax.tree.unflatten(pattern, changes),)
            return [jax.jvp(lambda x: function(eqx.combine(x, held)), (free,), along)[1]]

        return push

    def pulling(pull: Callable[[PyTree, PyTree, Array], PyTree]) -> _Map:
        return lambda leaves, cotangents: jax.tree.leaves(pull(*parts(leaves), *cotangents))

    def by_autodiff(free: PyTree, held: PyTree, cotangent: Array) -> PyTree:
        return jax.vjp(lambda x: plain(eqx.combine(x, held)), free)[1](cotangent)[0]

    maps = _Derivative(pushing(quick), pulling(pull_back), pushing(plain), pulling(by_autodiff))
    return _apply(maps, leaves, changes, [jax.typeof(like)])[0]


def _apply(maps: _Derivative, point: _Arrays, vector: _Arrays, shapes: _Arrays) -> list[Array]:
    shapes = tuple(shape.update(weak_type=False) for shape in shapes)
    return _derivative_p.bind(*point, *vector, maps=maps, split=len(point), shapes=shapes)


def _evaluate(*arrays: Array, maps: _Derivative, split: int, shapes: _Arrays) -> list[Array]:
    return maps.quick(arrays[:split], arrays[split:])


def _differentiate(
    arrays: _Arrays, tangents: _Arrays, *, maps: _Derivative, split: int, shapes: _Arrays
) -> tuple[list[Array], list[Array]]:
    changes = tuple(None if isinstance(change, ad.Zero) else change for change in tangents)
    values, slopes = eqx.filter_jvp(
        lambda *arrays: maps.plain(arrays[:split], arrays[split:]), tuple(arrays), changes
    )
    return values, jax.tree.map(
        lambda x, dx: jnp.zeros_like(x) if dx is None else dx, values, slopes
    )


def _transpose(
    cotangents: _Arrays, *arrays: Any, maps: _Derivative, split: int, shapes: _Arrays
) -> list[Array | None]:
    flipped = _Derivative(maps.quick_transposed, maps.quick, maps.plain_transposed, maps.plain)
    point, vector = arrays[:split], arrays[split:]
    shapes = [x.aval if ad.is_undefined_primal(x) else jax.typeof(x) for x in vector]
    found = _apply(flipped, point, [ad.instantiate_zeros(x) for x in cotangents], shapes)
    wanted = [y if ad.is_undefined_primal(x) else None for x, y in zip(vector, found, strict=True)]
    return [*[None] * split, *wanted]


def _batch(
    arrays: _Arrays, axes: _Arrays, *, maps: _Derivative, split: int, shapes: _Arrays
) -> tuple[list[Array], list[int]]:
    placed = list(zip(arrays, axes, strict=True))
    size = next(x.shape[axis] for x, axis in placed if axis is not None)
    # The whole vector gets the axis, so that the transpose sums over it where it had none.
    vector = [
        jnp.broadcast_to(x, (size, *jnp.shape(x))) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in placed[split:]
    ]
    mapped = _Derivative(*(jax.vmap(function, (tuple(axes[:split]), 0)) for function in maps))
    shapes = [jax.core.ShapedArray((size, *shape.shape), shape.dtype) for shape in shapes]
    return _apply(mapped, arrays[:split], vector, shapes), [0] * len(shapes)


_derivative_p = Primitive("jaxform_derivative")
_derivative_p.multiple_results = True
_derivative_p.def_impl(_evaluate)
_derivative_p.def_abstract_eval(lambda *_, shapes, **__: list(shapes))
mlir.register_lowering(_derivative_p, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_derivative_p] = _differentiate
ad.primitive_transposes[_derivative_p] = _transpose
batching.primitive_batchers[_derivative_p] = _batch
