"""The covariance matrix of the coefficients.

It is the Bayesian (H + S)^-1 of the paper's section 4, which is mgcv's Vp, or else a sandwich. By default it is
corrected for the uncertainty of the smoothing parameters, in the spirit of mgcv's Vc.
"""

import functools

import attrs
import numpy as np
from scipy.special import ndtri

from copulakit._types import Array, Values
from copulakit.estimation.criteria import Curvature
from copulakit.estimation.smoothing_step import minimise
from copulakit.estimation.working_criteria import CriterionValue
from copulakit.estimation.working_model import Profile, WorkingFit, WorkingModel
from copulakit.inference.sandwich import Meat
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.factorisation import Factorisation, cholesky, make_semidefinite, regularised_inverse
from copulakit.linalg.operations import Matrix, plus_product, plus_square, product_diagonal, scaled, symmetrised

#: A predictor without units has diverged when its standard error is this large.
DIVERGED_STD_ERROR = 30.0
# The grid on which the marginal likelihood is followed in each rho. It reaches from no penalty to a full one.
_SHIFTS = np.arange(-24, 24.1, 0.125)
# A rho is identified if the Hessian in it is above the first. Others flatten its profile by at most the second.
_IDENTIFIED, _MOST_FLATTENING = 0.1, 4.0
# The Newton search of the marginal likelihood is repeated this often, which is enough to reach a plateau, or until it
# moves no rho this far.
_ROUNDS, _CONVERGED_STEP = 3, 1.0
# In weighted least squares, estimating the weights with p degrees of freedom adds about 2 p / n to the true variance,
# and takes as much from the reported one. The rule is a heuristic built on that, and not the Kenward-Roger adjustment.
_ESTIMATED_WEIGHTS_FACTOR = 4.0
# A point of the grid with less weight than this adds only rounding error to the covariance.
_NEGLIGIBLE_WEIGHT = 1e-16


@attrs.frozen(eq=False)
class Posterior:
    """The normal approximation to the posterior of the coefficients, at the selected smoothing parameters."""

    curvature: Curvature
    coefficients: Array
    rho: Array
    #: The variance of the score, for a sandwich.
    meat: Meat | None = None
    #: What each coefficient's standard error is multiplied by.
    inflation: Values = 1.0

    @property
    def model(self) -> WorkingModel:
        return self.curvature.marginal.model

    @functools.cached_property
    def penalty(self) -> Matrix:
        return self.model.prior.precision(self.rho)

    @functools.cached_property
    def _factor(self) -> Factorisation | None:
        return cholesky(self.curvature.information, self.penalty)

    @property
    def definite(self) -> bool:
        return self._factor is not None

    @functools.cached_property
    def _information(self) -> Matrix:
        information = self.curvature.information
        return information if self.definite else make_semidefinite(information, self.model.scale)

    @functools.cached_property
    def inverse(self) -> Matrix:
        """(H + S)^-1. If H + S is not positive definite, H is first made positive semi-definite."""
        if self._factor:
            return self._factor.inverse()
        return regularised_inverse(self._information, self.penalty, self.model.scale)

    @functools.cached_property
    def _fit(self) -> WorkingFit | None:
        return self.model.fit(self.rho) if self.rho.size else None

    @functools.cached_property
    def edf(self) -> Array:
        """Each coefficient's effective degrees of freedom. The working model keeps each within [0, 1]."""
        same = self.model.information is self.curvature.information
        if self._fit and not same:
            return self._fit.edf
        inverse = self.inverse if same else regularised_inverse(self.model.information, self.penalty, self.model.scale)
        return 1 - product_diagonal(inverse, self.penalty)

    def conditional(self) -> Matrix:
        covariance = self.meat.sandwich(self.inverse, self._information, self.penalty) if self.meat else self.inverse
        return scaled(covariance, self.inflation)

    @functools.cached_property
    def at_marginal_optimum(self) -> "Posterior":
        """The same model, with the smoothing parameters of greatest marginal likelihood."""
        criterion, rho = self.curvature.marginal, self.rho
        for _ in range(_ROUNDS):
            if (current := self._marginal if rho is self.rho else criterion(rho)) is None:
                return self
            rho = minimise(current, (-np.inf, np.inf)).fit.rho
            if np.abs(rho - current.fit.rho).max() < _CONVERGED_STEP:
                break
        fit = self.model.fit(rho)
        if fit is None:
            return self
        curvature = Curvature(self.model.information, criterion)
        return attrs.evolve(self, curvature=curvature, coefficients=fit.beta, rho=rho)

    @functools.cached_property
    def _marginal(self) -> CriterionValue | None:
        return CriterionValue(self.curvature.marginal, self._fit) if self._fit else None

    def _profile(self, marginal: CriterionValue, k: int) -> tuple[Profile, Array]:
        """The fits along one rho, and how far -2 log marginal likelihood is above its minimum at each.

        The other rho are held fixed, so the curve is flattened by as much as profiling them out would at the estimate.
        """
        profile = marginal.fit.profile(k, _SHIFTS)
        rise = self.curvature.marginal.changes(marginal.fit, profile)
        return profile, (rise - np.nanmin(rise)) / self._flattening[k]

    @functools.cached_property
    def _flattening(self) -> Array:
        assert self._marginal is not None
        hessian, ratios = self._marginal.hessian, np.ones(len(self.rho))
        identified = np.flatnonzero(np.diag(hessian) > _IDENTIFIED)
        if net := cholesky((hessian - self.curvature.nuisance_hessian)[np.ix_(identified, identified)]):
            ratios[identified] = np.diag(net.inverse()) * np.diag(hessian)[identified]
        return np.clip(ratios, 1, _MOST_FLATTENING)

    def _rho_std_error(self, marginal: CriterionValue, k: int) -> float:
        """The Wald standard error of a rho that is not a log smoothing parameter, and so has no cheap profile."""
        return float(np.sqrt(2 * self._flattening[k] / max(marginal.hessian[k, k], _IDENTIFIED)))

    def smoothing_interval(self, k: int, level: float) -> tuple[float, float]:
        """The profile likelihood interval of one rho. It contains the estimate, and may be unbounded."""
        if self._marginal is None:
            return -np.inf, np.inf
        if not self.model.prior.is_log_lambda[k]:
            half_width = ndtri((1 + level) / 2) * self._rho_std_error(self._marginal, k)
            return float(self.rho[k] - half_width), float(self.rho[k] + half_width)
        excess = np.sqrt(self._profile(self._marginal, k)[1]) - ndtri((1 + level) / 2)
        first, last = np.flatnonzero(excess < 0)[[0, -1]]
        lower = -np.inf if first == 0 else np.interp(0, excess[[first, first - 1]], _SHIFTS[[first, first - 1]])
        unbounded = last == len(_SHIFTS) - 1
        upper = np.inf if unbounded else np.interp(0, excess[[last, last + 1]], _SHIFTS[[last, last + 1]])
        return float(self.rho[k] + min(lower, 0)), float(self.rho[k] + max(upper, 0))

    @functools.cached_property
    def _smoothing_factor(self) -> Array:
        """A matrix R for which R R' is added to the covariance as each rho varies over its posterior.

        That is the mean squared change in the coefficients, and a rise in their mean variance. The idea is Kass and
        Steffey's (1989), but their linearisation finds no uncertainty in a term that is smoothed to a line, so this
        integrates over a grid. The prior is uniform on a term's edf.
        """
        columns = [np.empty((len(self.coefficients), 0))]
        if (marginal := self._marginal) is None:
            return columns[0]
        for k, is_log_lambda in enumerate(self.model.prior.is_log_lambda):
            if not is_log_lambda:
                columns.append(marginal.fit.dbeta_drho[k, :, None] * self._rho_std_error(marginal, k))
                continue
            profile, rise = self._profile(marginal, k)
            weights = np.nan_to_num(np.exp(-rise / 2) * np.abs(np.gradient(np.gradient(profile.log_determinant))))
            weights /= weights.sum() or 1
            kept = weights > _NEGLIGIBLE_WEIGHT
            # No component can gain more than one edf. Rounding would let it, if a covariate has extreme outliers.
            most = 1 / (np.abs(np.sum(profile.U * (self.model.information @ profile.U), axis=0)) + 1e-300)
            added = np.sqrt(np.clip(-weights[kept] @ profile.shrinkage[kept], 0, most))
            # They are moves from the likeliest rho: that AIC may choose another is no part of its uncertainty.
            moves = (profile.shrinkage[kept] - profile.shrinkage[np.nanargmin(rise)]) * profile.components
            moves = np.vstack([np.sqrt(weights[kept])[:, None] * moves, np.diag(added)])
            columns.append(profile.U @ np.linalg.qr(moves).R.T)
        return np.hstack(columns)

    def covariance(self, unconditional: bool, prior: Array | None = None) -> Matrix:
        """The covariance, perhaps with the uncertainty of rho, and with any further prior on the last coefficients."""
        factor = self._smoothing_factor if unconditional else np.empty((len(self.coefficients), 0))
        if prior is None:
            return plus_product(self.conditional(), factor, factor)
        last = slice(len(self.coefficients) - len(prior), None)
        inverse = regularised_inverse(plus_square(self._information, last, prior), self.penalty, self.model.scale)
        factor = factor - (columns := inverse[:, last]) @ (prior @ factor[last])
        if self.meat is not None:
            robust = self.meat.sandwich(inverse, self._information, self.penalty)
            inverse = plus_product(robust, columns @ prior, columns)
        return plus_product(scaled(inverse, self.inflation), factor, factor)


def small_sample_inflation(posterior: Posterior, likelihood: Likelihood, restricted: bool) -> Array:
    """The factor by which the locations' standard errors are too small, because other parameters are estimated too."""
    family, slices = likelihood.family, likelihood.design.slices
    edf = np.array([posterior.edf[index].sum() for index in slices])
    variances = np.ones(len(posterior.coefficients))
    for k in range(len(family.margins)):
        # A constant weighs every row alike.
        weighting = [j for j, parameter in enumerate(family.parameters) if j != k and k in parameter.responses]
        varying = np.maximum(edf[weighting] - 1, 0).sum()
        unadjusted = 0.0 if restricted or len(family.positions(k)) == 1 else edf[k]
        residual_df = max(likelihood.observations(k) - edf[k], 1)
        variances[slices[k]] += (_ESTIMATED_WEIGHTS_FACTOR * varying + unadjusted) / residual_df
    return np.sqrt(variances)


def covariances(posterior: Posterior, likelihood: Likelihood, unconditional: bool) -> tuple[Matrix, Matrix | None]:
    """The covariance to report, and any regularised one to simulate distributions from.

    Where the likelihood is flat in a scale, shape or copula parameter, it is far from quadratic, and normal draws
    reach values that the data exclude: a t margin with no degrees of freedom, for data that look normal. A weak prior
    keeps such a predictor's draws to a typical size. If it has diverged, that prior also applies to the other
    parameters' standard errors, but not to its own.
    """
    family, mean_weight = likelihood.family, likelihood.training.total_weight / likelihood.training.rows
    unregularised = posterior.covariance(unconditional)
    first = likelihood.location_design.size
    regularising, for_diverged = np.zeros((2, likelihood.design.size - first, likelihood.design.size - first))
    diverged: list[slice] = []
    equations = list(zip(family.parameters, likelihood.design.slices, likelihood.products))
    for parameter, index, products in equations[len(family.margins) :]:
        weight = mean_weight * products.rows
        variance = np.sum(unregularised[index, index] * products.gram) / weight * likelihood.training.weight_unit
        if parameter.is_unitless and not variance <= (scale := parameter.linked.typical_scale) ** 2:
            block = slice(index.start - first, index.stop - first)
            regularising[block, block] = (1 / scale**2 - 1 / variance) * products.gram / weight
            if variance > DIVERGED_STD_ERROR**2:
                for_diverged[block, block], diverged = regularising[block, block], [*diverged, index]
    reported = posterior.covariance(unconditional, for_diverged) if diverged else unregularised
    for index in diverged:
        reported = plus_square(reported, index, unregularised[index, index] - reported[index, index])
    for_draws = symmetrised(posterior.covariance(unconditional, regularising)) if regularising.any() else None
    return symmetrised(reported), for_draws
