"""``smoothing="auto"``: fit by AIC, and switch to REML where AIC is unreliable.

`tools/study_criteria.py` holds the evidence.
"""

import functools
import math
from collections.abc import Callable

from copulakit.design.building import TrainingDesign
from copulakit.errors import count
from copulakit.estimation.criteria import Aic, Criterion
from copulakit.estimation.degeneracy import COLLAPSING, collapse
from copulakit.estimation.failures import Cause
from copulakit.estimation.reml import Reml
from copulakit.inference.estimate import Estimate
from copulakit.inference.variance_components import random_effects
from copulakit.likelihood.sums import Likelihood
from copulakit.reporting.check import near_basis_dimension

# Without REML, scales are too small by half the share of the rows' degrees of freedom that a location uses. That is
# too much above this share, or above the second in a model with no smoothing to choose, which is plain maximum
# likelihood.
_MOST_SMOOTHED, _MOST_UNSMOOTHED = 0.1, 0.2
# A smooth with almost no penalty is overfitted if the marginal likelihood would take this share of its edf, and this
# many for each row. An excess degree of freedom costs a row's log score about 1 / (2 n), so fewer do no harm.
_EXCESS_SHARE, _EXCESS_PER_ROW = 0.25, 0.004
# With this many coefficients for each row, the penalised maximum is often singular, and a search for it is in vain.
_MOST_COEFFICIENTS_PER_ROW = 0.25
# When both criteria fail, a smooth is often heading for a singularity. About one in three converges at this gamma.
_STIFFER = 4.0
# A random effect's variance must be within the profile interval of this level. With this many groups, that is too
# narrow to be worth a fit.
_PLAUSIBLE, _MANY_GROUPS = 0.9, 2000


def why_aic_is_unreliable(likelihood: Likelihood, estimate: Estimate) -> str:
    """Why a fit by AIC is unreliable, or ""."""
    record, design, family = estimate.record, estimate.design, estimate.family
    if record.failure is not None and record.failure.cause is not Cause.SEPARATION:
        return record.failure.reason
    # No saving in degrees of freedom could pay for a greater fall than this, so the search ended in a poor minimum.
    if max((step.loglik for step in record.history), default=-math.inf) > record.loglik + record.gamma * design.size:
        return "its search passed through fits with a far lower AIC than the one that it ended at"
    most = _MOST_SMOOTHED if estimate.rho.size else _MOST_UNSMOOTHED
    for k, (name, index) in enumerate(zip(family.names[: len(family.margins)], design.slices)):
        rows = likelihood.observations(k)
        edf, has_others = estimate.edf[index].sum(), len(family.parameters) > len(family.margins)
        if edf > most * rows and (estimate.rho.size or has_others):
            return f"{name} uses {edf:.1f} degrees of freedom of only {count(round(rows), 'row')}"
    if collapsing := collapse(likelihood, estimate.coefficients, COLLAPSING):
        return collapsing
    rows = likelihood.observations(0)
    # The marginal likelihood's optimum is costly, and no term has more excess degrees of freedom than it has at all.
    if full := [placed for placed in near_basis_dimension(estimate) if placed[1].size > _EXCESS_PER_ROW * rows]:
        marginal_edf = estimate.require_training("judging the fit").posterior.at_marginal_optimum.edf
        for equation, term, index in full:
            edf = estimate.edf[index].sum()
            if edf - marginal_edf[index].sum() > max(_EXCESS_SHARE * edf, _EXCESS_PER_ROW * rows):
                return f"{term.label} in {equation.name} has run away to almost no penalty"
    return _implausible_variance(estimate)


def _why_not_to_try_aic(likelihood: Likelihood) -> str:
    """Why AIC is not worth trying, or ""."""
    for k, name in enumerate(likelihood.family.names[: len(likelihood.responses)]):
        equation, rows = likelihood.design.equations[k], likelihood.observations(k)
        if equation.size > _MOST_COEFFICIENTS_PER_ROW * rows and equation.n_rho:
            return f"{name} has {equation.size:,} coefficients for only {count(round(rows), 'row')}"
    return why_terms_need_reml(likelihood.training)


def why_terms_need_reml(training: TrainingDesign) -> str:
    """Why AIC is not worth trying for these terms, whatever the families, or ""."""
    if labels := [term.label for term in training.design.terms if term.size > _MANY_GROUPS and term.is_group_effect]:
        return f"the variance of {labels[0]} would not be estimated well"
    # As Marra and Wood (2011) found.
    shrunk = any(call.shrunk for _, predictor in training.predictors for call in predictor.smooths)
    return "terms with no effect would often be kept" if shrunk else ""


def _implausible_variance(estimate: Estimate) -> str:
    """AIC only tunes the fit to the observed groups. For counts, it can double their standard deviation."""
    posterior = estimate.require_training("judging the fit").posterior
    for k, term in enumerate(t for t in estimate.design.terms for _ in range(t.prior.n_parameters)):
        if term.is_group_effect and estimate.rho[k] in posterior.smoothing_interval(k, _PLAUSIBLE):  # at its end
            return f"{term.label} has a variance that its marginal likelihood rejects"
    return ""


def aic_or_reml(
    likelihood: Likelihood, gamma: float, estimate_by: Callable[[type[Criterion], float], Estimate]
) -> Estimate:
    """The fit by AIC, or by REML if AIC is unreliable. One that converged is preferred to one that did not."""
    by_aic = functools.cache(lambda: estimate_by(Aic, gamma))
    if not (reason := _why_not_to_try_aic(likelihood) or by_aic().record.reason_for_reml):
        return by_aic()
    by_reml = estimate_by(Reml, gamma).with_record(reason_for_reml=reason)
    if not (failure := by_reml.record.failure):
        return by_reml
    if not by_aic().record.failure:
        return by_aic()
    # A larger gamma would shrink the variance of a random effect, which is an estimate in its own right.
    if not by_reml.rho.size or random_effects(by_reml.design):
        return by_reml
    stiffer = estimate_by(Reml, _STIFFER * gamma)
    # A last resort is judged strictly: a very small scale rules it out, around however many values.
    if stiffer.record.failure or collapse(likelihood, stiffer.coefficients, COLLAPSING, math.inf):
        return by_reml
    note = f"It converged only with smooths made stiffer by gamma={stiffer.record.gamma:g}: otherwise {failure}"
    return stiffer.with_record(reason_for_reml=f"{reason}. {note}")
