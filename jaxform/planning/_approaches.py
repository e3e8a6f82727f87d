"""Where a flight comes nearest to breaking a limit: between nodes too, and after any failure."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..numerics._hermite import hermite
from ..numerics._vectors import cross, dot, unit
from ._limits import Watch
from ._mesh import cell_of, share_of

Scalar = Float[Array, ""]
Vector = Float[Array, "3"]

_FAILURE_BINS = 16
# Each zoom narrows a bracket of three cells to a quarter, down to a millisecond or so.
_ZOOMS, _ZOOM_POINTS = 8, np.linspace(-1, 1, 9)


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


def _coast_ends(paths: Paths, point: Approaches) -> tuple[Vector, Vector, Vector]:
    """The coasts of the earliest and the latest failure in the cell, and the bow between them."""
    coasts, (row, _, cell, _, t, _) = paths.coasts, point
    assert coasts is not None
    first, last = paths.failure_span(row, cell)
    cells = jnp.stack([cell, cell + (last > first)])
    early, late = jax.vmap(paths.coast, (None, 0, None))(row, cells, t)
    if coasts.bow is None or coasts.reach is None:
        return early, late, jnp.zeros(3)
    now = cell_of(paths.nodes, t)
    ends = coasts.reach[row - 1, now + np.arange(2)] @ coasts.bow[row - 1, cell]
    return early, late, position_at(paths.nodes, ends, now, t) * (t > last)


def _between(early: Vector, late: Vector, bow: Vector, share: Scalar) -> Vector:
    return early + share * (late - early - (1 - share) / 2 * bow)


def place_of(watch: Watch, paths: Paths, point: Approaches) -> Vector:
    """Where the watched craft is, from the chief, along inertial axes."""
    if watch.passive is None:
        return paths.position(point.row, point.time)
    return _between(*_coast_ends(paths, point), point.share)


def offset_of(watch: Watch, paths: Paths, point: Approaches) -> Vector:
    """Where it is from the other, along the chief's RTN axes."""
    apart = place_of(watch, paths, point) - paths.position(point.other, point.time)
    return axes_of(*paths.chief_at(point.time)) @ apart


def margins_of(watch: Watch, paths: Paths, points: Approaches) -> Float[Array, " point"]:
    """In metres; infinite where a point is not real."""
    offsets = jax.vmap(offset_of, (None, None, 0))(watch, paths, points)
    return jnp.where(points.real, jax.vmap(watch.limit.margin)(points.time, offsets), jnp.inf)


def _nearest(start: Array, chord: Array) -> Array:
    """The share of a chord at which it is nearest to the origin. Components are first."""
    return jnp.clip(-dot(start, chord) / (dot(chord, chord) + 1e-100), 0, 1)


def _margins(watch: Watch, times: Array, offsets: Float[Array, "3 *points"]) -> Array:
    times = jnp.broadcast_to(times, offsets.shape[1:])
    flat = jax.vmap(watch.limit.margin, (0, 1))(times.ravel(), offsets.reshape(3, -1))
    return flat.reshape(times.shape)


def _pairs(watch: Watch, rows: int) -> tuple[np.ndarray, np.ndarray]:
    row, other = np.indices((rows, rows)).reshape(2, -1)
    wanted = (row > other) if watch.passive is None else (row != other) & (row > 0)
    wanted &= watch.limit.between_craft | (other == 0)
    return row[wanted], other[wanted]


def _screen_plans(watch: Watch, paths: Paths, end: int) -> tuple[Array, Approaches]:
    """The least margin on each cell's chord, where it is lower than on those beside it."""
    nodes, chief = paths.nodes[: end + 1], paths.chief[: end + 1]
    axes = jax.vmap(lambda state: axes_of(state[:3], cross(state[:3], state[3:])))(chief)
    places = jnp.einsum("nij,rnj->irn", axes, paths.states[:, : end + 1, :3])
    row, other = _pairs(watch, len(paths.states))
    apart = places[:, row] - places[:, other]
    share = _nearest(apart[..., :-1], jnp.diff(apart))
    times = nodes[None, :-1] + share * jnp.diff(nodes)[None]
    inside = _margins(watch, times, apart[..., :-1] + share[None] * jnp.diff(apart))
    at_ends = _margins(watch, nodes[None, 1:], apart[..., 1:])
    values, times = (
        jnp.minimum(inside, at_ends),
        jnp.where(inside < at_ends, times, nodes[None, 1:]),
    )
    beside = jnp.pad(values, ((0, 0), (1, 1)), constant_values=jnp.inf)
    lowest = (values < beside[:, :-2]) & (values <= beside[:, 2:])
    pair = np.repeat(np.arange(len(row)), end)
    zeros = jnp.zeros(len(pair), int)
    found = Approaches(row[pair], other[pair], zeros, 0.0 * zeros, times.ravel(), lowest.ravel())  # type: ignore[arg-type]
    return values.ravel(), found


def _screen_coasts(watch: Watch, paths: Paths, wanted: int) -> tuple[Array, Approaches]:
    """The least margin of each pair for the failures in each of some stretches of the plan."""
    assert paths.coasts is not None and watch.passive is not None
    passive, rows, count = watch.passive, jnp.arange(len(paths.states)), len(paths.coasts.times)
    row, other = _pairs(watch, len(rows))

    def after(cell: Array, times: Array) -> tuple[Array, Array]:
        first, last = jax.vmap(paths.failure_span, (0, None))(rows[1:], cell)

        def at(t: Array) -> tuple[Array, ...]:
            axes = axes_of(*paths.chief_at(t))
            coasts = jax.vmap(paths.coast, (0, 0, None))
            ends = (coasts(rows[1:], cell + k * (last > first), t) for k in (0, 1))
            return tuple(axes @ x.T for x in (jax.vmap(paths.position, (0, None))(rows, t), *ends))

        times = jnp.minimum(times, jnp.max(last) + passive)
        samples = jnp.append(times, (times[:-1] + times[1:]) / 2)
        planned, early, late = jax.vmap(at, out_axes=2)(samples)
        start, middle = jnp.split(early[:, row - 1] - planned[:, other], [len(times)], axis=2)
        along, across = jnp.diff(start), (late - early)[:, row - 1, len(times) :]
        start = start[..., :-1]
        sagitta = middle - start - along / 2
        # The point of each patch, in time and failure, that is nearest to the other craft.
        level = along - across * (dot(along, across) / (dot(across, across) + 1e-100))[None]
        s = _nearest(start, level)
        f = _nearest(start + s[None] * along, across)
        s = _nearest(start + f[None] * across, along)
        when = times[None, :-1] + s * jnp.diff(times)[None]
        nearest = start + s[None] * (along + 4 * (1 - s[None]) * sagitta) + f[None] * across
        values = jnp.minimum(
            _margins(watch, when, nearest), _margins(watch, times[None, :-1], start)
        )
        within = times[None, :-1] <= last[row - 1, None] + passive
        values = jnp.where(within & ~jnp.isnan(values), values, jnp.inf)
        best = jnp.argmin(values, axis=1)[:, None]
        return tuple(jnp.take_along_axis(x, best, axis=1)[:, 0] for x in (values, when))  # type: ignore[return-value]

    cells = jnp.arange(count)
    values, times = jax.lax.map(lambda x: after(*x), (cells, paths.coasts.times))
    # All failures between two burns share one coast, and the earliest says most about the plan.
    values += 1e-5 * watch.limit.size * (cells / count)[:, None]
    width = -(-count // max(_FAILURE_BINS, wanted // len(row)))
    padded = jnp.pad(values, ((0, -count % width), (0, 0)), constant_values=jnp.inf)
    failure = jnp.argmin(padded.reshape(-1, width, len(row)), axis=1)
    failure = (failure + width * np.arange(len(failure))[:, None]).ravel()
    # The first and the last always count, as they show what no plan can mend.
    failure = jnp.append(failure, np.repeat([0, count - 1], len(row)))
    pair = np.arange(len(failure)) % len(row)
    times, real = times[failure, pair], jnp.ones(len(pair), bool)
    found = Approaches(row[pair], other[pair], failure, 0 * times, times, real)  # type: ignore[arg-type]
    return values[failure, pair], found


def _refined(watch: Watch, paths: Paths, end: int, point: Approaches) -> Approaches:
    """The least margin near a point, by zooming in on its time."""
    first, last = jnp.zeros(()), paths.nodes[end]
    grid = paths.nodes
    if watch.passive is not None and paths.coasts is not None:
        first, latest = paths.failure_span(point.row, point.failure)
        last, grid = latest + watch.passive, paths.coasts.times[point.failure]

    def tried(t: Scalar) -> tuple[Scalar, Scalar]:
        trial = point._replace(time=t)
        if watch.passive is None:
            return watch.limit.margin(t, offset_of(watch, paths, trial)), point.share
        early, late, bow = _coast_ends(paths, trial)
        other, axes = paths.position(point.other, t), axes_of(*paths.chief_at(t))
        share = _nearest(early - other, late - early)
        share = _nearest(early - share * (1 - share) / 2 * bow - other, late - early)
        least = jnp.clip((t - watch.passive - first) / (latest - first + 1e-100), 0, 1)
        shares = jnp.stack([least, jnp.maximum(share, least), 1.0])
        values = jax.vmap(
            lambda f: watch.limit.margin(t, axes @ (_between(early, late, bow, f) - other))
        )(shares)
        return jnp.min(values), shares[jnp.argmin(values)]

    def zoom(_: Any, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        times = jnp.clip(carry[0] + carry[2] * _ZOOM_POINTS, first, last)
        values, shares = jax.vmap(tried)(times)
        return times[jnp.argmin(values)], shares[jnp.argmin(values)], carry[2] / 4

    before, after = (jnp.searchsorted(grid, point.time, side) for side in ("left", "right"))
    near = jnp.clip(jnp.append(before - np.arange(3), after + np.arange(2)), 1, len(grid) - 1)
    reach = 1.5 * jnp.max(grid[near] - grid[near - 1])
    time, share, _ = jax.lax.fori_loop(0, _ZOOMS, zoom, (point.time, point.share, reach))
    return point._replace(time=time, share=share)


def closest_approaches(watch: Watch, paths: Paths, end: int, count: int) -> Approaches:
    """So many local minima of the margin, the lowest as first screened. Arrival is node `end`."""
    passive = watch.passive is not None
    values, found = (
        _screen_coasts(watch, paths, count) if passive else _screen_plans(watch, paths, end)
    )
    values = jnp.where(found.real & ~jnp.isnan(values), values, jnp.inf)
    lowest, chosen = jax.lax.top_k(-jnp.pad(values, (0, count), constant_values=jnp.inf), count)
    found = jax.tree.map(lambda x: jnp.asarray(x)[jnp.minimum(chosen, len(values) - 1)], found)
    found = found._replace(real=jnp.isfinite(lowest))
    return jax.vmap(lambda point: _refined(watch, paths, end, point))(found)
