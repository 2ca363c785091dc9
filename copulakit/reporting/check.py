"""How a fit ended, whether the model suits the data, and what to try."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import attrs
import pandas as pd

from copulakit.bases.basis import Indicator
from copulakit.design.terms import Equation, Term
from copulakit.errors import count
from copulakit.estimation.failures import Cause
from copulakit.estimation.settings import Iteration
from copulakit.formula.precedence import reads
from copulakit.formula.syntax import columns_in, walk
from copulakit.inference.estimate import Estimate
from copulakit.reporting.display import Printable, Section
from copulakit.reporting.summary import method_of, verdict_of

# A smooth that uses this share of its coefficients has all but lost its penalty.
_NEARLY_FULL = 0.9
# A sandwich over fewer clusters than this is too small, and too variable for normal tests (Cameron & Miller 2015).
_FEW_CLUSTERS = 30
# A fit that failed shows this much of its history.
_SHOWN = 5
_FEWER_TERMS = "fewer terms in the scale, shape and copula parameters"
# Under AIC, scales are too small by half the share of the rows' degrees of freedom that a location uses.
_MOST_EDF_PER_ROW = 0.1
_REMEDIES = {
    Cause.ITERATIONS: (
        f"Raise max_iter if the log-likelihood is still rising. Otherwise try {_FEWER_TERMS}, or simpler families."
    ),
    Cause.STALLED: f"Try {_FEWER_TERMS}, or margins and a copula that suit the data better.",
    Cause.UNBOUNDED: f"A scale can shrink without end around equal values. Try {_FEWER_TERMS}, or rounded().",
    Cause.COLLAPSE: (
        "Its location passes through those rows. Give that parameter fewer terms, transform a covariate that has "
        "outlying values, or write the response as rounded()."
    ),
    Cause.ENDPOINT: "Try a margin whose support does not move, or write the response as rounded().",
    Cause.SINGULAR: (
        "Give the copula fewer terms, transform a covariate that has outlying values, or try another copula."
    ),
}


def near_basis_dimension(estimate: Estimate) -> list[tuple[Equation, Term, slice]]:
    """The smooths whose edf is close to their basis dimension."""
    splines = [x for x in estimate.design.term_slices() if not isinstance(x[1].block.basis, Indicator)]
    return [
        (eq, t, i) for eq, t, i in splines if t.prior.n_parameters and estimate.edf[i].sum() > _NEARLY_FULL * t.size > 0
    ]


_ORDERINGS = ("<", "<=", ">", ">=")


@attrs.frozen(eq=False, kw_only=True)
class Check(Printable):
    """The result of `FittedModel.check`. Print it, or take its fields.

    Attributes
    ----------
    converged : bool
        Whether the search reached an optimum.
    iterations : int
        How many it took.
    max_gradient : float
        The largest absolute gradient of the penalised log-likelihood, with REML's adjustment if it has one.
    definite : bool
        Whether the penalised information is positive definite.
    boundary : tuple of str
        The parameters that are at a boundary of their range on some rows.
    near_k : tuple of tuple
        The (parameter, term) of each smooth that may need a larger k.
    misfit : tuple of str
        How the residuals depart from the margins and the copula, a sentence for each way.
    advice : tuple of str
        What to try, a sentence for each finding.
    history : pandas.DataFrame
        For each iteration: the log-likelihood, the predicted gain of the step, the ratio of actual to predicted gain
        (the step was rejected unless that is positive), and the largest change in the log of a smoothing parameter.

    Examples
    --------
    >>> check = ck.fit("weight ~ habit", ck.load_births(), "normal").check()
    >>> check.misfit[0].partition(":")[0]
    'The normal margin does not fit weight'
    """

    converged: bool
    iterations: int
    max_gradient: float
    definite: bool
    boundary: tuple[str, ...]
    near_k: tuple[tuple[str, str], ...]
    misfit: tuple[str, ...]
    advice: tuple[str, ...]
    history: pd.DataFrame
    _facts: list[str]

    def sections(self) -> list[Section]:
        last = [] if self.converged or self.history.empty else [Section("Last iterations", [self.history.tail(_SHOWN)])]
        advice = Section("Advice", self.advice or ["No problems were found."])
        return [Section("Convergence", self._facts), *last, advice]


def check_model(estimate: Estimate, at_boundary: Mapping[str, str], findings: Sequence[str]) -> Check:
    """Gather the advice, most urgent first. `findings` are those of `lack_of_fit`."""
    record = estimate.record
    # Where the criterion has failed, more coefficients would only give it more room.
    full = [] if record.failure or _against_aic(estimate) else near_basis_dimension(estimate)
    advice = [*_on_the_search(estimate), *at_boundary.values(), *findings, *_on_identification(estimate)]
    for equation, term, index in full:
        used = f"{estimate.edf[index].sum():.1f} of its {term.size}"
        advice.append(f"{term.label} in {equation.name} uses {used} degrees of freedom: try a larger k.")
    advice += [
        f"In {parameter}, {name} was dropped as aliased with earlier terms." for parameter, name in record.aliased
    ]
    facts = [verdict_of(estimate), *method_of(estimate), f"Largest absolute gradient: {record.max_gradient:.2g}"]
    return Check(
        converged=not record.failure,
        iterations=record.iterations,
        max_gradient=record.max_gradient,
        definite=record.definite,
        boundary=tuple(at_boundary),
        near_k=tuple((equation.name, term.label) for equation, term, _ in full),
        misfit=tuple(findings),
        advice=tuple(advice),
        history=pd.DataFrame(
            record.history, pd.RangeIndex(1, len(record.history) + 1, name="iteration"), Iteration._fields, float
        ),
        facts=[*facts, f"The penalised information is {'' if record.definite else 'NOT '}positive definite."],
    )


def _against_aic(estimate: Estimate) -> str:
    """Why a fit by AIC may have overfitted, or ""."""
    record = estimate.record
    if record.smoothing != "aic":
        return ""
    if record.reason_for_reml or not estimate.rho.size:
        return record.reason_for_reml
    for name, index in zip(estimate.family.names[: len(estimate.responses)], estimate.design.slices):
        if (edf := estimate.edf[index].sum()) > _MOST_EDF_PER_ROW * record.n_obs:
            return f"{name} uses {edf:.1f} degrees of freedom of only {count(record.n_obs, 'row')}"
    return record.failure.reason if record.failure and record.failure.cause is not Cause.SEPARATION else ""


def _on_the_search(estimate: Estimate) -> Iterator[str]:
    record, failure = estimate.record, estimate.record.failure
    if failure and failure.cause in _REMEDIES:
        yield f"The estimates are not an optimum, so do not rely on them: {failure}. {_REMEDIES[failure.cause]}"
    if not (record.definite or failure):
        yield "The data do not determine some combination of the coefficients: its standard errors mean nothing."
    if reason := _against_aic(estimate):
        remedy = "REML did not converge, so try a simpler model." if record.automatic else 'Try smoothing="reml".'
        warning = f"AIC is unreliable here, and may have overfitted: {reason}."
        yield remedy if failure else f"{warning} {remedy}"
    if record.at_kink and not failure:
        yield "The search ended at a kink or on a ridge of its criterion, so the edf is less certain than usual."
    if 0 < record.n_clusters < _FEW_CLUSTERS:
        remedy = f"Consider a random effect of {record.cluster}."
        yield f"With only {record.n_clusters} clusters, robust standard errors tend to be too small. {remedy}"
    if estimate.family.has_nondifferentiable_margin:
        yield "A margin's density has a non-differentiable point, so the information is estimated from the scores."


def _on_identification(estimate: Estimate) -> Iterator[str]:
    """Without an exclusion restriction, only the shapes of the families tell dependence from effect."""
    family, precedence = estimate.family, estimate.precedence
    variables = [
        set(columns_in(*estimate.design.subset(family.positions(k)).variables)) for k in range(len(family.margins))
    ]
    for outcome, response in enumerate(estimate.responses):
        tests = [x for x in walk(response.when) if getattr(x, "function", "") in _ORDERINGS] if response.when else []
        if not precedence.selectors[outcome] and any(reads(test, response) for test in tests):
            yield (
                f"Whether {response.name} is observed depends on its own value, but nothing models that, so its fit is "
                "biased. Use censored() or truncated(), or add that condition as a binary response."
            )
        for k in sorted(precedence.selectors[outcome] | precedence.treatments[outcome]):
            if variables[k] <= variables[outcome] and any(set(edge.responses) == {k, outcome} for edge in family.edges):
                role = "selection" if k in precedence.selectors[outcome] else "treatment"
                yield (
                    f"The {role} equation of {estimate.responses[k].name} has no variable of its own, so its "
                    f"dependence with {response.name} is identified only by the shapes of the families. Add an "
                    f"instrument: a variable that affects {estimate.responses[k].name} but not {response.name}."
                )
