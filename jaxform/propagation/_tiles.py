"""Craft in tiles: groups that share their steps and fit the processor's cache."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .._core.configuration import wide_batches
from ..environment import AbstractShadow
from ..forces import SphericalHarmonics

# The multistep history of this many craft fits a first-level cache of 32 kB.
_CPU_TILE = 64
_SHADED_TILE, _VECTOR = 4, 8


def tile_indices(count: int, model: PyTree) -> np.ndarray:
    """The craft in each tile, shape (tile, lane), as runs of neighbours.

    The last of several tiles overlaps the one before. A lone tile repeats its last craft instead.
    """
    width = _SHADED_TILE if count > _VECTOR and _better_apart(model) else _CPU_TILE
    tiles = 1 if wide_batches() else math.ceil(count / width)
    lanes = math.ceil(count / tiles)
    if lanes > _VECTOR:
        lanes = _VECTOR * math.ceil(lanes / _VECTOR)
    firsts = np.minimum(lanes * np.arange(tiles), max(count - lanes, 0))
    return np.minimum(firsts[:, None] + np.arange(lanes), count - 1)


def _better_apart(model: PyTree) -> bool:
    """Whether a shadow meets a large gravity field.

    A tile slows down at the edges that each of its craft crosses. That pays only if the force on a
    whole tile costs little more than on one craft, which that of such a field does not.
    """
    kinds = (AbstractShadow, SphericalHarmonics)
    parts = jax.tree.leaves(model, lambda node: isinstance(node, kinds))
    large = any(isinstance(part, SphericalHarmonics) and part._is_large for part in parts)
    return large and any(isinstance(part, AbstractShadow) for part in parts)


def split_by_craft(model: PyTree) -> tuple[PyTree, PyTree]:
    """Part a model into the `craft_field` leaves that have a craft axis, and all the rest."""

    def marks(node: Any) -> list[bool]:
        if not isinstance(node, eqx.Module):
            return [False]
        ranks = {f.name: f.metadata.get("craft_ndim") for f in dataclasses.fields(node)}
        found: list[bool] = []
        for path, child in jax.tree.leaves_with_path(node, lambda x: x is not node and is_model(x)):
            rank = ranks.get(getattr(path[0], "name", ""))
            found += marks(child) if rank is None else [np.ndim(child) > rank]
        return found

    def is_model(node: Any) -> bool:
        return isinstance(node, eqx.Module)

    mask = [mark for node in jax.tree.leaves(model, is_model) for mark in marks(node)]
    return eqx.partition(model, jax.tree.unflatten(jax.tree.structure(model), mask))


def over_lanes(own: PyTree, shared: PyTree) -> Callable[..., Any]:
    """A one-craft model as a function of one time and of arrays with the craft axis last."""

    def mapped(t: Any, *arrays: Any) -> Any:
        def one(own: PyTree, *columns: Any) -> Any:
            return eqx.combine(own, shared)(t, *columns)

        return jax.vmap(one, in_axes=(0, *[1] * len(arrays)), out_axes=1)(own, *arrays)

    return mapped
