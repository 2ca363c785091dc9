"""Generated values and derivatives against the textbook definitions, evaluated in high precision.

The points are where those definitions fail in double precision: far tails, and limits that fits approach.
"""

import importlib
import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from copulakit_catalog.margins import MARGINS

# Each definition returns the density and the two tails. A tail that is None is one minus the other.


def normal(y, mu, sigma):
    return through_normal((y - mu) / sigma, 1 / sigma)


def through_normal(score, slope):
    return mp.npdf(score) * slope, mp.ncdf(score), mp.ncdf(-score)


def gumbel_min(y, mu, sigma):
    t = mp.exp((y - mu) / sigma)
    return t * mp.exp(-t) / sigma, -mp.expm1(-t), mp.exp(-t)


def student_t(y, mu, sigma, nu):
    x = (y - mu) / sigma
    mode = 1 / (mp.sqrt(nu) * mp.beta(nu / 2, 0.5))
    density = mode * (1 + x**2 / nu) ** (-(nu + 1) / 2) / sigma
    if x**2 < nu:
        return density, 0.5 + mode * x * mp.hyp2f1(0.5, (nu + 1) / 2, 1.5, -(x**2) / nu), None
    tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + x**2), regularized=True) / 2
    return (density, tail, None) if x < 0 else (density, None, tail)


def skew_normal(y, mu, sigma, nu):
    x = (y - mu) / sigma
    edges = mp.linspace(0, mp.atan(nu), 5)
    owen = mp.quad(lambda angle: mp.exp(-((x / mp.cos(angle)) ** 2) / 2), edges, method="gauss-legendre")
    return 2 * mp.npdf(x) * mp.ncdf(nu * x) / sigma, mp.ncdf(x) - owen / mp.pi, mp.ncdf(-x) + owen / mp.pi


def sinh_arcsinh(y, mu, sigma, nu, tau):
    x = (y - mu) / sigma
    angle = tau * mp.asinh(x) - nu
    return through_normal(mp.sinh(angle), tau * mp.cosh(angle) / (sigma * mp.hypot(1, x)))


def johnson_su(y, mu, sigma, nu, tau):
    w, omega = mp.exp(tau**-2), -nu / tau
    scale = sigma / mp.sqrt((w - 1) * (w * mp.cosh(2 * omega) + 1) / 2)
    x = (y - mu) / scale - mp.sqrt(w) * mp.sinh(omega)
    return through_normal(tau * mp.asinh(x) - nu, tau / (scale * mp.hypot(1, x)))


def tail_integral(density, y, step):
    """The mass beyond y, in the direction of `step`, for a bell whose width is about that step."""
    edges = [y + k * step for k in (0, 2, 5, 9, 14)]
    height = density(y)
    tail = height * abs(mp.quad(lambda x: density(x) / height, edges, method="gauss-legendre", maxdegree=4))
    return (height, tail, None) if step < 0 else (height, None, tail)


def generalised_gamma(y, mu, sigma, nu):
    if nu == 0:
        return through_normal(mp.log(y / mu) / sigma, 1 / (sigma * y))
    # The terms of the log-density are as large as the shape.
    with mp.extradps(40):
        a = 1 / (sigma * nu) ** 2
        constant = mp.log(abs(nu)) + a * mp.log(a) - mp.loggamma(a)

    def of_log(d):
        with mp.extradps(40):
            return mp.exp(constant + a * (nu * d - mp.exp(nu * d)))

    d = mp.log(y / mu)
    if a > 1e4:
        density, below, above = tail_integral(of_log, d, sigma if d > 0 else -sigma)
        return density / y, below, above
    x = a * (y / mu) ** nu
    tails = mp.gammainc(a, 0, x, regularized=True), mp.gammainc(a, x, regularized=True)
    return of_log(d) / y, *(tails if nu > 0 else tails[::-1])


def gamma(y, mu, sigma):
    return generalised_gamma(y, mu, sigma, 1)


def beta(y, logit_mu, logit_sigma):
    mu, total = mp.sigmoid(logit_mu), mp.sigmoid(logit_sigma) ** -2 - 1
    a, b = mu * total, (1 - mu) * total
    constant = mp.beta(a, b)

    def density(x):
        return x ** (a - 1) * (1 - x) ** (b - 1) / constant

    if total > 1e4:
        return tail_integral(density, y, mp.sign(y - mu) * mp.sqrt(mu * (1 - mu) / total))
    return (density(y), mp.betainc(a, b, 0, y) / constant, mp.betainc(b, a, 0, 1 - y) / constant if y > 0.5 else None)


def inverse_gaussian(y, mu, sigma):
    low, high = ((y / mu + sign) / (sigma * mp.sqrt(y)) for sign in (-1, 1))
    reflected = mp.exp(2 / (mu * sigma**2)) * mp.ncdf(-high)
    return mp.npdf(low) / (sigma * y**1.5), mp.ncdf(low) + reflected, mp.ncdf(-low) - reflected


def dagum(y, mu, sigma, nu):
    t = (y / mu) ** -sigma
    return sigma * nu / y * t * (1 + t) ** (-nu - 1), (1 + t) ** -nu, -mp.expm1(-nu * mp.log1p(t))


def singh_maddala(y, mu, sigma, nu):
    density, below, above = dagum(1 / y, 1 / mu, sigma, nu)
    return density / y**2, above, below


def box_cox_cole_green(y, mu, sigma, nu):
    if nu == 0:
        return generalised_gamma(y, mu, sigma, nu)
    score, lost = ((y / mu) ** nu - 1) / (sigma * nu), mp.ncdf(-1 / (sigma * abs(nu)))
    density, below, above = through_normal(score, (y / mu) ** nu / (sigma * y))
    return [part / (1 - lost) for part in (density, below - lost * (nu > 0), above - lost * (nu < 0))]


def generalised_pareto(y, mu, nu):
    above = (1 + nu * y / mu) ** (-1 / nu) if nu else mp.exp(-y / mu)
    return above ** (1 + nu) / mu, None, above


def generalised_extreme_value(y, mu, sigma, nu):
    t = generalised_pareto(y - mu, sigma, nu)[2]
    return t ** (1 + nu) * mp.exp(-t) / sigma, mp.exp(-t), -mp.expm1(-t)


def negative_binomial_1(y, mu, sigma):
    p = 1 / (1 + sigma * mu)
    masses = [mp.binomial(k + 1 / sigma - 1, k) * p ** (1 / sigma) * (1 - p) ** k for k in range(int(y) + 1)]
    return masses[-1], mp.fsum(masses), None


def negative_binomial_2(y, mu, sigma):
    return negative_binomial_1(y, mu, sigma / mu)


def poisson(y, mu):
    tails = mp.gammainc(y + 1, mu, regularized=True), mp.gammainc(y + 1, 0, mu, regularized=True)
    return mu**y * mp.exp(-mu) / mp.factorial(y), *tails


def bernoulli(y, logit_mu):
    return mp.sigmoid(logit_mu if y else -logit_mu), mp.sigmoid(-logit_mu), mp.sigmoid(logit_mu)


def logged(definition):
    """Which parameters are differentiated on the log scale, as a fit does."""
    (margin,) = [margin for margin in MARGINS if margin.name == definition.__name__]
    return np.array([parameter.link == "log" for parameter in margin.parameters])


def generated(definition, kernel, y, at):
    """The value, gradient and upper Hessian from generated code."""
    module = importlib.import_module(f"copulakit_catalog._generated.margin_{definition.__name__}")
    arguments = np.array([y, *at], dtype=float)[:, None]
    with np.errstate(all="ignore"):
        value, *derivatives = getattr(module, f"{kernel}_derivatives")(*arguments)
        assert_allclose(getattr(module, kernel)(*arguments), value, rtol=1e-9, atol=1e-14)
    gradient, hessian = (np.hstack(entries).astype(float) for entries in derivatives)
    scale, (i, j) = np.where(logged(definition), at, 1.0), np.triu_indices(len(at))
    gradient = gradient * scale
    return value[0], gradient, hessian * scale[i] * scale[j] + (i == j) * (gradient * logged(definition))[i]


def exact(definition, y, at):
    """The same for the log-density and for the log-odds, by central differences in 80 digits."""
    size, on_log, step = len(at), logged(definition), mp.mpf(2) ** -40

    def evaluate(moves):
        moved = [x * mp.exp(step * k) if log else x + step * k for x, k, log in zip(at, moves.tolist(), on_log)]
        density, below, above = definition(mp.mpf(y), *moved)
        odds = (1 - above if below is None else below) / (1 - below if above is None else above)
        return np.array([mp.log(density), mp.log(odds)])

    with mp.workdps(80):
        unit = np.eye(size, dtype=int)
        value, up, down = evaluate(0 * unit[0]), list(map(evaluate, unit)), list(map(evaluate, -unit))
        diagonal = [(up[i] + down[i] - 2 * value) / step**2 for i in range(size)]
        hessian = []
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            if i == j:
                hessian.append(diagonal[i])
            else:
                both = (evaluate(unit[i] + unit[j]) + evaluate(-unit[i] - unit[j]) - 2 * value) / step**2
                hessian.append((both - diagonal[i] - diagonal[j]) / 2)
        gradient = [(up[i] - down[i]) / (2 * step) for i in range(size)]
    return zip(*[np.array(part, dtype=float).T for part in (value, gradient, hessian)])


HARD_POINTS = [
    (normal, [-300, -1, 1, 1 + 1e-9, 80], [(1, 2)]),
    (gumbel_min, [-2000, -30, 0.3, 40], [(1, 2)]),
    (student_t, [-1e40, -9, 0.99, 1, 1 + 1e-9, 1.03, 3], [(1, 2, 0.7), (1, 2, 30)]),
    (student_t, [-15, 0.99, 1, 1.03, 6], [(1, 2, 1e9)]),
    (skew_normal, [-2, 20], [(1, 2, 4)]),
    (skew_normal, [1], [(1, 2, 0)]),
    (sinh_arcsinh, [-1e4, 1, 60], [(1, 2, 0.5, 0.4), (1, 2, -1, 1)]),
    (johnson_su, [-30, 1, 100], [(1, 2, 0.5, 0.7), (1, 2, -1, 1e4)]),
    (gamma, [1e-200, 1, 3000], [(2, 0.3), (2, 30)]),
    (gamma, [1.9996, 2.0001], [(2, 1e-4)]),
    (beta, [1e-200, 0.4, 1 - 1e-15], [(-1, -2), (-9, 0), (3, 4)]),
    (beta, [0.2689, 0.269], [(-1, -9)]),
    (inverse_gaussian, [1e-6, 0.3, 2, 40, 900, 1e4, 1e12], [(2, 0.01), (2, 0.7), (2, 300), (1e9, 1)]),
    (dagum, [1e-60, 0.5, 3e3, 1e100], [(2, 3, 1e9), (2, 3, 1e-4)]),
    (singh_maddala, [1e-100, 2e-3, 5, 1e60], [(2, 3, 1e9), (2, 3, 1e-4)]),
    (generalised_gamma, [1e-4, 1.7, 2, 90], [(2, 0.5, nu) for nu in (-2, -0.11, 0.09, 3)]),
    (generalised_gamma, [0.1, 2.2], [(2, 0.5, nu) for nu in (-1e-7, 0, 1e-3)]),
    (box_cox_cole_green, [1e-9, 0.05, 2, 5, 1e9], [(2, 0.3, nu) for nu in (-2, -0.2, 0, 1e-7, 0.2, 2)]),
    (generalised_pareto, [1e-30, 1, 6.6], [(2, nu) for nu in (-0.3, -1e-9, 0, 1e-4, 2)]),
    (generalised_extreme_value, [-2.9, 1, 7.6], [(1, 2, nu) for nu in (-0.3, -1e-9, 0, 1e-4, 0.5)]),
    (poisson, [0, 3, 900], [(1e-12,), (4,), (1000,)]),
    (negative_binomial_1, [0, 1, 14], [(4, 1e-10), (4, 0.3), (1e-2, 1e4), (1e5, 2)]),
    (negative_binomial_2, [0, 1, 14], [(4, 1e-10), (4, 0.3), (1e-2, 50), (1e3, 2)]),
    (bernoulli, [0], [(-800,), (0.4,), (800,)]),
]


@pytest.mark.parametrize(
    ("definition", "y", "at"),
    [
        pytest.param(definition, y, at, id=f"{definition.__name__}-{y}-{at}")
        for definition, values, points in HARD_POINTS
        for y, at in itertools.product(values, points)
    ],
)
def test_values_and_derivatives_at_hard_points(definition, y, at):
    for kernel, (value, gradient, hessian) in zip(["logpdf", "logit_cdf"], exact(definition, y, at)):
        found = generated(definition, kernel, y, at)
        assert_allclose(found[0], value, rtol=1e-10, atol=1e-10, err_msg=kernel)
        # An entry matters in proportion to the largest of its order.
        for ours, theirs, digits in [(found[1], gradient, 1e-9), (found[2], hessian, 1e-7)]:
            assert_allclose(ours, theirs, rtol=0, atol=digits * max(1, *np.abs(theirs)), err_msg=kernel)


@pytest.mark.parametrize(
    ("definition", "values", "at"),
    [
        (negative_binomial_1, [0, 1, 5, 40], (4.3, 1e-10)),
        (negative_binomial_2, [0, 1, 5, 40], (4.3, 1e-10)),
        (student_t, [-9, 1, 1.5, 6], (1, 2, 1e9)),
    ],
)
def test_a_score_near_zero_is_accurate(definition, values, at):
    for y in values:
        (_, gradient, hessian), _ = exact(definition, y, at)
        _, score, curvature = generated(definition, "logpdf", y, at)
        assert 0 < abs(gradient[-1]) < 1e-6
        assert_allclose([score[-1], curvature[-1]], [gradient[-1], hessian[-1]], rtol=1e-10)


@pytest.mark.parametrize(("definition", "y"), [(gamma, 2 * (1 + 3e-7)), (beta, 0.5 + 2e-7)])
def test_a_concentrated_density_is_accurate(definition, y):
    at = (2, 1e-7) if definition is gamma else (0, -16)
    (value, gradient, hessian), _ = exact(definition, y, at)
    # Rounding the response alone moves the standardised value by 1e-9.
    assert_allclose(np.hstack(generated(definition, "logpdf", y, at)), [value, *gradient, *hessian], rtol=1e-7)
