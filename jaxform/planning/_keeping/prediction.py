"""The linear model over a receding horizon: how commands move the errors, and what bounds those.

The state z is the change of relative elements that the commands so far amount to, taken back to
the horizon's start. So at a later time t the errors are their free drift plus Φ(t) z, where Φ adds
-1.5 n t δa to δλ.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics._vectors import apply
from ...orbits._nonsingular import Six, deputy_of, relative_metres
from .._limits import AbstractLimit
from .task import Keeping, Scalar, rtn_axes

_WITHIN_CELL = np.linspace(-0.4, 0.4, 5)
# The parabola through a cell's middle and its neighbours', at those places.
_PARABOLA = np.stack([_WITHIN_CELL * (_WITHIN_CELL + k) / 2 for k in (-1, 1)])
_PARABOLA = np.stack([_PARABOLA[0], 1 - _WITHIN_CELL**2, _PARABOLA[1]])
_SIDES = 4  # A coast may come near on any side of the orbit, so each quarter has its own bound.


class Geometry(NamedTuple):
    """The nominal motion at the `times` from now, with the craft before the time.

    `places` and `outputs` are along the chief's RTN axes: the positions, and their derivatives by
    the relative elements. `levers` are the elements' derivatives by the inertial velocity.
    """

    times: Float[Array, " time"]
    states: Float[Array, "craft time 6"]
    places: Float[Array, "craft time 3"]
    outputs: Float[Array, "craft time 3 6"]
    levers: Float[Array, "craft time 6 3"]


def geometry(keeping: Keeping, chief: Six, times: Float[Array, " time"]) -> Geometry:
    def at(chief: Six, nominal: Six) -> tuple[Array, ...]:
        def place(metres: Six) -> tuple[Array, Six]:
            return (state := keeping._state_of(deputy_of(chief, metres)))[:3], state

        def elements(velocity: Array) -> Six:
            return relative_metres(chief, keeping._elements_of(jnp.append(state[:3], velocity)))

        outputs, state = jax.jacfwd(place, has_aux=True)(nominal)
        return state, outputs, jax.jacfwd(elements)(state[3:])

    chiefs = chief[None] + times[:, None] * keeping._rates(chief)[None]
    rows = jnp.pad(keeping.nominal, ((1, 0), (0, 0)))
    states, outputs, levers = jax.vmap(jax.vmap(at, (0, None)), (None, 0))(chiefs, rows)
    axes, to_rtn = jax.vmap(rtn_axes)(states[0]), jax.vmap(jax.vmap(apply), (None, 0))
    places = to_rtn(axes, states[1:, :, :3] - states[:1, :, :3])
    return Geometry(times, states[1:], places, to_rtn(axes, outputs[1:]), levers[1:])


class Drift(NamedTuple):
    """One craft's errors of the relative elements now, their rates, and its drag difference."""

    errors: Six
    rates: Six
    drag: Scalar
    motion: Scalar

    def free(self, t: Scalar) -> Six:
        decay = self.drag * t * jnp.stack([2 / self.motion, -1.5 * t])
        return self.errors + t * self.rates + jnp.pad(decay, (0, 4))

    def carried(self, t: Scalar) -> Float[Array, "6 6"]:
        return jnp.eye(6) - 1.5 * self.motion * t * np.outer(np.eye(6)[1], np.eye(6)[0])

    def rows(self, t: Scalar, outputs: Float[Array, "row 6"]) -> tuple[Array, Array]:
        """Outputs of the errors at `t`, as a matrix on z and an offset."""
        return outputs @ self.carried(t), outputs @ self.free(t)


def limit_rows(
    keeping: Keeping, t: Scalar, ahead: Geometry, craft: Array, drift: Drift, cells: int
) -> tuple[Float[Array, "cell row 6"], Float[Array, "cell row"]]:
    """Rows on z and their offsets, m, which stay under zero while the limits hold.

    Each margin is linearised about the nominal motion, and two craft each take half of theirs.
    The geometry has a cell to spare at each end, and goes on through any passive coast.
    """

    def within(values: Array) -> Array:
        beside = jnp.stack([values[:-2], values[1:-1], values[2:]], axis=1)
        return jnp.einsum("ks,ck...->cs...", _PARABOLA, beside)

    others = np.arange(len(ahead.places) + 1)
    places = jnp.pad(ahead.places, ((1, 0), (0, 0), (0, 0))).swapaxes(0, 1)
    apart = within(places[:, craft + 1, None] - places)
    # A craft's offset from itself is never used, but must have a direction.
    apart = jnp.where((others == craft + 1)[None, None, :, None], 1.0, apart)
    times, outputs, found = within(ahead.times), within(ahead.outputs[craft]), []

    def nearest(limit: AbstractLimit, times: Array, apart: Array, outputs: Array) -> tuple:
        """In one cell, for the place and the other craft at which the margin is now least."""
        watched = (others != craft + 1) & (limit.between_craft | (others == 0))
        margin = jax.vmap(jax.value_and_grad(limit.margin, 1), (None, 0))
        margins, slopes = jax.vmap(margin)(t + times, apart)
        margins, slopes = margins * np.where(others > 0, 0.5, 1)[None], slopes @ outputs
        now = jnp.where(watched[None], margins + slopes @ drift.errors, jnp.inf)
        sample, other = jnp.unravel_index(jnp.argmin(now), now.shape)
        row, offset = drift.rows(times[sample], -slopes[sample, other])
        return row, offset - margins[sample, other], now[sample, other]

    for limit in keeping.limits:
        rows, offsets, margins = jax.vmap(functools.partial(nearest, limit))(times, apart, outputs)
        chosen = jnp.arange(cells)[:, None]
        if limit.passive_time() is not None:
            chosen = jnp.hstack([chosen, _nearest_on_coasts(keeping, margins, cells)])
        found.append((rows[chosen], offsets[chosen]))
    rows, offsets = (jnp.concatenate(x, axis=1) for x in zip(*found, strict=True))
    return rows, offsets


def _nearest_on_coasts(keeping: Keeping, margins: Array, cells: int) -> Array:
    """For a loss of control in each cell, the later cell of least margin on each side."""
    counts = keeping._counts
    later = np.arange(cells)[:, None, None] + np.arange(counts.passive_cells + 1)[None, None]
    side = (_SIDES * later // counts.cells_per_orbit) % _SIDES == np.arange(_SIDES)[None, :, None]
    return later[..., 0] + jnp.argmin(jnp.where(side, margins[later], jnp.inf), axis=2)
