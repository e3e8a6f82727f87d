"""High-fidelity propagation beside heyoka and brahe.

Each tool takes the loosest setting at which it stays within 3 cm of its own tightest flight. brahe
turns the Earth as jaxform does. heyoka turns it about a fixed axis, which spares it work.
"""

import functools

import brahe
import equinox as eqx
import heyoka
import jax
import numpy as np

import jaxform as jf
from tests.forces.reference import CONSTANTS, ORBITS, forces_of

from ._timing import Row, cpu_time, cpu_times, main, once, peak_memory, versus

DAY, ERROR, CRAFT = 86400.0, 0.03, 256


def loosest(flight, settings, tightest):
    """The flight, as a function, at the last of `settings` before its error passes the limit."""
    truth, chosen = flight(tightest)(), None
    for setting in settings:
        fly = flight(setting)
        if not np.linalg.norm(fly()[:3] - truth[:3]) < ERROR:
            break
        chosen = fly
    return chosen


def ours(force, states, accuracy):
    compiled = eqx.filter_jit(jf.propagate)
    arguments = (jf.dynamics.Inertial(force), *jax.device_put((states, np.array(DAY))))
    accuracy = jax.device_put(np.array(accuracy, float))
    return lambda: np.asarray(compiled(*arguments, accuracy=accuracy, throw=False).states)


def heyoka_equations(orbit=None, sky=None):
    """With a sky, also the Sun and the Moon as polynomials, a smooth shadow, and spherical air."""
    r, v = np.array(heyoka.make_vars("x", "y", "z")), np.array(heyoka.make_vars("u", "v", "w"))
    angle = CONSTANTS["earth_rate"] * heyoka.time
    cos, sin = heyoka.cos(angle), heyoka.sin(angle)
    a, b, c = heyoka.model.egm2008_acc(
        [cos * r[0] + sin * r[1], cos * r[1] - sin * r[0], r[2]], 20, 20
    )
    pull = np.array([cos * a - sin * b, sin * a + cos * b, c])
    if sky is not None:
        times, craft = np.linspace(0, 1, 9), orbit["spacecraft"]
        ratio, radius = craft["area"] / craft["mass"], (r @ r) ** 0.5
        for name in ("moon", "sun"):
            fit = np.polyfit(times, jax.vmap(getattr(sky, name))(DAY * times), 5)
            body = functools.reduce(lambda total, row: total * (heyoka.time / DAY) + row, fit)
            towards = body - r
            inverse_cube = (towards @ towards) ** -1.5
            pull += CONSTANTS[f"gm_{name}"] * (
                towards * inverse_cube - body * (body @ body) ** -1.5
            )
        depth = r @ body * (body @ body) ** -0.5 + (r @ r - CONSTANTS["shadow_radius"] ** 2) ** 0.5
        pressure = CONSTANTS["pressure_at_1au"] * CONSTANTS["au"] ** 2 * craft["cr"] * ratio
        pull -= towards * (pressure * inverse_cube * (1 + heyoka.tanh(depth / 2e4)) / 2)
        density, base, scale = orbit["atmosphere"].values()
        density *= heyoka.exp((base + CONSTANTS["gravity_radius"] - radius) / scale)
        flow = v - CONSTANTS["earth_rate"] * np.array([-r[1], r[0], 0.0])
        pull -= flow * (0.5 * craft["cd"] * ratio * density * (flow @ flow) ** 0.5)
    return list(zip([*r, *v], [*v, *pull], strict=True))


def by_heyoka(equations, states, tolerance):
    options = {"tol": tolerance, "compact_mode": True, "fast_math": True}
    if states.ndim == 1:
        flight = heyoka.taylor_adaptive(equations, states, **options)
    else:
        flight = heyoka.taylor_adaptive_batch(equations, states[:8].T.copy(), **options)

    def fly_one():
        flight.time, flight.state[:] = 0.0, states
        flight.propagate_until(DAY)
        return flight.state.copy()

    def fly_batches():
        for batch in np.split(states, len(states) // 8):
            flight.set_time(0.0)
            flight.state[:] = batch.T
            flight.propagate_until(DAY)

    return fly_one if states.ndim == 1 else fly_batches


def by_brahe(orbit, method, tolerance, full=False, fixed_axis=False):
    epoch, craft = brahe.Epoch(orbit["epoch_utc"] + "Z"), orbit["spacecraft"]
    settings = brahe.NumericalPropagationConfig.with_method(method)
    settings = settings.with_abs_tol(tolerance).with_rel_tol(tolerance * 1e-7).with_max_step(3600.0)
    forces = brahe.ForceModelConfig.default() if full else brahe.ForceModelConfig()
    if full:  # Its own series for the Sun and the Moon, as the default would download a file.
        bodies, series = (
            (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON),
            brahe.EphemerisSource.LowPrecision,
        )
        forces.third_body = [brahe.ThirdBodyConfiguration(body, series) for body in bodies]
        density, base, scale = orbit["atmosphere"].values()
        air = brahe.AtmosphericModel.exponential(scale, density, base)
        forces.drag = brahe.DragConfiguration(air, forces.drag.area, forces.drag.cd)
    forces.gravity = brahe.GravityConfiguration(degree=20, order=20)
    if fixed_axis:
        forces.frame_transform = brahe.FrameTransformationModel.EARTH_ROTATION_ONLY
    numbers = np.array([craft[key] for key in ("mass", "area", "cd", "area", "cr")])

    def fly():
        flight = brahe.NumericalOrbitPropagator(
            epoch, np.array(orbit["state0"]), settings, forces, numbers
        )
        flight.propagate_to(epoch + DAY)
        return np.array(flight.current_state())

    return fly


def flights(orbit, sky):
    state, gravity = np.array(orbit["state0"]), forces_of(orbit, sky)["harmonics_20x20"]
    found = {
        "jaxform": loosest(
            functools.partial(ours, gravity, state), 0.03 * 2.0 ** np.arange(8), 1e-4
        ),
        "heyoka": loosest(
            functools.partial(by_heyoka, heyoka_equations(), state),
            10.0 ** np.arange(-12, -8),
            1e-15,
        ),
    }
    for name in ("RKF78", "RKN1210"):
        flight = functools.partial(by_brahe, orbit, getattr(brahe.IntegrationMethod, name))
        found[f"brahe {name}"] = loosest(flight, 10.0 ** np.arange(-7, 0, 0.5), 1e-8)
    flight = functools.partial(by_brahe, orbit, brahe.IntegrationMethod.RKN1210, fixed_axis=True)
    found["fixed axis"] = loosest(flight, 10.0 ** np.arange(-7, 0, 0.5), 1e-8)
    return {name: fly for name, fly in found.items() if fly is not None}


def full_model(orbit, sky):
    offsets = np.random.default_rng(0).normal(size=(CRAFT, 6)) * np.repeat([1e3, 1], 3)
    states = np.array(orbit["state0"]) + offsets
    flight = ours(sum(forces_of(orbit, sky).values()), states, ERROR)
    cold, peer = once(flight), by_heyoka(heyoka_equations(orbit, sky), states, 1e-11)
    time, one = (
        cpu_time(flight, repeats=2),
        by_brahe(orbit, brahe.IntegrationMethod.RKN1210, 1e-4, full=True),
    )
    yield versus(f"Full model, {CRAFT} craft", time, "heyoka", once(peer), compiling=cold)
    yield versus("The same", time, "brahe", CRAFT * cpu_time(one, repeats=2))


def gradients(orbit):
    sky = jf.environment.Sky(orbit["epoch_utc"], 30 * DAY)

    def end(inputs, duration):
        force = sum(forces_of(orbit, sky, jf.spacecraft.Sphere(*inputs[6:])).values())
        dynamics = jf.dynamics.Inertial(force)
        return jf.propagate(dynamics, inputs[:6], duration, accuracy=ERROR, throw=False).states[0]

    inputs = np.array([*orbit["state0"], *orbit["spacecraft"].values()])
    built, lowered = [], jax.jit(jax.value_and_grad(end)).lower(inputs, DAY)
    compiling = once(lambda: built.append(lowered.compile()))
    calls = {"plain": jax.jit(end), "gradient": built[0]}
    memory = built[0].memory_analysis().temp_size_in_bytes / 1e6
    for days in (1, 30):
        times = cpu_times(
            {k: functools.partial(f, inputs, days * DAY) for k, f in calls.items()}, repeats=3
        )
        cost = f"{times['gradient'] / times['plain']:.1f} flights, {memory:.0f} MB"
        yield Row(
            f"Reverse gradient, full model, {days} d", cost, target="6, 2 GB", compiling=compiling
        )


def measure():
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    for name, label in (("leo", "low orbit"), ("molniya", "Molniya")):
        orbit = ORBITS[name]
        sky, state = jf.environment.Sky(orbit["epoch_utc"], DAY), np.array(orbit["state0"])
        cold = once(ours(forces_of(orbit, sky)["harmonics_20x20"], state, ERROR))
        times = cpu_times(flights(orbit, sky), repeats=5)
        time, by_brahe = times["jaxform"], min(x for key, x in times.items() if "brahe" in key)
        yield versus(
            f"20 x 20, {label}",
            time,
            "heyoka",
            times["heyoka"],
            "5; aim 20",
            cold if cold > 1 else None,
        )
        yield versus("The same", time, "brahe", by_brahe, "5")
        yield versus("The same", time, "brahe on a fixed axis", times["fixed axis"])
    yield from full_model(ORBITS["leo"], jf.environment.Sky(ORBITS["leo"]["epoch_utc"], DAY))
    yield from gradients(ORBITS["leo"])
    yield Row("Peak memory", peak_memory())


if __name__ == "__main__":
    main(measure)
