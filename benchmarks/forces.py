"""High-fidelity propagation beside heyoka and brahe.

jaxform keeps its default accuracy, 1 mm. Each peer takes the loosest setting at which it stays
within that of its own tightest flight, or within jaxform's error where that is larger. heyoka turns
the Earth about a fixed axis, which spares it work, and brahe is timed both ways.
"""

import functools

import brahe
import equinox as eqx
import heyoka
import jax
import numpy as np

import jaxform as jf
from tests.forces.reference import CONSTANTS, ORBITS, forces_of

from ._timing import Row, cpu_times, main, once, peak_memory, versus

DAY, ERROR, CRAFT = 86400.0, 1e-3, 256


def error_of(fly, truth):
    return np.linalg.norm((fly() - truth)[..., :3], axis=-1).max()


def loosest(flight, settings, tightest, limit=ERROR):
    """The last of `settings` before the flight's error passes the limit, or else the first.

    It comes as the flight and its error.
    """
    truth, chosen = flight(tightest)(), None
    for setting in settings:
        fly = flight(setting)
        error = error_of(fly, truth)
        if not error < limit:
            return chosen or (fly, error)
        chosen = fly, error
    return chosen


def ours(force, states, accuracy=None):
    compiled = eqx.filter_jit(jf.propagate)
    arguments = (jf.dynamics.Inertial(force), *jax.device_put((states, np.array(DAY))))
    return lambda: np.asarray(compiled(*arguments, accuracy=accuracy, throw=False).states)


def our_error(force, states):
    return error_of(ours(force, states), ours(force, states, np.array(ERROR / 20))())


def with_error(name, error):
    return f"{name} ({1e3 * error:.2g} mm)"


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
        # Not tanh, whose series rounds to a constant, so that a step would miss the edge ahead.
        lit = (1 + depth * (depth**2 + 2e4**2) ** -0.5) / 2
        pull -= towards * (pressure * inverse_cube * lit)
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
        ends = []
        for batch in np.split(states, len(states) // 8):
            flight.set_time(0.0)
            flight.state[:] = batch.T
            flight.propagate_until(DAY)
            ends.append(flight.state.T.copy())
        return np.concatenate(ends)

    return fly_one if states.ndim == 1 else fly_batches


def by_brahe(orbit, method, tolerance, fixed_axis=False):
    epoch, craft = brahe.Epoch(orbit["epoch_utc"] + "Z"), orbit["spacecraft"]
    settings = brahe.NumericalPropagationConfig.with_method(method)
    settings = settings.with_abs_tol(tolerance).with_rel_tol(tolerance * 1e-7).with_max_step(3600.0)
    forces = brahe.ForceModelConfig()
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


def peers(orbit):
    """Each peer's flight under 20 x 20 gravity, and its error."""
    flight = functools.partial(by_heyoka, heyoka_equations(), np.array(orbit["state0"]))
    found = {"heyoka": loosest(flight, 10.0 ** np.arange(-14, -8), 1e-16)}
    for name, fixed_axis in (("RKF78", False), ("RKN1210", False), ("RKN1210", True)):
        method = getattr(brahe.IntegrationMethod, name)
        flight = functools.partial(by_brahe, orbit, method, fixed_axis=fixed_axis)
        key = "fixed axis" if fixed_axis else name
        found[key] = loosest(flight, 10.0 ** np.arange(-8, 0, 0.5), 1e-9)
    return found


def full_model(orbit, sky):
    offsets = np.random.default_rng(0).normal(size=(CRAFT, 6)) * np.repeat([1e3, 1], 3)
    states, force = np.array(orbit["state0"]) + offsets, sum(forces_of(orbit, sky).values())
    cold, error = once(ours(force, states)), our_error(force, states)
    flight = functools.partial(by_heyoka, heyoka_equations(orbit, sky), states)
    peer, theirs = loosest(flight, 10.0 ** np.arange(-14, -8), 1e-16, max(error, ERROR))
    times = cpu_times({"ours": ours(force, states), "heyoka": peer}, repeats=1)
    case = with_error(f"Full model, {CRAFT} craft", error)
    yield versus(case, times["ours"], with_error("heyoka", theirs), times["heyoka"], compiling=cold)


def gradients(orbit):
    sky = jf.environment.Sky(orbit["epoch_utc"], 30 * DAY)

    def end(inputs, duration):
        force = sum(forces_of(orbit, sky, jf.spacecraft.Sphere(*inputs[6:])).values())
        dynamics = jf.dynamics.Inertial(force)
        return jf.propagate(dynamics, inputs[:6], duration, accuracy=0.03, throw=False).states[0]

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
        gravity = forces_of(orbit, sky)["harmonics_20x20"]
        cold = once(ours(gravity, state))
        found = peers(orbit)
        flights = {key: fly for key, (fly, _) in found.items()}
        times = cpu_times({"jaxform": ours(gravity, state)} | flights, repeats=5)
        case = with_error(f"20 x 20, {label}", our_error(gravity, state))
        for key, peer, target in (
            ("heyoka", "heyoka", "5; aim 20"),
            (min("RKF78", "RKN1210", key=times.get), "brahe", "5"),
            ("fixed axis", "brahe on a fixed axis", ""),
        ):
            peer, compiling = with_error(peer, found[key][1]), cold if cold > 1 else None
            yield versus(case, times["jaxform"], peer, times[key], target, compiling)
            case, cold = "The same", 0
    yield from full_model(ORBITS["leo"], jf.environment.Sky(ORBITS["leo"]["epoch_utc"], DAY))
    yield from gradients(ORBITS["leo"])
    yield Row("Peak memory", peak_memory())


if __name__ == "__main__":
    main(measure)
