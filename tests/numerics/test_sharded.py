"""What goes through lineax and optimistix also works inside `shard_map`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import jaxform as jf
from jaxform import orbits


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (
            jf.solve(
                jf.DustPhasingProblem(lightness=[0.0134, 0.0241], phase=-1 - x), throw=False
            ).cost
        ),
        lambda x: orbits.mean_to_eccentric(2.0, x),
        lambda x: orbits.osculating_to_mean(orbits.Elements(2e7, x, 1.0)).a,
    ],
)
def test_the_answer_is_the_same(function):
    split, mesh = PartitionSpec("points"), Mesh(np.array(jax.devices()[:1]), ("points",))
    sharded = jax.shard_map(
        lambda x: function(x[0])[None], mesh=mesh, in_specs=split, out_specs=split, check_vma=False
    )
    assert jax.jit(sharded)(jnp.array([0.3]))[0] == pytest.approx(float(function(jnp.array(0.3))))
