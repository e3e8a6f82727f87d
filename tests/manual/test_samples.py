"""Each page's Python samples run in order, as one program. The tutorial has a test of its own."""

import re
from pathlib import Path

import pytest

import jaxform as jf
from tests.io.examples import oem_text, tle_text

ROOT = Path(__file__).parents[2]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if p.stem != "tutorial" and SAMPLE.search(p.read_text("utf-8"))
]


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """With the files that the pages suppose a reader to have."""
    monkeypatch.chdir(tmp_path)
    Path("pair.tle").write_text(tle_text() + tle_text("BETA", 90002, anomaly=11.0))
    Path("earth-fixed.oem").write_text(oem_text(frame="ITRF"), encoding="utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("readers_folder")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_samples_run(page):
    names = {"__name__": "__main__"}
    for sample in SAMPLE.findall(page.read_text("utf-8")):
        exec(compile(sample, page.name, "exec"), names)
    if "solution" in names:
        assert names["solution"].result == jf.RESULTS.successful
