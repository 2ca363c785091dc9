"""Tests between two models of the same rows."""

from __future__ import annotations

import attrs
import numpy as np
from scipy import special

from copulakit._types import Array
from copulakit.bases.basis import Indicator
from copulakit.design.terms import Equation, Term
from copulakit.diagnostics.scoring_rules import MIXED_KINDS, MIXED_MASSES, log_density
from copulakit.errors import InputError, unknown, warn
from copulakit.inference.estimate import Estimate
from copulakit.inference.smooth_tests import reference_edf
from copulakit.io.containers import TableLike, is_distributed
from copulakit.likelihood.joint import ModelParameter
from copulakit.likelihood.observation import has_density
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.new_groups import group_effects

# A model that holds another cannot fit worse than this without a penalty, unless one of the two is short of its
# optimum.
_SLACK = 1e-4


@attrs.frozen
class Comparison:
    """The result of a test between two models. Print it, or take its fields.

    Attributes
    ----------
    test : str
        The name of the test.
    statistic : float
        Vuong's z, Clarke's number of rows that favour the first model, or twice the log-likelihood ratio.
    p_value : float
        It is two-sided in Vuong's and Clarke's tests.
    favours : str
        ``"first"`` or ``"second"``: the model that the rows favour, however slightly. A likelihood ratio favours the
        smaller model unless it rejects that at 5%.
    df : float or None
        The degrees of freedom of a likelihood ratio.

    Examples
    --------
    >>> normal, logistic = (ck.fit("weight ~ habit", ck.load_births(), name) for name in ("normal", "logistic"))
    >>> ck.vuong(normal, logistic).favours
    'second'
    """

    test: str
    statistic: float
    p_value: float
    favours: str
    df: float | None = None

    def __str__(self) -> str:
        reference = ", two-sided" if self.df is None else f" on {self.df:.3g} degrees of freedom,"
        result = f"statistic {self.statistic:.4g}{reference} p-value {self.p_value:.3g}"
        return f"{self.test} test: {result}. The data favour the {self.favours} model."


def _differences(first: Estimate, second: Estimate, data: TableLike, correction: str | None) -> tuple[Array, Array]:
    if correction not in ("aic", "bic", None):
        raise unknown("correction", correction, ["aic", "bic", "None"])
    if {response.node for response in first.responses} != {response.node for response in second.responses}:
        raise InputError("Only models of the same responses, observed in the same way, can be compared.")
    kinds = [
        {r.node: has_density(r, m) for r, m in zip(each.responses, each.family.margins)} for each in (first, second)
    ]
    if kinds[0] != kinds[1]:
        raise InputError(MIXED_KINDS)
    columns = []
    for estimate in (first, second):
        fitted = FittedTable.of(estimate, data, "a comparison", responses=True, weighted=True)
        table = fitted.by_row(_weighted_density, ["logpdf", "weight", "response", "atoms"])
        columns.append((table.compute() if is_distributed(table) else table).to_numpy().T)
    if columns[0].shape == columns[1].shape and np.nansum(np.abs(columns[0][3] - columns[1][3])):
        raise InputError(MIXED_MASSES)
    if columns[0].shape != columns[1].shape or not np.array_equal(columns[0][1:], columns[1][1:], equal_nan=True):
        raise InputError("The two models must use the same rows and weights. Drop the rows that only one can use.")
    used = ~np.isnan(columns[0][1])
    differences, weights = (columns[0][0] - columns[1][0])[used], columns[0][1][used]
    if not np.isfinite(differences).all():
        raise InputError("One of the models gives some row no probability at all, so they cannot be compared.")
    if np.ptp(differences if used.any() else [0]) < 1e-9:
        raise InputError("The two models give every row the same likelihood, so there is nothing to test.")
    if data is None and correction is not None:
        price = 1.0 if correction == "aic" else np.log(used.sum()) / 2
        differences = differences - price * (first.edf.sum() - second.edf.sum()) / weights.sum()
    return differences, weights


def _weighted_density(rows: FittedRows) -> dict[str, Array]:
    # The sum of the responses shows whether two models saw the same rows.
    trace = sum(np.arctan(np.nan_to_num(entry.lower)) for entry in rows.columns.responses)
    pairs = enumerate(zip(rows.estimate.family.margins, rows.columns.responses))
    atoms = sum(2**k * (margin.is_atom(y.lower) & np.equal(*y.bounds)) for k, (margin, y) in pairs)
    return log_density(rows) | {"weight": rows.weights, "response": np.asarray(trace), "atoms": np.asarray(atoms)}


def vuong(first: Estimate, second: Estimate, data: TableLike, correction: str | None) -> Comparison:
    """Vuong's (1989) test on the mean difference in log-likelihood."""
    differences, weights = _differences(first, second, data, correction)
    _warn_if_nested(first, second, data, "Vuong")
    mean = np.average(differences, weights=weights)
    z = mean * np.sqrt(weights.sum() / np.average((differences - mean) ** 2, weights=weights))
    return Comparison("Vuong", float(z), float(2 * special.ndtr(-abs(z))), "first" if z > 0 else "second")


def clarke(first: Estimate, second: Estimate, data: TableLike, correction: str | None) -> Comparison:
    """Clarke's (2007) sign test on the median difference in log-likelihood."""
    differences, weights = _differences(first, second, data, correction)
    _warn_if_nested(first, second, data, "Clarke")
    wins, losses = weights[differences > 0].sum(), weights[differences < 0].sum()
    p_value = min(1.0, 2 * special.betainc(max(wins, losses), min(wins, losses) + 1, 0.5))
    return Comparison("Clarke", float(wins), float(p_value), "first" if wins > losses else "second")


def _holds(outer: Term, inner: Term) -> bool:
    """Whether one term can be the other: it is the same, or a smooth of the variable that the other is a line in."""
    basis = inner.block.basis
    is_line = isinstance(basis, Indicator) and not basis.factors and not inner.smooth
    same_label = outer.label == inner.label
    same = same_label or (outer.block.inputs == inner.block.inputs and type(outer.block.basis) is type(basis))
    return (same and outer.size >= inner.size) or (is_line and outer.smooth and outer.block.inputs == basis.inputs)


def _within(small: Equation, large: Equation) -> bool:
    same_offsets = set(small.offsets) == set(large.offsets)
    return same_offsets and all(any(_holds(outer, inner) for outer in large.terms) for inner in small.terms)


def _nesting(small: Estimate, large: Estimate) -> str:
    """How one model lies in the other: "inside", on its "boundary", or "" if their terms do not show that."""

    def equations(estimate: Estimate) -> dict[object, tuple[ModelParameter, Equation]]:
        pairs = zip(estimate.family.parameters, estimate.design.equations)
        names = [response.name for response in estimate.responses]
        return {(tuple(names[k] for k in p.responses), p.given, p.linked.name): (p, eq) for p, eq in pairs}

    inner, outer = equations(small), equations(large)
    extra = [outer[key][0] for key in outer.keys() - inner.keys()]
    limits = {(p.responses, name) for p in extra for name in p.linked.parameter.limits}
    for key, (parameter, equation) in inner.items():
        if key not in outer or not _within(equation, outer[key][1]):
            return ""
        other = outer[key][0]
        if other.family.name != parameter.family.name and (other.responses, parameter.family.name) not in limits:
            return ""
        if other.linked.link.name != parameter.linked.link.name and equation.size > 1:
            return ""
    # A copula that the smaller model lacks is independence there, which a family of one sign has at an end.
    at_bound = any(
        len(p.responses) == 1 or getattr(p.family, "sign", 0) or any(p.linked.parameter.limits) for p in extra
    )
    more_groups = len(list(group_effects(large))) > len(list(group_effects(small)))
    return "boundary" if at_bound or more_groups else "inside"


def _warn_if_nested(first: Estimate, second: Estimate, data: TableLike, test: str) -> None:
    if data is None and (_nesting(first, second) or _nesting(second, first)):
        warn(f"One model is a special case of the other, so {test}'s p-value does not hold. Use likelihood_ratio().")


def likelihood_ratio(first: Estimate, second: Estimate) -> Comparison:
    """Wilks's test of the smaller of two nested models, with the degrees of freedom of Wood (2017, section 6.12.4)."""
    if first.record.robust or second.record.robust:
        raise InputError("A likelihood ratio does not allow for clusters or sampling weights. Use the summary's tests.")
    if first.record.failure or second.record.failure:
        raise InputError("A likelihood ratio needs two fits that converged.")
    trainings = {
        model: model.require_training("a likelihood ratio", "fails. Fit it again") for model in (first, second)
    }
    _differences(first, second, None, None)
    sizes = {model: float(reference_edf(training.posterior).sum()) for model, training in trainings.items()}
    small, large = sorted(sizes, key=lambda model: model.design.size)
    if not (nesting := _nesting(small, large)):
        warn("The smaller model's terms and families are not all in the larger. Unless it is nested, use vuong().")
    statistic, df = 2 * (large.record.loglik - small.record.loglik), sizes[large] - sizes[small]
    # Only maximum likelihood is sure to fit the larger model better.
    is_maximum = all(model.record.smoothing == "aic" and not model.rho.size for model in sizes)
    if large.design.size == small.design.size or (
        statistic < -_SLACK and (is_maximum or (not nesting and not large.rho.size + small.rho.size))
    ):
        raise InputError("Neither model holds the other, so there is no likelihood ratio. Use vuong() or AIC.")
    # A term that was shrunk away still had its chance to fit.
    statistic, df = max(statistic, 0.0), max(df, 1.0)
    p_value = float(special.chdtrc(df, statistic))
    favoured = large if p_value < 0.05 else small
    test = "Conservative likelihood ratio" if nesting == "boundary" else "Likelihood ratio"
    return Comparison(test, statistic, p_value, "first" if favoured is first else "second", df)
