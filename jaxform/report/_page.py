"""The self-contained HTML page."""

import base64
import functools
import gzip
import html
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np
import tomli_w
from matplotlib.figure import Figure

from ._overview import cost_and_duration, details, headline, manoeuvres
from ._scene import View, packed
from .figures import png

_FILES_SHOWN = 12
_SCENARIO_LINES_SHOWN = 400
_COMMAND_FIGURES = ("manoeuvres", "schedule", "control", "controls", "tilt", "angles", "cost")


class Gallery(dict[str, Figure]):
    """Figures by name, which a notebook shows one below another."""

    def _repr_html_(self) -> str:
        return "".join(
            f'<img alt="{html.escape(name)}" src="{_data_url(png(figure))}" style="width: 60em">'
            for name, figure in self.items()
        )


class Highlights(NamedTuple):
    """What a solution's page has beyond its files. `measured` are keys of its summary."""

    measured: Sequence[str] = ()
    views: Sequence[View] = ()
    time_unit: str = "s"


def page(
    summary: Mapping[str, Any],
    scenario: Mapping[str, Any],
    tables: Mapping[str, Mapping[str, Any]],
    images: Mapping[str, bytes],
    files: Sequence[str],
    versions: Mapping[str, str],
    highlights: Highlights,
) -> str:
    template = jinja2.Template(
        _asset("page.html"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    lines = tomli_w.dumps(scenario).splitlines()
    if len(lines) > _SCENARIO_LINES_SHOWN:
        lines[_SCENARIO_LINES_SHOWN:] = ["# ... result.nc holds the whole scenario."]
    measured, views, time_unit = highlights
    scene = [packed(view, time_unit) for view in views if np.isfinite(view.positions).any()]
    listing, urls = manoeuvres(tables), {stem: _data_url(x) for stem, x in images.items()}
    commands = [stem for stem in _COMMAND_FIGURES if stem in urls] if listing else []
    return template.render(
        summary=summary,
        totals=cost_and_duration(summary, time_unit),
        margins=headline(summary, measured, scenario),
        listing=listing,
        command_images={stem: urls[stem] for stem in commands},
        images={stem: url for stem, url in urls.items() if stem not in commands},
        scene=scene,
        plotly=_plotly() if scene else None,
        details=details(summary, scenario, time_unit),
        scenario="\n".join(lines),
        files=files[:_FILES_SHOWN],
        more_files=max(len(files) - _FILES_SHOWN, 0),
        versions=versions,
        asset=_asset,
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@functools.cache
def _plotly() -> str:
    """plotly.js, packed to under half its size. The page unpacks it."""
    from plotly.offline import get_plotlyjs

    return base64.b64encode(gzip.compress(get_plotlyjs().encode(), 5, mtime=0)).decode()


def _data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()
