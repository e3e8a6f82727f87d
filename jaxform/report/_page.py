"""The self-contained HTML page."""

import base64
import html
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ._summary import summary_rows
from .figures import png

_FILES_SHOWN = 12
_SCENARIO_LINES_SHOWN = 400


class Gallery(dict[str, Figure]):
    """Figures by name, which a notebook shows one below another."""

    def _repr_html_(self) -> str:
        return "".join(
            f'<img alt="{html.escape(name)}" src="{_data_url(png(figure))}" style="width: 60em">'
            for name, figure in self.items()
        )


def page(
    summary: Mapping[str, Any],
    images: Mapping[str, bytes],
    scenario: str,
    files: Sequence[str],
    versions: Mapping[str, str],
) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    lines = scenario.splitlines()
    if len(lines) > _SCENARIO_LINES_SHOWN:
        lines[_SCENARIO_LINES_SHOWN:] = ["# ... result.nc holds the whole scenario."]
    return template.render(
        summary=summary,
        rows=summary_rows(summary),
        images={stem: _data_url(image) for stem, image in images.items()},
        scenario="\n".join(lines),
        files=files[:_FILES_SHOWN],
        more_files=max(len(files) - _FILES_SHOWN, 0),
        versions=versions,
    )


def _data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()
