"""`control.csv` as a user reads it: linear between the rows of each craft."""

import csv

import numpy as np


def read_control(folder, columns):
    """Times of shape (craft, row), and commands. A shorter table repeats its last row."""
    tables = {}
    with (folder / "control.csv").open() as file:
        for row in csv.DictReader(file):
            tables.setdefault(row["craft"], []).append([row[key] for key in ("time_s", *columns)])
    longest = max(map(len, tables.values()))
    rows = np.array([x + x[-1:] * (longest - len(x)) for x in tables.values()], float)
    return rows[..., 0], rows[..., 1:]
