"""Which object of an orbit file is which. Nothing is flown."""

import time

import numpy as np
import pytest

import jaxform as jf
from jaxform.scenario._catalogue import names_of, read_catalogue
from tests.io.examples import oem_text, tle_text


@pytest.fixture
def catalogue(tmp_path):
    def catalogue(*texts, form="tle"):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.{form}"
        path.write_text("".join(texts), encoding="utf-8")
        return read_catalogue(form, path)

    return catalogue


@pytest.mark.parametrize(
    "wanted", ["100123", "A0123", "a0123", "000100123", "NORAD 100,123", "#A0123U", "2024-001B"]
)
def test_a_number_however_it_is_written(catalogue, wanted):
    # A letter adds nothing to the checksum.
    other = tle_text("BETA", 123).replace(" 00123", " A0123").replace("24001A", "24001B")
    assert catalogue(tle_text("ALPHA", 123), other).one(wanted).name == "BETA"


@pytest.mark.parametrize(("number", "step"), [(99999, 0), (99999, 1), (0, 1), (57386, 0)])
def test_named_craft_that_share_a_number_stay_apart(catalogue, number, step):
    found = catalogue(*(tle_text(f"SAT-{n}", number, 100 + step * n, 10 * n) for n in range(3)))
    assert names_of(found.objects) == ["SAT-0", "SAT-1", "SAT-2"]
    with pytest.raises(jf.InputError, match="holds 3 objects called"):
        found.one(str(number))


def test_an_object_keeps_its_history_when_it_is_named(catalogue):
    names = ("TBA - TO BE ASSIGNED", "OBJECT C", "", "STARLING 4")
    found = catalogue(*(tle_text(name, 57386, 100 + n) for n, name in enumerate(names)))
    assert names_of(found.objects) == ["STARLING 4"]
    assert found.one("object c") is found.one("57386") is found.one("Starling 4")


def test_names_in_turn_are_one_object_with_a_warning_or_two_when_picked(catalogue):
    found = catalogue(tle_text("OLD", 57386, 100), tle_text("NEW", 57386, 101))
    epoch = found.one("OLD").epoch
    with pytest.warns(UserWarning, match="called NEW and OLD in turn"):
        state = found.one(None).state(epoch, None)
    np.testing.assert_array_equal(found.one("OLD").state(epoch, None), state)
    assert np.linalg.norm(found.one("NEW").state(epoch, None) - state) > 1e5


def test_nameless_sets_of_one_date_are_a_revision_or_ambiguous(catalogue):
    revision = tle_text("", 57386, anomaly=10.01)
    found, expected = catalogue(tle_text("", 57386), revision), catalogue(revision)
    np.testing.assert_array_equal(*(c.one(None).state(None, None) for c in (found, expected)))
    for number, anomaly in ((99999, 10.01), (57386, 20)):
        found = catalogue(tle_text("", number), tle_text("", number, anomaly=anomaly))
        with pytest.raises(jf.InputError, match=r"line 5 and line 2: .* may be two craft"):
            found.one(None).state(None, None)


def test_ephemerides_are_one_object_only_if_name_and_id_agree(catalogue):
    ring = oem_text()
    texts = ring, oem_text(range(11, 20)).replace("RING", "Ring"), ring.replace("001A", "001B")
    found = catalogue(*texts, ring.replace("RING", "HOOP"), form="oem")
    assert names_of(found.objects) == ["RING (2030-001A)", "RING (2030-001B)", "HOOP"]
    assert found.one("30001b") is found.one("RING (2030-001B)") is found.objects[1]
    assert len(found.objects[0].oem.segments) == 2


def test_a_long_history_loads_in_proportion(catalogue):
    texts = [tle_text(day=1 + n / 20) for n in range(7000)]  # 1 MB
    start = time.process_time()
    history = catalogue(*texts).one(None)
    history.state(jf.environment.Epoch("2024-06-01"), None)
    assert time.process_time() - start < 2
    assert history.epoch.isoformat() == "2024-12-15T22:48:00Z"
