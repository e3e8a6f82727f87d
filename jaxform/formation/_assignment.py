"""Which craft takes which target, when each makes one transfer."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def assign(
    costs: Float[Array, "craft target"], loads: Float[Array, "craft target"]
) -> Int[Array, " craft"]:
    """Each craft's target: of the assignments whose greatest load is least, the cheapest."""
    from optax.assignment import hungarian_algorithm  # Slow to load, and needed by few.

    def cheapest(prices: Array) -> Array:
        craft, targets = hungarian_algorithm(prices)
        return targets[jnp.argsort(craft)].astype(int)

    rows, levels = jnp.arange(len(costs)), jnp.sort(loads.ravel())

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) // 2
        above = loads > levels[middle]
        fits = ~above[rows, cheapest(1.0 * above)].any()
        return jnp.where(fits, bracket[0], middle + 1), jnp.where(fits, middle, bracket[1])

    start = (jnp.array(0), jnp.array(loads.size - 1))
    _, least = jax.lax.fori_loop(0, loads.size.bit_length(), halve, start)
    # No allowed assignment costs as much as one pair that is not allowed.
    shares = costs / (jnp.max(jnp.abs(costs)) + 1e-300)
    return cheapest(jnp.where(loads > levels[least], 2.0 * len(costs) + 1, shares))
