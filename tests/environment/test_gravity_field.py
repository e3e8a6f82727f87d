import contextlib

import numpy as np
import pytest
from hypothesis import given, settings

import jaxform as jf
from jaxform.environment import GravityField
from tests.samples import damaged, resaved

TEXT = """\
A field for tests, with a radius of its own, by Zoë.
earth_gravity_constant 0.4D+15
radius 6.4e6
max_degree 2
norm fully_normalized
end_of_head ===
gfc 0 0 1.0d0 0.0d0
gfc 2 0 -4.8d-04 0.0d0
gfc 2 1 1.0e-10 2.0e-09
gfct 2 2 2.4e-06 -1.4e-06
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("gravity") / "field.gfc"

    def read(content, degree=2, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return GravityField.from_icgem(path, degree, **options)

    return read


def test_egm2008():
    field = GravityField.egm2008(70, 3)
    assert field.cosines.shape == field.sines.shape == (71, 4)
    assert (float(field.mu), float(field.radius)) == (3.986004415e14, 6378136.3)
    assert -np.sqrt(5) * np.asarray(field.cosines)[2, 0] == pytest.approx(1.0826261738522227e-3)
    with pytest.raises(jf.InputError, match=r"line 10: It ends at degree 70, but degree 71"):
        GravityField.egm2008(71)


def test_a_file_however_it_is_saved(read):
    for content in (*resaved(TEXT), TEXT.upper(), TEXT.replace(" ", "\t"), TEXT + "trnd 2 2 1 1\n"):
        field = read(content)
        assert (float(field.mu), float(field.radius)) == (4e14, 6.4e6)
        assert field.cosines.tolist() == [[1, 0, 0], [0, 0, 0], [-4.8e-4, 1e-10, 2.4e-6]]
        assert field.sines.tolist()[2] == [0, 2e-9, -1.4e-6]


def test_the_limit_comes_before_the_file():
    with pytest.raises(jf.InputError, match="at most 180"):
        GravityField.from_icgem("absent.gfc", 181)


def test_terms_that_change_with_time(read):
    first = TEXT.replace("-1.4e-06", "-1.4e-06 20000101\ntrnd 2 2 1e-9 0\nacos 2 2 0 3e-9 8.0")
    assert read(first).cosines[2, 2] == 2.4e-6
    field = read(first, epoch="2004-01-01")  # four years on, and half a period
    found = field.cosines[2, 2], field.sines[2, 2]
    assert found == pytest.approx((2.404e-6, -1.403e-6), rel=1e-9, abs=0)

    second = (
        "format icgem2.0\n"
        + TEXT[: TEXT.index("gfct")]
        + (
            "gfct 2 2 1e-6 0 0 0 19500101.0000 20000101.0000\n"
            "trnd 2 2 5e-9 0 0 0 19500101.0000 20000101.0000\n"
            "gfct 2 2 2e-6 0 0 0 20000101.0000 20041226.0060\n"
            "trnd 2 2 1e-9 0 0 0 20000101.0000 20041226.0060\n"
            "asin 2 2 0 3e-9 0 0 20000101.0000 20041226.0060 16.0\n"
        )
    )
    field = read(second, epoch="2004-01-01")
    found = field.cosines[2, 2], field.sines[2, 2]
    assert found == pytest.approx((2.004e-6, 3e-9), rel=1e-9, abs=0)
    with pytest.raises(jf.InputError, match=r"ICGEM 2\.0 .* Give an epoch"):
        read(second)
    with pytest.raises(jf.InputError, match=r"No interval of this ICGEM 2\.0 file"):
        read(second, epoch="2005-01-01")


def test_unnormalised_coefficients(read):
    cosines = np.asarray(read(TEXT.replace("fully_", "un")).cosines)
    expected = np.array([-4.8e-4, 1e-10, 2.4e-6]) / np.sqrt([5, 5 / 3, 5 / 12])
    np.testing.assert_allclose(cosines[2], expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[: TEXT.index("gfct")], "line 9: The file ends without degree 2, order 2"),
        (TEXT[:-5], "line 10: The file ends"),
        (TEXT[:-2], "line 10: The file ends"),
        (TEXT[:-10], "line 10: Expected"),
        (TEXT[:100], 'no "end_of_head"'),
        (TEXT.replace("-4.8", "-4,8"), "line 8: .*decimal comma"),
        (TEXT.replace("2 1 ", "2 0 "), "line 9: .*given twice"),
        (TEXT.replace("6.4e6", "nan"), "line 3: Expected a number"),
    ],
)
def test_faults_name_the_line(read, text, message):
    with pytest.raises(jf.InputError, match=rf"field\.gfc.*{message}"):
        read(text)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(text=damaged(TEXT))
def test_a_damaged_file_is_read_or_refused(read, text):
    with contextlib.suppress(jf.InputError):
        read(text)
