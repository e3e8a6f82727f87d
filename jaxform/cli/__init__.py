"""The command line: arguments in, exit code out."""

from ._app import main

__all__ = ["main"]
