"""What the manual takes from the code is up to date."""

import re

import pytest

import jaxform as jf
from tools import keys, tutorial
from tools.pictures import DOCS

NUMBER = re.compile(r"\d+\.?\d*")


def test_the_page_of_keys_is_that_of_the_schemas():
    assert keys.PAGE.read_text(encoding="utf-8") == keys.page(), "Run `python -m tools.keys`."


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\(([^)#]+)", (DOCS.parent / "README.md").read_text(encoding="utf-8"))
    assert len(links) > 10 and [x for x in links if not (DOCS.parent / x).is_file()] == []


def test_the_changelog_and_the_citation_name_this_version():
    assert f"\n## {jf.__version__}\n" in (DOCS.parent / "CHANGELOG.md").read_text("utf-8")
    assert f"\nversion: {jf.__version__}\n" in (DOCS.parent / "CITATION.cff").read_text("utf-8")


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tutorial.PAGE.read_text(encoding="utf-8")
    steps = tutorial.STEP.findall(page)
    assert len(steps) == page.count("```python") == page.count("figures/tutorial-")
    for (_, shown), (printed, figure) in zip(steps, tutorial.run(page), strict=True):
        assert NUMBER.split(printed) == NUMBER.split(shown) and figure.axes
        found, expected = ([*map(float, NUMBER.findall(text))] for text in (printed, shown))
        assert found == pytest.approx(expected, rel=0.02)
    assert (tmp_path / "plan" / "report.html").is_file()
