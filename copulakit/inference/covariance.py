"""The covariance of the coefficients: the paper's (I + S)^-1 (its section 4), and what is added to that."""

import functools

import attrs
import numpy as np
from scipy.special import ndtri

from copulakit._types import Array, Values
from copulakit.estimation.criteria import CriterionValue
from copulakit.estimation.estimators import Curvature
from copulakit.estimation.smoothing_step import descend
from copulakit.estimation.working_model import Profile, WorkingFit, WorkingModel
from copulakit.inference.sandwich import Meat
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.factorisation import Factorisation, cholesky, repaired, safe_inverse
from copulakit.linalg.operations import Matrix, plus_product, plus_square, scaled, symmetrised

#: A predictor without units has run off when its standard error is this large.
ADRIFT = 30.0
# The grid on which the marginal likelihood is followed in each rho. It reaches from no penalty to a full one.
_SHIFTS = np.arange(-24, 24.1, 0.125)
# A rho is informed if the Hessian in it is above the first. Others flatten its profile by at most the second.
_INFORMED, _MOST_FLATTENING = 0.1, 4.0
# The Newton search of the marginal likelihood is repeated this often, which is enough to reach a flat, or until it
# moves no rho this far.
_ROUNDS, _ARRIVED = 3, 1.0
# The moves of the coefficients are partly noise, whose variance the rise in the mean variance counts again. So only
# this share of the rise is added. In `tools/study_calibration.py`, none leaves bands short, and all makes them long.
_WIDENING = 0.6
# Weights with p estimated degrees of freedom add 2 p / n to a location's variance, and take as much from the
# reported one (Rothenberg 1984; Kenward & Roger 1997).
_COST_OF_WEIGHTS = 4.0
# A point of the grid with less weight than this adds only rounding error to the covariance.
_WEIGHTLESS = 1e-16


@attrs.frozen(eq=False)
class Posterior:
    """The quadratic model of the likelihood at an estimate, with the smoothing parameters that were chosen."""

    curvature: Curvature
    coefficients: Array
    rho: Array
    #: The variance of the score, for a sandwich.
    meat: Meat | None = None
    #: What each coefficient's standard error is multiplied by.
    inflation: Values = 1.0

    @property
    def model(self) -> WorkingModel:
        """That model with its information made positive semi-definite, as the smoothing criterion saw it."""
        return self.curvature.marginal.model

    @functools.cached_property
    def penalty(self) -> Array:
        return self.model.penalties.total(self.rho)

    @functools.cached_property
    def _factor(self) -> Factorisation | None:
        return cholesky(self.curvature.information, self.penalty)

    @property
    def definite(self) -> bool:
        return self._factor is not None

    @functools.cached_property
    def _information(self) -> Matrix:
        return self.curvature.information if self.definite else repaired(self.curvature.information, self.model.scale)

    @functools.cached_property
    def inverse(self) -> Matrix:
        """(I + S)^-1, with a repaired I if that is not definite."""
        return (
            self._factor.inverse() if self._factor else safe_inverse(self._information, self.penalty, self.model.scale)
        )

    @functools.cached_property
    def _fit(self) -> WorkingFit | None:
        return self.model.fit(self.rho) if self.rho.size else None

    @functools.cached_property
    def edf(self) -> Array:
        """Each coefficient's effective degrees of freedom. The working model keeps each within [0, 1]."""
        same = self.model.information is self.curvature.information
        if self._fit and not same:
            return self._fit.edf
        inverse = self.inverse if same else safe_inverse(self.model.information, self.penalty, self.model.scale)
        return 1 - self.penalty * inverse.diagonal()

    def conditional(self) -> Matrix:
        """The covariance if the smoothing parameters were known."""
        plain = self.meat.sandwich(self.inverse, self._information, self.penalty) if self.meat else self.inverse
        return scaled(plain, self.inflation)

    @functools.cached_property
    def at_marginal_optimum(self) -> "Posterior":
        """The same model, with the smoothing parameters of greatest marginal likelihood."""
        criterion, rho = self.curvature.marginal, self.rho
        for _ in range(_ROUNDS):
            if (current := self._marginal if rho is self.rho else criterion(rho)) is None:
                return self
            rho = descend(criterion, current, (-np.inf, np.inf))
            if np.abs(rho - current.fit.rho).max() < _ARRIVED:
                break
        fit = self.model.fit(rho)
        if fit is None:
            return self
        return attrs.evolve(
            self, curvature=Curvature(self.model.information, criterion), coefficients=fit.optimum, rho=rho
        )

    @functools.cached_property
    def _marginal(self) -> CriterionValue | None:
        return CriterionValue(self.curvature.marginal, self._fit) if self._fit else None

    def _profile(self, marginal: CriterionValue, k: int) -> tuple[Profile, Array]:
        """The fit along one rho, and how far -2 log marginal likelihood is above its least there.

        The others are held, so the curve is flattened by as much as their moving would flatten it at the estimate.
        """
        along = marginal.fit.profile(k, _SHIFTS)
        rise = self.curvature.marginal.along(marginal.fit, k, along, _SHIFTS)
        return along, (rise - np.nanmin(rise)) / self._flattening[k]

    @functools.cached_property
    def _flattening(self) -> Array:
        assert self._marginal is not None
        hessian, ratios = self._marginal.hessian, np.ones(len(self.rho))
        informed = np.flatnonzero(np.diag(hessian) > _INFORMED)
        if net := cholesky((hessian - self.curvature.lost)[np.ix_(informed, informed)]):
            ratios[informed] = np.diag(net.inverse()) * np.diag(hessian)[informed]
        return np.clip(ratios, 1, _MOST_FLATTENING)

    def smoothing_interval(self, k: int, level: float) -> tuple[float, float]:
        """The profile likelihood interval of one rho. It holds the estimate, and is open at an end of the grid."""
        if self._marginal is None:
            return -np.inf, np.inf
        excess = np.sqrt(self._profile(self._marginal, k)[1]) - ndtri((1 + level) / 2)
        first, last = np.flatnonzero(excess < 0)[[0, -1]]
        lower = -np.inf if first == 0 else np.interp(0, excess[[first, first - 1]], _SHIFTS[[first, first - 1]])
        upper = (
            np.inf if last == len(_SHIFTS) - 1 else np.interp(0, excess[[last, last + 1]], _SHIFTS[[last, last + 1]])
        )
        return float(self.rho[k] + min(lower, 0)), float(self.rho[k] + max(upper, 0))

    @functools.cached_property
    def _smoothing_spread(self) -> Array:
        """A matrix R for which R R' is what the covariance gains as each rho varies over its posterior.

        That is the mean squared move of the coefficients, and a rise in their mean variance. It is Kass and Steffey's
        (1989) correction without their linearisation, which finds no uncertainty in a term that has been smoothed flat.
        The prior is uniform on a term's edf.
        """
        columns = [np.empty((len(self.penalty), 0))]
        for k in range(len(self.rho)) if self._marginal else ():
            assert self._marginal is not None
            along, rise = self._profile(self._marginal, k)
            weights = np.nan_to_num(np.exp(-rise / 2) * np.abs(np.gradient(np.gradient(along.determinant))))
            weights /= weights.sum() or 1
            kept = weights > _WEIGHTLESS
            widening = np.sqrt(_WIDENING * np.maximum(-weights[kept] @ along.shrinkage[kept], 0))
            # They are moves from the likeliest rho: that AIC may choose another is no part of its uncertainty.
            moves = (along.shrinkage[kept] - along.shrinkage[np.nanargmin(rise)]) * along.components
            moves = np.vstack([np.sqrt(weights[kept])[:, None] * moves, np.diag(widening)])
            columns.append(along.spread @ np.linalg.qr(moves).R.T)
        return np.hstack(columns)

    def covariance(self, unconditional: bool, prior: Array | None = None) -> Matrix:
        """The covariance, perhaps with the uncertainty of rho, and perhaps under a prior precision of the last ones."""
        spread = self._smoothing_spread if unconditional else np.empty((len(self.penalty), 0))
        if prior is None:
            return plus_product(self.conditional(), spread, spread)
        last = slice(len(self.penalty) - len(prior), None)
        inverse = safe_inverse(plus_square(self._information, last, prior), self.penalty, self.model.scale)
        spread = spread - (edge := inverse[:, last]) @ (prior @ spread[last])
        if self.meat is not None:
            inverse = plus_product(self.meat.sandwich(inverse, self._information, self.penalty), edge @ prior, edge)
        return plus_product(scaled(inverse, self.inflation), spread, spread)


def small_sample_inflation(posterior: Posterior, likelihood: Likelihood, restricted: bool) -> Array:
    """How much the locations' standard errors are too small, because the other parameters are estimated too."""
    family, runs = likelihood.family, likelihood.design.slices
    edf = np.array([posterior.edf[run].sum() for run in runs])
    variances = np.ones(len(posterior.coefficients))
    for k in range(len(family.margins)):
        # A constant weighs every row alike.
        weighing = [j for j, parameter in enumerate(family.parameters) if j != k and k in parameter.responses]
        varying = np.maximum(edf[weighing] - 1, 0).sum()
        unpaid = 0.0 if restricted or len(family.positions(k)) == 1 else edf[k]
        variances[runs[k]] += (_COST_OF_WEIGHTS * varying + unpaid) / max(likelihood.observations(k) - edf[k], 1)
    return np.sqrt(variances)


def covariances(posterior: Posterior, likelihood: Likelihood, unconditional: bool) -> tuple[Matrix, Matrix | None]:
    """The covariance to report, and any steadier one to simulate distributions from.

    Where the likelihood is flat in a scale, shape or copula parameter, it is far from quadratic, and normal draws
    reach values that the data exclude: a t margin with no degrees of freedom, for data that look normal. A weak prior
    holds such a predictor's draws to its ordinary spread. One that has run off is held so in the other parameters'
    standard errors too, and keeps its own.
    """
    family, mean_weight = likelihood.family, likelihood.training.weight / likelihood.training.rows
    plain = posterior.covariance(unconditional)
    first = likelihood.design.slices[len(family.margins) - 1].stop
    steadying, holding = np.zeros((2, likelihood.design.size - first, likelihood.design.size - first))
    adrift: list[slice] = []
    for parameter, run, products in list(zip(family.parameters, likelihood.design.slices, likelihood.products))[
        len(family.margins) :
    ]:
        weight = mean_weight * products.rows
        variance = np.sum(plain[run, run] * products.gram) / weight * likelihood.training.unit
        if parameter.is_unitless and not variance <= (spread := parameter.linked.typical_scale) ** 2:
            own = slice(run.start - first, run.stop - first)
            steadying[own, own] = (1 / spread**2 - 1 / variance) * products.gram / weight
            if variance > ADRIFT**2:
                holding[own, own], adrift = steadying[own, own], [*adrift, run]
    reported = posterior.covariance(unconditional, holding) if adrift else plain
    for run in adrift:
        reported = plus_square(reported, run, plain[run, run] - reported[run, run])
    return symmetrised(reported), symmetrised(
        posterior.covariance(unconditional, steadying)
    ) if steadying.any() else None
