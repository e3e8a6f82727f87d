"""Figures in one style, for any number of craft. Import it only when drawing: it is slow to load.

Arrays have time first and craft second, in SI units; the axes choose their own units. NaN leaves
a gap. For a figure of another kind, start from `new_figure`.
"""

from ._histories import separations, time_histories
from ._paths import paths_3d, paths_projected
from ._style import new_figure, png

__all__ = ["new_figure", "paths_3d", "paths_projected", "png", "separations", "time_histories"]
