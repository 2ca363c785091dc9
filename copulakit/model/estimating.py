"""Turn the end of a search into an estimate: its covariance, its degrees of freedom and its verdict."""

import attrs
import numpy as np

from copulakit.design.terms import Design
from copulakit.diagnostics.boundaries import boundaries
from copulakit.estimation.alternation import Solution
from copulakit.estimation.degeneracy import verdict
from copulakit.estimation.failures import Cause, Failure
from copulakit.inference.covariance import Posterior, covariances, small_sample_inflation
from copulakit.inference.estimate import Estimate, FitRecord, Training
from copulakit.inference.sandwich import meat_of
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.operations import product_diagonal
from copulakit.model.automatic import doubt
from copulakit.model.specification import Method

# The variances of a predictor add up to more than this over the rows only if some row's is huge.
_LOOSE = 1e4


def estimate_from(likelihood: Likelihood, solution: Solution, method: Method, formulas: tuple[str, ...]) -> Estimate:
    """The posterior of the paper's section 4 at a solution, with the record of how that was reached."""
    family, training, frame, point = likelihood.family, likelihood.training, likelihood.training.frame, solution.point
    design = Design(tuple(attrs.evolve(eq, name=name) for eq, name in zip(likelihood.design.equations, family.names)))
    posterior = Posterior(
        solution.estimator.curvature(point, solution.rho, solution.scale), point.coefficients, solution.rho
    )
    if method.weighting.robust:
        posterior = attrs.evolve(posterior, meat=meat_of(likelihood, point.coefficients, posterior.penalty))
    if method.unconditional and solution.rho.size:
        inflation = small_sample_inflation(posterior, likelihood, solution.settings.smoothing == "reml")
        posterior = attrs.evolve(posterior, inflation=inflation)
    covariance, steady = covariances(posterior, likelihood, method.unconditional)
    record = FitRecord(
        formulas=formulas,
        smoothing=solution.settings.smoothing,
        automatic=method.automatic,
        doubt="",
        gamma=solution.settings.gamma,
        unconditional=method.unconditional,
        weighted=frame.sampling.weights is not None,
        robust=method.weighting.robust,
        cluster=frame.sampling.cluster or "",
        n_clusters=posterior.meat.clusters if posterior.meat else 0,
        n_obs=training.rows,
        n_dropped=frame.dropped,
        loglik=float(point.evaluation.value),
        iterations=len(solution.history),
        history=tuple(solution.history),
        failure=verdict(likelihood, solution),
        max_gradient=float(np.abs(solution.gradient).max(initial=0)),
        definite=posterior.definite,
        damped_to_rest=solution.damped_to_rest,
        aliased=tuple((name, x) for name, own in zip(family.names, likelihood.products) for x in own.aliased),
    )
    ties = [frame.ties(k) for k in likelihood.responses]
    estimate = Estimate(
        family=family,
        responses=tuple(frame.responses[k] for k in likelihood.responses),
        design=design,
        schema=frame.schema,
        ranges=training.ranges,
        coefficients=point.coefficients,
        covariance=covariance,
        steady_covariance=steady,
        edf=posterior.edf,
        rho=solution.rho,
        record=record,
        training=Training(
            table=frame.table, sampling=frame.sampling, regions=training.regions, ties=ties, posterior=posterior
        ),
    )
    if explained := _separation(estimate, likelihood) or _running_off(estimate, solution):
        estimate = estimate.recording(failure=explained)
    return estimate.recording(doubt=doubt(likelihood, estimate)) if record.smoothing == "aic" else estimate


def _separation(estimate: Estimate, likelihood: Likelihood) -> Failure | None:
    """Why a binary response has no finite estimate, if it has none."""
    for k, (margin, run) in enumerate(zip(estimate.family.margins, estimate.design.slices)):
        name, gram = estimate.family.names[k], likelihood.products[k].gram
        loose = margin.binary and product_diagonal(estimate.covariance[run, run], gram).sum() > _LOOSE
        if loose and name in boundaries(estimate):
            reason = f"{name} predicts {estimate.responses[k].name} perfectly on some rows"
            return Failure(Cause.SEPARATION, f"separation ({reason}, so it has no finite estimate)")
    return None


def _running_off(estimate: Estimate, solution: Solution) -> Failure | None:
    """A failure that nothing else explains, with any parameters that are at a boundary."""
    failure = estimate.record.failure
    if not (
        failure and solution.failure and failure.cause is solution.failure.cause and (names := boundaries(estimate))
    ):
        return None
    return Failure(failure.cause, f"{solution.failure}, with {' and '.join(names)} run off to a boundary")
