"""What holds for every reader."""

import gzip

import pytest

import jaxform as jf
from tests.io.examples import OPM, XML, oem_text, omm_text, sp3_text, tle_text
from tests.io.test_opm import as_xml
from tests.samples import shared

FILES = {
    "tle": [tle_text()],
    "omm": [omm_text(form) for form in ("json", "csv", "kvn", "xml")],
    "oem": [oem_text(), XML],
    "sp3": [sp3_text()],
    "opm": [OPM, as_xml(OPM)],
}
SAMPLES = {"sp3": "precise/*.sp3"} | {form: f"{form}/*" for form in FILES if form != "sp3"}


def read(form, path):
    return getattr(jf.io, f"read_{form}")(path)


def assert_refused_by_the_others(real, path):
    for form in FILES.keys() - {real}:
        message = rf"line \d+: This is an? {real.upper()} file, not an? {form.upper()} .*key {real}"
        with pytest.raises(jf.InputError, match=message):
            read(form, path)


@pytest.mark.parametrize("real", FILES)
def test_a_mislabelled_file_is_refused_by_its_real_format(saved, real):
    for text in FILES[real]:
        assert_refused_by_the_others(real, saved(text))


@pytest.mark.parametrize("real", FILES)
def test_so_is_every_sample(real):
    for path in shared("samples").glob(SAMPLES[real]):
        assert_refused_by_the_others(real, path)


def test_a_message_that_nothing_reads(saved):
    with pytest.raises(jf.InputError, match=r"line 2: This is a CDM file.* not read"):
        read("opm", saved("\nCCSDS_CDM_VERS = 1.0\n"))


@pytest.mark.parametrize("form", FILES)
def test_gzip_whole_and_cut(saved, form):
    packed = gzip.compress(FILES[form][0].encode())
    assert read(form, saved(packed))
    with pytest.raises(jf.InputError, match="gzip stream is cut short"):
        read(form, saved(packed[:-20]))
    with pytest.raises(jf.InputError, match=r"packed by Unix compress \(\.Z\)"):
        read(form, saved(b"\x1f\x9d\x90#"))


def test_an_oversized_file_packed_or_not(saved):
    path = saved(sp3_text() + " " * 10**5)
    with path.open("ab") as file:
        file.truncate(64_000_001)
    with pytest.raises(jf.InputError, match="limit of 64 MB for an SP3 file"):
        read("sp3", path)
    assert_refused_by_the_others("sp3", path)
    with pytest.raises(jf.InputError, match="limit of 20 MB for an OPM file"):
        read("opm", saved(gzip.compress(b" " * 10**6) * 1000))
