"""Problems from Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes".

Each is written once for any module `m` of mathematical functions, so that JAX and CasADi share it.
It returns the objective, the equalities and the inequalities, which here must be at least zero.
"""

from math import inf, pi, sqrt

PROBLEMS = {}


def problem(guess, optimum, lower=-inf, upper=inf):
    def register(function):
        PROBLEMS[function.__name__] = (function, guess, optimum, lower, upper)
        return function

    return register


@problem([-2, 1], 0, [-inf, -1.5])
def hs1(m, a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2, [], []


@problem([0, 0], -sqrt(3) / 2 - pi / 3, [-1.5, -3], [4, 3])
def hs5(m, a, b):
    return m.sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, [], []


@problem([-1.2, 1], 0)
def hs6(m, a, b):
    return (1 - a) ** 2, [10 * (b - a**2)], []


@problem([2, 2], -sqrt(3))
def hs7(m, a, b):
    return m.log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 - 4], []


@problem([-10, 10], -1)
def hs10(m, a, b):
    return a - b, [], [-3 * a**2 + 2 * a * b - b**2 + 1]


@problem([4.9, 0.1], -8.498464223)
def hs11(m, a, b):
    return (a - 5) ** 2 + b**2 - 25, [], [b - a**2]


@problem([0, 0], -30)
def hs12(m, a, b):
    return a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, [], [25 - 4 * a**2 - b**2]


@problem([2, 2], 9 - 2.875 * sqrt(7))
def hs14(m, a, b):
    return (a - 2) ** 2 + (b - 1) ** 2, [a - 2 * b + 1], [1 - a**2 / 4 - b**2]


@problem([2, 2], 5, [2, 0], 50)
def hs18(m, a, b):
    return 0.01 * a**2 + b**2, [], [a * b - 25, a**2 + b**2 - 25]


@problem([20.1, 5.84], -6961.81381, [13, 0], 100)
def hs19(m, a, b):
    rings = [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2]
    return (a - 10) ** 3 + (b - 20) ** 3, [], rings


@problem([3, 1], 2, -50, 50)
def hs23(m, a, b):
    limits = [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]
    return a**2 + b**2, [], limits


@problem([-2.6, 2, 2], 0)
def hs26(m, a, b, c):
    return (a - b) ** 2 + (b - c) ** 4, [(1 + b**2) * a + c**4 - 3], []


@problem([2, 2, 2], 0.04)
def hs27(m, a, b, c):
    return 0.01 * (a - 1) ** 2 + (b - a**2) ** 2, [a + c**2 + 1], []


@problem([1, 1, 1], -16 * sqrt(2))
def hs29(m, a, b, c):
    return -a * b * c, [], [48 - a**2 - 2 * b**2 - 4 * c**2]


@problem([0, 1.05, 2.9], -0.8340324452, 0, [100, 100, 10])
def hs34(m, a, b, c):
    return -a, [], [b - m.exp(a), c - m.exp(b)]


@problem([10, 10, 10], -3456, 0, 42)
def hs37(m, a, b, c):
    return -a * b * c, [], [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c]


@problem([2, 2, 2, 2], -1)
def hs39(m, a, b, c, d):
    return -a, [b - a**3 - c**2, a**2 - b - d**2], []


@problem([0.8] * 4, -0.25)
def hs40(m, a, b, c, d):
    return -a * b * c * d, [a**3 + b**2 - 1, a**2 * d - c, d**2 - b], []


@problem([1, 2, 0, 0, 0, 2], None, 0, [1, inf, inf, 1, inf, inf])
def hs55(m, a, b, c, d, e, f):
    """Its equalities are dependent, and it has two local minima."""
    rows = [a + 2 * b + 5 * e - 6, a + b + c - 3, d + e + f - 2, a + d - 1, b + e - 2, c + f - 2]
    return a + 2 * b + 4 * e + m.exp(a * d), rows, []


@problem([2, 2, 2], 961.7151721, 0)
def hs63(m, a, b, c):
    rows = [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25]
    return 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c, rows, []


@problem([1, 1, 1], 6299.842428, 1e-5)
def hs64(m, a, b, c):
    cost = 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c
    return cost, [], [1 - 4 / a - 32 / b - 120 / c]


@problem([1, 5, 5, 1], 17.0140173, 1, 5)
def hs71(m, a, b, c, d):
    return a * d * (a + b + c) + c, [a**2 + b**2 + c**2 + d**2 - 40], [a * b * c * d - 25]


@problem([2] * 5, 0.24150513)
def hs77(m, a, b, c, d, e):
    cost = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return cost, [a**2 * d + m.sin(d - e) - 2 * sqrt(2), b + c**4 * d**2 - 8 - sqrt(2)], []


@problem([-2, 2, 2, -1, -1], 0.0539498478, [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3)
def hs80(m, a, b, c, d, e):
    rows = [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]
    return m.exp(a * b * c * d * e), rows, []


@problem([1, 2, 0, 4, 0, 1, 1], 680.6300573)
def hs100(m, a, b, c, d, e, f, g):
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    rows = [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
        -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
    ]
    return cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, [], rows
