"""Where the paper's criterion cannot be trusted, so that ``smoothing="auto"`` turns to REML.

`tools/study_criteria.py` holds the evidence.
"""

import functools
import math
from collections.abc import Callable

from copulakit.design.building import TrainingDesign
from copulakit.errors import count
from copulakit.estimation.degeneracy import COLLAPSING, collapse
from copulakit.estimation.failures import Cause
from copulakit.estimation.objective import Smoothing
from copulakit.inference.estimate import Estimate
from copulakit.inference.variance_components import random_effects
from copulakit.likelihood.sums import Likelihood
from copulakit.reporting.check import nearly_full

# The joint mode's scales are too small by half the share of the rows' degrees of freedom that a location uses. That is
# too much above this share, or above the second in a model with no smoothing to choose, which is plain maximum
# likelihood.
_MOST_SMOOTHED, _MOST_UNSMOOTHED = 0.1, 0.2
# A smooth with almost no penalty has run away if the marginal likelihood would take this share of its edf, and this
# many for each row. An idle degree of freedom costs a row's log score about 1 / (2 n), so fewer do no harm.
_IDLE_SHARE, _IDLE_PER_ROW = 0.25, 0.004
# With this many coefficients for each row, the joint mode is often singular, and a search for it is long and in vain.
_CROWDED = 0.25
# When both criteria fail, a smooth is often bending towards a singularity. About one in three converges at this gamma.
_STIFFER = 4.0
# A random effect's variance must be within the profile interval of this level. With this many groups, that is too
# narrow to be worth a fit.
_PLAUSIBLE, _MANY_GROUPS = 0.9, 2000


def doubt(likelihood: Likelihood, estimate: Estimate) -> str:
    """Why a fit by the paper's criterion is unsound, or ""."""
    record, design, family = estimate.record, estimate.design, estimate.family
    if record.failure is not None and record.failure.cause is not Cause.SEPARATION:
        return record.failure.reason
    # No saving in degrees of freedom could pay for a greater fall than this, so the search ended in a poor minimum.
    if max((step.loglik for step in record.history), default=-math.inf) > record.loglik + record.gamma * design.size:
        return "its search passed through fits with a far lower AIC than the one that it ended at"
    most = _MOST_SMOOTHED if estimate.rho.size else _MOST_UNSMOOTHED
    for k, (name, run) in enumerate(zip(family.names[: len(family.margins)], design.slices)):
        rows = likelihood.observations(k)
        if (edf := estimate.edf[run].sum()) > most * rows and (
            estimate.rho.size or len(family.parameters) > len(family.margins)
        ):
            return f"{name} uses {edf:.1f} degrees of freedom of only {count(round(rows), 'row')}"
    if collapsing := collapse(likelihood, estimate.coefficients, COLLAPSING):
        return collapsing
    rows = likelihood.observations(0)
    # The marginal likelihood's optimum is costly, and no term has more idle degrees of freedom than it has at all.
    if full := [placed for placed in nearly_full(estimate) if placed[1].size > _IDLE_PER_ROW * rows]:
        warranted = estimate.require_training("judging the fit").posterior.at_marginal_optimum.edf
        for equation, term, run in full:
            edf = estimate.edf[run].sum()
            if edf - warranted[run].sum() > max(_IDLE_SHARE * edf, _IDLE_PER_ROW * rows):
                return f"{term.label} in {equation.name} has run away to almost no penalty"
    return _on_variances(estimate)


def _foregone(likelihood: Likelihood) -> str:
    """Why the paper's criterion is not worth trying, or ""."""
    for k, name in enumerate(likelihood.family.names[: len(likelihood.responses)]):
        equation, rows = likelihood.design.equations[k], likelihood.observations(k)
        if equation.size > _CROWDED * rows and any(None in term.fixed for term in equation.terms):
            return f"{name} has {equation.size:,} coefficients for only {count(round(rows), 'row')}"
    return unsuited(likelihood.training)


def unsuited(training: TrainingDesign) -> str:
    """Why the paper's criterion is not worth trying for these terms, whatever the families, or ""."""
    if labels := [term.label for term in training.design.terms if term.size > _MANY_GROUPS and term.is_group_effect]:
        return f"the variance of {labels[0]} would not be estimated well"
    # As Marra and Wood (2011) found.
    shrunk = any(call.shrunk for _, predictor in training.predictors for call in predictor.smooths)
    return "terms with no effect would often be kept" * shrunk


def _on_variances(estimate: Estimate) -> str:
    """AIC only tunes the fit to the groups that were seen. For counts, it can double their standard deviation."""
    posterior = estimate.require_training("judging the fit").posterior
    for k, term in enumerate(own for own in estimate.design.terms for sp in own.fixed if sp is None):
        if term.is_group_effect and estimate.rho[k] in posterior.smoothing_interval(k, _PLAUSIBLE):
            return f"{term.label} has a variance that its marginal likelihood rejects"
    return ""


def by_sound_criterion(likelihood: Likelihood, estimate_by: Callable[[Smoothing, float], Estimate]) -> Estimate:
    """The fit by the paper's criterion, or by REML if that is in doubt. One that converged beats one that did not.

    `estimate_by` takes a criterion and a multiple of gamma.
    """
    paper = functools.cache(lambda: estimate_by("aic", 1.0))
    if not (reason := _foregone(likelihood) or paper().record.doubt):
        return paper()
    restricted = estimate_by("reml", 1.0).recording(doubt=reason)
    if not (failure := restricted.record.failure):
        return restricted
    if not paper().record.failure:
        return paper()
    # A larger gamma would shrink the variance of a random effect, which is an estimate in its own right.
    if not restricted.rho.size or random_effects(restricted.design):
        return restricted
    stiffer = estimate_by("reml", _STIFFER)
    note = (
        f"{reason}. It converged only with smooths made stiffer by gamma={stiffer.record.gamma:g}: otherwise {failure}"
    )
    # A last resort gets no benefit of the doubt: a very narrow spread condemns it, around however many values.
    unsound = stiffer.record.failure or collapse(likelihood, stiffer.coefficients, COLLAPSING, math.inf)
    return restricted if unsound else stiffer.recording(doubt=note)
