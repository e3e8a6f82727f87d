import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4 import omm as peer
from sgp4.api import Satrec

import jaxform as jf
from jaxform.environment import states_from_gcrf
from jaxform.io import read_omm, read_tle
from tests.io.examples import omm_keywords, omm_text, tle_text
from tests.samples import damaged, resaved, shared

FORMS = ("json", "csv", "kvn", "xml")
PAIR = omm_keywords("Zoë"), omm_keywords("BETA", 123456789, "2024-04-10T06:00:00")
JSON, CSV, KVN, XML = (omm_text(form, *PAIR) for form in FORMS)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("motion", [15.5, 2.0056, 1.0027])  # The last two are in deep space.
def test_the_state_is_that_of_the_equal_tle(saved, form, motion):
    _, one, two = tle_text().splitlines()
    (tle,) = read_tle(saved(f"{one[:68]}\n{two[:52]}{motion:11.8f}{two[63:68]}"))
    (omm,) = read_omm(saved(omm_text(form, omm_keywords(MEAN_MOTION=motion))))
    assert (omm.name, omm.number, omm.epoch.seconds_after(tle.epoch)) == ("ALPHA", "90001", 0)
    for when in map(tle.epoch.shifted, (0, -3e5, 1e6)):
        np.testing.assert_allclose(omm.state(when), tle.state(when), rtol=0, atol=1e-4)


@pytest.mark.parametrize("form", ["csv", "json", "xml"])
def test_celestraks_samples_against_sgp4s_own_reader(form):
    path, orbit = shared(f"samples/omm/sgp4_sample.{form}"), Satrec()
    with path.open() as file:
        parse = {"csv": peer.parse_csv, "xml": peer.parse_xml, "json": json.load}[form]
        peer.initialize(orbit, *parse(file))
    (omm,) = read_omm(path)
    when = omm.epoch.shifted(86400)
    found = states_from_gcrf("TEME", when, 0, omm.state(when))
    np.testing.assert_allclose(
        found, 1e3 * np.ravel(orbit.sgp4_tsince(1440)[1:]), atol=1e-4, rtol=0
    )


def test_the_standards_example_in_both_forms():
    names = "OMMExample2.txt", "OMM-with-units.xml"
    (text,), (xml,) = (read_omm(shared(f"samples/omm/{name}")) for name in names)
    assert (text.number, text.epoch.isoformat()) == ("23581", "2007-03-05T10:34:41.4264Z")
    assert np.linalg.norm(text.state()[:3]) == pytest.approx(42_183e3, abs=3e3)
    np.testing.assert_array_equal(text.state(), xml.state())
    np.testing.assert_array_equal(text.covariance.matrix, xml.covariance.matrix)
    assert xml.covariance.matrix[0, 3] == pytest.approx(-0.334936503)


def test_a_file_however_it_is_saved(saved):
    expected = [(omm.name, omm.number, omm.state().tolist()) for omm in read_omm(saved(JSON))]
    assert [row[:2] for row in expected] == [("Zoë", "90001"), ("BETA", "123456789")]
    extra = {"COMMENT": "GENERATED", "DECAY_DATE": None, "TLE_LINE1": tle_text().split("\n")[1]}
    tracked = [{"CCSDS_OMM_VERS": "3.0"} | {k: str(v) for k, v in x.items()} | extra for x in PAIR]
    quoted = [{key: f'"{value or ""}"' for key, value in own.items()} for own in tracked]
    others = (
        *(json.dumps(tracked), omm_text("csv", *quoted), "\n".join(map(json.dumps, PAIR))),
        CSV.replace("BETA", "BETA\xa0"),
        CSV.replace(",", ";").replace(".", ","),
        KVN.replace("0.0005", ".0005").replace("51.6", "51.6 [deg]").replace("1e-05", ".1E-4"),
    )
    for text in (JSON, CSV, KVN, XML, *others):
        for content in (text, text.strip(), f"My craft\n\n{text}", *resaved(text)):
            found = read_omm(saved(content))
            assert [(omm.name, omm.number, omm.state().tolist()) for omm in found] == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"MEAN_ELEMENT_THEORY": "DSST", "BSTAR": ""}, 'the MEAN_ELEMENT_THEORY "DSST"'),
        ({"EPHEMERIS_TYPE": 4}, "type 4, which is SGP4-XP"),
        ({"REF_FRAME": "GCRF"}, 'the REF_FRAME "GCRF"'),
        ({"CENTER_NAME": "MOON"}, 'the CENTER_NAME "MOON"'),
    ],
)
def test_another_theory_is_not_flown_by_sgp4(saved, changes, message):
    other, usual = read_omm(saved(omm_text("kvn", omm_keywords(**changes), omm_keywords())))
    assert np.isfinite(usual.state()).all()
    with pytest.raises(jf.InputError, match=f"line 9: .*{message}"):
        other.state()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JSON[:-40], "line 31: The JSON is broken"),
        (JSON[:-2], "line 33: .*list is not closed"),
        (JSON.replace("51.6", "51,6"), "line 8: .*decimal comma"),
        (JSON.replace('"BSTAR"', '"B"'), "line 2: BSTAR is missing"),
        (JSON.replace("51.6", "NaN"), 'line 2: Expected a number, but found "NaN"'),
        ("[]", "line 1: It ends with no element set"),
        ("No GP data found", "line 1: It ends with no element set"),
        (CSV[:-15], "line 3: The row is cut short"),
        (CSV[: CSV.index("BETA") + 3], "line 3: The row is cut short"),
        (CSV[: CSV.index("BETA") + 20] + "\n", "line 3: The row is cut short"),
        (CSV.replace("BSTAR", "B"), "line 1: The column BSTAR is missing"),
        (KVN[: KVN.rindex("BSTAR")], "line 37: BSTAR is missing"),
        (KVN[: KVN.rindex("e-05")], "line 38: The file ends within a number"),
        (KVN.replace("51.6", "0.9 [rad]"), 'line 12: INCLINATION is in "rad"'),
        (KVN.replace("0.0005", "1.5"), "line 11: ECCENTRICITY must be from 0 to below 1"),
        (XML[:-60], "line 43: The XML is broken"),
        (XML.replace("<ndm", '<!DOCTYPE a [<!ENTITY b "c">]><ndm'), "line 2: .*not expanded"),
    ],
)
def test_faults_name_the_line(saved, text, message):
    with pytest.raises(jf.InputError, match=rf"orbit\.txt, {message}"):
        read_omm(saved(text))


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(text=st.one_of(*(damaged(omm_text(form)) for form in FORMS)))
def test_a_damaged_file_is_read_or_refused(saved, text):
    with contextlib.suppress(jf.InputError):
        assert all(np.isfinite(omm.state()).all() for omm in read_omm(saved(text)))
