"""Run the tutorial, and write its outputs and its pictures into the manual."""

import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure

from .pictures import DOCS, keep

PAGE = DOCS / "tutorial.md"
# Each block of code is followed by what it prints, and leaves its picture in `figure`.
STEP = re.compile(r"^```python\n(.*?)^```\n\n```text\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run(page: str) -> Iterator[tuple[str, Figure]]:
    """What each step prints and draws. It writes files into the working folder."""
    names: dict[str, Any] = {"__name__": "__main__"}
    for code, _ in STEP.findall(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, PAGE.name, "exec"), names)
        yield printed.getvalue(), names.pop("figure")


if __name__ == "__main__":
    page, outputs = PAGE.read_text(encoding="utf-8"), []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number, (output, figure) in enumerate(run(page), start=1):
            print(output, end="", flush=True)
            outputs.append(output)
            keep(figure, f"tutorial-{number}")
    page = STEP.sub(lambda step: f"```python\n{step[1]}```\n\n```text\n{outputs.pop(0)}```", page)
    PAGE.write_text(page, encoding="utf-8")
