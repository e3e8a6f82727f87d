"""Files that other programs write or read."""

from ._oem import oem_files
from ._text import read_text

__all__ = ["oem_files", "read_text"]
