import re

import numpy as np
import pytest

from jaxform.environment import Epoch
from jaxform.io import oem_files, read_oem, write_oem

EPOCH = Epoch("2017-01-01T00:00:00Z")
STATES = np.array([7e6, 1.001, -2, 3, 7500, 5]) + np.arange(3.0)[:, None, None]


def test_a_backward_flight_is_written_in_time_order_and_kilometres():
    rows = oem_files(["a"], EPOCH, [0, -1, -2], STATES)["a.oem"].splitlines()[-3:]
    assert [row[11:19] for row in rows] == ["23:59:59", "23:59:60", "00:00:00"]
    values = np.array([row.split()[1:] for row in rows], dtype=float)
    np.testing.assert_allclose(1e3 * values, STATES[::-1, 0], rtol=1e-12)


def test_file_names_are_safe_and_distinct():
    names = ["../x", "x", "X", "<b>", "=1+1", "衛星", "nul", "Zoë", "x-2"]
    files = oem_files(names, EPOCH, [0, 1, 2], STATES.repeat(len(names), axis=1))
    assert len({name.lower() for name in files}) == len(names)
    assert all(re.fullmatch(r"\w[\w-]*\.oem", name, re.ASCII) for name in files)
    assert all(text.isascii() for text in files.values())
    assert "OBJECT_NAME = ../x\n" in files["x.oem"]


def test_two_names_never_become_one(tmp_path):
    names = ["Альфа", "Гамма", "衛星", "🛰", "Zoë", "Zoe", "Zoé", "Ж", "\\u0416"]
    files = oem_files(names, "2017-001", [0, 1, 2], STATES.repeat(len(names), axis=1))
    path = tmp_path / "all.oem"
    path.write_text("".join(files.values()))
    write_oem(path, read_oem(path))
    assert [segment.name for segment in read_oem(path).segments] == names


def test_brahe_reads_it(tmp_path):
    ccsds = pytest.importorskip("brahe.ccsds")
    path = tmp_path / "a.oem"
    path.write_text(oem_files(["a"], EPOCH, [0, 60, 120], STATES)["a.oem"])
    (segment,) = ccsds.OEM.from_file(str(path)).segments
    read = [[*state.position, *state.velocity] for state in segment.states]
    np.testing.assert_allclose(read, STATES[:, 0], rtol=1e-12)
