"""Orbit files that other programs write or read: TLE, SP3, and CCSDS OEM, OMM and OPM."""

from ._ephemeris import Covariance, Oem, Segment
from ._oem_reader import read_oem
from ._oem_writer import oem_files, write_oem
from ._omm import Omm, read_omm
from ._opm import Manoeuvre, Opm, read_opm
from ._sp3 import read_sp3
from ._tle import Tle, read_tle

__all__ = [
    "Covariance",
    "Manoeuvre",
    "Oem",
    "Omm",
    "Opm",
    "Segment",
    "Tle",
    "oem_files",
    "read_oem",
    "read_omm",
    "read_opm",
    "read_sp3",
    "read_tle",
    "write_oem",
]
