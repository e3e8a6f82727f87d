"""Running an iterative search under `vmap` and `grad`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from .._core.configuration import wide_batches

_Tree = TypeVar("_Tree")


def run_search(search: Callable[[], _Tree]) -> _Tree:
    """Call `search`, hiding from autodiff all that it closes over.

    Under `vmap` a CPU takes the batch one member at a time: each then stays in the cache, and none
    waits for the slowest. Other devices take it as one wide batch.
    """
    traced, shapes = jax.make_jaxpr(search, return_shape=True)()

    def run(inputs: list[Any]) -> list[Any]:
        return jax.core.eval_jaxpr(traced.jaxpr, inputs)

    batched_run = jax.custom_batching.custom_vmap(run)

    @batched_run.def_vmap
    def rule(size: int, in_batched: list[list[bool]], inputs: list[Any]) -> tuple[list, list]:
        def member(index: jax.Array) -> list[Any]:
            pairs = zip(inputs, in_batched[0], strict=True)
            return [x[index] if batched else x for x, batched in pairs]

        def in_turn(indices: jax.Array) -> list[Any]:
            return jax.lax.map(lambda k: batched_run(member(k)), indices)

        # Chosen at lowering, as a program that is traced here may be exported for a GPU.
        wide = jax.vmap(lambda k: run(member(k)))
        outputs = jax.lax.platform_dependent(
            jnp.arange(size), cpu=wide if wide_batches() else in_turn, default=wide
        )
        return outputs, [True] * len(outputs)

    outputs = batched_run([jax.lax.stop_gradient(jnp.asarray(x)) for x in traced.consts])
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)
