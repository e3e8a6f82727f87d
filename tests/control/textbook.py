"""Problems with known answers."""

import jax.numpy as jnp
import numpy as np

import jaxform as jf
from jaxform.control import Ball, Box, Unbounded


def slide(t, x, u, gravity):
    return [x[2] * jnp.sin(u[0]), x[2] * jnp.cos(u[0]), gravity * jnp.cos(u[0])]


def push(t, x, u, args):
    return [x[1], u[0]]


def energy(t, x, u, args):
    return u[0] ** 2 / 2


def wall(t, x, u, limit):
    return [x[0] - limit]


def throttle(t, x, u, args):
    return u


def spiral(t, x, u, thrust):
    r, climb, speed = x[0], x[1], x[2]
    push = thrust / (1 - 0.0749 * t)
    return [climb, speed**2 / r - 1 / r**2 + push * u[0], -climb * speed / r + push * u[1]]


def circular(start, duration, end, args):
    return [end[2] - end[0] ** -0.5]


def less_radius(duration, end, args):
    return -end[0]


def brachistochrone(**changes):
    """To the bottom of the cycloid of radius 1, which takes pi / sqrt(g)."""
    arguments = {"start": [0, 0, 0], "target": [np.pi, 2, None], "duration": (0.1, 10)}
    arguments |= {"control_set": Box(-0.5, 3.0), "time_cost": 1, "args": 9.81}
    return jf.ControlProblem(dynamics=slide, **arguments | changes)


def bryson_denham(**changes):
    """The cost is 4 / (9 limit) for a limit up to 1/6, and 2 from 1/4 on."""
    arguments = {"start": [0, 1], "target": [0, -1], "duration": 1, "args": 1 / 9, "path": wall}
    arguments |= {"control_set": Unbounded(1), "running_cost": energy, "tolerance": 1e-5}
    return jf.ControlProblem(dynamics=push, **arguments | changes)


def double_integrator(**changes):
    """From rest at d, the least time is 2 sqrt(d / a)."""
    arguments = {"start": [1, 0], "target": [0, 0], "duration": (0.1, 10), "time_cost": 1}
    return jf.ControlProblem(dynamics=push, **{"control_set": Box(-1, 1)} | arguments | changes)


def largest_radius(**changes):
    """Bryson and Ho, "Applied Optimal Control", section 2.5: the radius reaches 1.525."""
    arguments = {"start": [1, 0, 1], "target": [None, 0, None], "duration": 3.32, "args": 0.1405}
    arguments |= {"control_set": Ball(2), "boundary": circular, "terminal_cost": less_radius}
    return jf.ControlProblem(dynamics=spiral, **arguments | changes)
