"""What unconditional=True adds to the covariance, refitted point by point from its description in docs/method.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import copulakit as ck
from inference.oracles import TABLE, columns_of, fit_with_unit_variance, information, penalty

SHIFTS = np.arange(-24, 24.1, 0.125)


class QuadraticModel:
    """A fit's log-likelihood to second order, as the log smoothing parameters of some terms are shifted."""

    def __init__(self, fit, terms):
        self.information, self.penalty = information(fit), np.diag(penalty(fit))
        self.target = self.information @ fit.params.to_numpy() + fit.score_obs().sum().to_numpy()
        self.terms = np.array([columns_of(fit, term, parameter) for parameter, term in terms])

    def at(self, shifts):
        """The coefficients, their covariance, -2 log marginal likelihood and each term's edf."""
        diagonal = self.penalty * np.exp(shifts @ self.terms)
        precision = self.information + np.diag(diagonal)
        covariance = np.linalg.inv(precision)
        mode = covariance @ self.target
        criterion = np.linalg.slogdet(precision)[1] - np.log(diagonal[diagonal > 0]).sum() - mode @ self.target
        return mode, covariance, criterion, self.terms @ np.diag(covariance @ self.information)

    def flattening(self, step=1e-2):
        """How much flatter the criterion is in each shift when the others follow it."""
        steps = step * np.eye(len(self.terms))
        hessian = [
            [sum(s * t * self.at(s * a + t * b)[2] for s in (1, -1) for t in (1, -1)) for a in steps] for b in steps
        ]
        return np.diag(np.linalg.inv(hessian)) * np.diag(hessian)

    def correction(self):
        """The mean squared move of the coefficients, and the directions in which their mean variance rises."""
        total, conditional = 0, self.at(np.zeros(len(self.terms)))[1]
        for direction, flattening in zip(np.eye(len(self.terms)), self.flattening()):
            modes, covariances, criteria, edf = map(np.array, zip(*(self.at(x * direction) for x in SHIFTS)))
            # The prior is uniform on the term's edf.
            weights = np.exp((criteria.min() - criteria) / flattening / 2) * np.abs(np.gradient(edf @ direction))
            weights /= weights.sum()
            moves = modes - modes[criteria.argmin()]
            rises, vectors = linalg.eigh(np.tensordot(weights, covariances, 1) - conditional, conditional)
            directions = conditional @ vectors
            total += moves.T * weights @ moves + directions * np.maximum(rises, 0) @ directions.T
        return total


def assert_covariance(fit, terms, factors):
    """The conditional variances are multiplied by `factors`, and the correction is added."""
    model, scale = QuadraticModel(fit, terms), np.sqrt(factors * np.ones(len(fit.params)))
    expected = model.at(np.zeros(len(terms)))[1] * np.outer(scale, scale) + model.correction()
    units = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(fit.cov_params() / units, expected / units, atol=5e-4)


@pytest.mark.parametrize("smoothing", ["aic", "reml"])
def test_a_named_criterion_takes_the_smoothing_parameters_as_known(smoothing):
    fit = fit_with_unit_variance("s(x, k=6)", smoothing=smoothing)
    assert_allclose(fit.cov_params(), np.linalg.inv(information(fit) + penalty(fit)), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("smoothing", ["aic", "reml"])
def test_one_smooth_gains_the_spread_over_its_marginal_likelihood(smoothing):
    fit = fit_with_unit_variance("s(x, k=6)", TABLE[:80], smoothing, unconditional=True)
    # REML has already paid for the location's degrees of freedom.
    assert_covariance(fit, [("mu", "s(x")], 1 + (fit.edf if smoothing == "aic" else 0) / (80 - fit.edf))


def test_rival_smooths_flatten_each_others_marginal_likelihood():
    data = TABLE.assign(near=TABLE["x"] + 0.05 * TABLE["z"])
    data["y"] += np.sin(2 * np.pi * data["near"])
    fit = fit_with_unit_variance("s(x, k=6) + s(near, k=6)", data, "reml", unconditional=True)
    terms = [("mu", "s(x"), ("mu", "s(near")]
    assert QuadraticModel(fit, terms).flattening().min() > 1.05
    assert_covariance(fit, terms, 1.0)


def test_a_margin_with_no_scale_has_no_small_sample_factor():
    fit = ck.fit("count ~ s(x, k=6)", TABLE, "poisson", smoothing="aic", unconditional=True)
    assert_covariance(fit, [("mu", "s(x")], 1.0)


def test_each_location_pays_for_the_terms_of_its_scale_and_of_the_copula():
    formulas = ["y ~ s(x, k=6)", "spread ~ x", "sigma1 ~ w", "sigma2 ~ z + w", "theta ~ z"]
    fit = ck.fit(formulas, TABLE, ("normal", "normal"), "gaussian", smoothing="aic", unconditional=True)
    parameter = fit.params.index.get_level_values(0)
    each = np.diag(np.linalg.solve(information(fit) + penalty(fit), information(fit)))
    edf = {name: each[parameter == name].sum() for name in parameter}
    factors = np.ones(len(parameter))
    for location, scale in ("mu1", "sigma1"), ("mu2", "sigma2"):
        p, q = edf[scale] - 1 + edf["theta"] - 1, edf[location]
        factors[parameter == location] = 1 + (4 * p + q) / (len(TABLE) - q)
    assert_covariance(fit, [("mu1", "s(x")], factors)
