"""Catalogue fleets, a second library, and the choice of order and objective."""

import itertools

import numpy as np
import pytest

import jaxform as jf
from tests.missions.drag_phasing.cases import DAY, MU, RADIUS, simple, sky
from tests.samples import shared

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

FREE = {"objective": "altitude", "order": "best"}


@pytest.mark.parametrize("file", ["starling_2024.tle", "grace_fo_2019.tle"])
def test_a_real_fleet_is_phased_and_replanning_holds_it(file):
    scenario = shared("scenarios/drag-phasing.toml")
    solution = jf.solve(jf.load(scenario, {"tle": str(shared(f"samples/tle/{file}"))}))
    check = jf.verify(solution)
    assert check.passed
    assert np.abs(check.gaps - 200e3).max() < 1e3
    assert np.abs(check.drifts).max() < 1e3 / DAY
    spread = solution.simulate_replanning(runs=200).spread(0.95)
    print(f"{file}: {spread}")
    assert spread["closed_loop"] < 5e3 < spread["open_loop"]


def mean_latitudes_by_brahe(solution, craft, times):
    """The mean argument of latitude, the node, i and a of one craft that flies the schedule."""
    brahe = pytest.importorskip("brahe")
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    value, epoch = brahe.ParameterSource.value, brahe.Epoch(sky().epoch.utc()[0][:19] + "Z")
    settings = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78)
    settings = settings.with_abs_tol(1e-6).with_rel_tol(1e-13)
    edges, (low, high) = [0, *solution.windows[craft].tolist(), *times], solution.problem.area_range
    state, found = np.array(solution.problem.states[craft]), []
    for index, (start, end) in enumerate(itertools.pairwise(edges)):
        air = brahe.AtmosphericModel.exponential(1e15, 1e-12, 450e3)
        forces = brahe.ForceModelConfig(
            gravity=brahe.GravityConfiguration.earth_zonal(brahe.ZonalHarmonicsDegree.J2),
            drag=brahe.DragConfiguration(
                air, value(float(high if index == 1 else low)), value(2.2)
            ),
            mass=value(10.0),
            frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
        )
        if end > start:
            flight = brahe.NumericalOrbitPropagator(epoch + start, state, settings, forces, None)
            flight.propagate_to(epoch + end)
            state = np.array(flight.current_state())
        a, _, i, node, perigee, anomaly = brahe.state_eci_to_koe(state, brahe.AngleFormat.RADIANS)
        found.append([perigee + anomaly, node, i, a])
    return np.array(found[2:])


@pytest.mark.parametrize(("file", "keys"), [("grace_fo_2019.tle", {}), ("starling_2024.tle", FREE)])
def test_brahe_ends_with_the_same_gaps(file, keys):
    sets = jf.io.read_tle(shared(f"samples/tle/{file}"))
    # One density throughout, because the two libraries count height from different surfaces.
    template = simple(np.arange(len(sets)) * 1e3, density=1e-12, scale_height=1e15)
    solution = jf.solve(
        jf.DragPhasingProblem(
            states=[tle.state(sets[-1].epoch) for tle in sets],
            forces=template.forces,
            area_range=[0.03, 0.2],
            gap=200e3,
            max_duration=60 * DAY,
            **keys,
        )
    )
    period = 2 * np.pi * np.sqrt((RADIUS + float(solution.altitudes[-1].mean())) ** 3 / MU)
    times = (float(solution.duration) + period * np.arange(24) / 24).tolist()
    flown = np.array([mean_latitudes_by_brahe(solution, k, times) for k in solution.order.tolist()])
    latitude, node, i, a = np.moveaxis(flown, -1, 0)
    du, dnode = (np.angle(np.exp(1j * (angle[:-1] - angle[1:]))) for angle in (latitude, node))
    gaps = (a[1:] * (du + dnode * np.cos(i[1:]))).mean(axis=1)
    print(f"{file}: brahe differs by {np.abs(gaps - solution.final_gaps).max():.0f} m")
    assert gaps == pytest.approx(np.asarray(jf.verify(solution).gaps), abs=1e3)


def test_least_altitude_is_the_closed_form_for_two_pairs():
    # Each pair keeps together, so a window of length w in a time T opens the middle gap by
    # push w (T - w). The loss goes with low T + extra w, which is least at this T.
    keys = {"i": 90, "j2": 0.0, "scale_height": 1e15, "gap": [100.0, 400e3, 100.0], **FREE}
    problem = simple([0, 100.0, 100e3, 100.1e3], **keys)
    found = jf.solve(problem)
    a, low, extra = RADIUS + 450e3, 2.2 * 0.03 / 10, 2.2 * 0.12 / 10
    area = 300.1e3 / (1.5 * 2e-12 * extra * MU / a)
    width = np.sqrt(area * low / (low + extra))
    time = width + area / width
    loss = 4 * 2e-12 * np.sqrt(MU * a) * (low * time + extra * width)
    assert float(found.cost) == pytest.approx(loss, rel=5e-3)
    assert float(found.duration) == pytest.approx(time, rel=0.1)
    assert jf.verify(found).passed


def test_the_best_order_lets_a_fast_craft_pass():
    # The last craft is a kilometre lower, and so gains 140 km a day.
    problem = simple([0, 20e3, 40e3, 60e3], raised=[0, 0, 0, -1e3], gap=[300e3, 1e5, 1e5], **FREE)
    found = jf.solve(problem)
    assert found.order.tolist() == [3, 0, 1, 2]
    assert np.asarray(jf.verify(found).gaps) == pytest.approx([300e3, 1e5, 1e5], abs=1e3)
