"""The manual as `make docs` builds it, served from this machine."""

import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BUILT = ROOT / "build" / "manual"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BUILT.is_dir(), reason="run `make docs`")]
EXPLAINED = {
    "SRP": "forces",
    "eclipse": "forces",
    "STM": "relative-motion",
    "ROE": "relative-motion",
    "TPBVP": "optimal-control",
    "delta-v": "planning",
    "passive safety": "safety",
    "station keeping": "keeping",
}


@pytest.fixture(scope="module")
def site():
    handler = functools.partial(SimpleHTTPRequestHandler, directory=BUILT)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(("term", "stem"), EXPLAINED.items())
def test_a_search_leads_first_to_the_page_that_explains_the_term(visit, site, term, stem):
    page = visit(f"{site}/index.html")
    page.locator(".md-search__button").click()
    page.get_by_role("combobox").fill(term)
    first = page.locator("ol a[href*='.html']").first
    assert f"models/{stem}.html" in first.get_attribute("href")


def test_each_model_has_a_typeset_equation_and_a_figure():
    pages = sorted((BUILT / "models").glob("*.html"))
    assert len(pages) == len([*(ROOT / "docs" / "models").glob("*.md")])
    for path in pages:
        text = path.read_text(encoding="utf-8")
        assert 'display="block"' in text and 'src="../figures/' in text, path.name
        assert "arithmatex" not in text and "$$" not in text, path.name
