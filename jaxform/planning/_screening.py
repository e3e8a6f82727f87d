"""Where a flight comes nearest to breaking a limit: between nodes too, and after any failure."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics._vectors import cross, dot
from ._approaches import Approaches, Paths, axes_of, between, coast_ends, offset_of
from ._limits import Watch

Scalar = Float[Array, ""]

_DISTINCT = 2  # samples between two minima that count as two
_FAILURE_BINS, _FAILURE_SHARES = 16, np.linspace(0, 1, 9)
# Each zoom narrows a bracket of three cells to a quarter, down to a millisecond or so.
_ZOOMS, _ZOOM_POINTS = 8, np.linspace(-1, 1, 9)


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


def _screen_coasts(watch: Watch, paths: Paths) -> tuple[Array, Approaches]:
    """The two least margins of each pair for a failure in each cell, of shape (cell, pair, 2)."""
    assert paths.coasts is not None and watch.passive is not None
    passive, rows, count = watch.passive, jnp.arange(len(paths.states)), len(paths.coasts.times)
    row, other = _pairs(watch, len(rows))

    def after(cell: Array, times: Array) -> tuple[Array, Array]:
        first, last = jax.vmap(paths.failure_span, (0, None))(rows[1:], cell)

        def at(t: Array) -> tuple[Array, ...]:
            axes = axes_of(*paths.chief_at(t))
            ends = jax.vmap(coast_ends, (None, 0, None, None))(paths, rows[1:], cell, t)
            return tuple(axes @ x.T for x in (jax.vmap(paths.position, (0, None))(rows, t), *ends))

        times = jnp.minimum(times, jnp.max(last) + passive)
        samples = jnp.append(times, (times[:-1] + times[1:]) / 2)
        planned, early, late, bow = jax.vmap(at, out_axes=2)(samples)
        start, middle = jnp.split(early[:, row - 1] - planned[:, other], [len(times)], axis=2)
        along, across = jnp.diff(start), (late - early)[:, row - 1, len(times) :]
        start = start[..., :-1]
        sagitta = middle - start - along / 2
        # The point of each patch, in time and failure, that is nearest to the other craft.
        level = along - across * (dot(along, across) / (dot(across, across) + 1e-100))[None]
        s = _nearest(start, level)
        f = _nearest(start + s[None] * along, across)
        # A bow may dip inside where its chord does not.
        shares, bow = jnp.stack([f, 0 * f, 0 * f + 0.5], axis=-1), bow[:, row - 1, len(times) :]
        least = (times[None, :-1] + s * jnp.diff(times)[None] - passive - first[row - 1, None]) / (
            last - first + 1e-100
        )[row - 1, None]
        shares = jnp.maximum(shares, jnp.clip(least, 0, 1)[..., None])
        start, along, across, bow, sagitta = (
            x[..., None] for x in (start, along, across, bow, sagitta)
        )
        start = between(start, start + across, bow, shares[None])
        s = _nearest(start, along)
        when = times[None, :-1, None] + s * jnp.diff(times)[None, :, None]
        values = _margins(watch, when, start + s[None] * (along + 4 * (1 - s[None]) * sagitta))
        within = times[None, :-1, None] <= last[row - 1, None, None] + passive
        values = jnp.where(within & ~jnp.isnan(values), values, jnp.inf)
        sample = np.arange(values[0].size)[None] // shares.shape[-1]
        values, when = (x.reshape(len(row), -1) for x in (values, when))
        best = jnp.argmin(values, axis=1)[:, None]
        elsewhere = jnp.abs(sample - best // shares.shape[-1]) > _DISTINCT
        best = jnp.hstack([best, jnp.argmin(jnp.where(elsewhere, values, jnp.inf), 1)[:, None]])
        return tuple(jnp.take_along_axis(x, best, axis=1) for x in (values, when))  # type: ignore[return-value]

    values, times = jax.lax.map(lambda x: after(*x), (jnp.arange(count), paths.coasts.times))
    failure, pair, _ = np.indices(values.shape)
    real = jnp.isfinite(values)
    return values, Approaches(row[pair], other[pair], failure, 0 * times, times, real)  # type: ignore[arg-type]


def _earliest(watch: Watch, values: Float[Array, "failure pair 2"]) -> Array:
    """Only the least of each pair in each of some stretches of the plan, and at both its ends.

    All failures between two burns share one coast, and the earliest says most about the plan. The
    first and the last show what no plan can mend.
    """
    cells = np.arange(count := len(values))[:, None]
    width = -(-count // _FAILURE_BINS)
    tilted = values[..., 0] + 1e-5 * watch.limit.size * cells / count
    padded = jnp.pad(tilted, ((0, -count % width), (0, 0)), constant_values=jnp.inf)
    least = jnp.repeat(jnp.argmin(padded.reshape(-1, width, values.shape[1]), 1), width, 0)[:count]
    kept = (least == cells % width) | np.isin(cells, (0, count - 1))
    return jnp.where(kept[..., None] & np.array([[[True, False]]]), values, jnp.inf)


def _refined(watch: Watch, paths: Paths, end: int, point: Approaches) -> tuple[Approaches, Scalar]:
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
        early, late, bow = coast_ends(paths, point.row, point.failure, t)
        other, axes = paths.position(point.other, t), axes_of(*paths.chief_at(t))
        share = _nearest(early - other, late - early)
        share = _nearest(early - share * (1 - share) / 2 * bow - other, late - early)
        least = jnp.clip((t - watch.passive - first) / (latest - first + 1e-100), 0, 1)
        shares = jnp.maximum(jnp.append(share, _FAILURE_SHARES), least)
        values = jax.vmap(
            lambda f: watch.limit.margin(t, axes @ (between(early, late, bow, f) - other))
        )(shares)
        return jnp.min(values), shares[jnp.argmin(values)]

    def zoom(_: Any, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        times = jnp.clip(carry[0] + carry[2] * _ZOOM_POINTS, first, last)
        values, shares = jax.vmap(tried)(times)
        return times[jnp.argmin(values)], shares[jnp.argmin(values)], carry[2] / 4, jnp.min(values)

    before, after = (jnp.searchsorted(grid, point.time, side) for side in ("left", "right"))
    near = jnp.clip(jnp.append(before - np.arange(3), after + np.arange(2)), 1, len(grid) - 1)
    reach = 1.5 * jnp.max(grid[near] - grid[near - 1])
    start = (point.time, point.share, reach, jnp.zeros(()))
    time, share, _, margin = jax.lax.fori_loop(0, _ZOOMS, zoom, start)
    return point._replace(time=time, share=share), margin


def _lowest(values: Array, points: Approaches, count: int) -> Approaches:
    values = jnp.where(points.real & ~jnp.isnan(values), values, jnp.inf).ravel()
    lowest, chosen = jax.lax.top_k(-jnp.pad(values, (0, count), constant_values=jnp.inf), count)
    found = jax.tree.map(lambda x: jnp.ravel(x)[jnp.minimum(chosen, len(values) - 1)], points)
    return found._replace(real=jnp.isfinite(lowest))


def joined(*parts: Approaches) -> Approaches:
    return jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)


def closest_approaches(watch: Watch, paths: Paths, end: int, count: int) -> Approaches:
    """So many of the lowest local minima of the margin. Arrival is node `end`."""
    refined = jax.vmap(lambda point: _refined(watch, paths, end, point))
    if watch.passive is None or paths.coasts is None:
        return refined(_lowest(*_screen_plans(watch, paths, end), count))[0]
    values, points = _screen_coasts(watch, paths)
    # The screen is too rough to rank margins that nearly tie, so many more are refined than kept.
    steered = paths.coasts.steered[points.row - 1, points.failure]
    spread = _lowest(_earliest(watch, values), points, count // 2)
    found, margins = refined(
        joined(spread, _lowest(jnp.where(steered, values, jnp.inf), points, 4 * count))
    )
    spread, others = (
        jax.tree.map(lambda x, k=k: x[k], found) for k in (np.s_[: count // 2], np.s_[count // 2 :])
    )
    return joined(spread, _lowest(margins[count // 2 :], others, count // 2))
