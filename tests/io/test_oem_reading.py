import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxform as jf
from jaxform.environment import Epoch
from jaxform.io import Oem, Segment, read_oem, write_oem
from tests.io.examples import XML, circle, oem_text
from tests.samples import damaged, resaved, shared

TEXT, START = oem_text(), Epoch("2030-03-15")
SAMPLES = {  # the number of states in each segment
    "iss_gcrf.oem": [49],
    "iss_itrf2014.oem": [49],
    "iss_nasa_eme2000.oem": [25],
    "iss_tod.oem": [2],
    "leo_icrf_60s.oem": [61],
    "leo_v1_mixed_case.oem": [6],
    "meo_accelerations.oem": [61],
    "mgs_day_of_year.oem": [3],
    "mgs_segments_covariance.oem": [3, 3],
    "mgs_v1.xml": [4, 4],
    "mgs_v2_accelerations.xml": [4],
    "mgs_v3_covariance.xml": [4],
}


def sample(name):
    return read_oem(shared(f"samples/oem/{name}"))


def assert_same(found, expected):
    for new, old in zip(found.segments, expected.segments, strict=True):
        assert new.epoch.seconds_after(old.epoch) == pytest.approx(0, abs=1e-9)
        np.testing.assert_allclose(new.times, old.times, rtol=0, atol=2e-9)
        np.testing.assert_allclose(new.states, old.states, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_sample_is_read_and_survives_rewriting(name, tmp_path):
    oem = sample(name)
    assert [len(segment.times) for segment in oem.segments] == SAMPLES[name]
    write_oem(tmp_path / "again.oem", oem)
    again = read_oem(tmp_path / "again.oem")
    assert_same(again, oem)
    for new, old in zip(again.segments, oem.segments, strict=True):
        assert (new.metadata, new.comments) == (old.metadata, old.comments)
        assert new.bounds == pytest.approx(old.bounds)
        if old.accelerations is not None:
            np.testing.assert_allclose(new.accelerations, old.accelerations)
        for ours, theirs in zip(new.covariances, old.covariances, strict=True):
            assert (ours.time, ours.frame) == (pytest.approx(theirs.time), theirs.frame)
            np.testing.assert_allclose(ours.matrix, theirs.matrix)


@pytest.mark.parametrize("name", SAMPLES)
def test_brahe_reads_the_same_from_a_sample_and_from_its_rewriting(name, tmp_path):
    ccsds = pytest.importorskip("brahe.ccsds")
    oem = sample(name)
    write_oem(tmp_path / "again.oem", oem)
    for path in (shared(f"samples/oem/{name}"), tmp_path / "again.oem"):
        for theirs, ours in zip(ccsds.OEM.from_file(str(path)).segments, oem.segments, strict=True):
            states = [[*state.position, *state.velocity] for state in theirs.states]
            np.testing.assert_allclose(states, ours.states, rtol=0, atol=1e-6)


def test_a_covariance_is_symmetric_and_in_metres():
    first, _ = sample("mgs_segments_covariance.oem").segments[0].covariances
    assert first.matrix[0, 1] == first.matrix[1, 0] == pytest.approx(461.89273)


def test_the_earth_fixed_sample_is_the_inertial_one():
    (fixed,) = sample("iss_itrf2014.oem").converted("GCRF").segments
    (inertial,) = sample("iss_gcrf.oem").segments
    # The pair was made with no measured Earth orientation, which is the default here too.
    np.testing.assert_allclose(fixed.states, inertial.states, rtol=0, atol=1e-4)


def test_true_of_date_is_turned_by_twenty_years_of_precession():
    oem = sample("iss_tod.oem")
    position = oem.segments[0].states[0, :3]
    turn = np.radians(50.29 * 19.69 / 3600) * np.array([0, -0.3978, 0.9175])
    # Nutation, which this leaves out, is under 20" or 700 m. The whole change is 27 km.
    np.testing.assert_allclose(
        oem.state()[:3], position - np.cross(turn, position), rtol=0, atol=700
    )


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.startswith("mgs")])
def test_a_mars_centre_is_refused_by_name(name):
    with pytest.raises(jf.InputError, match=r'line \d+: The centre is "MARS BARYCENTER"'):
        sample(name).state()


def test_a_file_however_it_is_saved(saved):
    tabbed = TEXT.replace(" ", "\t")
    for text in (TEXT, XML):
        expected = read_oem(saved(text))
        for content in (*resaved(text), *((tabbed, text.lower(), text.strip()) * (text is TEXT))):
            assert_same(read_oem(saved(content)), expected)
    assert expected.header["ORIGINATOR"] == "Zoë & co"
    assert expected.state(START).tolist() == [7e6, 0, 0, 0, 4500, 6000]


@pytest.mark.parametrize("minutes", [range(12), range(0, 60, 5), range(2)])
def test_states_between_rows(saved, minutes):
    oem, t = read_oem(saved(oem_text(minutes))), 25.0 * minutes[-1] + 1
    tolerance = 0.5 if len(minutes) == 2 else 1e-3
    np.testing.assert_allclose(oem.state(START.shifted(t)), circle(t), rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("times", "metres"),
    [
        ([*range(0, 1801, 60), 1800.000004], 0.01),
        ([0, 1e-3, 2e-3, 60, 120, 120.0001, 180, 240, 240.01, 300], 0.01),
        ([*range(30), *range(300, 3000, 300), *np.arange(3000, 3003, 0.1)], 0.01),
        ([*range(0, 600, 10), *range(1800, 2400, 10)], 0.2),  # a gap of a fifth of the orbit
        ([0, 60, 60.00001], 0.4),  # a cubic, whose error is (n h)⁴ r / 384
    ],
)
def test_uneven_rows_that_are_rounded_to_a_millimetre(times, metres):
    rows = np.array([circle(t) for t in times])
    rows = np.hstack([rows[:, :3].round(3), rows[:, 3:].round(6)])
    metadata = {"OBJECT_NAME": "A", "CENTER_NAME": "EARTH", "REF_FRAME": "GCRF"}
    oem = Oem((Segment(metadata, START, np.array(times, float), rows),))
    for t in np.interp(np.arange(0.4, len(times) - 1, 0.5), range(len(times)), times):
        miss = np.abs(oem.state(START.shifted(t)) - circle(t))
        assert miss[:3].max() < metres
        assert miss[3:].max() < metres / 15


def test_a_file_of_several_messages(saved):
    body = XML.partition("\n")[2]
    other = '<opm><body><segment><data><X units="m">1</X></data></segment></body></opm>'
    for text in (f"<ndm>{body}{other}{body}</ndm>", XML + XML, "Week 11\n\n" + TEXT + TEXT):
        assert [segment.name for segment in read_oem(saved(text)).segments] == ["RING", "RING"]
    # The later in time counts where two meet, whatever their order in the file.
    later = oem_text(range(11, 20)).replace("GCRF", "TOD")
    expected = read_oem(saved(later)).state()
    np.testing.assert_array_equal(read_oem(saved(later + TEXT)).state("2030-074T00:11"), expected)


def test_segments_that_overlap_and_disagree(saved):
    both = TEXT + TEXT.replace("GCRF", "TOD")
    with pytest.warns(UserWarning, match=r"line 29: .* overlaps .*line 5.* The later one counts"):
        assert read_oem(saved(both)).state()[1] != 0
    with pytest.raises(jf.InputError, match="If they are two craft"):
        read_oem(saved(both.replace("2030-001A", "UNKNOWN"))).state()
    with pytest.raises(jf.InputError, match="RING 2030-001B is another object than RING 2030-001A"):
        read_oem(saved(TEXT + TEXT.replace("001A", "001B"))).state()


def test_rows_as_spreadsheets_and_other_tools_write_them(saved):
    head, stop, rows = TEXT.partition("META_STOP\n")
    for changed in (
        rows.replace(" ", ","),
        rows.replace(" ", ";").replace(":00.000", ":00,000"),
        rows.replace("2030-03-15T", "15 Mar 2030 ").replace(":00.000", ":00.000 UTC"),
        rows.replace("2030-03-15T00", "3/15/2030 12").replace(":00.000", " AM"),
    ):
        assert_same(read_oem(saved(head + stop + changed)), read_oem(saved(TEXT)))


def test_times_with_no_good_state(saved):
    with pytest.raises(jf.InputError, match=r"too far apart .* such as 2030-03-15T01:00:00Z"):
        read_oem(saved(oem_text(range(0, 600, 60)))).state(START.shifted(4000))
    with pytest.raises(jf.InputError, match=r"no state at 2030-03-15T00:11:00Z.* cut short"):
        read_oem(saved(TEXT[: TEXT.rindex("2030")])).state(START.shifted(660))


def test_time_systems_are_converted(saved):
    oem = read_oem(saved(oem_text(system="TT")))
    assert oem.epoch.isoformat() == "2030-03-14T23:58:50.816Z"
    write_oem(path := saved(""), oem.converted("ITRF2020", "GPS"))
    assert "\n2030-03-14T23:59:08.816000000 " in path.read_text()
    np.testing.assert_allclose(read_oem(path).state(), circle(0), rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:-30], "line 24: Expected a date and 6 or 9 numbers, but found 5"),
        (TEXT[:-6], "line 24: The file ends within a number"),
        (TEXT[:-2], "line 24: The file ends within a number"),
        (TEXT[: TEXT.index("META_STOP")], "line 11: META_STOP is missing"),
        (TEXT[: TEXT.index("META_START")], "line 3: It ends before any segment"),
        (
            TEXT + "COVARIANCE_START\nEPOCH = 2030-074T00:00:00\n1\nCOVARIANCE_STOP",
            "line 28: A cov",
        ),
        (TEXT.replace("7.0000", "7,0000"), "line 13: .*decimal comma"),
        (TEXT.replace("T00:03", "T00:01"), "line 16: This state is no later"),
        (TEXT.replace("03-15T00:03", "02-30T00:03"), "line 16: .* is not a date"),
        (TEXT.replace("00:11:00", "23:59:60"), "line 24: .* is no leap second"),
        (oem_text(frame="MCI"), 'line 8: The frame "MCI" is unknown'),
        (oem_text(system="MET"), 'line 9: The time scale "MET" is unknown'),
        (XML[:-30], "line 9: The XML is broken"),
        (XML.replace("<Y>0</Y>", ""), "line 7: This element needs one Y"),
        (XML.replace('"km"', '"m"'), 'line 8: X is in "m"'),
        (XML.replace("<oem", '<!DOCTYPE oem [<!ENTITY a "b">]><oem'), "line 2: .*not expanded"),
        (XML.replace("RING", "&a;"), "line 5: .*undefined entity"),
        ("META_START", "line 1: Expected CCSDS_OEM_VERS"),
    ],
)
def test_faults_name_the_line(saved, text, message):
    with pytest.raises(jf.InputError, match=rf"orbit\.txt, {message}"):
        read_oem(saved(text)).state()


def test_a_file_beyond_the_limit(tmp_path):
    with (tmp_path / "large.oem").open("wb") as file:
        file.truncate(64_000_001)
    with pytest.raises(jf.InputError, match="limit of 64 MB"):
        read_oem(tmp_path / "large.oem")


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(text=damaged(oem_text(range(3))) | damaged(XML))
def test_a_damaged_file_is_read_or_refused(saved, text):
    with contextlib.suppress(jf.InputError):
        assert np.isfinite(read_oem(saved(text)).state()).all()


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(
    system=st.sampled_from(["UTC", "TAI", "TT", "TDB", "GPS"]),
    milliseconds=st.sets(st.integers(-5000, 5000) | st.integers(-(10**9), 10**9), min_size=1),
)
def test_any_times_about_a_leap_second_survive_writing(saved, system, milliseconds):
    times = np.array(sorted(milliseconds)) / 1e3
    metadata = {
        "OBJECT_NAME": "A",
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "GCRF",
        "TIME_SYSTEM": system,
    }
    epoch = Epoch("2016-12-31T23:59:60Z").shifted(times[0])
    oem = Oem((Segment(metadata, epoch, times - times[0], np.array([circle(t) for t in times])),))
    write_oem(path := saved(""), oem)
    assert_same(read_oem(path), oem)
