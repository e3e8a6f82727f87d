"""A first orbit from positions alone, by the methods of Gibbs and of Herrick and Gibbs."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..orbits import elements_to_state, state_to_elements
from ._observations import Observations, nth

_POINTS, _MOST_WRONG = 10, 3
_SPACING = 0.15  # rad along the orbit. Nearer points would turn their noise into velocity.


def _gibbs(places: Float[Array, "3 3"], mu: Array) -> Float[Array, "3"]:
    """The velocity at the middle of three places, on the conic through them."""
    radii = jnp.linalg.norm(places, axis=1)
    areas = jnp.cross(jnp.roll(places, -1, 0), jnp.roll(places, 1, 0))
    n, d, s = radii @ areas, areas.sum(axis=0), (jnp.roll(radii, -1) - jnp.roll(radii, 1)) @ places
    return jnp.sqrt(mu / (n @ d)) * (jnp.cross(d, places[1]) / radii[1] + s)


def _herrick_gibbs(times: Float[Array, "3"], places: Float[Array, "3 3"], mu: Array) -> Array:
    """The same from a Taylor series, which is the better one over a short arc."""
    before, after = jnp.diff(times)
    whole, pulls = before + after, mu / (12 * jnp.linalg.norm(places, axis=1) ** 3)
    spans = jnp.stack([before * whole, before * after, after * whole])
    return jnp.stack([-after, after - before, before]) * (1 / spans + pulls) @ places


def _coasted(state: Float[Array, "6"], duration: Array, mu: Array) -> Float[Array, "6"]:
    orbit = state_to_elements(state, mu)
    anomaly = orbit.mean_anomaly + jnp.sqrt(mu / orbit.a**3) * duration
    return elements_to_state(eqx.tree_at(lambda x: x.mean_anomaly, orbit, anomaly), mu)


def initial_orbit(
    seen: Observations, usable: Bool[Array, " point"], samples: Float[Array, " time"], mu: Array
) -> tuple[Int[Array, ""], Float[Array, "6"], Float[Array, ""]]:
    """A sample near the first usable points, the state there, and the time of the last one used.

    Of the ellipses through each three points in turn, it is the one that best meets the others.
    """
    radii = jnp.linalg.norm(seen.positions[nth(usable, np.arange(5))], axis=1)
    first, last = seen.times[nth(usable, np.array([0, len(usable)]))]
    timescale = jnp.sqrt(jnp.sort(radii)[2] ** 3 / mu)
    spacing = jnp.minimum(_SPACING * timescale, (last - first) / (2 * _POINTS))

    def pick(rank: Array, _: None) -> tuple[Array, Array]:
        index = nth(usable, rank)
        return jnp.sum(usable & (seen.times <= seen.times[index] + spacing)), index

    picked = jax.lax.scan(pick, jnp.zeros((), int), length=_POINTS)[1]
    times, places = seen.times[picked], seen.positions[picked]

    def through(three: Array) -> Float[Array, "3 6"]:
        # Places far apart do not tell which way round the craft went.
        conic = _gibbs(places[three], mu)
        velocities = jnp.stack([_herrick_gibbs(times[three], places[three], mu), conic, -conic])
        return jnp.hstack([jnp.tile(places[three[1]], (3, 1)), velocities])

    triples = jnp.arange(_POINTS - 2)[:, None] + np.arange(3)
    candidates, middles = jax.vmap(through)(triples).reshape(-1, 6), jnp.repeat(times[1:-1], 3)
    anchors = jnp.minimum(jnp.searchsorted(samples, middles), len(samples) - 1)
    wanted = jnp.column_stack([jnp.tile(times, (len(middles), 1)), samples[anchors]])
    coast = jax.vmap(jax.vmap(_coasted, (None, 0, None)), (0, 0, None))
    flown = coast(candidates, wanted - middles[:, None], mu)
    misses = jnp.linalg.norm(flown[:, :-1, :3] - places[None], axis=2)
    scores = jnp.sort(jnp.where(jnp.isnan(misses), jnp.inf, misses), axis=1)[:, :-_MOST_WRONG]
    best = jnp.argmin(scores.sum(axis=1))
    return anchors[best], flown[best, -1], times[-1]
