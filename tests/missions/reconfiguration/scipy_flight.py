"""Fly a `control.csv` on SciPy, with each actuator written again from the manual's words.

Gravity, light and air on the idle craft, the Sun's place and the shadow are the force model's.
"""

import csv
import itertools

import equinox as eqx
import jax
import numpy as np
from scipy.integrate import solve_ivp

AU, PRESSURE = 1.495978707e11, 4.56e-6
_OBLIQUITY = np.radians(23.4392794)
ECLIPTIC_POLE = np.array([0, -np.sin(_OBLIQUITY), np.cos(_OBLIQUITY)])


def _unit(vector):
    return vector / np.linalg.norm(vector)


def rtn_axes(state):
    radial, normal = _unit(state[:3]), _unit(np.cross(state[:3], state[3:]))
    return np.array([radial, np.cross(normal, radial), normal])


def _mirror(from_sun, cone, clock):
    """cos²(cone) n, over the square of the distance in au."""
    x = _unit(from_sun)
    y = _unit(np.cross(ECLIPTIC_POLE, x))
    normal = np.cos(cone) * x + np.sin(cone) * (np.cos(clock) * y + np.sin(clock) * np.cross(x, y))
    return np.cos(cone) ** 2 * normal * AU**2 / (from_sun @ from_sun)


def _rows(folder, name):
    with open(folder / "control.csv", newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row.pop("craft") == name]
    numbers = ({key: float(text or "nan") for key, text in row.items()} for row in rows)
    return [{key: x for key, x in row.items() if np.isfinite(x)} for row in numbers]


def final_offsets(folder, forces, states, names, duration, strength=None):
    """Each craft's final RTN place, from GCRF `states` with the chief's first.

    `strength` is the a₀ of a coating or a sail, m/s². The model has one craft for all.
    """
    idle = None if forces.craft is None else float(forces.craft.area)

    @jax.jit
    def surroundings(t, state, area):
        model = forces if idle is None else eqx.tree_at(lambda x: x.craft.area, forces, area)
        sun, position = forces.sky.sun(t), state[:3]
        pull = model.force()(t, position, state[3:])
        return jax.numpy.hstack([pull, position - sun, forces.shadow(position, sun)])

    def rates(t, state, row):
        found = np.asarray(surroundings(float(t), state, row.get("area_m2", idle)))
        pull, from_sun, lit = found[:3], found[3:6], found[6]
        if "a_r_m_s2" in row:
            pull = pull + [row[f"a_{axis}_m_s2"] for axis in "rtn"] @ rtn_axes(state)
        if "throttle" in row:
            push = row["throttle"] * _mirror(from_sun, row["cone_rad"], row["clock_rad"])
            pull = pull + strength * lit * push
        if "sail_cone_rad" in row:
            push = _mirror(from_sun, row["sail_cone_rad"], row["sail_clock_rad"])
            pull = pull + strength * lit * push
        return np.append(state[3:], pull)

    @jax.jit
    def penumbra(t, state):
        sun, earth, apart = forces.shadow.discs(state[:3], forces.sky.sun(t))
        return jax.numpy.stack([apart - earth - sun, apart - earth + sun])

    events = [lambda t, y, _, k=k: np.asarray(penumbra(float(t), y))[k] for k in (0, 1)]

    def step(state, span, row, **options):
        options |= {"rtol": 3e-14, "atol": np.repeat([1e-8, 1e-11], 3), "args": (row,)}
        return solve_ivp(rates, span, state, "DOP853", first_step=min(np.ptp(span), 99), **options)

    def cross(state, first, last, row):
        """A step across a shadow's edge hides its error, so a second pass stops at each."""
        flown = step(state, (first, last), row, events=events)
        edges = np.unique(np.concatenate([[first, last], *flown.t_events]))
        if len(edges) == 2:
            return flown.y[:, -1]
        for span in itertools.pairwise(edges):
            state = step(state, span, row).y[:, -1]
        return state

    def fly(state, rows):
        spans = [(row["start_s"], row["start_s"] + row["duration_s"]) for row in rows]
        edges = np.unique([0.0, duration, *np.ravel(spans)])
        for first, last in itertools.pairwise([*edges, duration]):
            held = {}
            for row, (start, end) in zip(rows, spans, strict=True):
                held |= row if start <= first < end else {}
                if start == end == first:
                    change = [row[f"dv_{axis}_m_s"] for axis in "rtn"] @ rtn_axes(state)
                    state = state + np.append(np.zeros(3), change)
            if last > first:
                state = cross(state, first, last, held)
        return state

    chief, *others = np.asarray(states, float)
    chief = fly(chief, [])
    ends = [fly(state, _rows(folder, name)) for state, name in zip(others, names, strict=True)]
    return (np.array(ends) - chief)[:, :3] @ rtn_axes(chief).T
