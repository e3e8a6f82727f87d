"""Files that other programs write or read."""

from .._core import read_text
from ._oem import oem_files

__all__ = ["oem_files", "read_text"]
