"""Formation keeping as an environment for learning.

`KeepingEnvironment` is functional. `jaxform.learning.gym` wraps it for Gymnasium, an extra.
"""

from ._environment import KeepingEnvironment, Transition

__all__ = ["KeepingEnvironment", "Transition"]
