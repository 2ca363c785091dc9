"""A model's summary."""

from __future__ import annotations

import json
import math
from typing import Any

import attrs
import numpy as np
import pandas as pd

from copulakit.diagnostics.boundaries import boundaries
from copulakit.errors import count
from copulakit.formula.syntax import source
from copulakit.inference.coefficients import coefficient_table, indexed
from copulakit.inference.cut_points import cut_table
from copulakit.inference.estimate import Estimate
from copulakit.inference.smooth_tests import SMOOTH_COLUMNS, smooth_tests
from copulakit.inference.variance_components import COMPONENT_COLUMNS, random_effects, variance_components
from copulakit.prediction.parameters import averages
from copulakit.reporting.display import Printable, Section
from copulakit.reporting.wording import of_edge


@attrs.frozen
class TrainingStatistics:
    """What a summary needs from the training rows, reduced to what a model file can keep."""

    #: edf, reference df, statistic and p-value of each smooth.
    smooths: list[list[float]]
    #: The average over the rows of each parameter but the locations, with its 95% interval.
    averages: dict[str, list[float]]
    #: For each parameter at a boundary, a sentence that says so and what to try.
    boundaries: dict[str, str]
    #: The standard deviation of each random effect, with its 95% interval.
    components: list[list[float]]

    @staticmethod
    def of(estimate: Estimate) -> TrainingStatistics:
        with np.errstate(all="ignore"):
            tests, means = smooth_tests(estimate), averages(estimate, np.random.default_rng(0))
            return TrainingStatistics(tests, means, boundaries(estimate), variance_components(estimate))


def information_criteria(estimate: Estimate) -> tuple[float, float]:
    """AIC and BIC (the paper's section 5)."""
    deviance, edf = -2 * estimate.record.loglik, float(estimate.edf.sum())
    return deviance + 2 * edf, deviance + math.log(estimate.record.n_obs) * edf


def smooth_table(estimate: Estimate, tests: list[list[float]]) -> pd.DataFrame:
    keys = [(equation.name, term.label) for equation, term, _ in estimate.design.term_slices() if term.smooth]
    return pd.DataFrame(tests, index=indexed(keys), columns=SMOOTH_COLUMNS, dtype=float)


def component_table(estimate: Estimate, components: list[list[float]]) -> pd.DataFrame:
    keys = [(name, term.label) for name, term, _ in random_effects(estimate.design)]
    return pd.DataFrame(components, index=indexed(keys), columns=COMPONENT_COLUMNS, dtype=float)


def method_of(estimate: Estimate) -> list[str]:
    """Which criterion was used and why, and where the standard errors come from if not from the model."""
    record, lines = estimate.record, []
    if record.smoothing == "reml":
        lines.append(
            f"Estimated by REML{f', since under AIC {record.reason_for_reml}' if record.reason_for_reml else ''}."
        )
    elif estimate.rho.size:
        lines.append(f"Smoothing parameters were selected by {record.smoothing.upper()}.")
    if record.robust:
        units = f"{count(record.n_clusters, 'cluster')} of {record.cluster}" if record.cluster else "the rows"
        weights = ", with sampling weights" if record.weighted else ""
        lines.append(f"Standard errors are robust: a sandwich over {units}{weights}.")
    return lines


def description(estimate: Estimate) -> list[str]:
    """What the model is, in a sentence for each family."""
    lines = []
    for response, margin in zip(estimate.responses, estimate.family.margins):
        line = f"{response.name}: {margin.name} margin"
        if response.node != response.value:
            line += f", observed as {source(response.node)}"
        if margin.binary:
            line += f", where the event is {response.levels[1] if response.levels else 1!r}"
        lines.append(line)
    return lines + [f"Copula{of_edge(estimate, edge)}: {edge.copula.name}" for edge in estimate.family.edges]


def verdict_of(estimate: Estimate) -> str:
    record = estimate.record
    if record.failure:
        return f"NOT CONVERGED: {record.failure}."
    return f"Converged in {count(record.iterations, 'iteration')}."


@attrs.frozen(eq=False)
class Summary(Printable):
    """The result of `FittedModel.summary`. Print it, or take its tables.

    Attributes
    ----------
    coefficients : pandas.DataFrame
        The linear terms by (parameter, term): estimate, std_error, z and p_value.
    smooths : pandas.DataFrame
        The smooth terms by (parameter, term): edf, ref_df, statistic and p_value.
    averages : pandas.DataFrame
        The mean over the rows of each scale, shape and copula parameter and of tau, with 95% intervals.
    variance_components : pandas.DataFrame
        The standard deviation of each random effect by (parameter, term), with 95% intervals.
    cuts : pandas.DataFrame
        The cuts of any ordinal margin by (response, levels), less the intercept of its mu, with standard errors.

    Examples
    --------
    >>> summary = ck.fit("weight ~ habit", ck.load_births(), "logistic").summary()
    >>> summary.coefficients.loc["mu", ["estimate", "std_error"]].round(2)
                     estimate  std_error
    term
    Intercept            7.32       0.04
    habit[T.smoker]     -0.42       0.12
    """

    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    averages: pd.DataFrame
    variance_components: pd.DataFrame
    cuts: pd.DataFrame
    _sections: list[Section]
    _facts: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Everything in it as JSON values. A number that is not finite is None.

        Returns
        -------
        dict
            The facts of the fit, such as ``formulas`` and ``aic``, and each table as a list of records.

        Examples
        --------
        >>> facts = ck.fit("weight ~ habit", ck.load_births(), "logistic").summary().to_dict()
        >>> facts["n_obs"], facts["n_dropped"], facts["links"]
        (981, 19, {'mu': 'identity', 'sigma': 'log'})
        """
        names = ("coefficients", "smooths", "averages", "variance_components", "cuts")
        tables = {name: getattr(self, name) for name in names} | {"averages": self.averages.rename_axis("parameter")}
        records = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        return json.loads(json.dumps(self._facts | records), parse_constant=lambda _: None)

    def sections(self) -> list[Section]:
        return self._sections


def summarise(estimate: Estimate, statistics: TrainingStatistics) -> Summary:
    family, record = estimate.family, estimate.record
    coefficients, smooths = coefficient_table(estimate), smooth_table(estimate, statistics.smooths)
    values = list(statistics.averages.values())
    means = pd.DataFrame(values, index=list(statistics.averages), columns=["estimate", "lower", "upper"])
    title = "Copula additive model" if len(family.margins) > 1 else "Additive model for location, scale and shape"
    sections = [Section(title, description(estimate))]
    for parameter, equation in zip(family.parameters, estimate.design.equations):
        owner = estimate.responses[parameter.responses[0]].name
        if len(parameter.responses) > 1:
            owner = f"the copula{of_edge(estimate, family.edge_of(parameter))}"
        tables = [table for table in (coefficients, smooths) if parameter.name in table.index.get_level_values(0)]
        parts: list[str | pd.DataFrame] = [table.xs(parameter.name).rename_axis(None) for table in tables]
        parts += [f"Offset: {key}" for key in equation.offsets]
        if dropped := [name for entry, name in record.aliased if entry == parameter.name]:
            parts.append(f"Dropped as aliased: {', '.join(dropped)}")
        sections.append(Section(f"{parameter.name} ({owner}), {parameter.linked.link.name} link", parts))
    for name, entry in (cuts := cut_table(estimate)).groupby("response", sort=False):
        sections.append(Section(f"Cuts of {name}, less the intercept", [entry.droplevel(0).rename_axis(None)]))
    if len(components := component_table(estimate, statistics.components)):
        shown = components.set_axis([f"{term} in {name}" for name, term in components.index])
        sections.append(Section("Variance components, with 95% confidence intervals", [shown]))
    if len(means):
        shown = means.rename(index={edge.tau_name: f"Kendall's {edge.tau_name}" for edge in family.edges})
        sections.append(Section("Averages over the observations, with 95% confidence intervals", [shown]))

    rows = f"n = {record.n_obs:,}" + (", weighted" if record.weighted else "")
    if record.n_dropped:
        causes = "missing values or zero weight" if record.weighted else "missing values"
        rows += f" ({count(record.n_dropped, 'row')} dropped for {causes})"
    aic, bic = information_criteria(estimate)
    notes = [verdict_of(estimate), *statistics.boundaries.values()]
    totals = f"log-likelihood = {record.loglik:.2f}, AIC = {aic:.2f}, BIC = {bic:.2f}"
    fit = [f"{rows}, total edf = {estimate.edf.sum():.2f}", totals, *method_of(estimate), *notes]
    facts = {
        "formulas": record.formulas,
        "responses": [response.name for response in estimate.responses],
        "margins": [margin.name for margin in family.margins],
        "copula": family.dependence.name,
        "links": {parameter.name: parameter.linked.link.name for parameter in family.parameters},
        "smoothing": record.smoothing,
        "cov_type": "robust" if record.robust else "model",
        "cluster": record.cluster or None,
        "converged": not record.failure,
        "n_obs": record.n_obs,
        "n_dropped": record.n_dropped,
        "loglik": record.loglik,
        "edf": float(estimate.edf.sum()),
        "aic": aic,
        "bic": bic,
        "aliased": record.aliased,
        "notes": notes,
    }
    all_sections = [*sections, Section("Fit", fit)]
    return Summary(coefficients, smooths, means, components, cuts, sections=all_sections, facts=facts)
