"""The example's closed loop in Python over heyoka: the same filter, keeper and errors.

It is written for speed. One Taylor integrator flies the chief, the craft, the estimate and its
transition matrix in a single call, mean elements come from compiled functions, the draws are made
beforehand, and the errors are measured afterwards by the first-order formula.
"""

import cmath
import functools
import math

import heyoka as hy
import numpy as np

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
_STEPS_PER_DECISION = 8


def _gravity(r):
    squared = hy.sum([x * x for x in r])
    flattening = -1.5 * J2 * MU * RADIUS**2 * squared**-2.5
    pull = -MU * squared**-1.5 + flattening * (1 - 5 * r[2] ** 2 / squared)
    return [pull * r[0], pull * r[1], (pull + 2 * flattening) * r[2]]


def _norm(vector):
    return hy.sqrt(vector @ vector)


def _centre(e_cos, e_sin):
    eta = hy.sqrt(1 - e_cos**2 - e_sin**2)
    return 2 * hy.atan2(e_sin, 1 + eta + e_cos) + eta * e_sin / (1 + e_cos)


@functools.cache
def compiled():
    """The integrator, J2's short-period terms, and the elements (a, u, ex, ey, i, raan)."""
    states = np.array(hy.make_vars(*(f"x{k}" for k in range(54)))).reshape(9, 6)
    rates = [[*x[3:], *_gravity(x[:3])] for x in states[:3]]
    gradient = np.array([[hy.diff(a, x) for x in states[2, :3]] for a in rates[2][3:]])
    rates += [[*column[3:], *(gradient @ column[:3])] for column in states[3:]]
    system = list(zip(states.ravel(), np.ravel(rates), strict=True))
    flight = hy.taylor_adaptive(system, np.ones(54), tol=1e-12, compact_mode=True)

    r, v = states[0, :3], states[0, 3:]
    momentum = np.cross(r, v)
    radius, h = _norm(r), _norm(momentum)
    e_cos, e_sin = h**2 / (MU * radius) - 1, h * (r @ v) / (MU * radius)
    sin, cos = r[2] / radius, np.cross(momentum, r)[2] / (h * radius)
    once = (2 - 3 * (sin**2 + cos**2)) * (_centre(e_cos, e_sin) + e_sin)
    twice = sin * cos * (3 + 4 * e_cos) - (cos**2 - sin**2) * e_sin
    generator = -J2 / 4 * (RADIUS * MU) ** 2 / h**3 * (once + twice)
    terms = [*(hy.diff(generator, x) for x in v), *(-hy.diff(generator, x) for x in r)]
    latitude = hy.atan2(sin, cos)
    c, s = hy.cos(latitude), hy.sin(latitude)
    elements = [
        1 / (2 / radius - v @ v / MU),
        latitude - _centre(e_cos, e_sin),
        e_cos * c + e_sin * s,
        e_cos * s - e_sin * c,
        hy.acos(momentum[2] / h),
        hy.atan2(momentum[0], -momentum[1]),
    ]
    return flight, *(hy.cfunc(x, list(states[0]), compact_mode=True) for x in (terms, elements))


def _mean_elements(states):
    """States and elements are columns."""
    _, terms, elements = compiled()
    states = np.ascontiguousarray(states)
    return elements(states - terms(states - terms(states)))


def _axes(states):
    normal = np.cross(states[..., :3], states[..., 3:])
    radial, normal = (x / np.linalg.norm(x, axis=-1)[..., None] for x in (states[..., :3], normal))
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)


def _secular(a, ex, ey, i):
    """The rates of u, of the perigee and of the node."""
    n, cos, rest = math.sqrt(MU / a**3), math.cos(i), 1 - ex * ex - ey * ey
    k = 0.75 * n * J2 * (RADIUS / (a * rest)) ** 2
    perigee = k * (5 * cos * cos - 1)
    return n + perigee + k * math.sqrt(rest) * (3 * cos * cos - 1), perigee, -2 * k * cos


class _Keeper:
    """`jf.planning.ImpulsiveKeeper` for one craft, with plane vectors as complex numbers."""

    def __init__(self, nominal, window, least, step, duration):
        self.nominal, self.window, self.least = nominal, window, least
        self.step, self.duration, self.second = step, duration, -1

    def rounded(self, burn, pressing):
        worth = pressing or abs(burn) > self.least / 2
        return math.copysign(max(abs(burn), self.least), burn) if worth else 0.0

    def decide(self, index, chief, craft):
        """The step of the next burn, and its parts along the track and the normal."""
        (a, u, ex, ey, i, node), (b, w, fx, fy, j, own) = _mean_elements(
            np.c_[chief, craft]
        ).T.tolist()
        (n, turn, swing), (m, spin, sway) = _secular(a, ex, ey, i), _secular(b, fx, fy, j)
        node, e, f = math.remainder(own - node, math.tau), complex(ex, ey), complex(fx, fy)
        along = a * math.remainder(w - u + node * math.cos(i), math.tau) - self.nominal[1]
        drift = a * (m - n + (sway - swing) * math.cos(i))
        step, half, left = self.step, math.pi / n, self.duration - index * self.step
        ahead = (_STEPS_PER_DECISION - 0.5) * step

        def correction(error, rate, band, look):
            crossing = band / (abs(rate) + 1e-30)
            size, angle = cmath.polar(-error - rate * min(max(left - crossing, 0), crossing))
            halves, turns = divmod((angle - u + 2 * n * step) / math.pi, 1)
            needed = abs(error + rate * min(look, left)) > band
            return (
                needed,
                max(turns * half - 2 * step, 0),
                size * (1 - 2 * (halves % 2)),
                2 * crossing,
            )

        def leaving(t, share):
            return abs(along + drift * min(t, left)) > max(share * room, abs(along))

        def to_centre(t, jump=0.0):
            return (along + drift * (t + cycle) + jump) / (3 * cycle)

        band = min(self.window[0], 0.18 * self.window[1]) / 2
        shape, rate = a * (f - e) - complex(*self.nominal[2:4]), 1j * a * (spin * f - turn * e)
        needed, wait, change, cycle = correction(shape, rate, band, 2 * half)
        room, cycle = 0.7 * self.window[1] - 2 * band, min(max(cycle, 2 * half), 120 * half)
        tilt = a * complex(j - i, node * math.sin(i)) - complex(*self.nominal[4:])
        rate = 1j * a * (sway - swing) * math.sin(i)
        tilts, when, tilt, _ = correction(tilt, rate, self.window[2] / 2, half)
        normal, burn = self.rounded(n * tilt, True) if tilts and when < ahead else 0.0, 0.0
        jump = -0.75 * n * change * half
        after, other = (
            along + drift * (wait + half) + jump,
            along + drift * (wait + 2 * half) - jump,
        )
        if self.second >= index:
            if (until := (self.second - index) * step) < ahead:
                when, burn = until, self.rounded(to_centre(until), leaving(2 * half, 1))
        elif (
            (needed or leaving(3 * half, 1))
            and wait < ahead
            and abs(after) <= max(room, abs(other))
        ):
            total = to_centre(wait + half / 2, jump)
            first = total / 2 + n * change / 4
            alone = not needed and (abs(first) < self.least or abs(total - first) < self.least / 2)
            trim = to_centre(wait)
            trim += math.copysign(self.least, trim) * (abs(trim) < self.least)
            when, burn = wait, trim if alone else self.rounded(first, needed)
            self.second = index + round(wait / step) + round(half / step)
        elif leaving(wait + half / 2, 1.15):
            when, burn = 0.0, self.rounded(to_centre(0), True)
        elif normal:
            burn = to_centre(when)
        return index + round(when / step), burn, normal


def fly(start, nominal, window, least, errors, duration, seed):
    """The delta-v, and the largest error on each RTN axis. `errors` is a `KeepingErrors`."""
    sigma, step, thrust, pointing = (
        float(x) for x in (errors.position, errors.interval, errors.thrust, errors.pointing)
    )
    steps, random, flight = round(duration / step), np.random.default_rng(seed), compiled()[0]
    noise, history = sigma * random.normal(size=(steps + 1, 3)), np.empty((steps, 2, 6))
    keeper, due, spent = _Keeper(nominal, window, least, step, duration), (-1, 0, 0), 0.0
    flight.time, state, identity = 0.0, flight.state.reshape(9, 6), np.eye(6)
    state[:3] = start[0], start[1], start[1]
    state[2, :3] += noise[-1]
    covariance, sensor = np.diag([sigma**2] * 3 + [0.2**2] * 3), sigma**2 * np.eye(3)
    process = 2e-17 * np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(3))
    for index in range(steps):
        if index % _STEPS_PER_DECISION == 0 and index * step > 3000:
            due = keeper.decide(index, state[0], state[2])
        if index == due[0] and (due[1] or due[2]):
            burn, draws = np.array([0, *due[1:]]) @ _axes(state[2]), random.normal(size=4)
            applied = (1 + thrust * draws[0]) * (burn + np.cross(pointing * draws[1:], burn))
            state[1:3, 3:] += applied, burn
            spent, along = spent + np.linalg.norm(applied), np.outer(burn, burn)
            covariance[3:, 3:] += thrust**2 * along + pointing**2 * (
                burn @ burn * np.eye(3) - along
            )
        state[3:] = identity
        flight.propagate_for(step)
        covariance = state[3:].T @ covariance @ state[3:] + process
        gain = np.linalg.solve(covariance[:3, :3] + sensor, covariance[:3])
        state[2] += (state[1, :3] + noise[index] - state[2, :3]) @ gain
        covariance -= covariance[:, :3] @ gain
        covariance = (covariance + covariance.T) / 2
        history[index] = state[:2]
    u, (da, dl, dex, dey, dix, diy) = _mean_elements(history[:, 0].T)[1], nominal
    cos, sin = np.cos(u), np.sin(u)
    wanted = [da - dex * cos - dey * sin, dl + 2 * (dex * sin - dey * cos), dix * sin - diy * cos]
    found = np.einsum("tij,tj->it", _axes(history[:, 0]), history[:, 1, :3] - history[:, 0, :3])
    return spent, np.abs(found - wanted).max(axis=1)
