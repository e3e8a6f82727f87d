"""Two-body motion in closed form, on any conic, as an independent answer."""

import numpy as np
from scipy.optimize import brentq

MU, RADIUS = 3.986004418e14, 6378137.0


def conic(perigee, e, anomaly=0.0, inclination=0.9, argp=0.4):
    """The state at a true anomaly."""
    p, u = perigee * (1 + e), argp + anomaly
    axes = np.array([[1, 0, 0], [0, np.cos(inclination), np.sin(inclination)]])
    position = p / (1 + e * np.cos(anomaly)) * np.array([np.cos(u), np.sin(u)])
    along = np.array([-np.sin(u) - e * np.sin(argp), np.cos(u) + e * np.cos(argp)])
    return np.concatenate([position @ axes, np.sqrt(MU / p) * along @ axes])


def kepler(state, t):
    """The state after `t` seconds, by Lagrange's coefficients in extended precision."""
    position, velocity = np.asarray(state, np.longdouble).reshape(2, 3)
    radius = np.sqrt(position @ position)
    a = 1 / (2 / radius - velocity @ velocity / MU)
    sin, cos, sign = (np.sin, np.cos, 1) if a > 0 else (np.sinh, np.cosh, -1)
    n = np.sqrt(MU / abs(a) ** 3)
    climb, fall = position @ velocity / np.sqrt(MU * abs(a)), 1 - radius / a

    def late(angle):
        return sign * (angle - fall * sin(angle) + climb * (1 - cos(angle))) - n * t

    bound = float(abs(n * t)) + 3 if a > 0 else 30.0
    angle = np.longdouble(brentq(lambda x: float(late(x)), -bound, bound))
    angle -= late(angle) / (sign * (1 - fall * cos(angle)) + climb * sin(angle))
    f, g = 1 - a / radius * (1 - cos(angle)), t - sign * (angle - sin(angle)) / n
    end = f * position + g * velocity
    distance = np.sqrt(end @ end)
    df = -np.sqrt(MU * abs(a)) * sin(angle) / (radius * distance)
    dg = 1 - a / distance * (1 - cos(angle))
    return np.concatenate([end, df * position + dg * velocity]).astype(float)


def miss(actual, expected):
    """The largest distance between two sets of states, m."""
    return np.linalg.norm((np.asarray(actual) - np.asarray(expected))[..., :3], axis=-1).max()
