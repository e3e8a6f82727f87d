"""Craft in tiles: groups that share their steps and fit the processor's cache."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from .._core.configuration import wide_batches
from ..environment import AbstractShadow
from ..forces import SphericalHarmonics

# The multistep history of this many craft fits a first-level cache of 32 kB.
_CPU_TILE = 64
_SHADED_TILE, _VECTOR = 4, 8
# Craft are one formation if their states differ by less than this share of the first one's.
_FORMATION = 0.02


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


def flying_order(
    states: Float[Array, "craft state"], times: Float[Array, " time"], model: PyTree
) -> Int[Array, " craft"] | None:
    """An order in which neighbours cross the shadow's edges together, where that saves steps.

    A formation is sorted by how many seconds each craft leads the first at mid-flight. Any other
    fleet keeps its order, in which the user may have grouped it.
    """
    if len(states) <= _VECTOR or states.shape[1] != 6 or not _better_apart(model):
        return None
    field = next(part for part in _parts(model) if isinstance(part, SphericalHarmonics))
    states, times, mu = jax.lax.stop_gradient((states.reshape(-1, 2, 3), times, field.mu))
    sizes, offsets = jnp.linalg.norm(states, axis=2), states - states[0]
    together = jnp.all(jnp.linalg.norm(offsets, axis=2) < _FORMATION * sizes[0])
    energy = sizes[:, 1] ** 2 / 2 - mu / sizes[:, 0]
    middle = (jnp.max(times, initial=0) + jnp.min(times, initial=0)) / 2
    ahead = jnp.sum(offsets[:, 0] * states[0, 1][None], axis=1) / sizes[0, 1] ** 2
    lead = ahead + 1.5 * (energy / energy[0] - 1) * middle
    return jnp.argsort(jnp.where(together, lead, 0.0), stable=True)


def _parts(model: PyTree) -> list[Any]:
    kinds = (AbstractShadow, SphericalHarmonics)
    return jax.tree.leaves(model, lambda node: isinstance(node, kinds))


def _better_apart(model: PyTree) -> bool:
    """Whether a shadow meets a large gravity field.

    A tile slows down at the edges that each of its craft crosses. That pays only if the force on a
    whole tile costs little more than on one craft, which that of such a field does not.
    """
    parts = _parts(model)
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
