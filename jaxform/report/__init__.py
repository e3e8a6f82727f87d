"""Summaries, result files and the HTML page. Missions draw with `jaxform.report.figures`."""

from ._folder import check_folder
from ._netcdf import load_result
from ._save import histories, plot, save
from ._summary import summarise, summary_rows

__all__ = ["check_folder", "histories", "load_result", "plot", "save", "summarise", "summary_rows"]
