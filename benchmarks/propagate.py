"""`jf.propagate` beside heyoka, and its scaling. Run `python -m benchmarks.propagate`."""

import functools
import resource
import sys

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import numpy as np

import jaxform as jf
from benchmarks._timing import cpu_time, cpu_times, once

DAY, ACCURACY = 86400.0, 1e-3


def fleet(count):
    """Seeded low orbits: perigee radius 6800 to 7200 km, e up to 0.01, any orientation."""
    random = np.random.default_rng(0)
    e = random.uniform(0, 0.01, count)
    a = random.uniform(6.8e6, 7.2e6, count) / (1 - e)
    angles = random.uniform(0, np.pi, count), *random.uniform(0, 2 * np.pi, (3, count))
    to_state = jax.vmap(lambda *row: jf.orbits.elements_to_state(jf.orbits.Elements(*row)))
    return np.asarray(to_state(a, e, *angles))


def j2_equations():
    """Point mass and J2 for heyoka, arranged to share what can be shared."""
    body = jf.orbits.Body()
    x, y, z, vx, vy, vz = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    squared = heyoka.sum([x**2, y**2, z**2])
    k = 1.5 * float(body.j2 * body.mu * body.radius**2)
    flattening = -k * squared**-2.5
    pull = -float(body.mu) * squared**-1.5 + flattening * (1 - 5 * z**2 / squared)
    rates = vx, vy, vz, pull * x, pull * y, (pull + 2 * flattening) * z
    return list(zip((x, y, z, vx, vy, vz), rates, strict=True))


def reference(states, times):
    """States of shape (time, craft, 6) from heyoka in extended precision; `times` start at 0."""
    wide = np.longdouble
    flight = heyoka.taylor_adaptive(
        j2_equations(), np.zeros(6, wide), fp_type=wide, compact_mode=True
    )
    paths = []
    for state in states:
        flight.time, flight.state[:] = wide(0), state
        paths.append(flight.propagate_grid(np.asarray(times, wide))[-1])
    return np.stack(paths, axis=1).astype(float)


def heyoka_batch(states, width, tolerance):
    """A function that flies the states for a day in heyoka's SIMD batches."""
    flight = heyoka.taylor_adaptive_batch(
        j2_equations(), np.zeros((6, width)), tol=tolerance, fast_math=True
    )

    def fly():
        ends = np.empty_like(states)
        for first in range(0, len(states), width):
            flight.set_time(0.0)
            flight.state[:] = states[first : first + width].T
            flight.propagate_until(DAY)
            ends[first : first + width] = flight.state.T
        return ends

    return fly


def fly(states, times=DAY, **options):
    dynamics = jf.dynamics.Inertial(jf.forces.ZonalGravity())
    return lambda: jf.propagate(dynamics, states, times, **{"accuracy": ACCURACY, **options}).states


def against_heyoka(states):
    exact = reference(states, [0.0, DAY])[-1]

    def error(function):
        return np.linalg.norm((np.asarray(function()) - exact)[:, :3], axis=1).max()

    print(f"First call, with compilation: {once(fly(states)):.1f} s")
    # heyoka gets the loosest tolerance that is good enough, and the best of four widths.
    tolerance = next(
        tolerance
        for tolerance in (1e-10, 1e-11, 3e-12, 1e-12, 3e-13, 1e-13, 1e-14)
        if error(heyoka_batch(states, 8, tolerance)) < ACCURACY
    )
    peers = {
        f"heyoka, width {width}, tolerance {tolerance:g}": heyoka_batch(states, width, tolerance)
        for width in (4, 8, 16, 32)
    }
    # jaxform's `accuracy` is a bound that it stays well within. For equal error it gets the
    # loosest one whose true error is no larger than heyoka's.
    theirs = error(heyoka_batch(states, 8, tolerance))
    equal = next(
        a for a in (3e-2, 1e-2, 3e-3, ACCURACY) if error(fly(states, accuracy=a)) <= theirs
    )
    ours = {
        f"jaxform at equal error, accuracy {equal:g}": fly(states, accuracy=equal),
        f"jaxform, accuracy {ACCURACY:g}": fly(states),
    }
    times = cpu_times(ours | peers, repeats=15)
    for name, function in (ours | peers).items():
        print(f"{name}: {1e3 * times[name]:.1f} ms, worst error {1e3 * error(function):.2f} mm")
    ratios = [min(times[peer] for peer in peers) / times[name] for name in ours]
    for name, ratio in zip(ours, ratios, strict=True):
        print(f"{name}: {ratio:.1f} times as fast as heyoka at its best")
    return min(ratios) >= 2


def scaling(states):
    times = cpu_times(
        {
            "base": fly(states[:1024]),
            "ten times the craft": fly(states),
            "ten times the duration": fly(states[:1024], 10 * DAY),
        }
    )
    base = times.pop("base")
    for name, seconds in times.items():
        print(f"{name}: {seconds / base:.1f} times the time (target 12)")
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"Peak memory of this process, after {len(states)} craft: {peak / 1e9:.2f} GB (target 2)")
    return max(times.values()) <= 12 * base and peak < 2e9


class BuriedMasses(jf.forces.AbstractForce):
    """Point masses that turn with the Earth: a force as costly as a gravity field."""

    mu: jax.Array
    places: jax.Array

    def __call__(self, t, position, velocity):
        turn = 7.292115e-5 * t
        cos, sin, (x, y, z) = jnp.cos(turn), jnp.sin(turn), self.places
        x, y, z = cos * x - sin * y - position[0], sin * x + cos * y - position[1], z - position[2]
        pull = self.mu * (x * x + y * y + z * z) ** -1.5
        return jnp.stack([pull @ x, pull @ y, pull @ z])

    def smooth(self):
        return True


def costly_gradient(state):
    random = np.random.default_rng(0)
    mu, places = random.normal(0, 1e7, 200), jnp.asarray(random.normal(0, 8e5, (3, 200)))

    def final_x(state, mu, span):
        dynamics = jf.dynamics.Inertial(jf.forces.ZonalGravity() + BuriedMasses(mu, places))
        return jf.propagate(dynamics, state, span, accuracy=0.03, throw=False).states[0]

    plain = jax.jit(final_x)
    slope = jax.jit(jax.grad(final_x, (0, 1))).lower(state, mu, DAY).compile()
    for days in (1, 30):
        runs = {"plain": plain, "grad": slope}
        times = cpu_times(
            {name: functools.partial(run, state, mu, days * DAY) for name, run in runs.items()}
        )
        print(
            f"Costly force, {days} d: {1e3 * times['plain']:.1f} ms, and its gradient "
            f"{times['grad'] / times['plain']:.1f} times that (target 6)"
        )
    print(f"Its gradient works in {slope.memory_analysis().temp_size_in_bytes / 1e6:.0f} MB")


def other_uses(states):
    def final_x(state):
        return fly(state, throw=False)()[0]

    runs = {
        "1024 craft, states every minute": fly(states, np.linspace(0, DAY, 1441)),
        "Filling an array of that size": jax.jit(lambda: jnp.ones((1441, *states.shape))),
        "1024 craft, Dopri8": fly(states, solver=diffrax.Dopri8()),
        "One craft, under jit": functools.partial(jax.jit(final_x), states[0]),
        "One craft, jacfwd": functools.partial(jax.jit(jax.jacfwd(final_x)), states[0]),
        "One craft, grad": functools.partial(jax.jit(jax.grad(final_x)), states[0]),
    }
    for name, function in runs.items():
        cold = once(function)
        print(f"{name}: {1e3 * cpu_time(function, repeats=3):.1f} ms, first call {cold:.1f} s")


def main():
    jf.setup(cache=False)
    states = fleet(10240)
    met = [against_heyoka(states[:1024]), scaling(states)]
    other_uses(states[:1024])
    costly_gradient(states[0])
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
