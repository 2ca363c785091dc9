"""The lack-of-fit tests that check() applies to the residuals."""

import re

import numpy as np
import pytest

import copulakit as ck
from samples import SMOOTH, fitted, sample


@pytest.mark.parametrize(
    ("margin", "draw", "words"),
    [
        ("poisson", lambda rng: rng.negative_binomial(1, 1 / 7, 1000), "overdispersed.*dispersion parameter"),
        ("poisson", lambda rng: rng.binomial(10, 0.6, 1000), "underdispersed"),
        ("normal", lambda rng: rng.gamma(4, size=1000), "skewed to the right"),
        ("normal", lambda rng: -rng.gamma(4, size=1000), "skewed to the left"),
        ("normal", lambda rng: rng.laplace(size=1000), "heavy tails"),
        ("normal", lambda rng: rng.random(1000), "light tails"),
        ("normal", lambda rng: np.maximum(rng.normal(size=1000), 0), r"rows have y = 0.*censored\(\)"),
    ],
)
def test_the_lack_of_fit_of_a_wrong_margin_is_described(margin, draw, words):
    check = ck.fit("y ~ 1", {"y": draw(np.random.default_rng(0))}, margin).check()
    assert check.history.shape[0] == check.iterations
    assert re.search(words, check.misfit[0]) and check.misfit[0] in check.advice


@pytest.mark.parametrize(
    ("truth", "parameters", "copula", "words"),
    [
        ("clayton", {"theta": 2}, "gumbel", "other tail"),
        ("gaussian", {"theta": 0.8}, "fgm", "still correlated"),
        ("student_t", {"theta": 0.1, "df": 2.5}, "gaussian", "both tails"),
    ],
)
def test_residual_dependence_is_detected(truth, parameters, copula, words):
    margins = {"mu1": 0, "mu2": 0, "sigma1": 1, "sigma2": 1}
    table = ck.simulate(margins | parameters, ("normal", "normal"), truth, size=2000, rng=0)
    assert words in " ".join(ck.fit(["y1 ~ 1", "y2 ~ 1"], table, ("normal", "normal"), copula).check().misfit)


def test_correct_models_have_few_false_positives():
    formulas = [SMOOTH[0] + " + id", *SMOOTH[1:]]
    assert sum(bool(fitted(formulas, sample(300, seed)).check().misfit) for seed in range(30)) <= 3


def test_a_departure_too_small_to_matter_is_ignored_on_many_rows():
    y = np.random.default_rng(0).gamma(200, size=200_000)
    assert not ck.fit("y ~ 1", {"y": y}, "normal").check().advice
