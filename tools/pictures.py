"""Figures as small files for the manual."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from jaxform.report.figures import png

DOCS = Path(__file__).parents[1] / "docs"


def keep(figure: Figure, stem: str) -> None:
    """With 64 colours, a plot looks the same in a third of the bytes."""
    image = Image.open(io.BytesIO(png(figure))).convert("RGB")
    reduced = image.quantize(64, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    reduced.save(DOCS / "figures" / f"{stem}.png", optimize=True)
