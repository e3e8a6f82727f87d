import contextlib

import numpy as np
import pytest
from hypothesis import given, settings

import jaxform as jf
from jaxform.environment import Epoch
from jaxform.io import Manoeuvre, read_opm
from jaxform.io._opm_writer import BurnPlan, opm_files
from tests.io.examples import BURN, OPM, circle
from tests.samples import damaged, resaved, shared

TEXT = OPM + "MASS = 100\n" + BURN
SAMPLES = {"OPMExample1.txt": 0, "OPMExample2.txt": 2, "OPMExample3.xml": 0, "OPMExample5.txt": 3}


def as_xml(text):
    body = ""
    for key, _, value in (line.partition(" = ") for line in text.splitlines()[1:]):
        value, _, unit = value.removesuffix("]").partition(" [")
        body += f"<{key}{f' units={unit!r}' * bool(unit)}>{value}</{key}>\n"
    return f'<opm version="3.0"><body><segment>\n{body}</segment></body></opm>\n'


def assert_brahe_agrees(path):
    theirs = pytest.importorskip("brahe.ccsds").OPM.from_file(str(path))
    (ours,) = read_opm(path)
    state = [*theirs.position, *theirs.velocity]
    np.testing.assert_allclose(state, ours.segment.states[0], rtol=1e-14)
    assert theirs.mass == ours.spacecraft.get("MASS")
    for other, burn in zip(theirs.maneuvers, ours.manoeuvres, strict=True):
        assert other.epoch_ignition - theirs.epoch == pytest.approx(burn.time, abs=1e-6, rel=0)
        assert (other.duration, other.delta_mass) == (burn.duration, burn.delta_mass)
        np.testing.assert_allclose(other.dv, burn.delta_v, rtol=1e-14)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_sample_as_brahe_reads_it(name):
    path = shared(f"samples/opm/{name}")
    assert len(read_opm(path)[0].manoeuvres) == SAMPLES[name]
    assert_brahe_agrees(path)


def test_a_covariance_and_a_frozen_frame():
    (opm,) = read_opm(shared("samples/opm/OPMExample3.xml"))
    assert opm.covariance.frame == "ITRF1997"
    assert opm.covariance.matrix[1, 5] == opm.covariance.matrix[5, 1] == pytest.approx(0.965e6)
    with pytest.raises(jf.InputError, match="line 20: TOD frozen at REF_FRAME_EPOCH"):
        opm.state()


def test_a_file_however_it_is_saved(saved):
    xml = as_xml(TEXT)
    for content in (TEXT.lower(), TEXT.strip(), TEXT + TEXT, *resaved(TEXT), *resaved(xml)):
        opm = read_opm(saved(content))[-1]
        assert (opm.name.upper(), opm.epoch.isoformat()) == ("RING", "2030-03-15T00:00:00Z")
        assert opm.state().tolist() == [7e6, 0, 0, 0, 4500, 6025]
        assert (opm.spacecraft, opm.covariance) == ({"MASS": 100}, None)
        ((*when, frame, delta_v),) = opm.manoeuvres
        assert (when, frame.upper(), delta_v.tolist()) == ([3600, 30, -0.5], "RTN", [0, 2, -1])


def test_what_is_written_reads_back(tmp_path):
    epoch, states = Epoch("2016-12-31T23:00:00Z"), np.array([circle(0), circle(9)])
    burns = [Manoeuvre(t, t / 99, -t / 1e5, "RTN", np.array([1e-4, -0.2, 3])) for t in (60.0, 4e3)]
    assert opm_files(["a", "Ж"], epoch, 60.0, states, {"a": BurnPlan()}) == {}
    files = opm_files(["a", "Ж"], epoch, 60.0, states, {"Ж": BurnPlan(burns, 12.5)})
    assert list(files) == ["a.opm", "craft-2.opm"]
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="ascii")
    (opm,) = read_opm(tmp_path / "craft-2.opm")
    assert (opm.name, opm.spacecraft) == ("Ж", {"MASS": 12.5})
    np.testing.assert_allclose(opm.state(), states[1], rtol=0, atol=1e-6)
    for found, burn in zip(opm.manoeuvres, burns, strict=True):
        assert found[:3] == pytest.approx((burn.time - 60, *burn[1:3]))
        np.testing.assert_allclose(found.delta_v, burn.delta_v, rtol=1e-14)
    for name in files:
        assert_brahe_agrees(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OPM[:-2], "line 14: The file ends within a number"),
        (OPM + "MASS = 9 [kg]\nDRAG_AREA = 1", "line 16: The file ends within a number"),
        (OPM[: OPM.index("Z_DOT")], "line 13: Z_DOT is missing"),
        (TEXT[: TEXT.index("MAN_DV_3")], "line 21: MAN_DV_3 is missing"),
        (OPM + BURN.partition("\n")[2], "line 20: MAN_EPOCH_IGNITION is missing"),
        (OPM + "MANEUVER_DV_1 = 1\n", 'line 15: "MANEUVER_DV_1" does not belong'),
        (OPM + "CX_X = 1\n", "line 15: CY_X is missing"),
        (OPM + "SEMI_MAJOR_AXIS = 7000\n", "line 15: ECCENTRICITY is missing"),
        (OPM.replace("4.500", "4,500"), "line 13: .*decimal comma"),
        (OPM.replace("[km]", "[m]"), 'line 9: X is in "m"'),
        (OPM.replace("EARTH", "MARS"), 'line 5: The centre is "MARS"'),
        (as_xml(TEXT.replace("km/s", "m/s")), 'line 20: MAN_DV_1 is in "m/s"'),
        ('<!DOCTYPE a [<!ENTITY b "c">]>\n' + as_xml(OPM), "line 1: .*not expanded"),
    ],
)
def test_faults_name_the_line(saved, text, message):
    with pytest.raises(jf.InputError, match=rf"orbit\.txt, {message}"):
        read_opm(saved(text))[0].state()


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(text=damaged(TEXT) | damaged(as_xml(TEXT)))
def test_a_damaged_file_is_read_or_refused(saved, text):
    with contextlib.suppress(jf.InputError):
        assert all(np.isfinite(opm.state()).all() for opm in read_opm(saved(text)))
