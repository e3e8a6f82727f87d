"""`jf.propagate` beside heyoka, and its scaling."""

import functools

import diffrax
import heyoka
import jax
import numpy as np

import jaxform as jf

from ._timing import Row, cpu_time, cpu_times, main, once, peak_memory, seconds, versus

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

    cold = once(fly(states))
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
    ours = {"at equal error": fly(states, accuracy=equal), "`accuracy=0.001`": fly(states)}
    times = cpu_times(ours | peers, repeats=15)
    best, peer = min(times[name] for name in peers), f"heyoka ({1e3 * theirs:.2f} mm)"
    for name, function in ours.items():
        case = f"1024 craft, {name} ({1e3 * error(function):.2f} mm)"
        yield versus(case, times[name], peer, best, "2; aim 5", cold)


def scaling(states):
    flights = {"craft": fly(states), "duration": fly(states[:1024], 10 * DAY)}
    times = cpu_times({"base": fly(states[:1024])} | flights)
    for name in flights:
        yield Row(
            f"Ten times the {name}", f"{times[name] / times['base']:.1f} times as long", target="12"
        )
    yield Row(f"Peak memory with {len(states):,} craft", peak_memory(), target="2 GB")


def other_uses(states):
    def final_x(state):
        return fly(state, throw=False)()[0]

    runs = {
        "1024 craft, states every minute": fly(states, np.linspace(0, DAY, 1441)),
        "1024 craft, Dopri8": fly(states, solver=diffrax.Dopri8()),
        "One craft, under `jit`": functools.partial(jax.jit(final_x), states[0]),
        "One craft, `jacfwd`": functools.partial(jax.jit(jax.jacfwd(final_x)), states[0]),
        "One craft, `grad`": functools.partial(jax.jit(jax.grad(final_x)), states[0]),
    }
    for name, function in runs.items():
        cold = once(function)
        yield Row(name, seconds(cpu_time(function, repeats=3)), compiling=cold)


def measure():
    states = fleet(10240)
    yield from against_heyoka(states[:1024])
    yield from scaling(states)
    yield from other_uses(states[:1024])


if __name__ == "__main__":
    main(measure)
