"""`control.csv`, read by the manual's rule and flown by SciPy."""

import csv
import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import jaxform as jf
from tests.missions.electrochromic.cases import MU, random_problem

RADIUS, J2 = 6378137.0, 1.08262668e-3
REAL_SUN = {"sun": None, "epoch": "2027-06-21T12:00:00Z"}
ONE_DAY = REAL_SUN | {
    "duration_s": 86400,
    "chief": {"a_km": 7078, "e": 0.001, "i_deg": 98.2, "raan_deg": 60},
}
TRANSFER_ORBIT = REAL_SUN | {
    "objective": "energy",
    "duration_s": 257850,
    "chief": {"a_km": 42095, "e": 0.81818, "i_deg": 28, "argp_deg": 178, "mean_anomaly_deg": 180},
}


def gravity(r):
    square = r @ r
    flattening = 1.5 * J2 * RADIUS**2 / square * (np.array([1, 1, 3]) - 5 * r[2] ** 2 / square)
    return -MU * r / square**1.5 * (1 + flattening)


def frame(chief):
    """The RTN axes as rows, and their rate of turning along those axes."""
    r, v = chief[:3], chief[3:6]
    h = np.cross(r, v)
    radial, normal, size = r / np.linalg.norm(r), h / np.linalg.norm(h), np.linalg.norm(h)
    spin = [np.linalg.norm(r) * (gravity(r) @ normal) / size, 0, size / (r @ r)]
    return np.array([radial, np.cross(normal, radial), normal]), np.array(spin)


def columns_by_craft(folder):
    with (folder / "control.csv").open() as file:
        for _, rows in itertools.groupby(csv.DictReader(file), lambda row: row.pop("craft")):
            rows = list(rows)
            yield {key: np.array([row[key] for row in rows], float) for key in rows[0]}


def flown(problem, start, table, by_angles):
    """The times of the rows, and the RTN states then."""
    if problem.sky is not None:
        samples = np.linspace(0, table["time_s"][-1], 20)
        sun = CubicSpline(samples, jax.vmap(problem.sky.sun)(samples))
    keys = ["ax_m_s2", "ay_m_s2", "az_m_s2"]
    values = np.transpose(
        [
            table[key]
            for key in (["throttle", "azimuth_rad", "elevation_rad"] if by_angles else keys)
        ]
    )
    strength, rise = float(problem.max_acceleration), float(problem.sun_out_of_plane or 0)

    def along(azimuth, elevation):
        return np.array(
            [*np.cos(elevation) * np.array([np.cos(azimuth), -np.sin(azimuth)]), np.sin(elevation)]
        )

    def rates(t, y, since, first, slope):
        (axes, spin), command = frame(y), first + slope * (t - since)
        if by_angles:
            light = along(y[12], rise) if problem.sky is None else axes @ (y[:3] - sun(t))
            normal = along(*command[1:])
            command = strength * command[0] * (normal @ light) ** 2 / (light @ light) * normal
        apart = gravity(y[:3] + y[6:9]) - gravity(y[:3]) + command @ axes
        return [*y[3:6], *gravity(y[:3]), *y[9:12], *apart, spin[2]]

    chief = np.asarray(jf.orbits.elements_to_state(problem.chief))
    axes, spin = frame(chief)
    offset = [*start[:3] @ axes, *(start[3:] + np.cross(spin, start[:3])) @ axes]
    y, states = np.hstack([chief, offset, float(problem.sun_in_plane or 0)]), [start]
    for span, (first, last) in zip(
        *map(itertools.pairwise, (table["time_s"], values)), strict=True
    ):
        step = span[1] - span[0]
        line = span[0], first, (last - first) / step
        y = solve_ivp(
            rates, span, y, "DOP853", args=line, first_step=step, rtol=1e-12, atol=1e-12
        ).y[:, -1]
        axes, spin = frame(y)
        states.append([*axes @ y[6:9], *axes @ y[9:12] - np.cross(spin, axes @ y[6:9])])
    return table["time_s"], np.array(states)


def assert_arrives(problem, folder, readings=(False, True)):
    solution = jf.solve(problem)
    assert jf.verify(solution).passed
    tables, paths = list(columns_by_craft(solution.save(folder))), []
    for start, target, table in zip(
        *map(np.asarray, (problem.start, problem.target)), tables, strict=True
    ):
        assert np.all(np.diff(table["time_s"]) > 0) and np.abs(table["throttle"]).max() <= 1
        assert np.abs(np.diff(table["azimuth_rad"])).max() <= np.pi + 1e-3
        for by_angles in readings:
            times, states = flown(problem, start, table, by_angles)
            assert np.linalg.norm((states[-1] - target)[:3]) < 1e-3
        paths.append(
            CubicSpline(
                times[np.diff(times, prepend=-1) > 1e-3],
                states[np.diff(times, prepend=-1) > 1e-3, :3],
            )
        )
    return solution, paths


@pytest.mark.slow
@pytest.mark.parametrize("changes", [ONE_DAY, TRANSFER_ORBIT], ids=["one day", "transfer orbit"])
def test_the_table_arrives_in_the_real_sky(changes, tmp_path):
    assert_arrives(jf.load("electrochromic", changes), tmp_path / "out")


@pytest.mark.parametrize("seed", [3, 4])
def test_the_table_arrives_on_other_orbits(seed, tmp_path):
    problem = eqx.tree_at(
        lambda p: p.free, random_problem(seed, "full"), replace_fn=lambda x: x & False
    )
    assert_arrives(problem, tmp_path / "out")


def swap(distance):
    ends = [{"position_m": [0, y, 0], "velocity_m_s": [0, 0, 0]} for y in (60, 100)]
    craft = [{"start": ends[0], "target": ends[1]}, {"start": ends[1], "target": ends[0]}]
    safety = {"safety": {"min_separation_m": distance}} if distance else {}
    return jf.load("electrochromic", {"craft": craft, "duration_s": 18000, **safety})


@pytest.mark.slow
def test_craft_that_swap_places_keep_apart(tmp_path):
    free = jf.solve(swap(None))
    assert jf.verify(free).measures["min_separation_m"] < 20
    solution, (one, other) = assert_arrives(swap(30), tmp_path / "out")
    times = np.arange(0, 18000.0)
    assert np.linalg.norm(one(times) - other(times), axis=1).min() == pytest.approx(30, rel=5e-3)
    assert free.cost < solution.cost <= free.cost + 1.02 * solution.gap
    (tmp_path / "again.toml").write_text(jf.load_result(tmp_path / "out").attrs["scenario"])
    assert jf.load(tmp_path / "again.toml").min_separation == 30
    assert np.all(jf.monte_carlo(solution, reflectivity=0.01, runs=4).miss > 0.01)


def test_ends_that_break_the_separation_are_refused():
    with pytest.raises(
        jf.InputError, match=r"safety.min_separation_m: At the start, craft-2 is 40 m from craft-1"
    ):
        swap(50)
