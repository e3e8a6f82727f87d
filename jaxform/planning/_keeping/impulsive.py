"""The classical impulsive keeper of the relative eccentricity and inclination vectors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import InputError, float_field, require
from ...control import Tick
from ...orbits._arrays import polar
from .._actuator import Impulsive
from .._plan import _length
from .task import AbstractKeeper, Commands, Keeping, Navigation, Scalar

# A pair that takes δe across its deadband moves δλ by 1.5 π times that band, and δe itself swings
# the craft by twice the band. So the band is at most this share of the window along the track.
ALONG_TRACK_SHARE = 0.18
_LONGITUDE_BAND = 0.7  # of the window along the track, less the swing
_URGENT = 1.15  # of that band: the drift is stopped at once, wherever the craft is
_LONGEST_CYCLE = 60  # orbits
_CELLS_PER_DECISION = 2
_LATE = 2  # steps by which a burn's place may have passed, as a new estimate moves it


class _Schedule(NamedTuple):
    """One craft's next burn, and when it last burned and is to end its pair, in steps."""

    step: Scalar
    burn: Float[Array, "3"]
    last: Scalar
    second: Scalar


class ImpulsiveKeeper(AbstractKeeper):
    """Deadband control of the relative e and i vectors, about a near-circular chief.

    When δe is about to leave its deadband, or δλ its own, two burns along the track, half an orbit
    apart, take δe to the band's far side. Their sum sets the δa that brings δλ back to its nominal
    by the next pair. One normal burn does the same for δi. With n the mean motion and the elements
    in metres, at the argument of latitude u:

    ```text
    Δv₁ = n (Δδa + |Δδe|) / 4   at u = arg Δδe        Δv = n |Δδi|   at u = arg Δδi
    Δv₂ = n (Δδa - |Δδe|) / 4   half an orbit later
    ```

    This is the scheme of D'Amico and Montenbruck, "Proximity operations of formation-flying
    spacecraft using an eccentricity/inclination vector separation". Here the second burn is sized
    from a new estimate, and so takes up the error of the first. It needs `Impulsive` burns along
    the track and the normal, and it does not steer by any limit.

    **Attributes:**

    - `deadband`: of δe and δi, as a share of what the window allows them.
    """

    deadband: Scalar = float_field(default=0.5)

    def __check_init__(self) -> None:
        inside = "between 0 and 1"
        require("deadband", self.deadband, lambda x: (x > 0) & (x < 1), inside, shape=())

    def start(self, keeping: Keeping) -> _Schedule:
        if [type(x) for x in keeping.actuators(0)] != [Impulsive]:
            raise InputError("The impulsive keeper needs one Impulsive actuator on every craft.")
        never = jnp.full(len(keeping.nominal), -1e18)
        return _Schedule(never, keeping.idle()[0], never, never)

    def __call__(
        self, keeping: Keeping, tick: Tick, navigation: Navigation, memory: _Schedule
    ) -> tuple[Commands, _Schedule]:
        def decide() -> _Schedule:
            chief, errors = keeping._elements(navigation.chief, navigation.mean[:, :6])
            crafts, rates = jnp.arange(len(errors)), keeping._drift(chief, errors)
            settled = keeping._settled(tick.start, navigation, errors)
            orbit = chief[1], keeping._rates(chief)[1]
            return jax.vmap(lambda *own: self._schedule(keeping, tick, orbit, *own))(
                crafts, errors, rates, navigation.drag()[:, 0], settled, memory
            )

        due = tick.index % (_CELLS_PER_DECISION * keeping._counts.per_cell) == 0
        memory = jax.lax.cond(due, decide, lambda: memory)
        return (jnp.where((memory.step == tick.index)[:, None], memory.burn, 0),), memory

    def _schedule(
        self,
        keeping: Keeping,
        tick: Tick,
        orbit: tuple[Scalar, Scalar],
        craft: Array,
        errors: Array,
        rates: Array,
        drag: Scalar,
        settled: Array,
        before: _Schedule,
    ) -> _Schedule:
        """The one burn, if any, that a craft makes before the next decision."""
        (latitude, n), step, window = orbit, keeping.step, keeping.window[craft]
        (actuator,) = keeping.actuators(craft)
        assert isinstance(actuator, Impulsive)
        ahead = (_CELLS_PER_DECISION * keeping._counts.per_cell - 0.5) * step
        half, left, least = np.pi / n, keeping.duration - tick.start, actuator.min_delta_v
        apart = half * (1 + 2 * jnp.ceil(jnp.maximum(actuator.min_spacing / half - 1, 0) / 2))
        free = (before.last - tick.index + 0.5) * step + actuator.min_spacing  # from now, s

        def correction(error: Array, rate: Array, band: Scalar, look: Scalar) -> tuple[Array, ...]:
            """Whether a vector needs one, when, its signed length, and how long it will last."""
            crossing = band / (_length(rate) + 1e-30)
            # It goes no further to the far side than the rest of the flight needs.
            size, angle = polar(*(-error - rate * jnp.clip(left - crossing, 0, crossing)))
            turns = (angle - latitude + _LATE * n * step) / np.pi
            wait = jnp.maximum((turns - jnp.floor(turns)) * half - _LATE * step, 0)
            needed = _length(error + rate * jnp.minimum(look, left)) > band
            return needed, wait, size * (1 - 2 * (jnp.floor(turns) % 2)), 2 * crossing

        band = self.deadband * jnp.minimum(window[0], ALONG_TRACK_SHARE * window[1] * half / apart)
        needed, wait, change, cycle = correction(errors[2:4], rates[2:4], band, 2 * half)
        room = _LONGITUDE_BAND * window[1] - 2 * band
        cycle = jnp.minimum(cycle, jnp.sqrt(room / (jnp.abs(drag) + 1e-30)))
        cycle = jnp.clip(cycle, 2 * apart, 2 * half * _LONGEST_CYCLE)

        def longitude(t: Scalar) -> Scalar:
            return errors[1] + t * (rates[1] - 1.5 * drag * t)

        def to_centre(t: Scalar, jump: Scalar | float) -> Scalar:
            """The burn at `t` that brings δλ to its nominal a cycle later."""
            return (longitude(t + cycle) + jump) / (3 * cycle)

        def rounded(burn: Scalar, pressing: Array | bool) -> Scalar:
            worth = (jnp.abs(burn) > least / 2) | pressing
            return jnp.where(worth, jnp.sign(burn) * jnp.maximum(jnp.abs(burn), least), 0)

        def leaving(t: Scalar, share: float) -> Array:
            later = longitude(jnp.minimum(t, left))
            return (jnp.abs(later) > share * room) & (jnp.abs(later) > jnp.abs(errors[1]))

        # The first of a pair. If its jump in δλ is the wrong way, that half an orbit on is not.
        jump = -0.75 * n * change * apart
        total, after = to_centre(wait + apart / 2, jump), longitude(wait + apart) + jump
        other = longitude(wait + half + apart) - jump
        first = total / 2 + n * change / 4
        alone = (jnp.abs(first) < least) | (jnp.abs(total - first) < least / 2)
        drifting = leaving(2 * half + apart, 1)
        # Under the least burn, δa is trimmed by the difference of two.
        trim = to_centre(wait, 0)
        trim += jnp.sign(trim) * least * (jnp.abs(trim) < least)
        first = jnp.where(alone & ~needed, trim, rounded(first, needed))
        begins = (needed | drifting) & (jnp.abs(after) <= jnp.maximum(room, jnp.abs(other)))
        begins &= (wait < ahead) & (wait >= free)

        until = (before.second - tick.index) * step
        pending = before.second >= tick.index
        ends = pending & (until < ahead)
        second = rounded(to_centre(jnp.where(ends, until, 0), 0), leaving(2 * half, 1))
        urgent = leaving(wait + half / 2, _URGENT) & (free <= 0)

        tilts, node, tilt, _ = correction(errors[4:], rates[4:], self.deadband * window[2], half)
        tilts &= (node < ahead) & (node >= free)
        tilts &= ~pending | (until - node >= actuator.min_spacing + step)

        begins, urgent = begins & ~pending & settled, urgent & ~pending & settled
        chosen, tilts = [ends, begins, urgent], tilts & settled
        # A normal burn trims δa on the way, at almost no cost.
        beside = jnp.where(tilts & ~pending, to_centre(node, 0), 0)
        along = jnp.select(chosen, [second, first, rounded(to_centre(0 * wait, 0), True)], beside)
        when = tick.index + jnp.round(jnp.select(chosen, [until, wait, 0 * wait], node) / step)
        burn = jnp.stack([0.0, along, jnp.where(tilts, rounded(n * tilt, True), 0)])
        return _Schedule(
            when,
            burn,
            jnp.where(jnp.any(burn != 0), when, before.last),
            jnp.where(begins, when + jnp.ceil(apart / step - 0.5), before.second),
        )
