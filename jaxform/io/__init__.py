"""Orbit files that other programs write or read: TLE and CCSDS OEM."""

from ._ephemeris import Covariance, Oem, Segment
from ._oem_reader import read_oem
from ._oem_writer import oem_files, write_oem
from ._tle import Tle, read_tle

__all__ = ["Covariance", "Oem", "Segment", "Tle", "oem_files", "read_oem", "read_tle", "write_oem"]
