"""Summaries, result files and the HTML page. Missions draw with `jaxform.report.figures`."""

from ._folder import check_folder
from ._netcdf import load_result
from ._notebook import fields_of, problem_table, solution_table
from ._save import histories, plot, save
from ._scene import View, views_of
from ._summary import summarise, summary_rows

__all__ = [
    "View",
    "check_folder",
    "fields_of",
    "histories",
    "load_result",
    "plot",
    "problem_table",
    "save",
    "solution_table",
    "summarise",
    "summary_rows",
    "views_of",
]
