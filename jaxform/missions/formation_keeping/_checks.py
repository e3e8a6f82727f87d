"""What is refused before any flight, and which controller flies by default."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ..._core import InputError, concrete, require
from ...orbits import Body, Elements
from ...planning import AbstractLimit, Impulsive
from ...planning._keeping.flight import clock_for
from ...planning._keeping.impulsive import ALONG_TRACK_SHARE
from ...planning._keeping.task import EQUATORIAL, Counts
from ...planning._mesh import cells_for, coast_cells_for, turns_in
from .._arguments import ArgumentError, about, require_above_ground
from .._steered import actuators_in

MAX_CRAFT, _MOST_ORBITS, _MOST_PASSIVE_ORBITS = 100, 6000, 30
_MOST_STEPS = 2_000_000  # over all craft: their histories are about 1 GB
_MOST_COAST_ORBITS = 3000  # craft times orbits times passive orbits, likewise for the verification
NEAR_CIRCULAR = 0.01
_FARTHEST = 0.1  # of the chief's a, for any relative element but δλ


def timing(
    chief: Elements,
    body: Body,
    duration: Array,
    interval: Array | None,
    limits: Sequence[AbstractLimit],
    craft: int,
) -> tuple[float, Counts, tuple[int, int]]:
    """The loop's step and counts, and the cells by which the verification samples its flight."""
    passives = [x for limit in limits if (x := limit.passive_time()) is not None]
    if not concrete(chief, body.mu, duration, interval, passives):
        raise InputError(
            "The loop's steps depend on the chief, the duration, the interval and any passive "
            "time. Construct the problem outside jit, and change it with equinox.tree_at."
        )
    with about("duration"):
        require("duration", duration, lambda x: x > 0, "positive", shape=())
    with about("chief"):
        require_above_ground("chief", chief, body)
    mu, span, passive = float(body.mu), float(duration), max(map(float, passives), default=0.0)
    period = 2 * math.pi * math.sqrt(float(chief.a) ** 3 / mu)
    most_passive = min(_MOST_PASSIVE_ORBITS, _MOST_COAST_ORBITS * period / (craft * span))
    for name, time, most in (("duration", span, _MOST_ORBITS), ("passive", passive, most_passive)):
        if time > most * period:
            raise ArgumentError(
                name,
                f"It is {time / period:.4g} orbits, and the limit here is {most:.4g}, or "
                f"{most * period:.0f} s. Check its unit, or shorten it.",
            )
    step, counts = clock_for(
        chief, mu, span, None if interval is None else float(interval), passive
    )
    if counts.steps * craft > _MOST_STEPS:
        raise ArgumentError(
            "duration",
            f"{craft} craft in {counts.steps:,} steps of {step:.3g} s are over the limit of "
            f"{_MOST_STEPS:,} in all. Shorten it, measure less often, or split the fleet.",
        )
    coast = coast_cells_for(chief, mu, passive) if passive else 0
    return step, counts, (cells_for(turns_in(chief, mu, span), True), coast)


def check_nominal(chief: Elements, body: Body, nominal: Array) -> None:
    if not concrete(nominal):
        return
    a, sine = float(chief.a), abs(math.sin(float(chief.i)))
    for craft, (da, _, *others) in enumerate(np.asarray(nominal)):
        fault = ""
        perigee = (a + da) * (1 - float(chief.e) - math.hypot(*others[:2]) / a)
        if max(map(abs, (da, *others))) > _FARTHEST * a or perigee < float(body.radius):
            fault = "These elements are too large for a formation. Check their unit and order."
        elif sine >= EQUATORIAL and abs(others[3]) > a * sine:
            fault = "So near the equator, this δiy turns the node by over a radian. Lower it."
        if fault:
            raise ArgumentError("relative_elements", fault, craft)


def has_keepers_burns(actuator: Any) -> bool:
    """Whether every craft has impulses along the track and the normal, and nothing else."""
    entries = actuator if isinstance(actuator, list) else [actuator]
    actuators = actuators_in(entries)
    alike = len({type(x) is Impulsive and x.max_delta_v is None for x in actuators}) == 1
    return (
        alike
        and len(actuators) == len(entries)
        and all(type(x) is Impulsive for x in actuators)
        and all(not concrete(x) or np.asarray(x.axes)[..., 1:].all() for x in actuators)  # type: ignore[attr-defined]
    )


def suits_impulsive_keeper(problem: Any, chief: Elements) -> bool:
    """Whether only gravity moves the elements, and slowly against burns that may be of any size."""
    forces, nominal, window = problem.forces, problem.relative_elements, problem.window
    others = (forces.radiation, forces.atmosphere, forces.extra, problem.start, *problem.limits)
    if any(x is not None for x in others) or not concrete(
        nominal, window, problem.actuator, forces
    ):
        return False
    if not has_keepers_burns(problem.actuator) or float(chief.e) > NEAR_CIRCULAR:
        return False
    nominal, window, body, a = np.asarray(nominal), np.asarray(window), forces.body, float(chief.a)
    motion, cosine = math.sqrt(float(body.mu) / a**3), math.cos(float(chief.i))
    band = np.min(window * [1, ALONG_TRACK_SHARE, 1], axis=1) / 2
    turn = 3 * math.pi * abs(float(body.j2)) * (float(body.radius) / a) ** 2  # in an orbit
    drift = np.hypot(*nominal[:, 2:4].T) * abs(5 * cosine**2 - 1) / 2 + np.abs(nominal[:, 4])
    least, most = motion * band.min() / 3, 2 * motion * window.max()
    return bool(
        np.all(turn * drift + 3 * math.pi * np.abs(nominal[:, 0]) < band)
        and all(
            np.max(x.min_delta_v) < least
            and not np.any(x.min_spacing)
            and (x.max_delta_v is None or np.min(x.max_delta_v) > most)
            for x in jax.device_get(actuators_in(problem.actuator))
        )
    )
