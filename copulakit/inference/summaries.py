"""A model's summary, and the check of its convergence."""

import json
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit.bases.basis import Indicator
from copulakit.errors import count
from copulakit.estimation.failures import Cause
from copulakit.formula.syntax import source
from copulakit.inference.averages import averages
from copulakit.inference.boundaries import boundaries
from copulakit.inference.display import Printable, Section
from copulakit.inference.estimate import Estimate
from copulakit.inference.significance import SMOOTH_COLUMNS, coefficient_table, indexed, smooth_tests

# A smooth that uses this share of its coefficients may want more of them.
_NEARLY_FULL = 0.9


@attrs.frozen
class TrainingStatistics:
    """What a summary needs from the training rows, reduced to what a model file can keep."""

    #: edf, reference df, statistic and p-value of each smooth.
    smooths: list[list[float]]
    #: The average over the rows of each parameter but the locations, with its 95% interval.
    averages: dict[str, list[float]]
    #: For each parameter at a boundary, a sentence that says so and what to try.
    boundaries: dict[str, str]

    @staticmethod
    def of(estimate: Estimate) -> "TrainingStatistics":
        with np.errstate(all="ignore"):
            return TrainingStatistics(
                smooth_tests(estimate), averages(estimate, np.random.default_rng(0)), boundaries(estimate)
            )


def information_criteria(estimate: Estimate) -> tuple[float, float]:
    """AIC and BIC (the paper's section 5)."""
    deviance, edf = -2 * estimate.record.loglik, float(estimate.edf.sum())
    return deviance + 2 * edf, deviance + math.log(estimate.record.n_obs) * edf


def smooth_table(estimate: Estimate, tests: list[list[float]]) -> pd.DataFrame:
    keys = [(equation.name, term.label) for equation, term, _ in estimate.design.placed() if term.smooth]
    return pd.DataFrame(tests, index=indexed(keys), columns=SMOOTH_COLUMNS, dtype=float)


def description(estimate: Estimate) -> list[str]:
    """What the model is, in a sentence for each family."""
    lines = []
    for response, margin in zip(estimate.responses, estimate.family.margins):
        line = f"{response.name}: {margin.name} margin"
        if not response.exact:
            line += f", observed as {source(response.node)}"
        if margin.binary:
            line += f", where the event is {response.levels[1] if response.levels else 1!r}"
        lines.append(line)
    return lines + [f"Copula: {edge.copula.name}" for edge in estimate.family.edges]


def _verdict(estimate: Estimate) -> str:
    record = estimate.record
    if record.failure:
        return f"NOT CONVERGED: {record.failure}."
    return f"Converged in {count(record.iterations, 'iteration')}."


@attrs.frozen(eq=False, repr=False)
class Summary(Printable):
    """The result of `FittedModel.summary`. Print it, or take its tables."""

    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    #: The mean over the rows of each scale, shape and copula parameter and of tau, with 95% intervals.
    averages: pd.DataFrame
    _sections: list[Section]
    _facts: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Everything in it as JSON values. A number that is not finite is None."""
        tables = {
            "coefficients": self.coefficients,
            "smooths": self.smooths,
            "averages": self.averages.rename_axis("parameter"),
        }
        records = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        return json.loads(json.dumps(self._facts | records), parse_constant=lambda _: None)

    def sections(self) -> list[Section]:
        return self._sections


def summarise(estimate: Estimate, statistics: TrainingStatistics) -> Summary:
    """Lay out a section for each parameter, then the averages and the fit."""
    family, record = estimate.family, estimate.record
    coefficients, smooths = coefficient_table(estimate), smooth_table(estimate, statistics.smooths)
    means = pd.DataFrame(
        list(statistics.averages.values()), index=list(statistics.averages), columns=["estimate", "lower", "upper"]
    )
    title = "Copula additive model" if family.edges else "Additive model for location, scale and shape"
    sections = [Section(title, description(estimate))]
    for parameter, equation in zip(family.parameters, estimate.design.equations):
        owner = "the copula" if len(parameter.responses) > 1 else estimate.responses[parameter.responses[0]].name
        parts: list[str | pd.DataFrame] = [
            table.xs(parameter.name).rename_axis(None)
            for table in (coefficients, smooths)
            if parameter.name in table.index.get_level_values(0)
        ]
        parts += [f"Offset: {key}" for key in equation.offsets]
        if dropped := [name for own, name in record.aliased if own == parameter.name]:
            parts.append(f"Dropped as aliased: {', '.join(dropped)}")
        sections.append(Section(f"{parameter.name} ({owner}), {parameter.linked.link.name} link", parts))
    if len(means):
        shown = means.rename(index={edge.tau_name: f"Kendall's {edge.tau_name}" for edge in family.edges})
        sections.append(Section("Averages over the rows, with 95% intervals", [shown]))

    rows = f"n = {record.n_obs:,}" + ", weighted" * record.weighted
    if record.n_dropped:
        rows += f" ({count(record.n_dropped, 'row')} dropped for missing values{' or zero weight' * record.weighted})"
    aic, bic = information_criteria(estimate)
    totals = f"log-likelihood = {record.loglik:.2f}, AIC = {aic:.2f}, BIC = {bic:.2f}"
    fit = [f"{rows}, total edf = {estimate.edf.sum():.2f}", totals, _verdict(estimate), *statistics.boundaries.values()]
    facts = {
        "formulas": record.formulas,
        "responses": [response.name for response in estimate.responses],
        "margins": [margin.name for margin in family.margins],
        "copula": family.dependence.name,
        "links": {parameter.name: parameter.linked.link.name for parameter in family.parameters},
        "converged": not record.failure,
        "n_obs": record.n_obs,
        "n_dropped": record.n_dropped,
        "loglik": record.loglik,
        "edf": float(estimate.edf.sum()),
        "aic": aic,
        "bic": bic,
        "aliased": record.aliased,
        "notes": [_verdict(estimate), *statistics.boundaries.values()],
    }
    return Summary(coefficients, smooths, means, [*sections, Section("Fit", fit)], facts)


@attrs.frozen(eq=False, repr=False)
class Check(Printable):
    """The result of `FittedModel.check`. Print it, or take its fields."""

    converged: bool
    iterations: int
    #: The largest absolute gradient of the penalised log-likelihood.
    max_gradient: float
    #: Whether the penalised information is positive definite.
    definite: bool
    #: The parameters that are at an end of their range on some rows.
    boundary: tuple[str, ...]
    #: The (parameter, term) of each smooth whose edf is near its limit.
    near_k: tuple[tuple[str, str], ...]
    #: What to try, a sentence for each finding.
    advice: tuple[str, ...]
    _verdict: str

    def sections(self) -> list[Section]:
        facts = [
            self._verdict,
            f"Largest absolute gradient: {self.max_gradient:.2g}",
            f"The penalised information is {'' if self.definite else 'NOT '}positive definite.",
        ]
        return [Section("Convergence", facts), Section("Advice", self.advice or ["Nothing calls for attention."])]


def check(estimate: Estimate, at_boundary: Mapping[str, str]) -> Check:
    record, advice = estimate.record, list(at_boundary.values())
    if record.failure and record.failure.cause is not Cause.SEPARATION:
        advice.append(
            "The estimates are not an optimum, so do not rely on them. Raise max_iter if it was reached. Otherwise use "
            "fewer terms in the scale, shape and copula parameters, or margins and a copula that suit the data better."
        )
    elif not (record.definite or record.failure):
        advice.append(
            "The data do not determine some combination of the coefficients: its standard errors mean nothing."
        )
    if record.damped_to_rest:
        advice.append(
            "The smoothing parameters swung between values and were damped to rest, so the edf is less certain than "
            'usual. Try smoothing="reml", or gamma=1.4.'
        )
    if estimate.family.cornered:
        advice.append("A margin's density has a corner, so the information is estimated from the rows' scores.")
    near_k = []
    for equation, term, run in estimate.design.placed():
        edf = estimate.edf[run].sum()
        if None in term.fixed and not isinstance(term.block.basis, Indicator) and edf > _NEARLY_FULL * term.size > 0:
            near_k.append((equation.name, term.label))
            advice.append(
                f"{term.label} in {equation.name} uses {edf:.1f} of its {term.size} degrees of freedom: try a larger k."
            )
    advice += [
        f"In {parameter}, {name} was dropped as aliased with earlier terms." for parameter, name in record.aliased
    ]
    facts = (not record.failure, record.iterations, record.max_gradient, record.definite)
    return Check(*facts, tuple(at_boundary), tuple(near_k), tuple(advice), _verdict(estimate))
