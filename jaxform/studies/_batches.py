"""Solving many problems of one shape with one compiled program, on every device."""

import functools
import os
import threading
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from .._core import RESULTS
from .._core.configuration import wide_batches
from .._core.layout import outside_mesh
from .._solve import AbstractProblem
from ..numerics import zeros_like_result

STATUSES = ("solved", "infeasible", "not_converged", "check_failed", "invalid_input")
_LANES = {"cpu": 64}  # for each device; a GPU or a TPU gets the default
_WIDE, _BYTES_PER_DEVICE = 1024, 64_000_000
_compiling = threading.Lock()

Columns = dict[str, Any]


def shape_of(problem: AbstractProblem) -> tuple[Any, list[np.ndarray]]:
    """What problems must share to be stacked, and this one's arrays."""
    leaves, structure = jax.tree.flatten(problem)
    forms = tuple((x.shape, x.dtype) if eqx.is_array(x) else (None, x) for x in leaves)
    arrays = [np.asarray(x) for x, (form, _) in zip(leaves, forms, strict=True) if form is not None]
    return (structure, forms), arrays


def lanes_for(arrays: Sequence[np.ndarray]) -> int:
    """How many problems of this size each device takes at once."""
    size = sum(array.nbytes for array in arrays) + 1
    return int(np.clip(_BYTES_PER_DEVICE // size, 1, _LANES.get(jax.default_backend(), _WIDE)))


def _outcome(shape: Any, arrays: list[Array]) -> Columns:
    (structure, forms), given = shape, iter(arrays)
    problem = structure.unflatten(rest if form is None else next(given) for form, rest in forms)
    solution = outside_mesh(type(problem)._solve)(problem)
    codes = {
        "solved": solution.result == RESULTS.successful,
        "infeasible": (solution.result == RESULTS.infeasible)
        | (solution.result == RESULTS.hit_ground),
        "check_failed": solution.result == RESULTS.left_window,
        "invalid_input": solution.result == RESULTS.invalid_input,
    }
    status = jnp.select(
        list(codes.values()), list(map(STATUSES.index, codes)), STATUSES.index("not_converged")
    )
    cost = jnp.where(codes["check_failed"], jnp.nan, solution.cost)
    numbers = {"cost": cost, "duration_s": solution.duration, **solution._scalars()}
    return {"status": status} | {name: jnp.asarray(x, float) for name, x in numbers.items()}


def on_one_device(shape: Any, count: Int[Array, "1"], stacked: list[Array]) -> Columns:
    """A CPU takes the first `count` in turn, and any other device takes all as one wide batch."""
    one = jax.jit(functools.partial(_outcome, shape))

    def in_turn() -> Columns:
        def add(index: Array, columns: Columns) -> Columns:
            found = one([leaf[index] for leaf in stacked])
            return {name: column.at[index].set(found[name]) for name, column in columns.items()}

        blank = zeros_like_result(one, [leaf[0] for leaf in stacked])
        blank = jax.tree.map(lambda x: jnp.repeat(x, len(stacked[0])), blank)
        return jax.lax.fori_loop(0, count[0], add, blank)

    return jax.vmap(one)(stacked) if wide_batches() else in_turn()


@functools.lru_cache(maxsize=32)
def _program(shape: Any, lanes: int) -> Any:
    devices, run = jax.local_devices(), functools.partial(on_one_device, shape)
    if len(devices) > 1:
        split, mesh = PartitionSpec("points"), Mesh(np.array(devices), ("points",))
        run = jax.shard_map(run, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    rows = len(devices) * lanes
    stacked = [
        jax.ShapeDtypeStruct((rows, *form), dtype) for form, dtype in shape[1] if form is not None
    ]
    lowered = jax.jit(run).lower(jax.ShapeDtypeStruct((len(devices),), int), stacked)
    return lowered.compile(_one_core_options())


def _one_core_options() -> dict[str, Any]:
    """Keep each program on one core, as the others are busy with their own points."""
    if jax.default_backend() != "cpu" or "xla_disable_hlo_passes" in os.getenv("XLA_FLAGS", ""):
        return {}
    return {
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }


def solve_stacked(shape: Any, members: Sequence[list[np.ndarray]]) -> Columns:
    """The outcomes of at most `lanes_for` problems for each device, which are dealt out in turn."""
    devices, lanes = jax.local_device_count(), lanes_for(members[0])
    with _compiling:
        program = _program(shape, lanes)
    seats = np.arange(lanes * devices).reshape(lanes, devices).T
    counts, rows = np.sum(seats < len(members), axis=1), np.minimum(seats.ravel(), len(members) - 1)
    columns = program(counts, [np.stack(leaves)[rows] for leaves in zip(*members, strict=True)])
    taken = np.argsort(seats.ravel())[: len(members)]
    return {name: np.asarray(column)[taken] for name, column in columns.items()}
