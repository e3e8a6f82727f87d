"""The direct method: Legendre pseudospectral collocation on mesh segments."""

from .method import Direct

__all__ = ["Direct"]
