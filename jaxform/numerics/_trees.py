"""Small operations on pytrees and arrays."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

_Tree = TypeVar("_Tree")


def select(condition: Bool[ArrayLike, ""], chosen: _Tree, otherwise: _Tree) -> _Tree:
    """`jnp.where` for two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def zeros_like_result(function: Callable[..., _Tree], *arguments: object) -> _Tree:
    """Zeros in the shape of what `function` would return, to start a loop's carry."""
    shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


def add_up(terms: Iterable[Array]) -> Array:
    """A sum written out term by term, which XLA fuses where it would not fuse a reduction."""
    return functools.reduce(operator.add, terms)


def computed_once(function: Callable[[], _Tree], shared: Array) -> _Tree:
    """`function()`, in a branch that keeps XLA from computing it again inside each consumer.

    `shared` is any traced number that is not batched. Where it is NaN, so is the result.
    """
    blank = jax.tree.map(lambda leaf: leaf + jnp.nan, zeros_like_result(function))
    return jax.lax.cond(jnp.isnan(shared), lambda: blank, function)
