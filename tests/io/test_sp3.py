import contextlib
import dataclasses
import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings

import jaxform as jf
from jaxform.environment import Epoch
from jaxform.io import Oem, read_sp3, write_oem
from tests.io.examples import circle, sp3_text
from tests.samples import damaged, resaved, shared

TEXT, START = sp3_text(), Epoch("2030-03-15", "GPS")
LINES = TEXT.splitlines(keepends=True)


def sample(name):
    return read_sp3(shared(f"samples/precise/{name}.sp3"))


@pytest.mark.parametrize(
    ("name", "craft", "rows", "first", "start", "x"),
    [
        ("gps_2002-08-20_sp3a", 26, 96, "G01", "2002-08-19T23:59:47Z", -2024621.442),
        ("gnss_2019-04-07_sp3c", 107, 96, "G01", "2019-04-06T23:59:42Z", None),
        ("lageos2_2018-07-29_7d", 1, 5040, "L52", "2018-07-29T00:00:00Z", -11150750.217),
        ("sentinel3a_2018-12-24_3d", 1, 4321, "L74", "2018-12-24T21:55:23Z", -4380408.826),
    ],
)
def test_the_samples(name, craft, rows, first, start, x):
    oem = sample(name)
    (segment,) = oem.select(first).segments
    assert (len(oem.segments), len(segment.times)) == (craft, rows)
    assert oem.select(first).epoch.isoformat() == start
    assert x is None or segment.states[0, 0] == pytest.approx(x, abs=1e-6)
    assert np.isnan(segment.states[:, 3:]).all() == (craft > 1)
    state = oem.select(first).state()
    a = 1 / (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / 3.986004418e14)
    assert a == pytest.approx({"G01": 26_560e3, "L52": 12_163e3, "L74": 7_181e3}[first], abs=12e3)


@pytest.mark.parametrize("name", ["lageos2_2018-07-29_7d", "sentinel3a_2018-12-24_3d"])
def test_a_derived_velocity_is_the_measured_one(name):
    oem = sample(name)
    (segment,) = oem.segments
    bare = Oem((dataclasses.replace(segment, states=segment.states * ([1] * 3 + [np.nan] * 3)),))
    for t, tolerance in ((0, 3e-3), (7200, 1e-4), (7231, 1e-4)):
        when = oem.epoch.shifted(t)
        miss = np.abs(bare.state(when) - oem.state(when))
        assert miss[:3].max() < 0.01 and miss[3:].max() < tolerance


def test_positions_alone_stay_so_but_give_a_state(saved, tmp_path):
    oem = read_sp3(saved(sp3_text(velocities=False))).select("l02")
    (turned,) = oem.converted("ITRF").segments
    assert np.isnan(turned.states[:, 3:]).all()
    np.testing.assert_allclose(np.linalg.norm(turned.states[:, :3], axis=1), 7e6, atol=2e-3, rtol=0)
    for t, tolerance in ((0, 1e-3), (600, 2e-5), (1111, 2e-5), (2280, 1e-3)):
        miss = np.abs(oem.state(START.shifted(t)) - circle(t + 10))
        assert miss[:3].max() < 2e-3 and miss[3:].max() < tolerance
    with pytest.raises(jf.InputError, match="L02 lacks velocities"):
        write_oem(tmp_path / "a.oem", oem)


@pytest.mark.parametrize("minutes", [[0], [0, 1], range(0, 400, 30)])
def test_too_few_positions_give_no_velocity(saved, minutes):
    with pytest.raises(jf.InputError, match="line 9: L01 has no velocity"):
        read_sp3(saved(sp3_text(minutes, velocities=False))).select("L01").state()


@pytest.mark.parametrize(
    ("version", "system", "behind_tai"),
    [
        *(("a", "ccc", 19), ("b", "ccc", 19), ("c", "GAL", 19), ("c", "TAI", 0), ("c", "UTC", 37)),
        *(("d", "GLO", 37), ("d", "BDT", 33), ("d", "QZS", 19), ("d", "IRN", 19)),
    ],
)
def test_time_systems(saved, version, system, behind_tai):
    oem = read_sp3(saved(sp3_text(version=version, system=system)))
    assert oem.epoch.seconds_after(Epoch("2030-03-15", "TAI")) == pytest.approx(behind_tai)


@pytest.mark.parametrize("label", ["IGS20", "IGb08", "WGS84", "SLR08", "ITR97", ""])
def test_any_realisation_is_earth_fixed(saved, label):
    assert read_sp3(saved(sp3_text(frame=label))).segments[0].earth_frame() == "ITRF"


def test_missing_values_and_manoeuvres(saved):
    lines, none = list(LINES), "      0.000000" * 3 + " 999999.999999\n"
    lines[43], lines[49] = "PL01" + none, "VL01" + none
    lines[60] = lines[60].rstrip().ljust(78) + "M\n"
    oem = read_sp3(saved("".join(lines)))
    (first,), (before, after) = oem.select("L01").segments, oem.select("L02").segments
    assert first.times[6:9].tolist() == [720, 960, 1080]
    assert np.isnan(first.states).sum(axis=1).tolist() == [0] * 7 + [3] + [0] * 11
    assert (before.times[-1], after.times[0]) == (1080, 1200)
    for t in (840, 960):
        found = oem.select("L01").state(START.shifted(t))
        np.testing.assert_allclose(found, circle(t), rtol=0, atol=0.01)
    with pytest.raises(jf.InputError, match=r'no objects called "G01".*L01, L02'):
        oem.select("G01")


def test_a_file_however_it_is_saved(saved):
    expected = read_sp3(saved(TEXT))
    assert expected.comments == ("Made by Zoë",)
    others = TEXT.lower(), re.sub(" +", " ", TEXT), re.sub(" +", "\t", TEXT), TEXT[:-4]
    for content in (*resaved(TEXT), *others, gzip.compress(TEXT.encode()), f"Orbits\n{TEXT}Bye"):
        for found, own in zip(read_sp3(saved(content)).segments, expected.segments, strict=True):
            assert found.name == own.name and found.epoch.seconds_after(own.epoch) == 0
            np.testing.assert_array_equal(found.states, own.states)


def test_joined_files_and_numbers_that_touch(saved):
    joined = read_sp3(saved(TEXT + sp3_text(range(38, 80, 2)))).select("L01")
    np.testing.assert_allclose(joined.state(START.shifted(3333)), circle(3333), rtol=0, atol=2e-3)
    far = sp3_text(velocities=False).replace(
        "7000.000000      0.000000", "7000.000000-123456.500000"
    )
    assert read_sp3(saved(far)).segments[0].states[0, 1] == -123_456_500


def test_doubts_are_warnings(saved):
    with pytest.warns(UserWarning, match="line 5: It names no time system"):
        read_sp3(saved(sp3_text(system="ccc")))
    with pytest.warns(UserWarning, match="19 epochs, and its header promises 20"):
        read_sp3(saved("".join(LINES[:12] + LINES[17:])))
    metres = re.sub(r"(?m)^V.*", lambda v: re.sub(r"(\d)\.", r".\1", v[0]), TEXT)
    with pytest.warns(UserWarning, match="velocities of L0. .* not in dm/s"):
        assert np.isnan(read_sp3(saved(metres)).segments[0].states[:, 3:]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(LINES[:52]), "line 52: It ends after 9 epochs, and its header promises 20"),
        ("".join(LINES[:-2]), "line 106: It ends within its last epoch"),
        (TEXT[:-22], "line 107: It ends within its last epoch"),
        (TEXT[:-40], "line 107: Expected three coordinates"),
        (TEXT.replace("7000.000000", "7000,000000"), "line 9: .*decimal comma"),
        (TEXT.replace("L02", "L01"), "line 11: L01 is given twice"),
        (TEXT.replace("15  0  4 ", "15  0  2 "), "line 18: This epoch is no later"),
        (TEXT.replace("3 15  0  4 ", "2 30  0  4 "), "line 18: .* is not a date"),
        (sp3_text(system="MET"), 'line 5: The time system "MET" is unknown'),
        (sp3_text(version="e"), 'line 1: SP3 version "e"'),
    ],
)
def test_faults_name_the_line(saved, text, message):
    with pytest.raises(jf.InputError, match=rf"orbit\.txt, {message}"):
        read_sp3(saved(text))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(text=damaged(sp3_text(range(3))))
def test_a_damaged_file_is_read_or_refused(saved, text):
    with contextlib.suppress(jf.InputError):
        assert np.isfinite(read_sp3(saved(text)).select("L01").state()).all()
