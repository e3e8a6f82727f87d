"""Space weather and Earth orientation, as providers publish them and spreadsheets save them."""

import datetime
import json
import warnings

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxform as jf
from jaxform import environment as env
from jaxform.cli._app import app
from jaxform.environment._orientation_files import read_orientation
from jaxform.environment._space_weather import SpaceWeather
from tests.samples import shared

MARCH = 60370  # the modified Julian day of 2024-03-01
HEADER = ["DATE", *(f"KP{n}" for n in range(1, 9)), "F10.7_OBS", "F10.7_DATA_TYPE"]
HEADER += ["F10.7_OBS_CENTER81"]


def weather(date="%Y-%m-%d", separator=",", point="."):
    """Eight observed days with a burst on the third, two predicted days, then May and June."""
    rows = [HEADER]
    for day in range(1, 11):
        flux, kind = 938.6 if day == 3 else 140.5 + day, "OBS" if day < 9 else "PRD"
        rows.append([datetime.date(2024, 3, day), *[33] * 8, flux, kind, 120.5])
    rows += (
        [datetime.date(2024, month, 1), *[""] * 8, 20.5 * month, "PRM", 110.5] for month in (5, 6)
    )
    spelled = {
        datetime.date: lambda day: f"{day:{date}}",
        float: lambda x: str(x).replace(".", point),
    }
    return "".join(separator.join(spelled.get(type(x), str)(x) for x in row) + "\n" for row in rows)


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="file.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return saved


def newest_first(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(rows[::-1])


@pytest.mark.parametrize(
    "text",
    [
        weather(),
        weather("%m/%d/%Y"),
        weather("%d/%m/%y 00:00", "\t"),
        weather("%d.%m.%Y", ";", ","),
        weather("%d-%b-%y").lower(),
        "sep=;\nSpace weather;;\n\n" + weather(separator=";").replace("\n", "\n;;;\n") + "The end",
        newest_first(weather()),
    ],
)
def test_every_row_of_space_weather_is_used(saved, text):
    table = SpaceWeather(saved(text))
    expected = {
        2.5: (142.5, 120.5, 3.3),
        3.5: (120.5, 120.5, 3.3),  # the day after the burst
        9.5: (149.5, 120.5, 3.3),
        30: (102.5, 110.5, 2),  # between the days and the months
        121.9: (123, 110.5, 2),
    }
    for day, values in expected.items():
        assert np.array(table(MARCH + day)) == pytest.approx(values)


def test_a_missing_month_is_refused(saved):
    with pytest.raises(jf.InputError, match="line 13: The months from 2024-06-01"):
        SpaceWeather(saved(weather().replace("2024-06", "2024-08")))


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("2024-03-04", r"radio burst.* 938\.6 sfu on 2024-03-03\.$"),
        ("2024-03-05", None),
        ("2024-03-09", r"From 2024-03-09 on, its space weather is predicted.* predictions\.$"),
        ("2024-05-15", "From 2024-03-11 on they are monthly and have no Kp, which is taken as 2"),
    ],
)
def test_only_what_the_span_rests_on_is_reported(saved, date, message):
    air, sky = env.JacchiaRoberts(space_weather=saved(weather())), env.Sky(date, 3600)
    with pytest.warns(match=message) if message else warnings.catch_warnings(action="error"):
        air.check_span(sky)


def test_the_burst_of_march_2011():
    table = SpaceWeather(shared("samples/environment/sw_2010-2021.txt"))
    flux, mean, _ = map(float, table(55628.5))
    assert flux == pytest.approx(mean, rel=0.01)
    assert "938.6 sfu on 2011-03-07" in table.cautions(55628, 55629)[0]


DAYS = [(day, MARCH + day - 1, day > 5) for day in range(1, 10)]
ORIENTATION = {
    "finals": "".join(
        f"24 3{day:2} {mjd}.00 {'IP'[p]} -0.012000 0.000030  0.305000 0.000030  {'IP'[p]}"
        "-0.0460000 0.0000100\n"
        for day, mjd, p in DAYS
    ),
    "CelesTrak's CSV": "DATE,MJD,X,Y,UT1-UTC,LOD,DX,DY,DAT,DATA_TYPE\n"
    + "".join(
        f"3/{day}/2024,{mjd},-0.012,0.305,-0.046,0,0,0,37,{'OP'[p]}\n" for day, mjd, p in DAYS
    ),
    "CelesTrak's text": "VERSION 1.1\n# Date MJD x y UT1-UTC\nBEGIN OBSERVED\n"
    + "".join(
        "END OBSERVED\nBEGIN PREDICTED\n" * (day == 6)
        + f"2024 03 {day:02} {mjd} -0.012000  0.305000 -0.0460000  0.0001000 37\n"
        for day, mjd, _ in DAYS
    ),
    "IERS's CSV": "MJD;Year;Month;Day;Type;x_pole;sigma_x_pole;y_pole;Type;UT1-UTC\n"
    + "".join(
        f"{mjd};2024;03;{day};{'prediction' if p else 'final'};-0,012;0;0,305;;-0,046\n"
        for day, mjd, p in DAYS
    )
    + "60379;2024;03;10;;;;;;\n",
    "C04": "# YR MM DD HH MJD x y UT1-UTC\n"
    + "".join(
        f"2024   3 {day:3}   0  {mjd}.00   -0.012000    0.305000  -0.0460000    0.000100\n"
        for day, mjd, _ in DAYS
    ),
}


@pytest.mark.parametrize("form", ORIENTATION)
def test_every_form_of_earth_orientation(saved, form):
    rows = read_orientation(saved("Earth orientation, March 2024\n\n" + ORIENTATION[form].lower()))
    expected = [(mjd, (-0.046, -0.012, 0.305), p and form != "C04") for _, mjd, p in DAYS]
    assert [row[1:] for row in rows] == expected


def test_a_pole_in_milliarcseconds_is_refused(saved):
    with pytest.raises(jf.InputError, match=r"line 2: .* within 1 arcsecond"):
        read_orientation(saved(ORIENTATION["CelesTrak's CSV"].replace("0.305", "305")))


@pytest.mark.slow
def test_warnings_reach_the_terminal_the_summary_and_the_report(saved, tmp_path):
    saved(weather(), "sw.csv"), saved(ORIENTATION["finals"], "finals.txt")
    scenario = saved(
        'kind = "propagate"\nepoch = "2024-03-04T23:59"\nduration_s = 120\n'
        'forces.earth_orientation = "finals.txt"\ncraft = [{a_km = 7000}]\n'
        'atmosphere = {model = "jacchia-roberts", space_weather = "sw.csv"}\n'
        "spacecraft = {mass_kg = 10, area_m2 = 1}\n",
        "case.toml",
    )
    done = CliRunner().invoke(app, ["run", str(scenario), "--json", "--out", str(tmp_path / "out")])
    orientation, burst = json.loads(done.stdout)["warnings"]
    assert "Earth orientation is predicted" in orientation and "radio burst" in burst
    for caution in (orientation, burst):
        assert done.stderr.count(f"Warning: {caution}") == 1
        assert caution in (tmp_path / "out" / "report.html").read_text()
