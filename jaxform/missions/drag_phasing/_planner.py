"""The best schedule on the averaged model.

One window of high drag takes a craft to any phase and rate that it can reach at all: the window's
length sets the rate, and the sooner it comes the further ahead the craft ends. So the craft are
coupled only through the time, the rate and the phase at which the fleet ends, and the optimum
needs nothing but searches in one variable.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics import bisect
from ._averaged import CELLS, Moments, Scalar, Track, fleet_at

# Limits are rounded off over this angle, under a metre, which gives ties their multipliers.
_SOFTNESS = 1e-7
_STRIDES, _DURATIONS = 12, 32
_SHORTEST_ARC = 1.0  # s: an arc shorter than this is dropped

_Each = Float[Array, " craft"]


class Task(NamedTuple):
    """What to plan. `targets` are the phases wanted, up to one that all share."""

    tracks: Track
    targets: _Each
    dwell: Scalar
    margin: Scalar


class Choice(NamedTuple):
    """When the plan ends, and its final rate as a share of the way from the least to the most."""

    end: Scalar
    share: Scalar
    feasible: Bool[Array, ""]


class ReachableSet(NamedTuple):
    """Where each craft can be at one time. A window's width is the drag that it takes in."""

    change: Moments
    phase: _Each  # from the target, with no window
    rate: _Each
    rate_by_width: _Each
    extra: _Each
    lever: _Each
    first: Float[Array, "craft 2"]  # the moments where a window may open
    last: Float[Array, "craft 2"]  # and where it must close
    narrowest: _Each
    span: Scalar
    margin: Scalar

    def width(self, rate: Scalar) -> _Each:
        return (rate - self.rate) / self.rate_by_width

    def rates(self) -> tuple[Scalar, Scalar]:
        """The least and the greatest rate that all craft can end with."""
        whole = self.last[:, 0] - self.first[:, 0]
        kept = self.margin * whole / 2
        least = self.rate + self.rate_by_width * jnp.maximum(kept, self.narrowest)
        return jnp.max(least), jnp.min(self.rate + self.rate_by_width * (whole - kept))

    def final_rate(self, share: Scalar) -> Scalar:
        least, most = self.rates()
        return least + share * (most - least)

    def phases(self, rate: Scalar, margin: Scalar | float) -> tuple[_Each, _Each]:
        """The hindmost and foremost phase at this rate, with the reach shrunk about its centre."""
        whole, moment = (self.last - self.first).T
        width = (self.width(rate) - margin * whole / 2) / (1 - margin)
        second = jax.vmap(lambda change, first: change.at(change.place(first))[1])
        late = self.last[:, 1] - second(self.change, self.last[:, 0] - width)
        early = second(self.change, self.first[:, 0] + width) - self.first[:, 1]
        centre = self.phase + margin / 2 * self.extra * (self.lever * whole - moment)
        scale = (1 - margin) * self.extra
        ahead = centre + scale * self.lever * width
        return ahead - scale * late, ahead - scale * early

    def slack(self, share: Scalar) -> Scalar:
        """The range of final phases that is open to all craft. Concave in `share`."""
        hindmost, foremost = self.phases(self.final_rate(share), self.margin)
        room = -_soft_max(-foremost) - _soft_max(hindmost)
        least, most = self.rates()
        return jnp.where(most >= least, room, (most - least) * self.span - jnp.abs(room))

    def most_slack(self, steps: int) -> Scalar:
        return bisect(lambda x: jax.jvp(self.slack, (x,), (jnp.ones(()),))[1] <= 0, 0, 1, steps)

    def least_rate(self, most_slack: Scalar, steps: int) -> Scalar:
        return bisect(lambda share: self.slack(share) >= 0, 0, most_slack, steps)


def _soft_max(values: _Each) -> Scalar:
    top = jax.lax.stop_gradient(jnp.max(values))
    return top + _SOFTNESS * jnp.log(jnp.sum(jnp.exp(jnp.maximum((values - top) / _SOFTNESS, -60))))


def reach_at(task: Task, end: Scalar) -> ReachableSet:
    def one(track: Track) -> tuple[Array, ...]:
        bounds = jax.vmap(track.place)(jnp.stack([track.start + task.dwell, end - task.dwell]))
        _, rise, drop, _, first, last = jax.vmap(track.change.at)(
            jnp.concatenate([track.places(end), bounds])
        )
        lever, gain = track.along(track.change.lever, end), track.along(track.gain, end)
        # Take the propagated window out again.
        (phase, rate), (width, moment) = track.at(end), drop - rise
        phase -= track.extra * (lever * width - moment)
        rate -= track.extra * gain * width
        # A window as wide as this lasts for the dwell time wherever it falls.
        flown = np.arange(CELLS) * track.step <= end
        thickest = jnp.max(jnp.where(flown, track.change.weight, 0)) / track.step
        swing = jnp.where(task.dwell > 0, jnp.ptp(track.lead), 0)
        narrowest = thickest * (task.dwell + swing)
        return phase, rate, track.extra * gain, track.extra, lever, first, last, narrowest

    phase, *rest = jax.vmap(one)(task.tracks)
    span = end - task.tracks.start[0]
    return ReachableSet(task.tracks.change, phase - task.targets, *rest, span, task.margin)  # type: ignore[call-arg]


def _first_time(
    holds: Callable[[Scalar], Bool[Array, ""]], start: Scalar, limit: Scalar, steps: int
) -> tuple[Scalar, Bool[Array, ""]]:
    """Stride on before bisecting: unlike craft may be able to meet for a while only."""
    stride = (limit - start) / _STRIDES

    def probe(carry: tuple) -> tuple:
        low, high, strides, halvings = carry
        found = halvings > 0
        t = jnp.where(found, (low + high) / 2, low + stride)
        good = holds(t)
        low, high = jnp.where(good, low, t), jnp.where(good, t, high)
        return low, high, strides + ~(found | good), halvings + (found | good)

    _, high, _, halvings = jax.lax.while_loop(
        lambda carry: (carry[2] < _STRIDES) & (carry[3] < steps),
        probe,
        (start, limit, jnp.array(0), jnp.array(0)),
    )
    return high, halvings > 0


def least_time(task: Task, limit: Scalar, steps: int = 40) -> tuple[Scalar, Bool[Array, ""]]:
    """The earliest end, and whether there is one by `limit`. `steps` are the bits of a search."""

    def possible(end: Scalar) -> Bool[Array, ""]:
        reach = reach_at(task, end)
        return reach.slack(reach.most_slack(steps)) >= 0

    return _first_time(possible, task.tracks.start[0], limit, 3 * steps // 4)


def altitude_lost(task: Task, end: Scalar, share: Scalar) -> Scalar:
    """By all craft together, m."""
    tracks = task.tracks
    _, rates, a = fleet_at(tracks, end)
    motion = (tracks.latitude[:, 1] - tracks.latitude[:, 0]) / tracks.step
    further = (reach_at(task, end).final_rate(share) - rates) * a / (1.5 * motion)
    return jnp.sum(tracks.a[:, 0] - a + further)


def choose(
    task: Task, objective: str, limit: Scalar, longest: Scalar, before: Scalar, steps: int = 40
) -> Choice:
    """The optimum, or the nearest miss at `limit`. It passes `longest` only if it must."""
    soonest, feasible = least_time(task, limit, steps)
    if objective == "time":
        return Choice(soonest, reach_at(task, soonest).most_slack(steps), feasible)

    def weigh(end: Scalar) -> tuple[Scalar, Scalar]:
        reach = reach_at(task, end)
        most_slack = reach.most_slack(steps)
        share = reach.least_rate(most_slack, steps)
        return jnp.where(
            reach.slack(most_slack) >= 0, altitude_lost(task, end, share), jnp.inf
        ), share

    latest = jnp.maximum(jnp.minimum(limit, longest), soonest)
    ends = soonest + (latest - soonest) * np.linspace(0, 1, _DURATIONS) ** 2
    ends = jnp.append(jnp.minimum(ends, latest), jnp.clip(before, soonest, latest))
    losses, shares = jax.lax.map(weigh, ends)
    # The optimum is flat, so the end chosen before stays unless another is clearly better.
    best = jnp.argmin(losses.at[-1].multiply(0.999))
    return Choice(ends[best], shares[best], feasible)


def windows_of(task: Task, end: Scalar, share: Scalar, steps: int = 40) -> Float[Array, "craft 2"]:
    """The times at which each craft enters and leaves high drag."""
    reach = reach_at(task, end)
    rate = reach.final_rate(share)
    hindmost, foremost = reach.phases(rate, 0.0)
    # The foremost phase opens the windows early, which leaves any spare time for corrections.
    phase = jnp.maximum(foremost.min(), (foremost.min() + hindmost.max()) / 2)

    def window(track: Track, own: ReachableSet, width: Scalar) -> Float[Array, "2"]:
        change, (first, _), (last, _) = track.change, own.first, own.last
        width = jnp.clip(width, 0, last - first)

        def late_enough(opening: Scalar) -> Bool[Array, ""]:
            moment = change.at(change.place(opening + width)) - change.at(change.place(opening))
            return own.phase + own.extra * (own.lever * width - moment[1]) <= phase

        def time_of(place: Scalar) -> Scalar:
            earliest, latest = track.start + task.dwell, end - task.dwell
            t = bisect(lambda t: track.place(t) >= place, earliest, latest, steps)
            return jnp.select(
                [t < earliest + _SHORTEST_ARC, t > latest - _SHORTEST_ARC], [earliest, latest], t
            )

        opening = bisect(late_enough, first, last - width, steps)
        rise, drop = jax.vmap(lambda x: time_of(change.place(x)))(opening + width * np.arange(2))
        return jnp.where(drop - rise < _SHORTEST_ARC, track.start, jnp.stack([rise, drop]))

    axes = ReachableSet(*[0] * 9, None, None)  # type: ignore[arg-type,call-arg]
    return jax.vmap(window, (0, axes, 0))(task.tracks, reach, reach.width(rate))
