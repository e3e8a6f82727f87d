"""Which craft takes which slot at each of several times, whatever the costs come from."""

from .choice import SlotChoice, best_sequence, sequence_histogram, widest_separation
from .moves import impulse_costs

__all__ = [
    "SlotChoice",
    "best_sequence",
    "impulse_costs",
    "sequence_histogram",
    "widest_separation",
]
