"""The report in Chromium, with the network off."""

import numpy as np
import pytest

import jaxform as jf

pytestmark = pytest.mark.slow
NAMES = ["lead", "</script><b>", "<img src=x onerror=alert(1)> &amp; %{x}"]
CAMERA = "paths._fullLayout.scene._scene.getCamera().eye"
CRAFT_NOW = "['x', 'y', 'z'].map((axis) => paths.data[0][axis])"


def formation(names, duration):
    """Craft a few hundred metres apart, on a round orbit."""
    chief = jf.orbits.elements_to_state(jf.orbits.Elements(a=7e6, i=1.0))
    offsets = np.random.default_rng(0).normal(size=(len(names), 6)) * np.repeat([200, 0.2], 3)
    return jf.solve(jf.PropagateProblem(chief + offsets, duration, names=names))


@pytest.fixture(scope="module")
def solution():
    return formation(NAMES, 6000)


@pytest.fixture(scope="module")
def report(solution, tmp_path_factory):
    return solution.save(tmp_path_factory.mktemp("report")) / "report.html"


def explore(visit, report, **options):
    page = visit(report.as_uri(), **options)
    page.wait_for_selector("#explore[data-ready]")
    return page


def test_the_view_turns_zooms_and_follows_the_slider(visit, report, solution):
    page = explore(visit, report)
    before = page.evaluate(CAMERA)
    page.locator("#paths").hover()
    box = page.locator("#paths").bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 0.4 * box["height"], steps=5)
    page.mouse.up()
    page.wait_for_function(f"Math.abs({CAMERA}.x - {before['x']}) > 0.2")
    distance = f"Math.hypot(...Object.values({CAMERA}))"
    far = page.evaluate(distance)
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"{distance} < {0.98 * far}")

    page.locator("#time").press("End")
    page.wait_for_function("paths.data[0].customdata[0] > 0")
    assert page.inner_text("#clock") == "100 min"
    end = solution.states[-1]
    rtn = np.array([jf.orbits.state_inertial_to_rtn(end[0], state)[:3] for state in end[1:]])
    size = {"m": 1, "km": 1e3}[page.evaluate("JSON.parse(document.scripts.scene.text)[0].unit")]
    np.testing.assert_allclose(page.evaluate(CRAFT_NOW), rtn.T[[1, 2, 0]] / size, rtol=1e-6)
    assert abs(page.evaluate(CAMERA)["x"] - before["x"]) > 0.1  # It stays as it was turned.


def test_names_stay_text_and_a_craft_can_be_hidden(visit, report):
    page = explore(visit, report)
    assert [x.strip() for x in page.locator("#craft label").all_inner_texts()] == NAMES[1:]
    for curve, name in enumerate(NAMES[1:]):
        page.evaluate(f"Plotly.Fx.hover('history', [{{curveNumber: {curve}, pointNumber: 9}}])")
        page.locator("#history .hovertext").filter(has_text=name).wait_for()
    assert page.locator("b, img[src=x]").count() == 0

    page.get_by_label(NAMES[1]).uncheck()
    assert page.evaluate("paths.data.slice(2).map((trace) => trace.visible)") == [False, True]
    page.select_option("#view", "Orbits in GCRF")
    page.wait_for_function("paths.data.length == 5")
    assert page.evaluate("paths.data.slice(2).map((trace) => trace.visible)") == [True, False, True]


def test_it_fits_a_phone_and_prints_without_its_controls(visit, report):
    page = explore(visit, report, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.emulate_media(media="print")
    assert not page.locator("#explore").is_visible() and page.locator("figure").first.is_visible()


def test_a_hundred_craft_take_under_ten_megabytes(visit, tmp_path):
    swarm = formation([f"craft {number}" for number in range(100)], 86400)
    report = swarm.save(tmp_path) / "report.html"
    assert report.stat().st_size < 10e6
    assert explore(visit, report).locator("#craft input").count() == 99  # about the first
