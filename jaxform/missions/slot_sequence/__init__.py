"""Which craft takes which slot, and when, after Guibout and Scheeres."""

from ._problem import SlotSequenceProblem

__all__ = ["SlotSequenceProblem"]
