"""Outputs whose derivative is not computed say so, with NaN in place of a false zero."""

from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Bool

from ._roots import held

_Tree = TypeVar("_Tree")


def without_derivative(value: _Tree, inputs: Any) -> _Tree:
    """`value`, with a derivative of NaN by every number in `inputs`, in either mode.

    A function that also has other outputs keeps their derivatives, even in one Jacobian.
    """
    numbers, rest = eqx.partition(held(value), eqx.is_inexact_array)
    return eqx.combine(_tied(numbers, eqx.filter(inputs, eqx.is_inexact_array)), rest)


def nan_unless(exists: Bool[ArrayLike, "..."], value: Array, inputs: Any = None) -> Array:
    """`value` where it `exists`, and else NaN.

    So is its derivative there: by every number in `inputs`, or else by whatever moves `value`.
    """
    missing = without_derivative(jnp.full((), jnp.nan), value if inputs is None else inputs)
    return jnp.where(exists, value, missing)


@eqx.filter_custom_jvp
def _tied(value: _Tree, inputs: Any) -> _Tree:
    return value


@_tied.def_jvp
def _tied_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    # Marked before and after the sum, so that no two changes cancel in either mode.
    changes = (jnp.sum(_nan_unless_zero.bind(leaf)) for leaf in jax.tree.leaves(tangents[1]))
    change = sum(changes, jnp.zeros(()))

    def tangent(leaf: Array) -> Array:
        return _nan_unless_zero.bind(jnp.broadcast_to(change, leaf.shape).astype(leaf.dtype))

    return _tied(*primals), jax.tree.map(tangent, primals[0])


def _mark(change: Array) -> Array:
    return jnp.where(change == 0, change, jnp.nan)


# A product with NaN would spoil the zero cotangents of unused outputs too. JAX transposes only
# what it holds to be linear, hence a primitive.
_nan_unless_zero = Primitive("nan_unless_zero")
_nan_unless_zero.def_impl(_mark)
_nan_unless_zero.def_abstract_eval(lambda change: change)
ad.deflinear2(_nan_unless_zero, lambda cotangent, _: [_nan_unless_zero.bind(cotangent)])
batching.defvectorized(_nan_unless_zero)
mlir.register_lowering(_nan_unless_zero, mlir.lower_fun(_mark, multiple_results=False))
