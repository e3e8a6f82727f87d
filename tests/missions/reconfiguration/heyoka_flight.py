"""Fly a `manoeuvres.csv` on heyoka, under a point mass and J2, with no help from jaxform."""

import csv
import functools
import itertools
from typing import NamedTuple

import heyoka
import numpy as np

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
SAMPLE_S = 2.0  # between distances
FAILURE_S = 10.0  # at most, between losses of control inside a burn
ROUNDING_S = 1e-9  # what a start plus a duration may overrun


class Row(NamedTuple):
    start: float
    duration: float
    dv: np.ndarray


class Flight(NamedTuple):
    """What the rows do, in SI units.

    - `final`: each craft's RTN state about the chief after the last row, shape (craft, 6).
    - `separation`: the least distance of any pair, the chief included, up to the final time.
    - `passive_separation`: the same if any one craft loses control; `None` without `passive_s`.
    - `delta_v`: the sum of the rows' lengths.
    """

    final: np.ndarray
    separation: float
    passive_separation: float | None
    delta_v: float


def fly(initial_states, path, names, duration, passive_s=None):
    """Fly the table at `path` from GCRF states, the chief's first and then one for each name."""
    initial_states, duration = np.asarray(initial_states, float), float(duration)
    if initial_states.shape != (len(names) + 1, 6):
        raise ValueError(
            f"Expected the states of the chief and {len(names)} craft, "
            f"but got shape {initial_states.shape}."
        )
    plans = [[], *read_rows(path, names, duration)]
    end = duration + (passive_s or 0.0)
    times = np.union1d(np.arange(0.0, end, SAMPLE_S), [duration, end])
    paths = np.stack([_follow(*craft, times) for craft in zip(initial_states, plans, strict=True)])
    arrival = np.searchsorted(times, duration)
    positions = np.ascontiguousarray(paths[..., :3])
    passive = None
    if passive_s is not None:
        # A loss of control at arrival leaves every craft on the path that it has anyway.
        passive = _least_separation(positions)
        for craft, (state, rows) in enumerate(zip(initial_states, plans, strict=True)):
            others = np.delete(positions, craft, axis=0)
            for time, lost in _failures(state, rows):
                window = slice(*np.searchsorted(times, [time, time + passive_s], side="right"))
                adrift = _arc(lost, time, times[window])[:, :3]
                passive = min(passive, _least_distance(adrift, others[:, window]))
    return Flight(
        np.array([_to_rtn(paths[0, arrival], state) for state in paths[1:, arrival]]),
        _least_separation(positions[:, : arrival + 1]),
        passive,
        float(sum(np.linalg.norm(row.dv) for rows in plans for row in rows)),
    )


def read_rows(path, names, duration):
    """Each craft's rows in order of time. They must lie within the flight and not overlap."""
    plans = {name: [] for name in names}
    with open(path, newline="", encoding="utf-8") as file:
        for line in csv.DictReader(file):
            if line["craft"] not in plans:
                raise ValueError(f"{path}: the craft {line['craft']!r} is not one of {names}.")
            dv = np.array([float(line[f"dv_{axis}_m_s"]) for axis in "rtn"])
            plans[line["craft"]].append(Row(float(line["start_s"]), float(line["duration_s"]), dv))
    for name, rows in plans.items():
        rows.sort(key=lambda row: row[:2])
        free = 0.0
        for row in rows:
            if row.duration < 0 or row.start < free - ROUNDING_S:
                raise ValueError(f"{path}: the row of {name} at {row.start} s overlaps another.")
            free = row.start + row.duration
        if free > duration + ROUNDING_S:
            raise ValueError(f"{path}: the last row of {name} ends after {duration} s.")
        rows[:] = [row._replace(start=min(max(row.start, 0.0), duration)) for row in rows]
    return list(plans.values())


def _gravity(x, y, z):
    """Of numbers or of heyoka's expressions."""
    squared = x**2 + y**2 + z**2
    flattening = -1.5 * J2 * MU * RADIUS**2 * squared**-2.5
    pull = -MU * squared**-1.5 + flattening * (1 - 5 * z**2 / squared)
    return np.array([pull * x, pull * y, (pull + 2 * flattening) * z])


def _axes(state):
    """The rows R, T and N, of numbers or of heyoka's expressions."""
    normal = np.cross(state[:3], state[3:])
    radial, normal = (vector * sum(vector**2) ** -0.5 for vector in (state[:3], normal))
    return np.array([radial, np.cross(normal, radial), normal])


def _to_rtn(chief, state):
    axes, radius = _axes(chief), np.linalg.norm(chief[:3])
    momentum = np.linalg.norm(np.cross(chief[:3], chief[3:]))
    roll = radius * (_gravity(*chief[:3]) @ axes[2]) / momentum
    position, velocity = (state - chief).reshape(2, 3) @ axes.T
    return np.r_[position, velocity - np.cross([roll, 0.0, momentum / radius**2], position)]


@functools.cache
def _integrator():
    """Its three parameters are the acceleration in the craft's own RTN axes."""
    state = np.array(heyoka.make_vars("x", "y", "z", "vx", "vy", "vz"))
    thrust = sum(axis * heyoka.par[k] for k, axis in enumerate(_axes(state)))
    rates = [*state[3:], *(_gravity(*state[:3]) + thrust)]
    return heyoka.taylor_adaptive(
        list(zip(state, rates, strict=True)), np.zeros(6), compact_mode=True
    )


def _arc(state, start, times, acceleration=0.0):
    """The states at `times`, which do not precede `start`, under one constant acceleration."""
    grid, places = np.unique(np.r_[start, np.maximum(times, start)], return_inverse=True)
    flight = _integrator()
    flight.time, flight.state[:], flight.pars[:] = float(start), state, acceleration
    outcome, *_, states = flight.propagate_grid(grid)
    if outcome != heyoka.taylor_outcome.time_limit:
        raise RuntimeError(f"heyoka stopped at {flight.time} s: {outcome}.")
    return states[places[1:]]


def _burn(state, row, times):
    """The states at `times` within a row, and then the state at its end."""
    if row.duration == 0:
        return np.r_[state[:3], state[3:] + row.dv @ _axes(state)][None]
    # Times count from the row's start, so that a short row keeps all the digits of its duration.
    return _arc(state, 0.0, np.r_[times - row.start, row.duration], row.dv / row.duration)


def _follow(state, rows, times):
    """The states at rising `times`; at the time of an impulse, the state after it."""
    pieces, now, done = [], 0.0, 0
    for row in rows:
        first, last = np.maximum(done, np.searchsorted(times, [row.start, sum(row[:2])]))
        coast = _arc(state, now, np.r_[times[done:first], row.start])
        burn = _burn(coast[-1], row, times[first:last])
        pieces += [coast[:-1], burn[:-1]]
        state, now, done = burn[-1], row.start + row.duration, last
    return np.concatenate([*pieces, _arc(state, now, times[done:])])


def _failures(state, rows):
    """The times and states at which a craft may lose control: before, in and after each row.

    A loss during a coast needs no sample. The craft keeps to its plan until the next row, and
    from there drifts as after a loss just before that row, for a shorter time.
    """
    now = 0.0
    for row in rows:
        state = _arc(state, now, [row.start])[0]
        yield row.start, state
        now = row.start + row.duration
        inside = np.linspace(row.start, now, int(np.ceil(row.duration / FAILURE_S)) + 1)[1:-1]
        burn = _burn(state, row, inside)
        yield from zip([*inside, now], burn, strict=True)
        state = burn[-1]


def _least_distance(one, others):
    offsets = others - one
    return float(np.sqrt(np.einsum("...i,...i", offsets, offsets).min(initial=np.inf)))


def _least_separation(positions):
    return min(itertools.starmap(_least_distance, itertools.combinations(positions, 2)))
