import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxform as jf

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def environment():
    changes = {"duration_h": 3, "actuator.min_delta_v_m_s": 0}
    return jf.learning.KeepingEnvironment(jf.load("formation-keeping", changes))


def test_gradients_through_a_batch_of_episodes(environment):
    def episode(gains, key):
        def act(carry, _):
            state, seen = carry
            # The radial command stays idle, and must have its derivative all the same.
            action = jnp.stack([gains[0], gains[1] * seen[6], -gains[2] * seen[4]])
            state, found = environment.step(state, action)
            return (state, found.observation), found

        found = jax.lax.scan(act, environment.reset(key), length=environment.episode_length)[1]
        return found.reward.sum()

    keys = jax.random.split(jax.random.key(0), 2)
    both = jax.jit(jax.value_and_grad(lambda x: jax.vmap(episode, (None, 0))(x, keys).mean()))
    gains = np.array([0.0, 0.02, 0.1])
    differences = [(both(gains + x)[0] - both(gains - x)[0]) / 2e-5 for x in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(both(gains)[1], differences, rtol=2e-3, atol=1e-4)


def test_gymnasium(environment):
    gymnasium = pytest.importorskip("gymnasium")
    from gymnasium.utils.env_checker import check_env

    import jaxform.learning.gym  # noqa: F401

    single = gymnasium.make("jaxform/FormationKeeping-v0", problem=environment).unwrapped
    check_env(single)
    many = gymnasium.make_vec("jaxform/FormationKeeping-v0", 1, problem=environment)
    np.testing.assert_array_equal(many.reset(seed=7)[0][0], single.reset(seed=7)[0])
    ends, ended = [], False
    for step in range(40):
        action = np.float32([0, step < 8, 0])
        seen, reward, left, over, _ = many.step(action[None])
        expected = (single.reset()[0], 0, False, False) if ended else single.step(action)[:4]
        assert (
            eqx.tree_equal(seen[0], expected[0]) and (reward[0], left[0], over[0]) == expected[1:]
        )
        if ended := left[0] or over[0]:
            ends.append("left" if left[0] else "over")
    assert ends[0] == "left" and ends[-1] == "over"
    with pytest.raises(jf.InputError, match="finite numbers of shape"):
        single.step([0, np.nan, 0])
