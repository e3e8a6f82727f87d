import erfa
import numpy as np
import pytest

import jaxform as jf
from jaxform import environment as env

# Vallado's worked example: one state in several frames, km and km/s.
EPOCH = env.Epoch("2004-04-06T07:51:28.386009Z")
ORIENTATION = [[t, -0.4399619, -0.140682 * erfa.DAS2R, 0.333309 * erfa.DAS2R] for t in (-9, 9)]
GCRF = [5102.508958, 6123.011401, 6378.136928, -4.74322016, 0.79053650, 5.53375528]
STATES = {
    "ITRF2008": [-1033.479383, 7901.2952754, 6380.3565958, -3.22563652, -2.87245145, 5.531924446],
    "TEME": [5094.1801621, 6127.6446595, 6380.3445327, -4.746131487, 0.785818041, 5.531931288],
    "TOD": [5094.5162030, 6127.3652784, 6380.3445327, -4.746088385, 0.786078324, 5.531931288],
    "MOD": [5094.0283745, 6127.8708164, 6380.2485164, -4.746263052, 0.786014045, 5.531790562],
}


@pytest.mark.parametrize("frame", STATES)
def test_frames_against_a_published_state(frame):
    state = 1e3 * np.array(STATES[frame])
    found = env.states_to_gcrf(frame, EPOCH, 0, state, earth_orientation=ORIENTATION)
    # The source's equinox is that of 1976, which lies 0.05" (2.5 m here) from today's.
    tolerance = 2.5 if frame in ("TOD", "MOD") else 0.05
    np.testing.assert_allclose(found[:3], 1e3 * np.array(GCRF[:3]), rtol=0, atol=tolerance)
    np.testing.assert_allclose(found[3:], 1e3 * np.array(GCRF[3:]), rtol=0, atol=2e-3)
    back = env.states_from_gcrf(frame, EPOCH, 0, found, earth_orientation=ORIENTATION)
    np.testing.assert_allclose(back, state, rtol=0, atol=1e-5)


def test_the_ecliptic():
    tilt = np.radians(84381.406 / 3600)
    pole = env.rotation_ecliptic_to_gcrf()[:, 2]
    np.testing.assert_allclose(pole, [0, -np.sin(tilt), np.cos(tilt)], atol=2e-7)
    np.testing.assert_array_equal(env.rotation_gcrf_to_ecliptic()[2], pole)


def test_an_unknown_frame_or_scale_is_named():
    with pytest.raises(jf.InputError, match='frame "B1950" is unknown'):
        env.states_to_gcrf("B1950", EPOCH, 0, np.ones(6))
    with pytest.raises(jf.InputError, match='time scale "MET" is unknown'):
        env.Epoch("2020-01-01", "MET")


@pytest.mark.parametrize(
    ("scale", "clock"), [("TAI", "00:00:37.000"), ("tt", "00:01:09.184"), ("GPS", "00:00:18.000")]
)
def test_scales_after_the_leap_second_of_2016(scale, clock):
    epoch = env.Epoch("2017-01-01T00:00:00Z")
    assert epoch.dates(0, scale) == [f"2017-01-01T{clock}000000"]
    assert env.Epoch(f"2017-01-01T{clock}", scale).seconds_after(epoch) == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize("date", ["2021-04-04", "2021-10-05"])
def test_tdb_swings_about_tt_with_the_year(date):
    days = env.Epoch(date).modified_julian_day - 51544.5
    swing = 1.657e-3 * np.sin(np.radians(357.53 + 0.9856003 * days))
    assert env.Epoch(date, "TT").seconds_after(env.Epoch(date, "TDB")) == pytest.approx(
        swing, abs=5e-5
    )
    assert env.Epoch(date, "TDB").dates(1, "TDB") == [f"{date}T00:00:01.000000000"]


def test_only_utc_has_leap_seconds():
    with pytest.raises(jf.InputError, match="no leap second"):
        env.Epoch("2016-12-31T23:59:60", "TAI")
