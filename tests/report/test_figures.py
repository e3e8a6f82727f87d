import numpy as np
import pytest

from jaxform.report import figures


def ring(samples, count):
    times = np.linspace(0, 6000, samples)
    angles = times[:, None] / 1000 + 2 * np.pi * np.arange(count) / count
    states = 100 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    return times, states, [f"_craft {number} 星" for number in range(count)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("samples", "count"), [(1, 1), (50, 1000)])
def test_any_size_draws_a_bounded_number_of_curves(samples, count):
    times, states, names = ring(samples, count)
    for figure in (
        figures.paths_3d(states, names, targets=states[-1]),
        figures.paths_projected(0 * states, names),
        figures.time_histories(times, {"x": states[..., 0]}, names, title="x", steps=True),
    ):
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert len(figure.axes[0].lines) < 70


@pytest.mark.parametrize("count", [3, 12])
def test_separations_of_a_ring(count):
    curve = figures.separations(*ring(20, count), least=50).axes[0].lines[0]
    np.testing.assert_allclose(curve.get_ydata(), 200 * np.sin(np.pi / count))


def test_thinning_keeps_a_spike():
    values = np.zeros((100_001, 1))
    values[54_321] = 7
    figure = figures.time_histories(np.arange(len(values)), {"x": values}, ["a"], title="x")
    drawn = figure.axes[0].lines[0].get_ydata()
    assert drawn.max() == 7 and len(drawn) < 4000
