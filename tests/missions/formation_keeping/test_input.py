import numpy as np
import pytest

import jaxform as jf
from jaxform.planning import ImpulsiveKeeper, KeepingErrors, RecedingHorizonKeeper

THRUSTER = {"actuator": {"type": "thruster", "max_acceleration_m_s2": 1e-4}}
HELIX = {"chief": jf.orbits.Elements(7e6, i=1.7), "relative_elements": [0, 0, 0, 300, 0, -500]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"craft.0.window_m": [15, -60, 15]}, r"craft\.0\.window_m"),
        ({"craft.0.window_m": [15, 60]}, r"craft\.0\.window_m"),
        ({"craft.0.window_m": None}, r"craft\.0\.window_\w+: Missing"),
        ({"craft.0.relative_elements_m": [0, 0, 3e6, 0, 0, 0]}, r"0\.relative_elements_m: .*unit"),
        ({"errors.thrust": 2}, r"errors\.thrust: Must be"),
        ({"errors.position_m": -1}, r"errors\.position_m: Must be"),
        ({"errors.interval_s": 0}, r"errors\.interval_s: Must be"),
        ({"errors.interval_s": 1e-3}, r"duration_days: .*measure less often"),
        ({"errors.seed": 0.5}, r"errors\.seed: Must be"),
        ({"duration_days": 1e5}, r"duration_days: .*shorten it"),
        (
            {"safety": {"min_separation_m": 9, "passive_days": 9}},
            r"safety\.passive_days: .*shorten",
        ),
        ({"chief.a_km": 6000}, "chief.*below"),
        ({"actuator": None}, "actuator: Missing"),
        ({"controller": {"type": "impulsive", "orbits": 3}}, r"controller\.orbits: .*Remove it"),
        (THRUSTER | {"controller.type": "impulsive"}, r"controller\.type: .*receding horizon"),
    ],
)
def test_bad_input_names_the_file_the_key_and_a_remedy(changes, message):
    with pytest.raises(jf.InputError, match=f"^formation-keeping: .*{message}"):
        jf.load("formation-keeping", changes)


@pytest.mark.parametrize(
    "changes",
    [
        THRUSTER,
        {"actuator.axes": "t"},
        {"actuator.min_delta_v_m_s": 0.005},
        {"actuator.max_delta_v_m_s": 0.001},
        {"chief.e": 0.03},
        {"craft.0.window_m": 2},
        {"craft.0.relative_elements_m.0": 2},
        {"craft.0.start": {"relative_elements_m": [0, 5, 0, 300, 0, -500]}},
        {"safety.min_separation_m": 100},
    ],
)
def test_the_default_is_the_horizon_wherever_the_keeper_may_not_serve(changes):
    assert isinstance(jf.load("formation-keeping").controller, ImpulsiveKeeper)
    assert isinstance(jf.load("formation-keeping", changes).controller, RecedingHorizonKeeper)


def test_a_step_divides_the_interval_and_resolves_the_perigee():
    def step(chief, interval=None):
        given = HELIX | {"chief": chief, "errors": KeepingErrors(interval=interval)}
        return float(jf.FormationKeepingProblem(**given, window=50, duration=1e5)._step)

    assert step(HELIX["chief"], 10) == 10 and step(HELIX["chief"], 200) == pytest.approx(200 / 3)
    assert step(jf.orbits.Elements(42164e3, i=1)) == 1020
    assert step(jf.orbits.Elements(26600e3, 0.74, 1.1), 600) == 50


def test_arguments():
    for changes, message in (
        ({"window": np.ones((2, 3))}, "window must have shape"),
        ({"start": np.zeros((2, 6))}, "start must have shape"),
        ({"controller": "impulsive"}, "controller must be of the class AbstractKeeper"),
    ):
        with pytest.raises(jf.InputError, match=message):
            jf.FormationKeepingProblem(**HELIX | {"window": 9, "duration": 1e4} | changes)
    with pytest.raises(jf.InputError, match="seed must be a whole number"):
        KeepingErrors(seed=-1)
