import datetime

import numpy as np
import pytest

import jaxform as jf
from jaxform.environment import Epoch


def test_the_leap_second_of_2016():
    before = Epoch("2016-12-31T23:59:59Z")
    assert Epoch("2017-01-01T00:00:00Z").seconds_since(before) == 2
    assert Epoch("2016-12-31T23:59:60.5Z").seconds_since(before) == 1.5
    assert [date[11:19] for date in before.utc([0, 1, 2])] == ["23:59:59", "23:59:60", "00:00:00"]
    assert Epoch("2017-01-01").seconds + 32.184 == pytest.approx(69.184)  # TT - UTC


@pytest.mark.parametrize(
    "spelling",
    [
        "2040-03-15T06:00:00",
        " 2040-03-15t06:00z",
        "2040-03-15 06:00:00 UTC",
        "2040-03-14T23:30:00-06:30",
        *("2040-075T06:00:00", "2040075T060000Z", "2040:075:06:00:00.000", "2040-075 // 06:00"),
        *("2040-075::06:00:00", "2040/075 06:00:00", "2040-W11-4T06:00", "2040W114T06"),
        *("20400315T060000Z", "20400315060000", "20400315_0600", "2040-03-15T06-00-00"),
        *("2040-03-15 06", "2040-03-15T07:00+01", "2040-03-15T01:00\u221205:00", "2040.03.15 6:00"),
        *("2040-03-15T07:00:00+01:00[Europe/Paris]", "2040-03-15 07:00 CET", "2040/3/15 6:00"),
        *("2040-03-15 08:00 UTC+2", "UTC=2040-03-15T06:00:00.000000", "2040-03-14T24:00-06:00"),
        *("15 Mar 2040 06:00:00.000 UTCG", "15-MAR-2040 06:00:00", "Mar 15 2040 06:00:00.000"),
        *("A.D. 2040-Mar-15 06:00:00.0000", "2040 MAR 15 06:00", "March 15th, 2040, 6 a.m."),
        *("Thu, 15 Mar 2040 06:00:00 +0000", "Thu Mar 15 06:00:00 UTC 2040", "15Mar2040 06:00"),
        "Thu Mar 15 2040 07:00:00 GMT+0100 (Central European Standard Time)",
        *("3/15/2040 6:00:00\u202fAM", "15/03/2040 06:00", "15.03.2040 06:00", "3/15/40 6:00"),
        *("2040  3 15  6  0  0.00000000", "2040年3月15日 06:00", "2040-03-15_06:00:00"),
        *("MJD 66228.25", "JD 2466228.75", "2466228.75", "66228,25 MJD", "2040075.25"),
        *("2040-03-15T06:00:37 TAI", "2040-03-15 06:00:18 GPST", "2040-03-15 06:01:09.184 (TT)"),
        *("2040-03-15-06.00.00", "15.3.2040 6.00.00", "2040 03 15 06 00", "2040:03:15:06:00:00"),
        *("2040 Mar 15.25", "2040-075.25", "JDUTC 2466228.75", "2040-03-15T01-05"),
        np.datetime64("2040-03-15T06:00:00.000000000"),
        datetime.datetime(2040, 3, 15, 6, tzinfo=datetime.UTC),
    ],
)
def test_spellings(spelling):
    assert Epoch(spelling).isoformat() == "2040-03-15T06:00:00Z"


@pytest.mark.parametrize(
    ("spelling", "expected"),
    [
        ("2040-03-15T06:00:07,123456789+00:00", "2040-03-15T06:00:07.123456789Z"),
        ("20400315T060007,25", "2040-03-15T06:00:07.25Z"),
        ("2040-03-15T06:30,5", "2040-03-15T06:30:30Z"),
        ("2040-03-15T06.75Z", "2040-03-15T06:45:00Z"),
        ("3/15/2040 12:10 AM", "2040-03-15T00:10:00Z"),
        ("3/15/2040 12:10 PM", "2040-03-15T12:10:00Z"),
        ("04.03.2040", "2040-03-04T00:00:00Z"),
        ("4/4/2040", "2040-04-04T00:00:00Z"),
        ("2017-01-01T00:59:60,5+01:00", "2016-12-31T23:59:60.5Z"),
        ("JD 2466228.500000001", "2040-03-15T00:00:00.0000864Z"),
    ],
)
def test_no_part_of_a_date_is_lost(spelling, expected):
    assert Epoch(spelling).isoformat() == expected


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("03/04/2040", "2040-04-03 .* or 2040-03-04"),
        ("15-Mar-24", "2024-03-15 .* or 2015-03-24"),
        ("3/15/75", "1975-03-15 .* or 2075-03-15"),
        ("60000.5", "2023-02-25 .* or 2064-04-08"),
    ],
)
def test_an_ambiguous_date_is_given_both_ways(text, readings):
    with pytest.raises(jf.InputError, match=f"ambiguous: it may be {readings}"):
        Epoch(text)


@pytest.mark.parametrize(
    "text",
    [
        *("13/13/2020", "2020-02-30", "2020-03-15T23:59:60Z", "1950-01-01", "", 5, "2021-366"),
        *("2020-03-15T06:00:60", "2020-03-15T24:01", "2020-03-15 13:00 PM", "Mon 15 Mar 2020"),
        *("2020-03-15 06:00 IST", "2020-03-15 06:00 UT1", "2020-03-15 06:00 07:00", "2020-03"),
        "2020-03-15 10.30",
    ],
)
def test_what_is_no_utc_date(text):
    with pytest.raises(jf.InputError):
        Epoch(text)


def test_a_scale_in_the_text_must_be_the_one_given():
    assert Epoch("2040-03-15 TT", "tt").seconds_after(Epoch("2040-03-15T00:00Z", "TT")) == 0
    with pytest.raises(jf.InputError, match="in UTC, but the scale is TT"):
        Epoch("2040-03-15 UTC", "TT")


def test_text_serves_wherever_an_epoch_does():
    epoch, state = Epoch("2040-03-15"), [7e6, 0, 0, 0, 7e3, 0]
    assert epoch.seconds_after("14 Mar 2040") == epoch.seconds_since("2040-074") == 86400
    for convert in (jf.environment.states_to_gcrf, jf.environment.states_from_gcrf):
        found, expected = (convert("ITRF", when, 0, state) for when in ("2040-075", epoch))
        np.testing.assert_array_equal(found, expected)
