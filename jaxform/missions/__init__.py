"""One folder for each kind of scenario. Nothing here loads JAX until a scenario is read."""

from ._load import load
from ._registry import examples

__all__ = ["examples", "load"]
