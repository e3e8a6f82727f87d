"""The cheapest bounded efforts with a given linear effect: a primal-dual interior-point method.

Each of several agents has a row of cells. In a cell it spends amounts x_l >= 0 on the lobes l of a
convex set, with Σ_l x_l <= g cap, and gets the effect G Σ_l x_l e_l. The method solves

    least  Σ (price x + curvature x² / 2) + gain_price g + penalty Σ_j shortfall_j
    with   each agent's summed effect = its demand,  row_j(effects so far) + shortfall_j >= bound_j

The directions e_l are never unknowns: each is the lobe's farthest point along the primer
p = Gᵀ costate (Lawden; Neustadt, "Optimization, a moment problem, and nonlinear programming").
So a Newton step solves for one multiplier per equation alone, and costs time linear in the cells.
The gain g >= least_gain rises only if the caps are too small, and is then the least that serves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ._linear import solve_positive
from ._trees import add_up, computed_once, select

Scalar = Float[Array, ""]
Extremes = Callable[[Float[Array, " size"]], Float[Array, "lobes size"]]

_MAX_STEPS = 200
# The support has a cone's tip where the primer vanishes. It is rounded over this share of its
# mean, which wastes the square of that share.
_ROUNDING = 3e-3
# The gain costs this many times the use of every cap, which leaves it within 1e-4 of the least.
_GAIN_PRICE, _MOST_USE = 100.0, 1e3
# A set that pushes only one way may need a costate far beyond the least-energy one, and steps then
# jam against the barrier. After so many that go less than this share of the way, with more than
# this of the demand unmet, the method starts again from so many times the least-energy gain.
_JAMS, _JAM_SHARE, _JAM_RESIDUAL, _WIDER = 5, 0.1, 1e-2, 30.0


class Channel(NamedTuple):
    """One kind of effort. Scale it so that the demands, and the amounts' sum, are of order 1.

    **Attributes:**

    - `influence`: G. A cell that is shut has none, but keeps a positive `cap`.
    - `free`: the effect of one more variable in each cell, unbounded and costing half its square.
    """

    influence: Float[Array, "n size agent cell"]
    cap: Float[Array, "agent cell"]
    price: Float[Array, "lobes agent cell"]
    curvature: Float[Array, "agent cell"]
    free: Float[Array, "n agent cell"] | None


class Rows(NamedTuple):
    """Inequalities, each on the effects of two agents up to a cut: a count of cells, not whole."""

    agents: Int[Array, "2 row"]
    normals: Float[Array, "n 2 row"]
    cuts: Float[Array, "channel 2 row"]
    bounds: Float[Array, " row"]
    penalty: Scalar


class Programme(NamedTuple):
    """`softness` is the inverse of a quadratic price on what each demand misses by."""

    channels: tuple[Channel, ...]
    demand: Float[Array, "n agent"]
    softness: Float[Array, "n n agent"]
    rows: Rows | None
    least_gain: Scalar


class Spent(NamedTuple):
    """One channel's optimum. `costate` is that of each cell, and `free` that variable's value."""

    amounts: Float[Array, "lobes agent cell"]
    directions: Float[Array, "lobes size agent cell"]
    costate: Float[Array, "n agent #cell"]
    free: Float[Array, "agent cell"] | None


class Allocation(NamedTuple):
    """The optimum. `costate` and `pressures` are the cost's derivatives by demands and bounds."""

    spent: tuple[Spent, ...]
    gain: Scalar
    costate: Float[Array, "n agent"]
    pressures: Float[Array, " row"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class _Point(NamedTuple):
    """Complementary pairs, in matching order, and the multipliers of the demands.

    The pairs are each channel's amounts (idle first) with their reduced costs, the gain above its
    least, the rows' slacks with their pressures, and the rows' shortfalls.
    """

    primal: tuple[Array, ...]
    dual: tuple[Array, ...]
    costate: Float[Array, "n agent"]


def support_of(
    extremes: Extremes, primer: Float[Array, "size *cells"], rounding: Scalar | float = 0.0
) -> tuple[Float[Array, "lobes *cells"], Float[Array, "lobes size *cells"]]:
    """Each lobe's support along the primer, and its gradient: the lobe's farthest point."""
    flat = primer.reshape(len(primer), -1)
    points = jax.vmap(extremes, in_axes=1, out_axes=2)(flat)
    points = points.reshape(*points.shape[:2], *primer.shape[1:])
    support = add_up(points[:, k] * primer[None, k] for k in range(len(primer)))
    if len(primer) == 1:  # An interval's support is linear on each lobe.
        return support, points
    rounded = jnp.sqrt(support**2 + rounding**2 + 1e-200)
    return rounded, points * (support / rounded)[:, None]


def allocate(programme: Programme, sets: tuple[Extremes, ...], tolerance: Any) -> Allocation:
    """Solve until the duality gap and the residuals are under `tolerance`. No derivatives."""
    first, second, gain_price, rounding = _first_points(programme, sets)
    pairs = sum(part.size for part in first.primal)
    # Half of a cap that stands for no bound would be a start too far away to return from.
    bounded = jnp.all(jnp.stack([jnp.max(c.cap) < _MOST_USE for c in programme.channels]))
    restarts = bounded & jnp.any(jnp.stack([*map(_one_sided, sets, programme.channels)]))

    def advance(carry: tuple) -> tuple:
        point, centring, _, steps, jams = carry
        gap = add_up(jnp.sum(x * z) for x, z in zip(point.primal, point.dual, strict=True))
        size = 1 + jnp.abs(jnp.sum(point.costate * programme.demand))
        aim = jnp.maximum(centring * gap, 0.1 * tolerance * size) / pairs
        step, residual = _newton(programme, sets, point, aim, gain_price, rounding)
        error = jnp.maximum(gap / size, residual / 100)
        shrinks = zip((*point.primal, *point.dual), (*step.primal, *step.dual), strict=True)
        worst = jnp.max(jnp.stack([jnp.max(-dx / x, initial=0.0) for x, dx in shrinks]))
        share = jnp.minimum((1 - jnp.clip(gap / size, 1e-3, 0.02)) / worst, 1)
        moved = jax.tree.map(lambda x, dx: x + share * dx, point, step)
        sound = jnp.isfinite(worst) & jnp.isfinite(jnp.sum(step.costate))
        centring = jnp.clip((1 - share) ** 2, jnp.clip(1e2 * gap / size, 0.01, 0.1), 0.7)
        jammed = restarts & (share < _JAM_SHARE) & (residual > _JAM_RESIDUAL)
        moved = select(jammed & (jams == _JAMS), second, moved)
        steps = jnp.where(sound, steps + 1, _MAX_STEPS)
        return select(sound, moved, point), centring, error, steps, jams + jammed

    zero = jnp.zeros((), int)
    start = (first, jnp.full((), 0.3, float), jnp.full((), jnp.inf, float), zero, zero)
    point, _, error, steps, _ = jax.lax.while_loop(
        lambda carry: (carry[2] > tolerance) & (carry[3] < _MAX_STEPS), advance, start
    )
    count, spent = len(sets), []
    costates = _costates(programme, point.costate, point.dual[count + 1])
    for k, (channel, costate) in enumerate(zip(programme.channels, costates, strict=True)):
        _, points = support_of(sets[k], _primer(channel, costate), rounding)
        # Of each pair, the member that has fallen farther is the one that belongs at zero.
        amounts, reduced = point.primal[k][1:], point.dual[k][1:]
        used = (amounts > 1e-2 * jnp.minimum(channel.cap, 1)[None] * reduced) & (amounts > 1e-9)
        free = None if channel.free is None else _dot(channel.free, costate)
        spent.append(Spent(jnp.where(used, amounts, 0), points, costate, free))
    gain = programme.least_gain + point.primal[count]
    converged = error < jnp.maximum(1e3 * tolerance, 1e-5)
    return Allocation(tuple(spent), gain, point.costate, point.dual[count + 1], converged, steps)


def _one_sided(extremes: Extremes, channel: Channel) -> Bool[Array, ""]:
    """Whether the set reaches farther one way than the other, along any of its axes."""
    axes = jnp.eye(channel.influence.shape[1])
    ahead, behind = (support_of(extremes, sense * axes)[0].max(0) for sense in (1, -1))
    return jnp.any(jnp.abs(ahead - behind) > 0.1 * (ahead + behind))


def _dot(left: Array, right: Array) -> Array:
    return add_up(left[k] * right[k] for k in range(len(left)))


def _primer(channel: Channel, costate: Float[Array, "n agent #cell"]) -> Array:
    return _dot(channel.influence, costate[:, None])


def _effect(channel: Channel, effort: Float[Array, "size agent cell"]) -> Array:
    return add_up(channel.influence[:, k] * effort[None, k] for k in range(len(effort)))


def _until(values: Float[Array, "*n agent cell"], agents: Array, cuts: Array) -> Array:
    """The sum of each row's agent's values over the cells before its cut."""
    cell = jnp.clip(jnp.floor(cuts).astype(int), 0, values.shape[-1] - 1)
    rest = jnp.expand_dims(cell + 1 - cuts, range(values.ndim - 2))
    return jnp.cumsum(values, axis=-1)[..., agents, cell] - rest * values[..., agents, cell]


def effect_of(
    rows: Rows | None, effects: list[Float[Array, "n agent cell"]]
) -> tuple[Float[Array, "n agent"], Float[Array, " row"]]:
    """What each channel's effects, cell by cell, add to the demands and to the rows."""
    whole = add_up(jnp.sum(effect, axis=-1) for effect in effects)
    if rows is None:
        return whole, jnp.zeros(0)
    parts = (_until(x, rows.agents, cuts) for x, cuts in zip(effects, rows.cuts, strict=True))
    return whole, jnp.sum(_dot(rows.normals, add_up(parts)), axis=0)


def _costates(programme: Programme, costate: Array, pressures: Array) -> list[Array]:
    """The costate in each channel's cells: the transpose of `effect_of`."""
    if programme.rows is None:
        return [costate[..., None]] * len(programme.channels)
    shapes = [channel.influence[:, 0] for channel in programme.channels]
    transposed = jax.linear_transpose(lambda x: effect_of(programme.rows, x), shapes)
    return transposed((costate, pressures))[0]


def _gramian(
    programme: Programme, stiffnesses: list[Float[Array, "size size agent cell"]]
) -> Float[Array, "equation equation"]:
    """A S Aᵀ, for the linear map A from efforts to the demands and rows."""
    (size, agents), rows = programme.demand.shape, programme.rows

    def factors(channel: Channel, stiffness: Array) -> tuple[Array, Array]:
        left = jnp.stack([_effect(channel, column) for column in stiffness], axis=1)
        both = (left, channel.influence)
        if channel.free is None:
            return both
        left, right = (jnp.concatenate([x, channel.free[:, None]], axis=1) for x in both)
        return left, right

    pairs = computed_once(
        lambda: [factors(*x) for x in zip(programme.channels, stiffnesses, strict=True)],
        programme.least_gain,
    )
    if rows is None and agents == 1:
        flat = [[x.reshape(size, -1) for x in pair] for pair in pairs]
        # Within a fused loop, XLA vectorises a matrix times a vector, but not two matrices.
        products = (jax.lax.map(lambda row, left=left: left @ row, right) for left, right in flat)  # type: ignore[misc]
        return add_up(products) + programme.softness[..., 0]

    by_cell = [_dot(a.swapaxes(0, 1)[:, :, None], b.swapaxes(0, 1)[:, None]) for a, b in pairs]
    whole = add_up(jnp.sum(x, axis=-1) for x in by_cell) + programme.softness
    own = jnp.einsum("ija,ab->iajb", whole, np.eye(agents)).reshape(size * agents, -1)
    if rows is None:
        return own
    count, who, normals = len(rows.bounds), rows.agents.ravel(), rows.normals.reshape(size, -1)
    mixed, among = jnp.zeros(()), jnp.zeros(())
    for gramians, cuts in zip(by_cell, rows.cuts.reshape(len(pairs), -1), strict=True):
        # Two rows share the cells before the earlier cut, and a product of shares in the last.
        cell = jnp.clip(jnp.floor(cuts).astype(int), 0, gramians.shape[-1] - 1)
        pulled = _dot(_until(gramians, who, cuts), normals[:, None])
        last = _dot(gramians[..., who, cell], normals[:, None]) * (cuts - cell)[None]
        shared = pulled.T @ normals
        shared -= (cell[:, None] == cell[None]) * (last.T @ normals) * (cell + 1 - cuts)[None]
        among += jnp.where(cuts[:, None] <= cuts[None], shared, shared.T)
        mixed += pulled
    among = jnp.where(who[:, None] == who[None], among, 0).reshape(2, count, 2, count).sum((0, 2))
    mixed = mixed[:, None] * (who[None] == np.arange(agents)[:, None])[None]
    mixed = mixed.reshape(size * agents, 2, count).sum(1)
    return jnp.block([[own, mixed], [mixed.T, among]])


class _Cells(NamedTuple):
    """A channel's cells with their amounts eliminated from the Newton system."""

    compliance: Array  # D = x / (z + curvature x), by lobe
    spread: Array  # each lobe's direction less their mean, weighted by D
    drive: Array  # each lobe's pull on its amount, less their mean
    mean_direction: Array
    mean_drive: Array
    effort: Array
    stiffness: Array


def _eliminate(
    channel: Channel, extremes: Extremes, x: Array, z: Array, primer: Array, aim: Any, rounding: Any
) -> _Cells:
    def with_idle(values: Array) -> Array:
        return jnp.concatenate([jnp.zeros_like(values[:1]), values])

    def local() -> tuple[Array, Array, list[Array]]:
        (support, points), turn = jax.linearize(lambda p: support_of(extremes, p, rounding), primer)
        units = np.eye(len(primer))[:, :, None, None]
        turns = [turn(jnp.broadcast_to(unit, primer.shape))[1] for unit in units]
        return support, points, [_dot(x[1:, None], column) for column in turns]

    support, points, turning = computed_once(local, aim)
    curvature = with_idle(jnp.broadcast_to(channel.curvature[None], support.shape))
    drive = aim / x - z[:1] + with_idle(support - channel.price) - curvature * x
    compliance, points = x / (z + curvature * x), with_idle(points)
    weights = compliance / add_up(compliance)[None]
    mean_direction, mean_drive = _dot(weights[:, None], points), _dot(weights, drive)
    # Differences between lobes, since a mean would lose the digits of all but the heaviest.
    spread = add_up(
        w[None, None] * (points - e[None]) for w, e in zip(weights, points, strict=True)
    )
    drive = add_up(w[None] * (drive - t[None]) for w, t in zip(weights, drive, strict=True))
    pulled = compliance[:, None] * spread
    stiffness = jnp.stack(turning) + _dot(pulled[:, :, None], spread[:, None])
    return _Cells(
        compliance, spread, drive, mean_direction, mean_drive, _dot(x[:, None], points), stiffness
    )


def _newton(
    programme: Programme,
    sets: tuple[Extremes, ...],
    point: _Point,
    aim: Scalar,
    gain_price: Scalar,
    rounding: Scalar,
) -> tuple[_Point, Scalar]:
    """The step towards products of `aim` in every pair, and the largest residual before it."""
    channels, rows, count = programme.channels, programme.rows, len(sets)
    (above, slacks, shortfalls), (held, pressures, rooms) = point.primal[count:], point.dual[count:]
    costates = _costates(programme, point.costate, pressures)

    def eliminated() -> list[_Cells]:
        parts = zip(channels, sets, point.primal, point.dual, costates, strict=False)
        return [_eliminate(c, s, x, z, _primer(c, p), aim, rounding) for c, s, x, z, p in parts]

    cells = computed_once(eliminated, aim)
    both = list(zip(channels, cells, strict=True))

    def flat(effects: list[Array]) -> Array:
        return jnp.append(*effect_of(rows, effects))

    def now(channel: Channel, cell: _Cells, costate: Array) -> Array:
        effect = _effect(channel, cell.effort)
        if channel.free is None:
            return effect
        return effect + channel.free * _dot(channel.free, costate)[None]

    wanted = programme.demand - _dot(programme.softness, point.costate[:, None])
    wanted = jnp.append(wanted, jnp.zeros(0) if rows is None else rows.bounds + slacks - shortfalls)
    residual = wanted - flat([now(*x, p) for x, p in zip(both, costates, strict=True)])
    driven = flat([_effect(c, _dot((x.compliance * x.drive)[:, None], x.spread)) for c, x in both])
    column = flat([_effect(c, c.cap[None] * x.mean_direction) for c, x in both])
    give = held / above + add_up(jnp.sum(c.cap**2 / add_up(x.compliance)) for c, x in both)
    rents = (
        jnp.sum(c.cap * (z[0] + x.mean_drive)) for (c, x), z in zip(both, point.dual, strict=False)
    )
    lift = add_up(rents) + aim / above - gain_price

    ahead = (programme.demand.size, 0)
    matrix = _gramian(programme, [x.stiffness for x in cells]) + jnp.outer(column, column) / give
    matrix += jnp.diag(jnp.pad(slacks / pressures + shortfalls / rooms, ahead))
    centred = jnp.pad(aim / pressures - slacks - aim / rooms + shortfalls, ahead)
    change = solve_positive(matrix, residual - driven - column * lift / give + centred)
    d_costate, d_pressures = change[: ahead[0]].reshape(point.costate.shape), change[ahead[0] :]
    d_above = (column @ change + lift) / give

    primal, dual = [], []
    for k, d_cells in enumerate(_costates(programme, d_costate, d_pressures)):
        (channel, cell), x, z = both[k], point.primal[k], point.dual[k]
        slope = _dot(cell.spread.swapaxes(0, 1), _primer(channel, d_cells)[:, None])
        widening = channel.cap * d_above / add_up(cell.compliance)
        primal.append(cell.compliance * (slope + cell.drive + widening[None]))
        dual.append((aim - z * primal[-1]) / x - z)
    primal += [
        d_above,
        (aim - slacks * d_pressures) / pressures - slacks,
        (aim + shortfalls * d_pressures) / rooms - shortfalls,
    ]
    dual += [(aim - held * d_above) / above - held, d_pressures, -d_pressures]
    return _Point(tuple(primal), tuple(dual), d_costate), jnp.max(jnp.abs(residual))


def _first_points(
    programme: Programme, sets: tuple[Extremes, ...]
) -> tuple[_Point, _Point, Scalar, Scalar]:
    """Two centred points, the gain's price and the rounding.

    The first point is scaled by the least-energy answer. The second has a far wider barrier.
    """
    channels, rows = programme.channels, programme.rows
    capacity = add_up(jnp.sum(channel.cap) for channel in channels)
    identities = [
        jnp.eye(c.influence.shape[1])[:, :, None, None] * c.cap[None, None] / capacity
        for c in channels
    ]
    matrix = _gramian(programme._replace(rows=None), identities)
    costate = solve_positive(matrix, programme.demand.ravel()).reshape(programme.demand.shape)
    supports = [
        jnp.max(support_of(s, _primer(c, costate[..., None]))[0], axis=0)
        for c, s in zip(channels, sets, strict=True)
    ]
    reach = add_up(jnp.sum(c.cap * s) for c, s in zip(channels, supports, strict=True)) + 1e-90
    worth = jnp.sum(costate * programme.demand)
    # Any costate gives a lower bound on the gain.
    gain = jnp.maximum(worth / reach, 1e-12)
    dearest = add_up(
        jnp.sum(c.cap * (jnp.max(c.price, axis=0) + c.curvature * c.cap * jnp.maximum(gain, 1)))
        for c in channels
    )
    gain_price = _GAIN_PRICE * jnp.minimum(dearest, _MOST_USE * jnp.maximum(gain, 1))
    short = gain > programme.least_gain
    peak = jnp.max(jnp.stack([jnp.max(s) for s in supports])) + 1e-90
    rounding = _ROUNDING * jnp.where(short, gain_price / capacity, 1)

    def centred(short: Any, gain: Scalar, costate: Array) -> _Point:
        total = jnp.where(short, gain_price * gain, jnp.maximum(worth / peak, 1))
        level = total / sum(channel.cap.size for channel in channels)
        above = jnp.where(short, gain, level / gain_price)
        primal, dual = [], []
        for channel in channels:
            lobes, cap = len(channel.price), channel.cap * (programme.least_gain + above)
            each = jnp.minimum(cap / (lobes + 1), jnp.where(short, jnp.inf, 2 * level))
            primal.append(jnp.stack([cap - lobes * each, *[each] * lobes]))
            dual.append(level / primal[-1])
        penalty = jnp.zeros(0) if rows is None else jnp.full(len(rows.bounds), rows.penalty)
        slacks = jnp.zeros(0) if rows is None else 1 + jnp.abs(rows.bounds)
        pressures = jnp.minimum(level / slacks, penalty / 2)
        primal += [above, level / pressures, level / (penalty - pressures)]
        dual += [level / above, pressures, penalty - pressures]
        return _Point(tuple(primal), tuple(dual), costate)

    wide = costate * 0.5 * gain_price / reach
    first = centred(short, gain, jnp.where(short, wide, costate * 0.7 / peak))
    return first, centred(True, _WIDER * gain, wide), gain_price, rounding
