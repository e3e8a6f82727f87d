"""What a result's reader should know about the environment's files."""

from typing import Any

import jax

from ._atmosphere import AbstractAtmosphere
from ._sky import Sky


def cautions_in(model: Any) -> list[str]:
    """A sentence for each prediction or replaced value on which the skies and air in it rest."""
    parts = jax.tree.leaves(model, is_leaf=lambda part: isinstance(part, Sky | AbstractAtmosphere))
    cautions = []
    for sky in (part for part in parts if isinstance(part, Sky)):
        cautions += sky._cautions()
        for air in (part for part in parts if isinstance(part, AbstractAtmosphere)):
            cautions += air._cautions(sky)
    return list(dict.fromkeys(cautions))
