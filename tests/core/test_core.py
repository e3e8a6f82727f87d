import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxform as jf
from jaxform._core import as_floats, require, status_of


def python(code, **environment):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XLA_", "JAX_"))}
    done = subprocess.run(
        [sys.executable, "-c", code], env=kept | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_changes_nothing_and_float32_is_refused():
    output = python("""
import os, sys, warnings
import jaxform as jf
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
jf.orbits, jf.formation, jf.solve, jf.load, jf.load_result
assert all(jax.config.values[key] == value for key, value in before.items())
assert "XLA_FLAGS" not in os.environ
assert not {"matplotlib", "xarray"} & sys.modules.keys()
try:
    jf.orbits.state_inertial_to_rtn([7e6, 0, 0, 0, 7.5e3, 0], [7e6 + 0.1, 0, 0, 0, 7.5e3, 0])
except RuntimeError as error:
    print(error)
jax.numpy.zeros(1)
with warnings.catch_warnings(record=True) as caught:
    jf.setup(cache=False)
print(caught[0].message)
""")
    assert "Call jf.setup()" in output
    assert "came after JAX had started" in output


def test_setup_keeps_the_users_flags(tmp_path):
    flag = "--xla_force_host_platform_device_count=2"
    code = """
import os, jax, jaxform as jf
jf.setup(); jf.setup()
print(os.environ["XLA_FLAGS"], jax.device_count(), jax.config.jax_compilation_cache_dir)
"""
    *flags, devices, cache = python(code, XLA_FLAGS=flag, XDG_CACHE_HOME=str(tmp_path)).split()
    assert (devices, cache) == ("2", str(tmp_path / "jaxform"))
    assert flag in flags
    assert len(set(flags)) == len(flags)


def test_setup_reads_a_file_of_flags_and_keeps_its_cache_private_and_small(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=2\n")
    cache = tmp_path / "jaxform"
    cache.mkdir(mode=0o755)
    for age, name in enumerate(("new-cache", "old-cache", "notes.txt")):
        with (cache / name).open("wb") as file:
            file.truncate(600_000_000)
        os.utime(cache / name, (1e9 - age, 1e9 - age))
    code = """
import os, jax, jaxform as jf
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
jf.setup()
assert jax.device_count() == 2 and "while_loop" in os.environ["XLA_FLAGS"]
jax.jit(lambda x: x + 1)(1.0)
for cache, power in ((False, 2), ("~/mine", 3), (False, 4)):
    jf.setup(cache=cache)
    jax.jit(lambda x: x**power)(1.0)
"""
    home = str(tmp_path)
    python(code, XLA_FLAGS=str(tmp_path / "flags"), XDG_CACHE_HOME=home, HOME=home)
    assert sorted(path.name[:3] for path in cache.iterdir()) == ["jit", "new", "not"]
    assert len(list((tmp_path / "mine").iterdir())) == 1
    assert {folder.stat().st_mode & 0o777 for folder in (cache, tmp_path / "mine")} == {0o700}


@pytest.mark.parametrize("value", [1, 1.0, [1, 2], np.float32(1), np.arange(2)])
def test_numbers_become_one_type(value):
    array = as_floats(value)
    assert (array.dtype, array.weak_type) == (np.float64, False)


def test_require_checks_known_values_and_traced_shapes():
    with pytest.raises(jf.InputError, match="mass must be positive"):
        require("mass", -1.0, lambda mass: mass > 0, "positive")
    with pytest.raises(jf.InputError, match="finite"):
        require("mass", np.nan)
    jax.eval_shape(lambda mass: require("mass", mass, lambda mass: mass > 0), -1.0)
    with pytest.raises(jf.InputError, match="one number"):
        jax.eval_shape(lambda mass: require("mass", mass, shape=()), np.ones(2))


def test_statuses():
    codes = jf.RESULTS.successful, jf.RESULTS.hit_ground, jf.RESULTS.max_steps_reached
    assert [*map(status_of, codes)] == ["solved", "infeasible", "not_converged"]


def test_the_verbs_say_what_they_take():
    with pytest.raises(jf.InputError, match=r"jf\.load"):
        jf.solve("scenario.toml")
    with pytest.raises(jf.InputError, match=r"jf\.solve"):
        jf.verify(jf.load("propagate-j2"))


def test_setup_leaves_arctan_right():
    """XLA gets it wrong in 512-bit vectors."""
    x = np.linspace(0.01, 3, 256)
    np.testing.assert_allclose(jax.jit(jax.numpy.arctan)(x), np.arctan(x), rtol=1e-14)
