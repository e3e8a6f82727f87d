import contextlib
import importlib.resources

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxform as jf
from jaxform.environment import Epoch, states_from_gcrf, states_to_gcrf
from jaxform.io import read_tle
from tests.io.examples import tle_text
from tests.samples import damaged, resaved, shared

TEXT = tle_text() + tle_text("0 BETA", 90002, 101.25)


@pytest.mark.parametrize(
    ("name", "count", "pair", "kilometres"),
    [
        ("grace_fo_2019", 2, (0, 1), 181.04),
        ("swarm_2019", 3, (1, 2), 175.23),
        ("terrasar_tandem_2024", 2, (0, 1), 0.69),
        ("mms_2019", 4, None, None),
        ("cygnss_2019", 8, None, None),
        ("starling_2024", 4, None, None),
    ],
)
def test_the_samples_at_their_latest_epoch(name, count, pair, kilometres):
    sets = read_tle(shared(f"samples/tle/{name}.tle"))
    epoch = Epoch(max(tle.epoch.utc()[0] for tle in sets))
    states = np.array([tle.state(epoch) for tle in sets])
    assert states.shape == (count, 6)
    if pair:
        gap = np.linalg.norm(np.subtract(*states[list(pair), :3]))
        assert gap / 1e3 == pytest.approx(kilometres, abs=0.005)


def test_against_the_verification_run_of_sgp4(saved):
    data = importlib.resources.files("sgp4")
    lines = [line[:69] for line in (data / "SGP4-VER.TLE").read_text().splitlines()]
    (tle,) = read_tle(saved("\n".join(line for line in lines if line[2:7] == "00005")))
    minutes, *teme = map(float, (data / "tcppver.out").read_text().splitlines()[2].split()[:7])
    epoch = tle.epoch.shifted(60 * minutes)
    found = states_from_gcrf("TEME", epoch, 0, tle.state(epoch))
    np.testing.assert_allclose(found, 1e3 * np.array(teme), rtol=0, atol=1e-3)


def test_the_frame_against_brahe(saved):
    brahe = pytest.importorskip("brahe")
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    tle = read_tle(saved(TEXT))[0]
    # brahe runs SGP4 with the constants of WGS 84, not WGS 72, so its own TEME state is turned.
    peer = brahe.SGPPropagator.from_tle(*tle.lines, 60.0)
    found = states_to_gcrf("TEME", tle.epoch, 5000, peer.state(peer.epoch + 5000.0))
    np.testing.assert_allclose(found, peer.state_gcrf(peer.epoch + 5000.0), rtol=0, atol=1e-3)


def test_a_file_however_it_is_saved(saved):
    expected = read_tle(saved(TEXT))
    assert [(tle.name, tle.epoch.isoformat()) for tle in expected] == [
        ("ALPHA", "2024-04-09T12:00:00Z"),
        ("BETA", "2024-04-10T06:00:00Z"),
    ]
    for content in (*resaved(TEXT), TEXT.lower(), "# note\n" + TEXT.rstrip()):
        assert [tle.lines for tle in read_tle(saved(content))] == [tle.lines for tle in expected]
    assert read_tle(saved(TEXT.removeprefix("ALPHA\n")))[0].name == "90001"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("51.6000", "51.7000", 1), "line 3: Its checksum is"),
        (TEXT[:-9], "line 6: It has 61 characters"),
        (TEXT[:-70], "line 5: The second line .* is missing"),
        (TEXT[:-140], "line 4: The first line .* is missing"),
        (TEXT.replace("51.6", "51,6"), "line 3: It has a decimal comma"),
        (TEXT.replace("0005000", "OOO5OOO"), "line 3: Its fields"),
        (tle_text()[:-70] + TEXT[-70:], "line 3: It is for object 90002"),
        (tle_text(day=400), "line 2: The day"),
        ("\n", "no element set"),
    ],
)
def test_faults_name_the_line(saved, text, message):
    with pytest.raises(jf.InputError, match=rf"orbit\.txt.*{message}"):
        read_tle(saved(text))


def test_a_decayed_or_stale_orbit_names_the_time(saved):
    (tle,) = read_tle(saved(tle_text(drag="90000-1")))
    with pytest.raises(jf.InputError, match="line 2: SGP4 fails for ALPHA at 2024-05-01"):
        tle.state(Epoch("2024-05-01"))
    with pytest.raises(jf.InputError, match="date from 2024-04-09"):
        tle.state(Epoch("2030-01-01"))


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(text=damaged(TEXT))
def test_a_damaged_file_is_read_or_refused(saved, text):
    with contextlib.suppress(jf.InputError):
        assert all(np.isfinite(tle.state()).all() for tle in read_tle(saved(text)))


@settings(derandomize=True, deadline=None, database=None)
@given(
    place=st.sampled_from([n for n, c in enumerate(tle_text()) if c.isdigit()]),
    by=st.integers(1, 9),
)
def test_no_wrong_digit_passes(saved, place, by):
    text = tle_text()
    with pytest.raises(jf.InputError):
        read_tle(saved(f"{text[:place]}{(int(text[place]) + by) % 10}{text[place + 1 :]}"))
