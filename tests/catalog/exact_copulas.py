"""The copulas in mpmath, in their textbook forms.

Each takes log-odds and parameters, and returns the density, h1 and the cdf. mpmath's exponents are
unbounded, so the only care taken is to form 1 - u and exp(x) - 1 without subtracting.
"""

import functools
import itertools

import mpmath as mp
import numpy as np
from mpmath import exp, expm1, log, log1p, sqrt


def expit(z):
    return 1 / (1 + exp(-z))


def softplus(z):
    return log1p(exp(z))


def log1mexp(x):
    return log(-expm1(x)) if x > -1 else log1p(-exp(x))


def ali_mikhail_haq(z1, z2, theta):
    u, v = expit(z1), expit(z2)
    d = 1 - theta * (1 - u) * (1 - v)
    density = (1 + theta * ((1 + u) * (1 + v) - 3) + theta**2 * (1 - u) * (1 - v)) / d**3
    return density, v * (1 - theta * (1 - v)) / d**2, u * v / d


def farlie_gumbel_morgenstern(z1, z2, theta):
    u, v = expit(z1), expit(z2)
    h1 = v * (1 + theta * (1 - 2 * u) * (1 - v))
    return 1 + theta * (1 - 2 * u) * (1 - 2 * v), h1, u * v * (1 + theta * (1 - u) * (1 - v))


def plackett(z1, z2, theta):
    u, v = expit(z1), expit(z2)
    s = 1 + (theta - 1) * (u + v)
    root = sqrt(s * s - 4 * theta * (theta - 1) * u * v)
    cdf = 2 * theta * u * v / (s + root)
    density = theta * (1 + (theta - 1) * (u + v - 2 * u * v)) / root**3
    return density, (theta * v - (theta - 1) * cdf) / root, cdf


def clayton(z1, z2, theta):
    u, v = expit(z1), expit(z2)
    s = u**-theta + v**-theta - 1
    density = (1 + theta) * (u * v) ** (-1 - theta) * s ** (-2 - 1 / theta)
    return density, u ** (-1 - theta) * s ** (-1 - 1 / theta), s ** (-1 / theta)


def frank(z1, z2, theta):
    if theta == 0:
        return mp.mpf(1), expit(z2), expit(z1) * expit(z2)
    with mp.extradps(int(max(theta, 0) / 2)):
        u, v = expit(z1), expit(z2)
        x, y, whole = expm1(-theta * u), expm1(-theta * v), expm1(-theta)
        density = -theta * whole * exp(-theta * (u + v)) / (whole + x * y) ** 2
        return density, exp(-theta * u) * y / (whole + x * y), -log1p(x * y / whole) / theta


def joe(z1, z2, theta):
    x, y = softplus(z1), softplus(z2)
    p, q, rest_p, rest_q = exp(-theta * x), exp(-theta * y), -expm1(-theta * x), -expm1(-theta * y)
    s = p + q - p * q
    density = s ** (1 / theta - 2) * exp((1 - theta) * (x + y)) * (theta - 1 + s)
    h1 = s ** (1 / theta - 1) * exp((1 - theta) * x) * rest_q
    return density, h1, -expm1((log(s) if s < 0.5 else log1p(-rest_p * rest_q)) / theta)


def tawn(z1, z2, psi1, psi2, theta):
    a, b = softplus(-z1), softplus(-z2)
    n = ((psi1 * a) ** theta + (psi2 * b) ** theta) ** (1 / theta)
    n_a, n_b = psi1 * (psi1 * a / n) ** (theta - 1), psi2 * (psi2 * b / n) ** (theta - 1)
    l_a, l_b, cdf = 1 - psi1 + n_a, 1 - psi2 + n_b, exp(-(1 - psi1) * a - (1 - psi2) * b - n)
    return cdf * exp(a + b) * (l_a * l_b + (theta - 1) * n_a * n_b / n), cdf * exp(a) * l_a, cdf


def gumbel(z1, z2, theta):
    return tawn(z1, z2, 1, 1, theta)


def hougaard(z1, z2, theta):
    return gumbel(z1, z2, 1 / theta)


def galambos(z1, z2, theta):
    a, b = softplus(-z1), softplus(-z2)
    log_a, log_b = (-log1p(ratio**theta) / theta for ratio in (a / b, b / a))  # log(n / a) and log(n / b)
    n, l_a, l_b = a * exp(log_a), -expm1((1 + theta) * log_a), -expm1((1 + theta) * log_b)
    density = exp(n) * (l_a * l_b + (1 + theta) * exp((1 + theta) * (log_a + log_b)) / n)
    return density, exp(n - b) * l_a, exp(n - a - b)


def bb1(z1, z2, theta, delta):
    a, b = softplus(-z1), softplus(-z2)
    x, y = expm1(theta * a), expm1(theta * b)
    s = (x**delta + y**delta) ** (1 / delta)
    cdf = exp(-log1p(s) / theta)
    s_u, s_v = (x / s) ** (delta - 1) * exp((1 + theta) * a), (y / s) ** (delta - 1) * exp((1 + theta) * b)
    density = cdf / (1 + s) ** 2 * s_u * s_v * (theta * (delta - 1) / s + theta * delta + 1)
    return density, cdf / (1 + s) * s_u, cdf


def bb7(z1, z2, theta, delta):
    x, y = softplus(z1), softplus(z2)
    a, b = -log1mexp(-theta * x), -log1mexp(-theta * y)
    log_w = -log1p(expm1(delta * a) + expm1(delta * b)) / delta
    w, rest = exp(log_w), -expm1(log_w)
    w_u, w_v = (exp((1 + delta) * (log_w + c) - (theta - 1) * t) for c, t in ((a, x), (b, y)))
    density = rest ** (1 / theta - 2) * w_u * w_v * (theta - 1 + theta * (1 + delta) * rest / w)
    return density, rest ** (1 / theta - 1) * w_u, -expm1(log1mexp(log_w) / theta)


def _lower_quantile(z, cdf, pdf, start):
    """Newton's method on the log of the cdf, in asinh(x)."""
    target, y = -softplus(abs(z)), mp.asinh(start)
    for _ in range(200):
        x = mp.sinh(y)
        p = cdf(x)
        y -= (step := (log(p) - target) * p / pdf(x) / mp.cosh(y))
        if abs(step) < sqrt(mp.eps) / 1000:
            return mp.sinh(y) * (1 if z < 0 else -1)
    raise ArithmeticError(z)


@functools.cache
def normal_quantile(z):
    return _lower_quantile(z, mp.ncdf, mp.npdf, -sqrt(abs(z)))


def gaussian(z1, z2, theta):
    x, y, sd = normal_quantile(z1), normal_quantile(z2), sqrt(1 - theta**2)
    return mp.npdf(y, theta * x, sd) / mp.npdf(y), mp.ncdf(y, theta * x, sd)


def student_pdf(df, t):
    return (1 + t * t / df) ** (-(df + 1) / 2) / (sqrt(df) * mp.beta(df / 2, 0.5))


def student_cdf(df, t):
    if t * t > df:
        tail = mp.betainc(df / 2, 0.5, 0, df / (df + t * t), regularized=True) / 2
        return tail if t < 0 else 1 - tail
    with mp.extradps(int(t * t / 4) + 10):
        return 0.5 + t * student_pdf(df, t) * mp.hyp2f1(1, (df + 1) / 2, 1.5, t * t / (df + t * t))


@functools.cache
def student_quantile(df, z):
    cdf, pdf = functools.partial(student_cdf, df), functools.partial(student_pdf, df)
    return _lower_quantile(z, cdf, pdf, -sqrt(df * expm1(2 * abs(z) / df)))


def student_t(z1, z2, df, theta):
    x, y = student_quantile(df, z1), student_quantile(df, z2)
    form = (x * x - 2 * theta * x * y + y * y) / (1 - theta**2)
    joint = (1 + form / df) ** (-df / 2 - 1) / (2 * mp.pi * sqrt(1 - theta**2))
    t = (y - theta * x) * sqrt((df + 1) / ((df + x * x) * (1 - theta**2)))
    # Beyond this the series for a huge df needs thousands of digits.
    h1 = student_cdf(df + 1, t) if t * t < 4000 or t * t > df + 1 else mp.nan
    return joint / student_pdf(df, x) / student_pdf(df, y), h1


def log_derivatives(function, point, steps):
    """The value, gradient and upper Hessian of the log of each output, by central differences."""
    size = len(point)

    @functools.cache
    def at(*moves):
        moved = [mp.mpf(x) for x in point]
        for i, sign in moves:
            moved[i] += sign * steps[i]
        return np.array([log(value) for value in function(*moved)], dtype=object)

    def second_difference(*axes):
        return at(*[(i, 1) for i in axes]) + at(*[(i, -1) for i in axes]) - 2 * at()

    entries = [at(), *[(at((i, 1)) - at((i, -1))) / (2 * steps[i]) for i in range(size)]]
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        if i == j:
            difference = second_difference(i)
        else:
            difference = (second_difference(i, j) - second_difference(i) - second_difference(j)) / 2
        entries.append(difference / steps[i] / steps[j])
    return [[float(entry[k]) for entry in entries] for k in range(len(at()))]


def _bb7_tau(theta, delta):
    theta += mp.mpf(1e-15) * (theta == 2)
    return 1 - 2 / (delta * (2 - theta)) + 4 / (theta**2 * delta) * mp.beta(2 / theta - 1, delta + 2)


def _galambos_tau(theta):
    half = mp.quad(lambda q: 1 / (q ** (-1 / theta) + (1 - q) ** (-1 / theta) - 1), [0, 0.4, 0.5])
    return 2 * (1 + 1 / theta) * half


def _plackett_tau(theta):
    def integrand(w):
        x = (theta - 1) * (w**2 - (1 - w) ** 2 / theta)
        return (theta * w**2 - (1 - w) ** 2 / theta) * (x - log1p(x)) / x**2

    return mp.quad(integrand, [0, 1 / (1 + theta), 1 / (1 + sqrt(theta)), 1])


TAU = {
    "ali_mikhail_haq": lambda theta: 1 - 2 * (theta + (1 - theta) ** 2 * log1p(-theta)) / (3 * theta**2),
    "bb7": _bb7_tau,
    "frank": lambda theta: 1 - 4 / theta * (1 - mp.quad(lambda t: t / expm1(t), [0, theta / 10, theta]) / theta),
    "galambos": _galambos_tau,
    "joe": lambda theta: 1 - 4 * mp.nsum(lambda k: 1 / (k * (theta * k + 2) * (theta * (k - 1) + 2)), [1, mp.inf]),
    "plackett": _plackett_tau,
}
