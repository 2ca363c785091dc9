"""Strips and rectangles against mpmath. The margins are standard logistic, so a response equals its log-odds."""

import functools
import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import copulakit as ck
from catalog import exact_copulas as exact
from copulakit.data.columns import ResponseColumn
from likelihood.registered import COPULAS, ROTATIONS, joint_of, own, row_values, typical

INF = np.inf
SPANS = [(-INF, -25), (-21, -20), (-8, -8 + 1e-4), (-0.5, 1), (0.3, 0.3 + 1e-9), (2, 2.001), (20, 21), (25, INF)]
POINTS = [(-22, -22), (0.4, 0.4), (22, 22)]
FLIPS = {"0": (False, False), "90": (True, False), "180": (True, True), "270": (False, True)}
STANDARD = {"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1}

CLOSED_FORMS = [
    ("ali_mikhail_haq", (0.99,)),
    ("ali_mikhail_haq", (-0.9,)),
    ("farlie_gumbel_morgenstern", (-0.99,)),
    ("plackett", (300.0,)),
    ("plackett", (0.02,)),
    ("clayton", (0.01,)),
    ("clayton", (12.0,)),
    ("frank", (40.0,)),
    ("frank", (-25.0,)),
    ("joe", (1.01,)),
    ("joe", (10.0,)),
    ("gumbel", (8.0,)),
    ("hougaard", (0.3,)),
    ("galambos", (5.0,)),
    ("bb1", (2.0, 3.0)),
    ("bb7", (4.0, 3.0)),
    ("tawn", (0.4, 0.9, 5.0)),
]


def computed(name, parameters, rotation, cells):
    """The rotated copula on the mirror images of some cells, which is the plain one on the cells."""
    joint = joint_of(("logistic", "logistic"), name, rotation)
    ends = [np.array(intervals, dtype=float).T for intervals in zip(*cells)]
    observed = [ResponseColumn(*(-e[::-1] if flip else e)) for e, flip in zip(ends, FLIPS[rotation])]
    return row_values(joint, observed, STANDARD | dict(zip(joint.names[4:], parameters)))


def assert_cells(name, parameters, cells, expected):
    for rotation in FLIPS:
        errors = np.abs(computed(name, parameters, rotation, cells) - expected)
        wrong = {cell: (e, x) for cell, e, x in zip(cells, errors, expected) if not e < 1e-7 + 1e-9 * abs(x)}
        assert not wrong, f"(error, log-probability) under rotation {rotation}"


def from_textbook(name, parameters, cells):
    formula = getattr(exact, name)
    forward = [mp.mpf(p) for p in parameters]
    backward = [forward[1], forward[0], forward[2]] if name == "tawn" else forward

    @functools.cache
    def cdf(a, b):
        if min(a, b) == -INF or max(a, b) == INF:
            return exact.expit(mp.mpf(min(a, b)))
        return formula(mp.mpf(a), mp.mpf(b), *forward)[2]

    def strip(point, interval, values):
        low, high = (int(z > 0) if np.isinf(z) else formula(mp.mpf(point), mp.mpf(z), *values)[1] for z in interval)
        return (high - low) * exact.expit(mp.mpf(point)) * exact.expit(-mp.mpf(point))

    def cell(first, second):
        (a, b), (c, d) = first, second
        if a == b or c == d:
            return strip(a, second, forward) if a == b else strip(c, first, backward)
        return cdf(b, d) - cdf(a, d) - cdf(b, c) + cdf(a, c)

    return np.array([float(mp.log(cell(*pair))) for pair in cells])


STRIPS = [*itertools.product(POINTS, SPANS), *itertools.product(SPANS, POINTS)]
RECTANGLES = list(itertools.product(SPANS, SPANS))


@pytest.mark.parametrize(("name", "parameters"), CLOSED_FORMS, ids=str)
def test_strips_and_rectangles_are_accurate_when_narrow_or_far_in_any_tail(name, parameters):
    with mp.workdps(260):
        expected = from_textbook(name, parameters, STRIPS + RECTANGLES)
    assert_cells(name, parameters, STRIPS + RECTANGLES, expected)


@pytest.mark.parametrize(
    ("name", "parameters"), [("gaussian", (0.3,)), ("gaussian", (-0.95,)), ("student_t", (3.0, 0.9))], ids=str
)
def test_elliptical_strips_are_accurate(name, parameters):
    def strip(point, interval):
        # These copulas are radially symmetric, so the lower tail serves for both.
        if interval[0] > point * parameters[-1]:
            point, interval = -point, (-interval[1], -interval[0])
        h = [
            int(z > 0) if np.isinf(z) else getattr(exact, name)(*map(mp.mpf, (point, z, *parameters)))[1]
            for z in interval
        ]
        return float(mp.log(h[1] - h[0]) - exact.softplus(point) - exact.softplus(-point))

    with mp.workdps(50):
        expected = [strip(a[0], b) if a in POINTS else strip(b[0], a) for a, b in STRIPS]
    assert_cells(name, parameters, STRIPS, np.array(expected))


@pytest.mark.parametrize(("df", "rho"), [(INF, 0.3), (INF, -0.95), (4.0, 0.9)])
def test_elliptical_rectangles_agree_with_quadrature(df, rho):
    def score(z):
        return -np.sign(z) * (stats.norm if df == INF else stats.t(df)).ppf(special.expit(-abs(z)))

    def rectangle(first, second):
        bounds = score(np.array(second, dtype=float))

        def integrand(z):
            x = -np.sign(z) * (
                special.ndtri(special.expit(-abs(z))) if df == INF else special.stdtrit(df, special.expit(-abs(z)))
            )
            t = (bounds - rho * x) / np.sqrt((1 - rho**2) * (1 if df == INF else (df + x * x) / (df + 1)))
            t = -t[::-1] if t[0] > 0 else t
            low, high = special.ndtr(t) if df == INF else special.stdtr(df + 1, t)
            return (high - low) * special.expit(z) * special.expit(-z)

        return np.log(integrate.quad(integrand, *np.clip(first, -80, 80), epsabs=0, epsrel=1e-9, limit=200)[0])

    intervals = [(-INF, -15), (-11, -10), (-0.5, 1), (2, 2.001), (12, INF)]
    cells = list(itertools.product(intervals, intervals))
    family = ("gaussian", (rho,)) if df == INF else ("student_t", (df, rho))
    assert_cells(*family, cells, np.array([rectangle(*cell) for cell in cells]))


def test_a_gaussian_orthant_has_its_closed_form():
    for rho in (-0.999, -0.5, 0.0, 0.7, 0.999):
        expected = np.log(0.25 + np.arcsin(rho) / (2 * np.pi))
        assert_allclose(computed("gaussian", (rho,), "0", [((-INF, 0), (-INF, 0)), ((0, INF), (0, INF))]), expected)


@pytest.mark.parametrize(
    ("copula", "rotation"),
    [(name, "0") for name in COPULAS] + [(b, r) for b in ("gumbel", "tawn") for r in ROTATIONS if r != "0"],
)
def test_the_probabilities_of_a_discrete_pair_sum_to_one_and_to_its_margins(copula, rotation):
    joint = joint_of(("poisson", "NBII"), copula, rotation)
    values = typical(joint, 0.8) | {"mu1": 0.5, "mu2": 1.2, "sigma2": 0.5}
    # The last value of each stands for all the rest.
    lower, upper = np.arange(7.0), np.r_[np.arange(6.0), INF]
    observed = [
        ResponseColumn(np.repeat(lower, 7), np.repeat(upper, 7)),
        ResponseColumn(np.tile(lower, 7), np.tile(upper, 7)),
    ]
    mass = np.exp(row_values(joint, observed, values)).reshape(7, 7)
    assert mass.sum() == pytest.approx(1, abs=1e-9)
    assert_allclose(mass.sum(axis=1)[:6], stats.poisson.pmf(lower[:6], 0.5), rtol=1e-8)
    assert_allclose(mass.sum(axis=0)[:6], stats.nbinom.pmf(lower[:6], 1.2 / 0.5, 1 / 1.5), rtol=1e-8)


@pytest.mark.parametrize("copula", COPULAS)
@pytest.mark.parametrize("order", [1, -1])
def test_the_two_outcomes_of_a_binary_response_sum_to_the_density_of_the_other(copula, order):
    joint = joint_of(("bernoulli", "normal")[::order], copula)
    values, y = typical(joint, 0.3), np.linspace(-7, 5, 9)
    outcomes = [
        row_values(joint, [ResponseColumn(np.full(9, b)), ResponseColumn(y)][::order], values) for b in (0.0, 1.0)
    ]
    expected = ck.margin("normal").logpdf(y, **own(joint, (int(order == 1),), values))
    assert_allclose(np.logaddexp(*outcomes), expected, atol=1e-9)


def test_a_count_far_in_its_tail_keeps_its_probability():
    joint, y = joint_of(("poisson", "poisson"), "independence"), np.array([0.0, 5, 60, 400, 3000])
    logs = row_values(joint, [ResponseColumn(y), ResponseColumn(y[::-1].copy())], {"mu1": 2.0, "mu2": 900.0})
    assert_allclose(logs, stats.poisson.logpmf(y, 2) + stats.poisson.logpmf(y[::-1], 900), rtol=1e-9)
