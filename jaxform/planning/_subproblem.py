"""One round's convex problem: the cheapest efforts that arrive, were the flight linear in them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..control._steering import Objective
from ..numerics import add_up
from ..numerics._allocation import Channel, Programme, Rows, allocate, effect_of, support_of
from ..orbits import rotation_inertial_to_rtn
from ._actuator import AbstractActuator, Impulsive
from ._burns import Burns, choose_burns, rebinned
from ._fleet import SPEED_PER_METRE, Linear, Setting, caps_of, open_cells
from ._linearisation import Linearisation
from ._mesh import WIDEST_CELL, share_of
from ._plan import Effort

Scalar = Float[Array, ""]
Cells = Float[Array, "craft cell"]

# Amounts are in units of the delta-v that free thrust would need, and prices are at most 1.
_UNBOUNDED = 1e3
_FULL_GAIN = 1 - 1e-6  # leaves room for the limit to move with the mass
# Missing by the whole tolerance costs this much, which lets go only of what nothing can steer.
_MISS_PRICE = 10.0
_LET_GO = 1e6  # the inverse of the price on a miss that does not count
# While polishing, small amounts cost this much more, so that ties go to few and large ones. Burns
# under the size of dust cost more again.
_TIE_PRICE, _HELD_TIE_PRICE, _DUST_PRICE, _DUST = 1e-3, 1e-4, 0.03, 3e-3
# A burn under the least size is first priced out, for so many rounds, and then held at that size.
_PRICING_ROUNDS, _ABOVE_LEAST, _PIN = 3, 1.001, 1e4
# No plan is sought that needs this many times free thrust, and this share of the orbital speed.
_HOPELESS, _HOPELESS_SPEED = 100.0, 0.01


class Answer(NamedTuple):
    """The efforts, and what the subproblem knows of them.

    **Attributes:**

    - `primers`: for each actuator, the worth of a command over its price; 1 where it is used.
    - `gain`: the multiple of the actuators' limits that the efforts use, if more than 1.
    - `level`: the primer's usual size, which grows where the limits bind.
    - `costate`: the cost's derivative by each craft's final elements.
    - `pressures`: its derivative by each row's margin, in sizes of the limit.
    - `stranded`: whether some part of the miss is beyond all steering.
    """

    efforts: tuple[Effort, ...]
    primers: tuple[Cells, ...]
    gain: Scalar
    level: Scalar
    costate: Float[Array, "craft 6"]
    pressures: Float[Array, " row"]
    stranded: Bool[Array, ""]


class Stage(NamedTuple):
    """How a round is posed.

    **Attributes:**

    - `polish`: how many rounds have polished the plan, or -1 while every cell is still open.
    - `stiffness`: of the proximal term that keeps each amount near the last.
    - `mobility`: how freely burns move in time, from 1 for Newton's step down to 0.
    - `penalty`: on a broken limit, in units of the delta-v that would mend it.
    - `gain`: the multiple of the actuators' limits that comes free.
    - `fine`: whether to solve precisely even while exploring.
    """

    polish: Int[Array, ""]
    stiffness: Scalar
    mobility: Scalar
    penalty: Scalar
    gain: Scalar | float = 1.0
    fine: Bool[Array, ""] | bool = False


def influences_of(setting: Setting, linear: Linear, times: list[Cells]) -> list[Array]:
    """For each actuator, z per unit of the command's integral, of shape (6, size, craft, cell)."""

    def influence(actuator: AbstractActuator, craft: tuple[Linearisation, Array]) -> Array:
        flight, when = craft
        if isinstance(actuator, Impulsive):
            return flight.influence(
                actuator, share_of(flight.nodes, jnp.arange(len(when)), when)[0]
            )
        return flight.mean_influence(actuator)

    return setting.by_actuator(influence, [(linear.flights, when) for when in times], axis=2)


def effects_of(influences: list[Array], efforts: tuple[Effort, ...]) -> list[Array]:
    """What each cell adds to z, of shape (6, craft, cell)."""
    pairs = zip(influences, efforts, strict=True)
    return [add_up(g[:, k] * u[None] for k, u in enumerate(x.total())) for g, x in pairs]


class _Posed(NamedTuple):
    """A channel before scaling. `burns` and `slopes`, the influence's rate, are for impulses."""

    influence: Array
    amounts: Array
    open: Bool[Array, "craft cell"]
    burns: Burns | None = None
    slopes: Array | None = None


def _pose_burns(setting: Setting, linear: Linear, last: Answer, kind: int, polish: Array) -> _Posed:
    """While exploring, a burn may fall on any node. Polishing moves the few that were chosen."""
    mesh, effort, cells = setting.mesh, last.efforts[kind], open_cells(setting)[kind]

    def one(craft: tuple[Any, ...]) -> tuple[Burns, Array, Array]:
        index, flight, times, vectors, primer = craft
        actuator: Any = setting.transfer.actuators(index)[kind]
        largest = actuator.limit(jnp.zeros(())) * jnp.maximum(last.gain, 1)
        everywhere = Burns(mesh.nodes[:-1], vectors, mesh.fires, 0 * times, 0 * times)
        burns = jax.lax.cond(
            polish >= 0,
            lambda: choose_burns(actuator, mesh, times, vectors, primer, largest),
            lambda: everywhere,
        )

        def influence(when: Array) -> Array:
            return flight.influence(actuator, share_of(mesh.nodes, jnp.arange(len(when)), when)[0])

        return burns, *jax.jvp(influence, (burns.times,), (jnp.ones_like(times),))

    vectors = effort.total().swapaxes(0, 1)
    rows = (
        jnp.arange(setting.craft_count),
        linear.flights,
        effort.times,
        vectors,
        last.primers[kind],
    )
    burns, influence, slopes = jax.lax.map(one, rows)
    sizes = jnp.sqrt(jnp.sum(burns.vectors**2, axis=1))
    influence, slopes = (jnp.moveaxis(x, 0, 2) for x in (influence, slopes))
    return _Posed(influence, sizes[None], burns.open & cells, burns, slopes)


class _Scales(NamedTuple):
    speed: Scalar  # the unit of z
    cost: Scalar
    level: Scalar


def _channel(
    setting: Setting,
    posed: _Posed,
    cap: Cells,
    unit: Float[Array, "craft 1"],
    price: Float[Array, "craft 1"],
    least: Any,
    scales: _Scales,
    stage: Stage,
) -> tuple[Channel, Any]:
    """In amounts of `unit`, at `price` each. Also the seconds that a burn moves by its variable."""
    mesh, cells = setting.mesh, posed.open.shape[1]
    energy = setting.transfer._objective == Objective.energy
    cap, old = jnp.minimum(cap / unit, _UNBOUNDED), posed.amounts / unit[None]
    filler = 0.1 * jnp.clip(jnp.sum(jnp.where(posed.open, cap, 0)), 1e-9, 1) / cap.size
    cap = jnp.where(posed.open, cap, filler)

    polishing, total = stage.polish >= 0, add_up(old)
    fullness = total / jnp.minimum(cap, jnp.max(total, axis=1, keepdims=True) + 1e-100)
    jitter = 0.3 * (np.arange(cells) * 0.618034 % 1)[None]
    # A price on what is in use would bias the costate, so that lasts only for the first round.
    first = _TIE_PRICE if posed.burns is not None or setting.transfer.limits else _HELD_TIE_PRICE
    tie = jnp.where(total > 0, first * (stage.polish < 1), _TIE_PRICE)
    extra = tie * (1 + jitter) * jnp.clip(1 - fullness, 0, 1)
    stiffness = scales.level * stage.stiffness / jnp.minimum(cap, 0.3)
    free = moves = None
    if posed.burns is not None:
        least = _ABOVE_LEAST * least / unit
        small, pinning = (total < _ABOVE_LEAST * least), stage.polish >= _PRICING_ROUNDS
        pinned = small & pinning & (total > 0)
        dear = jnp.clip(least / (total + 1e-100), 1, jnp.where(total > 0, 30, 2)) - 1
        dust = (stage.polish < 1) | (total < _DUST)
        extra += dust * _DUST_PRICE / (1 + total / _DUST) + jnp.where(small & ~pinned, dear, 0)
        stiffness = jnp.where(pinned, _PIN * scales.level / (least + 1e-100), stiffness)
        old = jnp.where(pinned, least, total)[None]

        # A burn's cost is taken to curve with its time as the sharpest primer does, and more so in
        # a corner. The measured curvature gives moves so long that the linear model fails.
        room = jnp.minimum(posed.burns.earlier, posed.burns.later) / mesh.pace[None]
        ease = jnp.minimum(4 * room, 1) * (total > 0) * stage.mobility
        moves = ease * mesh.pace[None] / WIDEST_CELL / jnp.sqrt(2 * scales.level * total + 1e-100)
        vectors = posed.burns.vectors.swapaxes(0, 1) / scales.speed
        free = moves[None] * add_up(posed.slopes[:, k] * vectors[None, k] for k in range(3))  # type: ignore[index]

    spans = jnp.diff(mesh.nodes)[None]
    squared = price**2 * mesh.duration / jnp.where(spans > 0, spans, mesh.duration)
    linear = jnp.where(energy & posed.open, 0, price * (1 + polishing * extra))
    stiffness = jnp.where(energy, 0, stiffness)
    influence = posed.influence * jnp.where(posed.open, unit / scales.speed, 0)[None, None]
    prices = linear[None] - stiffness[None] * old
    return Channel(influence, cap, prices, energy * squared + stiffness, free), moves


def solve_subproblem(
    setting: Setting,
    linear: Linear,
    last: Answer,
    misses: Float[Array, "6 craft"],
    rows: Rows | None,
    stage: Stage,
) -> Answer:
    """`misses` and the rows' bounds are what the flight of the `last` answer lacks, in z."""
    transfer, mesh = setting.transfer, setting.mesh
    actuators, energy = transfer.actuators(0), transfer._objective == Objective.energy
    flown = influences_of(setting, linear, [effort.times for effort in last.efforts])
    done, kept = effect_of(rows, effects_of(flown, last.efforts))
    posed = [
        _pose_burns(setting, linear, last, kind, stage.polish)
        if isinstance(actuator, Impulsive)
        else _Posed(flown[kind], last.efforts[kind].amounts, open_cells(setting)[kind])
        for kind, actuator in enumerate(actuators)
    ]

    demand = misses + done
    speed = jnp.max(jnp.sqrt(jnp.sum(demand**2, axis=0)))
    speed = jnp.maximum(speed, 1e-2 * SPEED_PER_METRE * transfer.tolerance)
    if rows is not None:
        rate = jnp.maximum(
            jnp.sqrt(transfer.body.mu / jnp.sum(transfer.chief[:3] ** 2) ** 1.5), 3 / mesh.duration
        )
        detour = rate * jnp.max(rows.penalty * jnp.clip(rows.bounds + kept, 0, 1))
        speed = jnp.maximum(speed, 0.1 * detour)
        penalty = stage.penalty * last.level * rows.penalty * rate / speed
        rows = Rows(rows.agents, speed * rows.normals, rows.cuts, rows.bounds + kept, penalty)
    strengths = [
        jnp.sqrt(jnp.mean(jnp.sum(x.influence**2, axis=(0, 1)), axis=1, keepdims=True) / 6) + 1e-100
        for x in posed
    ]
    # What a unit of z costs by each actuator.
    tariffs = [
        jnp.where(fitted[:, None] & (strength > 1e-90), price[:, None] / strength, 0)
        for price, strength, fitted in zip(
            setting.by_actuator(lambda x: x.price()), strengths, transfer._fitted(), strict=True
        )
    ]
    tariff = jnp.max(jnp.stack(tariffs)) + 1e-100
    scales = _Scales(
        speed, tariff * speed * jnp.where(energy, tariff * speed / mesh.duration, 1), last.level
    )
    leasts = setting.by_actuator(lambda x: x.min_delta_v[None] if isinstance(x, Impulsive) else 0.0)
    units, prices = (
        [speed / x for x in strengths],
        [jnp.where(x > 0, x / tariff, 1) for x in tariffs],
    )
    parts = zip(posed, caps_of(setting, last.efforts), units, prices, leasts, strict=True)
    channels, moves = zip(*(_channel(setting, *x, scales, stage) for x in parts), strict=True)

    allowed = transfer.tolerance * np.repeat([1, SPEED_PER_METRE], 3) / speed
    tolerances = linear.flights.constants[..., mesh.end] * allowed[None, None]
    softness = jnp.einsum("cik,cjk->ijc", tolerances, tolerances) / (_MISS_PRICE * last.level)
    softness += (
        jnp.where(transfer._in_plane, _cross_track_softness(setting, linear), 0) / last.level
    )
    least_gain = jnp.where(transfer._objective == Objective.time, 0, stage.gain * _FULL_GAIN)
    rough = (stage.polish < 0) & (last.gain <= 1) & jnp.logical_not(stage.fine)
    found = allocate(
        Programme(channels, demand / speed, softness, rows, least_gain),
        tuple(actuator.steering.extremes for actuator in actuators),
        jnp.where(rough, 1e-5, jnp.where(stage.polish < 1, 1e-8, 1e-11)),
    )

    efforts, primers = [], []
    worth = used = pushed = jnp.zeros(())
    for kind, (spent, pose) in enumerate(zip(found.spent, posed, strict=True)):
        amounts = jnp.where(pose.open[None], spent.amounts, 0)
        primer = add_up(pose.influence[k] * spent.costate[k, None] for k in range(6))
        support = support_of(actuators[kind].steering.extremes, primer)[0].max(0) / strengths[kind]
        worth, used = worth + jnp.sum(amounts * support[None]), used + jnp.sum(amounts)
        pushed += jnp.sum(amounts * jnp.sqrt(jnp.sum(spent.directions**2, axis=1)))
        primers.append(support / prices[kind])
        effort = Effort(amounts * units[kind][None], spent.directions, last.efforts[kind].times)
        if pose.burns is not None:
            effort = _moved(setting, effort, pose.burns, moves[kind] * spent.free)
        efforts.append(effort)

    left = jnp.einsum("cik,ic->ck", tolerances, found.costate) / (_MISS_PRICE * last.level)
    wild = pushed > jnp.maximum(
        _HOPELESS * setting.craft_count,
        _HOPELESS_SPEED * jnp.linalg.norm(transfer.chief[3:]) / speed,
    )
    costate = jnp.einsum("cij,ic->cj", linear.from_elements, found.costate) * scales.cost / speed
    level = jnp.maximum(worth / (used + 1e-100), 1)
    stranded = wild | (jnp.max(jnp.abs(left)) > level / last.level)
    pressures = found.pressures * scales.cost
    return Answer(tuple(efforts), tuple(primers), found.gain, level, costate, pressures, stranded)


def _cross_track_softness(setting: Setting, linear: Linear) -> Float[Array, "6 6 craft"]:
    """What makes a final miss along the orbit's normal, in place or in speed, all but free."""
    normal = rotation_inertial_to_rtn(setting.chief[setting.mesh.end])[2]
    across = linear.flights.constants[..., setting.mesh.end].reshape(-1, 6, 2, 3) @ normal
    across /= jnp.linalg.norm(across, axis=1, keepdims=True)
    return _LET_GO * jnp.einsum("cik,cjk->ijc", across, across)


def _moved(setting: Setting, effort: Effort, burns: Burns, delays: Cells) -> Effort:
    times = burns.times + jnp.clip(delays, -burns.earlier, burns.later)
    times, vectors, _ = jax.vmap(rebinned, (None, 0, 1, 0), (0, 1, 0))(
        setting.mesh, times, effort.total(), effort.amounts[0] > 0
    )
    sizes = jnp.sqrt(jnp.sum(vectors**2, axis=0))
    return Effort(sizes[None], (vectors / (sizes + 1e-300)[None])[None], times)


def keeps_actuator_limits(setting: Setting, answer: Answer) -> Bool[Array, ""]:
    """Whether the efforts, with the masses that they lead to, keep to the gain and the spacing."""

    def burns_fit(actuator: AbstractActuator, craft: tuple[Array, Array]) -> Array:
        sizes, times = craft
        if not isinstance(actuator, Impulsive):
            return jnp.array(True)
        before = jnp.append(-jnp.inf, jax.lax.cummax(jnp.where(sizes > 0, times, -jnp.inf))[:-1])
        fit = (sizes >= actuator.min_delta_v) & (times - before >= actuator.min_spacing)
        return jnp.all(fit | (sizes == 0))

    rows = [(add_up(effort.amounts), effort.times) for effort in answer.efforts]
    gain = jnp.where(answer.gain <= 1, 1, 1.001 * answer.gain)
    capped = [
        x <= gain * cap for (x, _), cap in zip(rows, caps_of(setting, answer.efforts), strict=True)
    ]
    return jnp.all(jnp.stack([jnp.all(x) for x in capped + setting.by_actuator(burns_fit, rows)]))
