import numpy as np
import pytest

from jaxform.missions._reporting import length_text, rounded_down, rounded_up


def test_an_offer_is_rounded_to_the_side_that_holds():
    values = np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-10, 10).repeat(10)
    for value in values:
        low, high = (float(f"{x:g}") for x in (rounded_down(value), rounded_up(value)))
        assert low <= value <= high and high - low <= 0.0101 * abs(value)
    assert rounded_up(0.1 + 0.2) == rounded_down(0.3) == 0.3


@pytest.mark.parametrize(
    ("metres", "text"), [(0.01234, "0.0123 m"), (68049, "68 km"), (1.56e10, "15,600,000 km")]
)
def test_lengths_read_plainly(metres, text):
    assert length_text(metres) == text
