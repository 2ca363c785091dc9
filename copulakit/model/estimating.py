"""Turn the end of a search into an estimate: its covariance, its degrees of freedom and its verdict."""

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.design.terms import Design
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.linalg import cholesky, repaired
from copulakit.estimation.optimise import Settings, Solution
from copulakit.estimation.stages import penalties_of
from copulakit.inference.boundaries import boundaries
from copulakit.inference.estimate import Estimate, Record, Training
from copulakit.likelihood.sums import Likelihood

# The variances of a predictor add up to more than this over the rows only if some row's is huge.
_LOOSE = 1e4


def estimate_from(
    likelihood: Likelihood, solution: Solution, settings: Settings, formulas: tuple[str, ...]
) -> Estimate:
    family, frame, sums = likelihood.family, likelihood.training.frame, solution.sums
    design = Design(tuple(attrs.evolve(eq, name=name) for eq, name in zip(likelihood.design.equations, family.names)))
    penalty, scale = penalties_of(design).total(solution.rho), solution.metric.diagonal()
    information = repaired(sums.information, scale)
    factor = cholesky(sums.information, penalty)
    # The edf rests on the information that the smoothing criterion saw, which keeps each one within [0, 1].
    steady = _inverse(information, penalty, scale) if factor is None or information is not sums.information else None
    covariance = steady if factor is None else factor.inverse()
    assert covariance is not None
    edf = 1 - penalty * np.diag(covariance if steady is None else steady)

    record = Record(
        formulas=formulas,
        smoothing=settings.method,
        gamma=settings.gamma,
        weighted=frame.weights is not None,
        n_obs=likelihood.training.rows,
        n_dropped=frame.dropped,
        loglik=float(sums.value),
        iterations=solution.iterations,
        failure=solution.failure,
        max_gradient=float(np.abs(sums.gradient - penalty * solution.coefficients).max(initial=0)),
        definite=factor is not None,
        damped_to_rest=solution.damped_to_rest,
        aliased=tuple((name, x) for name, own in zip(family.names, likelihood.products) for x in own.aliased),
    )
    estimate = Estimate(
        family=family,
        responses=tuple(frame.responses[k] for k in likelihood.responses),
        design=design,
        schema=frame.schema,
        ranges=likelihood.training.ranges,
        coefficients=solution.coefficients,
        covariance=covariance,
        edf=edf,
        rho=solution.rho,
        record=record,
        training=Training(frame.table, frame.weights, likelihood.training.regions, information, penalty),
    )
    if separated := _separation(estimate, likelihood):
        return attrs.evolve(estimate, record=attrs.evolve(record, failure=separated))
    return estimate


def _inverse(information: Array, penalty: Array, scale: Array) -> Array:
    """The inverse of the penalised information, with the least ridge that makes it definite."""
    factors = (cholesky(information, penalty + ridge * scale) for ridge in [0, *np.logspace(-14, 10, 13)])
    return next(factor for factor in factors if factor is not None).inverse()


def _separation(estimate: Estimate, likelihood: Likelihood) -> Failure | None:
    """Why a binary response has no finite estimate, if it has none."""
    for k, (margin, run) in enumerate(zip(estimate.family.margins, estimate.design.runs)):
        name, loose = estimate.family.names[k], np.sum(estimate.covariance[run, run] * likelihood.products[k].gram)
        if margin.binary and loose > _LOOSE and name in boundaries(estimate):
            reason = f"{name} predicts {estimate.responses[k].name} perfectly on some rows"
            return Failure(Cause.SEPARATION, f"separation ({reason}, so it has no finite estimate)")
    return None
