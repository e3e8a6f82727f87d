"""Published optimal control problems, in their sources' own units and with no guess.

Each gives (problem, published optimum, relative tolerance). A maximum is the least of its negative.
"Betts" is Practical Methods for Optimal Control and Estimation Using Nonlinear Programming, and
"COPS" is Dolan, Moré and Munson, Benchmarking Optimization Software with COPS 3.0.
"""

import jax.numpy as jnp
import numpy as np

import jaxform as jf
from jaxform.control import Ball, Box, Free, MultiphaseProblem, Phase, Unbounded

from . import textbook

PROBLEMS = {}
DAY, SUN, STANDARD_GRAVITY, DEGREE = 86400.0, 132712440018.0, 9.80665, np.pi / 180
AU = 149597870.7
EARTH = [-140699693, -51614428, 980, 9.774596, -28.07828, 4.337725e-4]
MARS = [-172682023, 176959469, 7948912, -16.427384, -14.860506, 9.21486e-2]


def published(make):
    PROBLEMS[make.__name__] = make
    return make


def final(index, sign=-1):
    return lambda duration, end, args: sign * end[index]


def gauss_rates(x, u, throttle, engine):
    """Modified equinoctial elements and mass, in km, s and kg. `u` is in RTN, `throttle` long."""
    (p, f, g, h, k, longitude, mass), (newtons, impulse) = x, engine
    cos, sin = jnp.cos(longitude), jnp.sin(longitude)
    w, node = 1 + f * cos + g * sin, h * sin - k * cos
    radial, along, normal = u * newtons / 1e3 / mass * jnp.sqrt(p / SUN) / w
    return [
        2 * p * along,
        w * sin * radial + ((w + 1) * cos + f) * along - node * g * normal,
        -w * cos * radial + ((w + 1) * sin + g) * along + node * f * normal,
        (1 + h**2 + k**2) / 2 * cos * normal,
        (1 + h**2 + k**2) / 2 * sin * normal,
        jnp.sqrt(SUN * p) * (w / p) ** 2 + node * normal,
        -newtons * throttle / (impulse * STANDARD_GRAVITY),
    ]


def modified_equinoctial(state):
    """From the library's elements, which have the semi-major axis and the mean longitude."""
    axis, f, g, h, k, _ = np.array(jf.orbits.state_to_equinoctial(state, SUN))
    x, y, z = state[:3]
    along_f = (1 + h**2 - k**2) * x + 2 * h * k * y - 2 * k * z
    along_g = 2 * h * k * x + (1 - h**2 + k**2) * y + 2 * h * z
    return np.array([axis * (1 - f**2 - g**2), f, g, h, k, np.arctan2(along_g, along_f)])


def in_elements(departure, arrival, revolutions):
    """Both ends. The longitude grows by `revolutions` whole turns and a part of one more."""
    start, end = modified_equinoctial(departure), modified_equinoctial(arrival)
    start[5] %= 2 * np.pi
    end[5] = start[5] + (end[5] - start[5]) % (2 * np.pi) + 2 * np.pi * revolutions
    return start, end


@published
def orbit_raising_angle():
    """Bryson and Ho, Applied Optimal Control, section 2.5: the largest circular orbit in a given
    time, steered by an unbounded angle."""

    def rates(t, x, u, thrust):
        return textbook.spiral(t, x, [jnp.sin(u[0]), jnp.cos(u[0])], thrust)

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Unbounded(1),
        start=[1, 0, 1],
        target=[None, 0, None],
        duration=3.32,
        terminal_cost=final(0),
        boundary=textbook.circular,
        args=0.1405,
    )
    return problem, -1.5253, 1e-4


@published
def earth_mars():
    """Bertrand and Epenoy's least-fuel rendezvous, with the numbers of arXiv:2409.01490, table 2.
    Cartesian, in km, s and kg. The mass falls with the length of the thrust."""

    def rates(t, x, u, engine):
        (newtons, impulse), position = engine, x[:3]
        gravity = -SUN * position / (position @ position) ** 1.5
        flow = newtons * jnp.linalg.norm(u) / (impulse * STANDARD_GRAVITY)
        return jnp.hstack([x[3:6], gravity + u * newtons / 1e3 / x[6], -flow])

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Ball(3),
        start=[*EARTH, 1000],
        target=[*MARS, None],
        duration=348.795 * DAY,
        terminal_cost=final(6),
        args=(0.5, 2000.0),
    )
    return problem, -603.935, 1e-4


@published
def earth_mars_elements():
    """The same in equinoctial elements, with a direction of length at most 1 and a throttle."""
    start, end = in_elements(EARTH, MARS, 0)
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, engine: gauss_rates(x, u[3] * u[:3], u[3], engine),
        control_set=Box([-1.25] * 3 + [0], [1.25] * 3 + [1]),
        start=[*start, 1000],
        target=[*end, None],
        duration=348.795 * DAY,
        terminal_cost=final(6),
        path=lambda t, x, u, engine: u[:3] @ u[:3] - 1,
        args=(0.5, 2000.0),
    )
    return problem, -603.935, 1e-4


@published
def solar_sail():
    """The fewest days in which an ideal sail of 1 mm/s² goes between circular orbits of 1 and
    1.524 AU. In km and s. The optimum is IPOPT's: no printed one was confirmed."""

    def rates(t, x, u, characteristic):
        (r, climb, speed), cos, sin = x, jnp.cos(u[0]), jnp.sin(u[0])
        push = characteristic * (cos * AU / r) ** 2
        return [climb, speed**2 / r - SUN / r**2 + push * cos, push * sin - climb * speed / r]

    start, target = ([r, 0, np.sqrt(SUN / r)] for r in (AU, 1.524 * AU))
    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box(-90 * DEGREE, 90 * DEGREE),
        start=start,
        target=target,
        duration=(100 * DAY, 1000 * DAY),
        time_cost=1 / DAY,
        args=1e-6,
    )
    return problem, 407.88, 1e-4


@published
def goddard():
    """COPS. The highest vertical ascent through air, with a singular arc."""

    def rates(t, x, u, args):
        radius, speed, mass = x
        drag = 310 * speed**2 * jnp.exp(500 * (1 - radius))
        return [speed, (u[0] - drag) / mass - radius**-2, -2 * u[0]]

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box(0, 3.5),
        start=[1, 0, 1],
        target=[None, None, 0.6],
        duration=(0.01, 1),
        terminal_cost=final(0),
        path=lambda t, x, u, args: np.array([1, 0, 0.6]) - x,
    )
    return problem, -1.01283, 1e-5


@published
def free_flying_robot():
    """Sakawa's problem, as in Betts: least fuel in a plane, with two parallel jets."""

    def rates(t, x, jets, args):
        force, torque = jets[0] + jets[1], (jets[0] - jets[1]) / 5
        return [*x[3:], force * jnp.cos(x[2]), force * jnp.sin(x[2]), torque]

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box([-1] * 2, [1] * 2),
        start=[-10, -10, 90 * DEGREE, 0, 0, 0],
        target=np.zeros(6),
        duration=12,
        absolute_cost=textbook.throttle,
    )
    return problem, 7.91015, 1e-4


@published
def hang_glider():
    """Bulirsch, Nerz, Pesch and von Stryk's longest glide through a thermal, as in Betts. In SI."""

    def rates(t, x, u, args):
        offset = ((x[0] - 250) / 100) ** 2
        forward, upward = x[2], x[3] - 2.5 * (1 - offset) * jnp.exp(-offset)  # through the air
        load = 1.13 * jnp.sqrt(forward**2 + upward**2) / 2 * 14 / 100
        lift, drag = load * u[0], load * (0.034 + 0.069662 * u[0] ** 2)
        return [
            *x[2:],
            -lift * upward - drag * forward,
            lift * forward - drag * upward - STANDARD_GRAVITY,
        ]

    steady = (13.2275675, -1.28750052)
    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box(0, 1.4),
        start=[0, 1000, *steady],
        target=[None, 900, *steady],
        duration=(10, 200),
        terminal_cost=final(0),
    )
    return problem, -1248.03, 1e-4


@published
def earth_dionysus():
    """Taheri, Kolmanovsky and Atkins, Enhanced Smoothing Technique for Indirect Optimization of
    Minimum-Fuel Low-Thrust Trajectories. Five revolutions and twelve switches."""
    earth = [-3637871.081, 147099798.784, -2261.441, -30.265097, -0.8486854, 0.0000505]
    asteroid = [-302452014.884, 316097179.632, 82872290.075, -4.533473, -13.110309, 0.656163]
    start, end = in_elements(earth, asteroid, 5)
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, engine: gauss_rates(x, u, jnp.linalg.norm(u), engine),
        control_set=Ball(3),
        start=[*start, 4000],
        target=[*end, None],
        duration=3534 * DAY,
        terminal_cost=final(6),
        args=(0.32, 3000.0),
    )
    return problem, -2718.33, 1e-4


@published
def shuttle_reentry():
    """Betts: the greatest cross range within 70 BTU/ft²/s of heating. In feet and slugs."""

    def air(x):
        return 0.002378 * jnp.exp(-x[0] / 23800)

    def rates(t, x, u, args):
        (height, _, latitude, speed, climb, heading), attack = x, u[0] / DEGREE
        r, load = 20902900 + height, air(x) * speed**2 / 2 * 2690 / (203000 / 32.174)
        lift = load * (-0.20704 + 0.029244 * attack)
        drag = load * (0.07854 - 0.61592e-2 * attack + 0.621408e-3 * attack**2)
        gravity, level = 0.14076539e17 / r**2, speed * jnp.cos(climb) / r
        return [
            speed * jnp.sin(climb),
            level * jnp.sin(heading) / jnp.cos(latitude),
            level * jnp.cos(heading),
            -drag - gravity * jnp.sin(climb),
            lift * jnp.cos(u[1]) / speed + level - gravity * jnp.cos(climb) / speed,
            lift * jnp.sin(u[1]) / (speed * jnp.cos(climb))
            + level * jnp.sin(heading) * jnp.tan(latitude),
        ]

    def heating(t, x, u, args):
        powers = np.array([-0.10117249e-5, 0.21286289e-3, -0.19213774e-1, 1.0672181])
        by_attack = sum(c * (u[0] / DEGREE) ** k for k, c in enumerate(powers[::-1]))
        return by_attack * 17700 * jnp.sqrt(air(x)) * (1e-4 * x[3]) ** 3.07 - 70

    steep = 89 * DEGREE
    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box([-90 * DEGREE, -steep], [90 * DEGREE, DEGREE]),
        start=[260000, 0, 0, 25600, -DEGREE, 90 * DEGREE],
        target=[80000, None, None, 2500, -5 * DEGREE, None],
        duration=(500, 4000),
        terminal_cost=final(2, -1 / DEGREE),
        path=heating,
        state_bounds=([0, None, -steep, 1, -steep, None], [None, None, steep, None, steep, None]),
    )
    return problem, -30.6255, 1e-4


@published
def keep_out():
    """A flight of least energy round a sphere of 150 m in three dimensions, by the equations of
    Clohessy and Wiltshire. The numbers are ours, and the optimum is IPOPT's on 320 segments."""

    def rates(t, x, u, n):
        tides = jnp.array([3 * n**2 * x[0] + 2 * n * x[4], -2 * n * x[3], -(n**2) * x[2]])
        return jnp.concatenate([x[3:], tides + u])

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Ball(3, 3e-3),
        start=[-60, -300, 80, 0, 0, 0],
        target=[30, 160, -40, 0, 0, 0],
        duration=1000,
        running_cost=lambda t, x, u, n: u @ u,
        path=lambda t, x, u, n: 150 - jnp.linalg.norm(x[:3]),
        args=1.1e-3,
    )
    return problem, 5.15064e-3, 1e-4


@published
def robot_arm():
    """COPS. Least time, with three bang-bang controls."""

    def rates(t, x, u, args):
        inertia = ((5 - x[0]) ** 3 + x[0] ** 3) / 3
        return [*x[3:], u[0] / 5, u[1] / (inertia * jnp.sin(x[2]) ** 2), u[2] / inertia]

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box([-1] * 3, [1] * 3),
        start=[4.5, 0, np.pi / 4, 0, 0, 0],
        target=[4.5, 2 * np.pi / 3, np.pi / 4, 0, 0, 0],
        duration=(0, 50),
        time_cost=1,
        state_bounds=([0, -np.pi, 0, None, None, None], [5, np.pi, np.pi, None, None, None]),
    )
    return problem, 9.14093, 1e-4


@published
def catalyst_mixing():
    """COPS. It has a singular arc."""

    def rates(t, x, u, args):
        exchange = u[0] * (10 * x[1] - x[0])
        return [exchange, -exchange - (1 - u[0]) * x[1]]

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box(0, 1),
        start=[1, 0],
        duration=1,
        terminal_cost=lambda duration, end, args: end[0] + end[1] - 1,
    )
    return problem, -4.80556e-2, 1e-4


@published
def hanging_chain():
    """COPS. Its length is an integral constraint."""
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, args: u,
        control_set=Unbounded(1),
        start=[1],
        target=[3],
        duration=1,
        running_cost=lambda t, x, u, args: x[0] * jnp.sqrt(1 + u[0] ** 2),
        integrand=lambda t, x, u, args: jnp.sqrt(1 + u[0] ** 2),
        integral_bounds=(4, 4),
    )
    return problem, 5.06852, 1e-4


@published
def hypersensitive():
    """Rao and Mease's problem, as in Betts. All happens in a thousandth of the time."""
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, args: u - x**3,
        control_set=Unbounded(1),
        start=[1],
        target=[1.5],
        duration=10000,
        running_cost=lambda t, x, u, args: x[0] ** 2 + u[0] ** 2,
    )
    return problem, 6.7241, 1e-4


@published
def rayleigh():
    """Maurer and Augustin's tunnel diode, as in Betts, with a mixed path constraint."""
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, args: [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u[0]],
        control_set=Unbounded(1),
        start=[-5, -5],
        duration=4.5,
        running_cost=lambda t, x, u, args: x[0] ** 2 + u[0] ** 2,
        path=lambda t, x, u, args: u[0] + x[0] / 6,
    )
    return problem, 44.8044, 1e-4


@published
def alp_rider():
    """Betts. Stiff dynamics, kept above four narrow peaks."""

    def rates(t, x, u, args):
        return [
            -10 * x[0] + u[0] + u[1],
            -2 * x[1] + u[0] + 2 * u[1],
            -3 * x[2] + 5 * x[3] + u[0] - u[1],
            5 * x[2] - 3 * x[3] + u[0] + 3 * u[1],
        ]

    def peaks(t, x, u, args):
        shapes = ((3, 3, 12), (3, 6, 10), (3, 10, 6), (8, 15, 4))
        return sum(top * jnp.exp(-b * (t - a) ** 2) for top, a, b in shapes) + 0.01 - x @ x

    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Unbounded(2),
        start=[2, 1, 2, 1],
        target=[2, 3, 1, -2],
        duration=20,
        running_cost=lambda t, x, u, args: 100 * x @ x + u @ u / 100,
        path=peaks,
    )
    return problem, 2030.856, 1e-4


@published
def dynamic_soaring():
    """Zhao, Optimal Patterns of Glider Dynamic Soaring, as in GPOPS-II: the least wind gradient
    that sustains a loop. In feet and slugs. The optimum and the bounds on x are those of YAPSS;
    GPOPS-II's 1000 ft cut the loop short, and give 0.063726."""

    def lift_and_drag(x, u):
        load = 0.002378 * x[3] ** 2 / 2 * 45.09703 / 5.6
        return load * u[0], load * (0.00873 + 0.045 * u[0] ** 2)

    def rates(t, x, u, gradient):
        (height, speed, climb, heading), (lift, drag) = x[2:], lift_and_drag(x, u)
        level, rise = speed * jnp.cos(climb), speed * jnp.sin(climb)
        gust, east, north = gradient * rise, jnp.sin(heading), jnp.cos(heading)
        return [
            level * east + gradient * height,
            level * north,
            rise,
            -drag - 32.2 * jnp.sin(climb) - gust * east * jnp.cos(climb),
            (lift * jnp.cos(u[1]) - 32.2 * jnp.cos(climb) + gust * east * jnp.sin(climb)) / speed,
            (lift * jnp.sin(u[1]) - gust * north) / level,
        ]

    def load_factor(t, x, u, gradient):
        factor = lift_and_drag(x, u)[0] / 32.2
        return [factor - 5, -2 - factor]

    steep = 75 * DEGREE
    problem = jf.ControlProblem(
        dynamics=rates,
        control_set=Box([0, -steep], [1.5, steep]),
        start=[0, 0, 0, None, None, None],
        target=[0, 0, 0, None, None, None],
        duration=(1, 30),
        terminal_cost=lambda duration, end, gradient: gradient,
        boundary=lambda start, T, end, gradient: end[3:] - start[3:] + np.array([0, 0, 2 * np.pi]),
        path=load_factor,
        state_bounds=(
            [-1500, -1000, 0, 10, -steep, -3 * np.pi],
            [1500, 1000, 1000, 350, steep, np.pi / 2],
        ),
        args=Free(0.005, 0.15),
    )
    return problem, 0.0635866, 1e-4


@published
def three_phases(thrust=0.1):
    """Enright and Conway, Optimal Finite-Thrust Spacecraft Trajectories Using Collocation and
    Nonlinear Programming, as in Dymos: burn, coast and burn from radius 1 to 3."""

    def coast(t, x, u, thrust):
        r, climb, speed, _ = x
        return jnp.array([climb, speed**2 / r - 1 / r**2, -climb * speed / r, 0])

    def burn(t, x, u, thrust):
        direction = jnp.array([0, jnp.sin(u[0]), jnp.cos(u[0]), 1])
        return coast(t, x, u, thrust) + thrust * jnp.exp(x[3] / 1.5) * direction

    first, second = Box(-30 * DEGREE, 30 * DEGREE), Box(-90 * DEGREE, 90 * DEGREE)
    phases = [
        Phase(dynamics=burn, control_set=first, duration=(0.5, 10), start=[1, 0, 1, 0]),
        Phase(dynamics=coast, duration=(0.5, 50)),
        Phase(dynamics=burn, control_set=second, duration=(0.5, 10), target=[3, 0, 3**-0.5, None]),
    ]
    return MultiphaseProblem(phases, terminal_cost=final(3, 1), args=thrust), 0.3995, 2e-4
