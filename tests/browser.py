"""Headless Chromium from the PATH, as fixtures. A test that needs it is skipped without it."""

import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the PATH")
    with api.sync_playwright() as driver:
        # WebGL without a graphics card.
        yield driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def visit(browser):
    """Opens an address. Any error in the console, or request to elsewhere, fails the test."""
    faults, contexts = [], []

    def open_page(address, width=1100):
        is_file = address.startswith("file:")
        contexts.append(
            browser.new_context(offline=is_file, viewport={"width": width, "height": 900})
        )
        page, home = contexts[-1].new_page(), address if is_file else address.rpartition("/")[0]
        page.set_default_timeout(90_000)

        def screen(route):
            if route.request.url.startswith((home, "blob:", "data:")):
                return route.continue_()
            faults.append(route.request.url)
            return route.abort()

        page.route("**/*", screen)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", faults.append)
        page.goto(address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
