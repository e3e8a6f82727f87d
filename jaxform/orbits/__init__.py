"""Constants, orbital elements and frames."""

from ._constants import Body

__all__ = ["Body"]
