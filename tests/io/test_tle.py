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


NAME, ONE, TWO = tle_text(drag="01200-3").splitlines()
FORMS = {
    "no checksums": f"{NAME}\n{ONE[:68]}\n{TWO[:68]}",
    "a bulletin": f"Keps for week 15\nFrom the club\n\n{NAME}\n{ONE}\n{TWO}\n/EX\n",
    "blank fields": f"{NAME}\n{ONE[:44]}{' ' * 11}{ONE[55:62]}{' ' * 5}9\n{TWO[:68]}",
    "signs and zeros": f"{NAME}\n{ONE.replace('  .', ' +.').replace('  0', ' +0')}\n"
    + TWO.replace("  ", " 0"),
    "blanks joined": "\n".join(" ".join(line.split()) for line in (NAME, ONE, TWO)),
    "tabs": "\n".join("\t".join(line.split()) for line in (NAME, ONE, TWO)),
    "one line": f"{NAME} {ONE} {TWO}",
    "a web page": f"<pre>{NAME}<br>\n{ONE}<br>\n{TWO}</pre>".replace(" ", "&nbsp;"),
    "a word processor": f"{NAME}\n{ONE}\n{TWO}".replace("-", "\u2212").replace(" ", "\xa0"),
    "a reply": f"> {NAME}\n> {ONE}\n> {TWO}",
    "a column of cells": f'"{NAME}";;\n"{ONE}";;\n"{TWO}";;',
    "a row of cells": f"name,line 1,line 2\n{NAME},{ONE},{TWO}",
    "a program": f"{NAME}\nline1 = '{ONE}'\nline2 = '{TWO}'",
    "json": f'[{{"TLE_LINE0":"0 {NAME}","TLE_LINE1":"{ONE}","TLE_LINE2":"{TWO}"}}]',
    "fields": f'{{\n"name": "{NAME}",\n"date": "today",\n"a": "{ONE}",\n"b": "{TWO}"\n}}',
    "times to run": f"{NAME}\n{ONE}\n{TWO}      0.00   1440.0   20.00",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_state(saved, form):
    expected = read_tle(saved(f"{ONE}\n{TWO}"))[0].state(Epoch("2024-04-12"))
    (tle,) = read_tle(saved(FORMS[form]))
    assert tle.name == NAME
    np.testing.assert_array_equal(tle.state("12 Apr 2024"), expected)


def test_a_title_above_nameless_sets_is_no_name(saved):
    text = "My constellation\n" + tle_text("") + tle_text("", 90002)
    assert [tle.name for tle in read_tle(saved(text))] == ["90001", "90002"]


def test_a_drag_term_with_an_exponent_of_two_digits(saved):
    (tle,) = read_tle(saved(f"{ONE[:53]}87000-10{ONE[61:68]}\n{TWO[:68]}"))
    assert tle.lines[0][53:61] == " 08700-9"


def test_a_name_with_no_elements_below_it_is_reported(saved):
    with pytest.warns(UserWarning, match='ends with "GAMMA" on line 7'):
        assert len(read_tle(saved(TEXT + "GAMMA\n"))) == 2


def test_another_theory_is_not_flown_by_sgp4(saved):
    (tle,) = read_tle(saved(f"{ONE[:62]}4{ONE[63:68]}\n{TWO[:68]}"))
    with pytest.raises(jf.InputError, match="type 4, which is SGP4-XP"):
        tle.state()


@pytest.mark.parametrize("drag", ["90000-1", "20000-1", "50000+0"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_decayed_orbit_never_comes_back(saved, drag, sign):
    (tle,) = read_tle(saved(tle_text(drag=drag)))
    heights = []
    for days in np.geomspace(0.01, 365, 60):
        try:
            heights.append(np.linalg.norm(tle.state(tle.epoch.shifted(sign * days * 86400))[:3]))
        except jf.InputError:
            heights.append(np.inf)
    flown = np.isfinite(heights)
    assert flown[0] and not flown[-1] and np.count_nonzero(np.diff(flown)) == 1
    assert np.max(heights, where=flown, initial=0) < 7.5e6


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
