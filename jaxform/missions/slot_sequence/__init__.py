"""Which craft takes which slot, and when, after Guibout and Scheeres."""

from . import _solution as _solution
from ._problem import SlotSequenceProblem

__all__ = ["SlotSequenceProblem"]
