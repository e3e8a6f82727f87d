"""Formation keeping as an environment for learning.

`KeepingEnvironment` is functional. `jaxform.learning.gym` wraps it for Gymnasium, an extra.
"""

from ._environment import EnvironmentState, KeepingEnvironment, Transition

__all__ = ["EnvironmentState", "KeepingEnvironment", "Transition"]
