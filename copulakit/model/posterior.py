"""Turn the end of a search into an `Estimate`: its covariance, its degrees of freedom, and whether it converged."""

import attrs
import numpy as np

from copulakit.design.terms import Design
from copulakit.diagnostics.boundaries import boundaries
from copulakit.estimation.degeneracy import diagnose_failure
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.reml import Reml
from copulakit.estimation.search import Solution
from copulakit.inference.covariance import Posterior, covariances, small_sample_inflation
from copulakit.inference.estimate import Estimate, FitRecord, Training
from copulakit.inference.sandwich import meat_of
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.operations import product_diagonal
from copulakit.model.options import FitOptions
from copulakit.optimize.objective import Evaluation

# The variances of a predictor add up to more than this over the rows only if some row's is huge.
_HUGE_VARIANCE = 1e4
# The weak prior is reported from this share of the information, or this squared move in standard errors.
_NOTICEABLE = 0.01


def estimate_from(
    likelihood: Likelihood, solution: Solution, options: FitOptions, formulas: tuple[str, ...]
) -> Estimate:
    """The posterior of the paper's section 4 at a solution, with the record of how that was reached."""
    family, training, frame, point = likelihood.family, likelihood.training, likelihood.training.frame, solution.point
    criterion, unconditional, robust = solution.criterion, options.is_unconditional, options.weighting.robust
    posterior = Posterior(criterion.curvature(point, solution.rho, solution.scale), point.coefficients, solution.rho)
    if robust:
        posterior = attrs.evolve(posterior, meat=meat_of(likelihood, point.coefficients, posterior.penalty))
    if unconditional and solution.rho.size:
        inflation = small_sample_inflation(posterior, likelihood, criterion.adjusts_likelihood)
        posterior = attrs.evolve(posterior, inflation=inflation)
    covariance, regularised = covariances(posterior, likelihood, unconditional)
    prior = criterion.weak_prior(point.coefficients) if isinstance(criterion, Reml) else None
    record = FitRecord(
        formulas=formulas,
        smoothing=criterion.name,
        automatic=options.automatic,
        reason_for_reml="",
        gamma=criterion.gamma,
        unconditional=unconditional,
        weighted=frame.sampling.weights is not None,
        robust=robust,
        cluster=frame.sampling.cluster or "",
        n_clusters=posterior.meat.clusters if posterior.meat else 0,
        n_obs=training.rows,
        n_dropped=frame.dropped,
        loglik=float(point.evaluation.value - (prior.value if prior else 0.0)),
        iterations=len(solution.history),
        history=tuple(solution.history),
        failure=diagnose_failure(likelihood, solution),
        max_gradient=float(np.abs(solution.gradient).max(initial=0)),
        definite=posterior.definite,
        at_kink=solution.at_kink,
        aliased=tuple((name, x) for name, products in zip(family.names, likelihood.products) for x in products.aliased),
    )
    ties = [frame.ties(k) for k in likelihood.responses]
    estimate = Estimate(
        family=family,
        responses=tuple(frame.responses[k] for k in likelihood.responses),
        design=Design(
            tuple(attrs.evolve(eq, name=name) for eq, name in zip(likelihood.design.equations, family.names))
        ),
        schema=frame.schema,
        ranges=training.ranges,
        coefficients=point.coefficients,
        covariance=covariance,
        regularised_covariance=regularised,
        edf=posterior.edf,
        rho=solution.rho,
        record=record,
        training=Training(
            table=frame.table,
            sampling=frame.sampling,
            regions=training.regions,
            ties=ties,
            posterior=posterior,
            restrained=_restrained(likelihood, prior, posterior) if prior else (),
        ),
    )
    if explained := _separation(estimate, likelihood) or _divergence(estimate, solution):
        return estimate.with_record(failure=explained)
    return estimate


def _restrained(likelihood: Likelihood, prior: Evaluation, posterior: Posterior) -> list[str]:
    """The parameters in which the weak prior noticeably moves the estimate, or adds to the information."""
    others = slice(first := likelihood.location_design.size, likelihood.design.size)
    V = np.asarray(posterior.inverse[others, others])
    shares = np.append(np.zeros(first), prior.gradient * (V @ prior.gradient) + product_diagonal(V, prior.information))
    return [
        name
        for name, index in zip(likelihood.family.names, likelihood.design.slices)
        if shares[index].sum() > _NOTICEABLE
    ]


def _separation(estimate: Estimate, likelihood: Likelihood) -> Failure | None:
    """Why a binary response has no finite estimate, if it has none."""
    for k, (margin, index) in enumerate(zip(estimate.family.margins, estimate.design.slices)):
        name, gram = estimate.family.names[k], likelihood.products[k].gram
        uncertain = margin.binary and product_diagonal(estimate.covariance[index, index], gram).sum() > _HUGE_VARIANCE
        if uncertain and name in boundaries(estimate):
            reason = f"{name} predicts {estimate.responses[k].name} perfectly on some rows"
            return Failure(Cause.SEPARATION, f"separation ({reason}, so it has no finite estimate)")
    return None


def _divergence(estimate: Estimate, solution: Solution) -> Failure | None:
    """A failure that nothing else explains, with any parameters that are at a boundary."""
    failure = estimate.record.failure
    if not (
        failure and solution.failure and failure.cause is solution.failure.cause and (names := boundaries(estimate))
    ):
        return None
    return Failure(failure.cause, f"{solution.failure}, with {' and '.join(names)} diverging to a boundary")
