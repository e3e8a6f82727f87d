"""Check values are from GMAT R2018a and SatelliteToolbox, or from the model's specification."""

import contextlib

import equinox as eqx
import erfa
import jax
import numpy as np
import pytest
from hypothesis import given, settings

import jaxform as jf
from jaxform import environment as env
from jaxform.environment import _jacchia_roberts as model
from tests.samples import damaged, resaved

SKY = env.Sky("2017-01-01T00:00:00Z", 86400)
GMAT = {  # by height in km, for Kp of 1, 4 and 9
    100.1: (6.28941e-7, 6.83540e-7, 9.75634e-7),
    110.5: (1.11456e-7, 1.21240e-7, 1.73699e-7),
    125: (1.46126e-8, 1.60849e-8, 2.41828e-8),
    125.1: (1.44428e-8, 1.58997e-8, 2.39097e-8),
    300: (9.08858e-12, 1.30609e-11, 3.52129e-11),
    700: (8.51674e-15, 1.34785e-14, 1.28622e-13),
    1500: (2.86915e-16, 4.00464e-16, 1.97775e-15),
}
TO_ITRF = erfa.c2t06a(2457754.5, 69.184 / 86400, 2457754.5, 0, 0, 0)


@eqx.filter_jit
def density(air, t, position):
    return air.density(SKY, t, position)


def above(latitude, height):
    return erfa.gd2gc(1, 0.0, np.radians(latitude), 1e3 * height) @ TO_ITRF


@jax.jit
def by_angles(z, latitude, declination, hour, date, *weather):
    sines = (
        jax.numpy.sin(np.pi / 180 * angle) for angle in (latitude, declination, 90 - hour, hour)
    )
    place = model.Place(z, *sines)
    return model.exospheric_temperature(place, *weather), model.total_density(place, date, *weather)


@pytest.mark.parametrize("height", GMAT)
def test_against_gmat(height):
    for kp, expected in zip((1, 4, 9), GMAT[height], strict=True):
        found = density(env.JacchiaRoberts(100, 100, kp), np.zeros(()), above(45, height - 1e-9))
        assert found == pytest.approx(expected, rel=5e-4 if height > 1000 else 1e-4, abs=0)


@pytest.mark.parametrize(
    ("inputs", "temperature", "expected"),
    [
        ((500, 0, -23.00582, -30.85317, 59945 + 10 / 24, 100, 100, 3), 907.912, 3.63057e-13),
        ((550, -63.4, 4.6, 95, 51635.25, 220, 190, 2), 1243.076, 1.32997e-12),
        ((400, 20, 23, 30, 60482.5, 130, 170, 5), 1285.351, 7.32658e-12),
        ((900, -60, 15, -120, 58240, 75, 70, 0), 634.821, 2.49909e-15),
    ],
)
def test_the_whole_model(inputs, temperature, expected):
    found = by_angles(*map(float, inputs))
    assert found[0] == pytest.approx(temperature, abs=1e-3)
    assert found[1] == pytest.approx(expected, rel=5e-6, abs=0)


def test_static_densities():
    heights = np.array([95.0, 110, 150, 200, 400, 550, 1000, 2000])
    expected = {
        600: "1.37799e-6 9.97062e-8 1.47295e-9 1.17454e-10 2.48950e-13 1.18026e-14 1.35131e-15 "
        "2.73679e-16",
        1000: "1.37426e-6 9.93707e-8 2.08397e-9 2.72768e-10 3.69565e-12 3.14429e-13 3.03402e-15 "
        "1.32281e-16",
        1400: "1.37203e-6 9.91330e-8 2.40234e-9 3.90045e-10 1.14624e-11 1.77051e-12 1.93496e-14 "
        "6.43947e-16",
    }
    static = jax.jit(jax.vmap(model.static_density, in_axes=(0, None, None)))
    for temperature, row in expected.items():
        found = static(heights, float(temperature), 0.0)
        np.testing.assert_allclose(found, np.array(row.split(), dtype=float), rtol=5e-6)


def test_beyond_its_heights():
    air, t = env.JacchiaRoberts(100, 100, 0), np.zeros(())
    assert density(air, t, above(0, 2501)) == 0
    assert density(air, t, above(0, 0)) == pytest.approx(1.225, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("height", [50, 95, 110, 150, 400, 800, 3000])
def test_derivatives_in_every_layer_and_at_the_pole(height):
    for latitude in (30, 90):
        arguments = env.JacchiaRoberts(150, 140, 3), np.array(100.0), above(latitude, height)
        by_air, by_time, by_position = slopes(arguments)
        assert np.isfinite([by_air.kp, by_time, *by_position]).all()
        air, t, position = arguments
        step = position / np.linalg.norm(position) * 10
        difference = (density(air, t, position + step) - density(air, t, position - step)) / 2
        assert by_position @ step == pytest.approx(float(difference), rel=1e-4, abs=0)
        more, less = (
            float(density(env.JacchiaRoberts(f, 140, 3), t, position)) for f in (150.1, 149.9)
        )
        assert by_air.f107 == pytest.approx((more - less) / 0.2, rel=1e-4, abs=1e-9 * more)


slopes = eqx.filter_jit(eqx.filter_grad(lambda arguments: density(*arguments)))


def test_exponential_air():
    air = env.ExponentialAtmosphere(2e-12, 4e5, 5e4)
    assert density(air, np.zeros(()), above(70, 450)) == pytest.approx(
        2e-12 / np.e, rel=1e-8, abs=0
    )


DAYS = [("2016 12 30", 90), ("2016 12 31", 110), ("2017 01 01", 130), ("2017 01 02", 150)]
KP = "3 7 10 13 17 20 23 27"
CSV = (
    f"DATE,BSRN,{','.join(f'KP{n}' for n in range(1, 9))},F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE,"
    "F10.7_OBS_CENTER81,F10.7_OBS_LAST81\n"
    + "".join(
        f"{day.replace(' ', '-')},2502,{KP.replace(' ', ',')},{flux}.0,70.0,OBS,{flux + 5}.0,70.0\n"
        for day, flux in DAYS
    )
    + "2017-02-01,2503,,,,,,,,,80.0,80.0,PRM,80.0,80.0\n"
)
TEXT = (
    "DATATYPE CssiSpaceWeather\nNUM_OBSERVED_POINTS 4\nBEGIN OBSERVED\n"
    + "".join(
        f"{day} 2502 1 {KP} 120 {'4 ' * 9}0.1 0 11 70.0 {'0' * (flux < 150)} 70.0 70.0 {flux}.0 "
        f"{flux + 5}.0 70.0\n"
        for day, flux in DAYS
    )
    + "END OBSERVED\nBEGIN MONTHLY_PREDICTED\n2017 02 01 2503 1 20 80.0 80.0 80.0 80.0 80.0 80.0\n"
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("weather") / "weather.txt"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return env.JacchiaRoberts(space_weather=path)

    return read


@pytest.mark.parametrize("text", [CSV, TEXT, CSV.replace(",", ";")])
def test_a_file_gives_yesterdays_flux_and_the_kp_of_hours_ago(read, text):
    position = above(10, 400)
    for content in resaved(text):
        for hours, kp in ((1, 2.3), (6.6, 2.7), (6.8, 0.3), (13, 1.0)):
            t = np.array(3600.0 * hours)
            expected = float(density(env.JacchiaRoberts(110, 135, kp), t, position))
            assert density(read(content), t, position) == pytest.approx(expected, rel=1e-12, abs=0)


def test_dates_beyond_the_file(read):
    read(CSV).check_span(SKY)
    with pytest.raises(jf.InputError, match="serve from 2016-12-31 to 2017-02-28"):
        read(CSV).check_span(env.Sky("2017-02-28T12:00:00Z", 86400))
    assert np.isnan(
        density(read(CSV.replace("2016-", "2014-").replace("2017-", "2015-")), 0.0, above(0, 400))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV[:-70], "line 5: The row is cut short"),
        (CSV.replace("110.0", "110,5"), "line 3: .*decimal comma"),
        (CSV.replace("2016-12-31", "2016-12-29"), "line 3: Each row must be one day after"),
        (CSV.replace(",27,", ",2.7,"), "line 2: Kp must be in whole tenths"),
        (TEXT[: TEXT.index("135.0")], "line 6: The row is cut short"),
        ("Hello", "fewer than two days"),
    ],
)
def test_faults_name_the_line(read, text, message):
    with pytest.raises(jf.InputError, match=message):
        read(text)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(text=damaged(CSV) | damaged(TEXT))
def test_a_damaged_file_is_read_or_refused(read, text):
    with contextlib.suppress(jf.InputError):
        read(text)
