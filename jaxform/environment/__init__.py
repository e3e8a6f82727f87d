"""Time and the sky."""

from ._epoch import Epoch

__all__ = ["Epoch"]
