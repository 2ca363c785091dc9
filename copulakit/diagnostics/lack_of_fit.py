"""Goodness-of-fit tests on the moments of quantile residuals, which are independent N(0, 1) under the right model.

A departure is reported only if it is both statistically significant and large enough to matter.
"""

import enum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from copulakit._arguments import seed_from
from copulakit._types import Array
from copulakit.data.description import NumberSummary
from copulakit.data.partitions import Accumulator
from copulakit.diagnostics.residuals import kinds_of_row, normalised
from copulakit.distributions.structure import Place
from copulakit.inference.estimate import Estimate
from copulakit.likelihood.observation import has_density
from copulakit.prediction.fitted_rows import FittedRows, FittedTable

# The family-wise type I error, shared equally among the tests. Estimation draws residuals towards their ideal, so
# the real chance is lower.
_FALSE_ALARMS = 0.05
# The least departures that matter: each moves a 5% tail's probability by about a quarter.
_LOG_SD, _SKEW, _KURTOSIS, _CORRELATION = 0.07, 0.3, 0.8, 0.1
# The tests of skew and kurtosis hold from this many rows.
_FEWEST_ROWS = 20
# One outlier should be reported as a tail, and not decide the dependence too.
_OUTLYING, _EXTREME = 3.0, 30.0
#: A continuous response is heavily tied if this share of the rows have one value.
HEAVILY_TIED = 0.1


class FindingKind(enum.Enum):
    WEIGHTS = enum.auto()
    TIES = enum.auto()
    MARGIN = enum.auto()
    DEPENDENCE = enum.auto()


class Finding(NamedTuple):
    """One way in which the data depart from a model, in a sentence that also says what to try."""

    kind: FindingKind
    text: str


def lack_of_fit(estimate: Estimate) -> list[Finding]:
    family, places = estimate.family, estimate.family.dependence.every_place()
    totals = FittedTable.of(estimate, None, "check", responses=True, weighted=True).total(_moment_sums)
    critical = -ndtri(_FALSE_ALARMS / 2 / (3 * len(family.margins) + 4 * len(places)))
    findings = [Finding(FindingKind.WEIGHTS, text) for text in _sampling_weights(estimate, totals["weights"])]
    if estimate.record.failure:
        ties = [tied(estimate, k).strip() for k in range(len(family.margins))]
        return findings + [Finding(FindingKind.TIES, text) for text in ties if text]

    def size(key: object) -> tuple[float, float]:
        """The weight of some rows, and their effective number."""
        weight, squares = totals.get((key, "weight"), (0.0, 0.0))
        return weight, weight**2 / squares if squares else 0.0

    # Residuals are shrunk by the share of the degrees of freedom that their location uses.
    shares = [estimate.edf[estimate.design.slices[k]].sum() / max(*size(k), 1) for k in range(len(family.margins))]
    tested = [k for k in range(len(shares)) if size(k)[1] >= _FEWEST_ROWS]
    margins = {k: _margin(estimate, k, totals[k] / size(k)[0], (size(k)[1], critical), shares[k]) for k in tested}
    findings += [Finding(FindingKind.MARGIN, text) for text in margins.values() if text]
    # Under a wrong margin, a copula's residuals are wrong whatever the copula, and so they are above a wrong copula.
    wrong = [frozenset({k}) for k, finding in margins.items() if finding]
    for place in places:
        (weight, rows), share = size(place), max(shares[k] for k in place.responses)
        if rows >= _FEWEST_ROWS and not any(node <= place.node for node in wrong):
            precision = np.sqrt(rows * (1 - min(share, 0.9)))
            found = _dependence(estimate, place, totals[place] / weight, critical / precision)
            if found:
                findings.append(Finding(FindingKind.DEPENDENCE, found))
                wrong.append(place.node)
    return findings


def in_order(estimate: Estimate, place: Place) -> list[int]:
    return sorted(place.responses, key=estimate.precedence.order.index)


def _moment_sums(rows: FittedRows) -> Accumulator:
    weights, seed = rows.weights, seed_from(0, "residuals")
    summary = NumberSummary(weights.min(), weights.max(), weights.sum(), bool(np.all(weights % 1 == 0)))
    totals = Accumulator(weights=summary)
    for k, residuals in enumerate(normalised(rows, False, seed).values()):
        used, x = weights[known := ~np.isnan(residuals)], np.clip(residuals[known], -_EXTREME, _EXTREME)
        totals[k], totals[k, "weight"] = used @ np.power.outer(x, range(1, 5)), np.array([used.sum(), used @ used])
    for some in kinds_of_row(rows, seed) if (places := rows.estimate.family.dependence.every_place()) else ():
        for place in [place for place in places if place.node <= some.observed.keys()]:
            (first, second), used = in_order(rows.estimate, place), weights[some.rows]
            pair = some.residual(first, place.given), some.residual(second, place.given | {first})
            left, right = (np.power.outer(np.clip(x, -_OUTLYING, _OUTLYING), range(5)) for x in pair)
            sizes = np.array([used.sum(), used @ used])
            totals += Accumulator({place: (left.T * used) @ right, (place, "weight"): sizes})
    return totals


def _sampling_weights(estimate: Estimate, weights: NumberSummary) -> list[str]:
    """Counts of repeated rows are whole, and unless the rows are cells of a table, some are 1."""
    if estimate.record.robust or (weights.whole and weights.lowest <= 1):
        return []
    return [
        f"The weights look like sampling weights, but were taken as counts of {weights.total:,.0f} repeated rows. If "
        'they are not counts, standard errors and tests are wrong: refit with cov_type="robust", or with cluster=.'
    ]


def _margin(estimate: Estimate, position: int, powers: Array, test: tuple[float, float], share: float) -> str:
    """A sentence on the dispersion, skewness and kurtosis of one response's residuals, or "" if they are normal."""
    (rows, critical), margin, name = test, estimate.family.margins[position], estimate.responses[position].name
    mean, variance = powers[0], powers[1] - powers[0] ** 2
    skew = (powers[2] - 3 * mean * powers[1] + 2 * mean**3) / variance**1.5
    excess = (powers[3] - 4 * mean * powers[2] + 6 * mean**2 * powers[1] - 3 * mean**4) / variance**2 - 3
    # The log of the standard deviation, beyond the range that fitting the location explains.
    log_sd = np.log(variance / np.clip(variance, max(1 - share, 0), 1)) / 2

    departures, remedies = [], []
    if abs(log_sd) > max(_LOG_SD, critical / np.sqrt(2 * rows)):
        direction = "over" if log_sd > 0 else "under"
        departures.append(f"are {direction}dispersed (standard deviation {np.sqrt(variance):.2f}, not 1)")
        remedies.append("a margin with a dispersion parameter" if len(margin.parameters) == 1 else "another margin")
    if abs(skew) > _SKEW and abs(_skew_score(_beyond(skew, share), rows)) > critical:
        side = "right" if skew > 0 else "left"
        departures.append(f"are skewed to the {side} ({skew:.2f})")
        remedies.append(f"a margin with a longer {side} tail")
    if abs(excess) > _KURTOSIS and abs(_kurtosis_score(3 + _beyond(excess, 2 * share), rows)) > critical:
        departures.append(f"have {'heavy' if excess > 0 else 'light'} tails (excess kurtosis {excess:.2f})")
        remedies.append(f"a margin with {'heavier' if excess > 0 else 'lighter'} tails")
    if not departures:
        return ""
    return (
        f"The {margin.name} margin does not fit {name}: its quantile residuals {' and '.join(departures)}. "
        f"Try {remedies[0]}, or more terms, and see plot_residuals().{tied(estimate, position)}"
    )


def _beyond(departure: float, allowed: float) -> float:
    """A fitted location makes a margin's errors more nearly normal, which distorts their residuals this much."""
    return departure - np.clip(departure, -allowed, allowed)


def tied(estimate: Estimate, position: int) -> str:
    """A sentence on a response that has a density though it is heavily tied, after a space. Otherwise ""."""
    response, (value, share) = estimate.responses[position], estimate.require_training("check").ties[position]
    margin = estimate.family.margins[position]
    if share < HEAVILY_TIED or value in margin.atoms or not (response.exact and has_density(response, margin)):
        return ""
    return (
        f" {share:.0%} of the rows have {response.name} = {value:g}, which no density allows: write "
        f"rounded({response.name}, width) or censored(), or choose a discrete margin or one with a point mass."
    )


def _skew_score(skew: float, n: float) -> float:
    """A sample's skewness as a standard normal score (D'Agostino 1970)."""
    peak = 3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w = np.sqrt(2 * (peak - 1)) - 1
    return np.arcsinh(skew * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)) * (w - 1) / 2)) / np.sqrt(np.log(w) / 2)


def _kurtosis_score(kurtosis: float, n: float) -> float:
    """A sample's kurtosis as a standard normal score (Anscombe & Glynn 1983)."""
    x = (kurtosis - 3 * (n - 1) / (n + 1)) / np.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    skew = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9)) * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    return (1 - 2 / (9 * a) - np.cbrt((1 - 2 / a) / max(1 + x * np.sqrt(2 / (a - 4)), 1e-9))) / np.sqrt(2 / (9 * a))


def _dependence(estimate: Estimate, place: Place, products: Array, critical: float) -> str:
    """The correlations between the first two powers of the two Rosenblatt residuals."""

    def correlation(j: int, k: int) -> float:
        variances = (products[2 * j, 0] - products[j, 0] ** 2) * (products[0, 2 * k] - products[0, k] ** 2)
        return float((products[j, k] - products[j, 0] * products[0, k]) / np.sqrt(variances))

    found = {
        (j, k): value for j in (1, 2) for k in (1, 2) if abs(value := correlation(j, k)) > max(_CORRELATION, critical)
    }
    if not found:
        return ""
    (j, k), value = max(found.items(), key=lambda item: abs(item[1]))
    first, second = (estimate.responses[k].name for k in in_order(estimate, place))
    if (j, k) == (1, 1):
        left = f"they are still correlated ({value:.2f})"
        remedy = "a copula that reaches this sign and strength of dependence"
    elif (j, k) == (2, 2):
        left = f"their extremes come together {'more' if value > 0 else 'less'} often than it allows"
        remedy = f"a copula with {'more' if value > 0 else 'less'} dependence in both tails"
    else:
        strength = "stronger" if value < 0 else "weaker"
        asymmetry = f"their dependence is {strength} at high {first}, and the reverse at low, than it allows"
        left = asymmetry if k == 2 else f"{second} still depends non-linearly on {first}"
        remedy = "a copula with its dependence in the other tail, or another rotation"
    between = f"{first} and {second}" + "".join(
        f"{',' if k else ' given'} {estimate.responses[j].name}" for k, j in enumerate(sorted(place.given))
    )
    for edge in [edge for edge in estimate.family.edges if edge.place == place]:
        return (
            f"The {edge.copula.name} copula leaves dependence between {between}: {left}. "
            f"Try {remedy}, or terms in its parameters. select() ranks copulas, and plot_dependence() shows this."
        )
    return f"The vine leaves out the dependence between {between}, but {left}. Add the edge {place.label()!r}."
