import datetime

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
        datetime.datetime(2040, 3, 15, 6, tzinfo=datetime.UTC),
    ],
)
def test_spellings(spelling):
    assert Epoch(spelling).isoformat() == "2040-03-15T06:00:00Z"


@pytest.mark.parametrize(
    "text", ["15/03/2020", "2020-02-30", "2020-03-15T23:59:60Z", "1950-01-01", "", 5]
)
def test_what_is_no_utc_date(text):
    with pytest.raises(jf.InputError):
        Epoch(text)
