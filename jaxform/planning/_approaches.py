"""Where each craft is at any instant, on its plan or after a failure, and its margin there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..numerics._hermite import hermite
from ..numerics._vectors import cross, unit
from ._limits import Watch
from ._mesh import cell_of, share_of

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]


def position_at(nodes: Array, states: Float[Array, "2 6"], cell: Array, t: Scalar) -> Vector:
    """Between the two `states` at the ends of a cell."""
    share, span = share_of(nodes, cell, t)
    (first, first_rate), (last, last_rate) = states.reshape(2, 2, 3)
    return hermite(first, span * first_rate, last, span * last_rate, share)


class Coasts(NamedTuple):
    """Each craft's coast, less the chief's, after a failure at each of the first nodes.

    A failure within a cell leads to a coast between those of its two nodes, less `bow` times
    f (1 - f) / 2 in the constants that `reach` takes to states.
    """

    times: Float[Array, "failure sample"]
    states: Float[Array, "craft failure sample 6"]
    steered: Bool[Array, "craft failure"]  # in the cell after it, or else at arrival
    bow: Float[Array, "craft cell 6"] | None = None
    reach: Float[Array, "craft node 6 6"] | None = None


class Paths(NamedTuple):
    """Inertial states less the chief's, whose own row is the first. A cell has at most one burn."""

    nodes: Float[Array, " node"]
    chief: Float[Array, "node 6"]
    states: Float[Array, "row node 6"]
    burn_times: Float[Array, "row cell"]
    burns: Float[Array, "row cell 3"]
    coasts: Coasts | None

    def position(self, row: Array, t: Scalar) -> Vector:
        cell = cell_of(self.nodes, t)
        when, burn = self.burn_times[row, cell], self.burns[row, cell]
        # A burn is a ramp, and what is left is smooth.
        ramp = jnp.concatenate([burn * (self.nodes[cell + 1] - when), burn])
        ends = jnp.stack([self.states[row, cell], self.states[row, cell + 1] - ramp])
        return position_at(self.nodes, ends, cell, t) + burn * jnp.maximum(t - when, 0)

    def chief_at(self, t: Scalar) -> tuple[Vector, Vector]:
        """Its position, and the normal of its orbit."""
        cell = cell_of(self.nodes, t)
        ends, (share, _) = self.chief[cell + np.arange(2)], share_of(self.nodes, cell, t)
        first, last = (cross(state[:3], state[3:]) for state in ends)
        return position_at(self.nodes, ends, cell, t), first + share * (last - first)

    def coast(self, row: Array, failure: Array, t: Scalar) -> Vector:
        """Where a craft is if it fails at a node; before that, on its planned path."""
        assert self.coasts is not None
        times = self.coasts.times[failure]
        sample = jnp.clip(jnp.sum(times <= t) - 1, 0, len(times) - 2)
        ends = self.coasts.states[row - 1, failure, sample + np.arange(2)]
        return jnp.where(t >= times[0], position_at(times, ends, sample, t), self.position(row, t))

    def failure_span(self, row: Array, cell: Array) -> tuple[Scalar, Scalar]:
        """The first and last time of a failure in a cell. With a burn, it is just before that."""
        assert self.coasts is not None
        last = self.nodes[jnp.minimum(cell + 1, len(self.coasts.times) - 1)]
        burns, when = jnp.any(self.burns[row, cell] != 0), self.burn_times[row, cell]
        return jnp.where(burns, when, self.nodes[cell]), jnp.where(burns, when, last)


def axes_of(position: Vector, normal: Vector) -> Float[Array, "3 3"]:
    """The rows are the radial, transverse and normal axes."""
    radial = unit(position)
    transverse = unit(cross(normal, radial))
    return jnp.stack([radial, transverse, cross(radial, transverse)])


class Approaches(NamedTuple):
    """Instants at which one row of `Paths` is watched from an `other`.

    For a passive limit the first has failed, a `share` of the way through the `failure_span` of the
    cell `failure`.
    """

    row: Int[Array, " point"]
    other: Int[Array, " point"]
    failure: Int[Array, " point"]
    share: Float[Array, " point"]
    time: Float[Array, " point"]
    real: Bool[Array, " point"]


def no_approaches(count: int) -> Approaches:
    zeros = jnp.zeros(count, int)
    return Approaches(zeros + 1, zeros, zeros, 0.0 * zeros, 0.0 * zeros, zeros > 0)


def failure_time(paths: Paths, point: Approaches) -> Scalar:
    first, last = paths.failure_span(point.row, point.failure)
    return first + point.share * (last - first)


def coast_ends(paths: Paths, row: Array, cell: Array, t: Scalar) -> tuple[Vector, Vector, Vector]:
    """The coasts of the earliest and the latest failure in the cell, and the bow between them."""
    coasts = paths.coasts
    assert coasts is not None
    first, last = paths.failure_span(row, cell)
    cells = jnp.stack([cell, cell + (last > first)])
    early, late = jax.vmap(paths.coast, (None, 0, None))(row, cells, t)
    if coasts.bow is None or coasts.reach is None:
        return early, late, jnp.zeros(3)
    now = cell_of(paths.nodes, t)
    ends = coasts.reach[row - 1, now + np.arange(2)] @ coasts.bow[row - 1, cell]
    return early, late, position_at(paths.nodes, ends, now, t) * (t > last)


def between(early: Vector, late: Vector, bow: Vector, share: Scalar) -> Vector:
    return early + share * (late - early - (1 - share) / 2 * bow)


def place_of(watch: Watch, paths: Paths, point: Approaches) -> Vector:
    """Where the watched craft is, from the chief, along inertial axes."""
    if watch.passive is None:
        return paths.position(point.row, point.time)
    return between(*coast_ends(paths, point.row, point.failure, point.time), point.share)


def offset_of(watch: Watch, paths: Paths, point: Approaches) -> Vector:
    """Where it is from the other, along the chief's RTN axes."""
    apart = place_of(watch, paths, point) - paths.position(point.other, point.time)
    return axes_of(*paths.chief_at(point.time)) @ apart


def margins_of(watch: Watch, paths: Paths, points: Approaches) -> Float[Array, " point"]:
    """In metres; infinite where a point is not real."""
    offsets = jax.vmap(offset_of, (None, None, 0))(watch, paths, points)
    return jnp.where(points.real, jax.vmap(watch.limit.margin)(points.time, offsets), jnp.inf)
