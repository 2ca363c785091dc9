"""Judge a model by the moments of its quantile residuals, which under the right one are independent standard normals.

A departure is reported only if it is both too large for chance and large enough to matter.
"""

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

# The chance of any false alarm, shared equally among the tests. Estimation draws residuals towards their ideal, so
# the real chance is lower.
_FALSE_ALARMS = 0.05
# The least departures that matter: each moves a 5% tail's probability by about a quarter.
_SPREAD, _SKEW, _KURTOSIS, _CORRELATION = 0.07, 0.3, 0.8, 0.1
# The tests of skew and kurtosis hold from this many rows.
_FEWEST_ROWS = 20
# One wild row should be reported as a tail, and not decide the dependence too.
_WILD, _EXTREME = 3.0, 30.0
#: A continuous response is heavily tied if this share of the rows have one value.
HEAVILY_TIED = 0.1


def misfit(estimate: Estimate) -> list[str]:
    """A sentence for each way in which the training rows depart from the model, with what to try."""
    family, places = estimate.family, estimate.family.dependence.every_place()
    tally = FittedTable.of(estimate, None, "check", responses=True, weighted=True).total(_moment_sums)
    limit = -ndtri(_FALSE_ALARMS / 2 / (3 * len(family.margins) + 4 * len(places)))
    findings = _sampling_weights(estimate, tally["weights"])
    if estimate.record.failure:
        return findings + list(filter(None, [tied(estimate, k).strip() for k in range(len(family.margins))]))

    def size(key: object) -> tuple[float, float]:
        """The weight of some rows, and their effective number."""
        weight, squares = tally.get((key, "weight"), (0.0, 0.0))
        return weight, weight**2 / squares if squares else 0.0

    # Residuals are shrunk by the share of the degrees of freedom that their location uses.
    shares = [estimate.edf[estimate.design.slices[k]].sum() / max(*size(k), 1) for k in range(len(family.margins))]
    margins = {
        k: _margin(estimate, k, tally[k] / size(k)[0], (size(k)[1], limit), share)
        for k, share in enumerate(shares)
        if size(k)[1] >= _FEWEST_ROWS
    }
    findings += filter(None, margins.values())
    # Under a wrong margin, a copula's residuals are wrong whatever the copula, and so they are above a wrong copula.
    wrong = [frozenset({k}) for k, finding in margins.items() if finding]
    for place in places:
        (weight, rows), share = size(place), max(shares[k] for k in place.responses)
        if rows >= _FEWEST_ROWS and not any(node <= place.node for node in wrong):
            found = _dependence(estimate, place, tally[place] / weight, limit / np.sqrt(rows * (1 - min(share, 0.9))))
            findings, wrong = findings + found, wrong + [place.node] * len(found)
    return findings


def in_order(estimate: Estimate, place: Place) -> list[int]:
    """The two responses of an edge, with the one that comes first first."""
    return sorted(place.responses, key=estimate.precedence.order.index)


def _moment_sums(rows: FittedRows) -> Accumulator:
    weights, seed = rows.weights, seed_from(0, "residuals")
    tally = Accumulator(
        weights=NumberSummary(weights.min(), weights.max(), weights.sum(), bool(np.all(weights % 1 == 0)))
    )
    for k, residuals in enumerate(normalised(rows, False, seed).values()):
        own, x = weights[known := ~np.isnan(residuals)], np.clip(residuals[known], -_EXTREME, _EXTREME)
        tally[k], tally[k, "weight"] = own @ np.power.outer(x, range(1, 5)), np.array([own.sum(), own @ own])
    for some in kinds_of_row(rows, seed) if (places := rows.estimate.family.dependence.every_place()) else ():
        for place in [place for place in places if place.node <= some.observed.keys()]:
            (first, second), own = in_order(rows.estimate, place), weights[some.rows]
            pair = some.residual(first, place.given), some.residual(second, place.given | {first})
            left, right = (np.power.outer(np.clip(x, -_WILD, _WILD), range(5)) for x in pair)
            tally += Accumulator({place: (left.T * own) @ right, (place, "weight"): np.array([own.sum(), own @ own])})
    return tally


def _sampling_weights(estimate: Estimate, weights: NumberSummary) -> list[str]:
    """Counts of repeated rows are whole, and unless the rows are cells of a table, some are 1."""
    if estimate.record.robust or (weights.whole and weights.lowest <= 1):
        return []
    return [
        f"The weights look like sampling weights, but were taken as counts of {weights.total:,.0f} repeated rows. "
        "If they are "
        'not counts, standard errors and tests are wrong: refit with cov_type="robust", or with cluster=.'
    ]


def _margin(estimate: Estimate, position: int, powers: Array, test: tuple[float, float], share: float) -> str:
    (rows, limit), margin, name = test, estimate.family.margins[position], estimate.responses[position].name
    mean, variance = powers[0], powers[1] - powers[0] ** 2
    skew = (powers[2] - 3 * mean * powers[1] + 2 * mean**3) / variance**1.5
    kurtosis = (powers[3] - 4 * mean * powers[2] + 6 * mean**2 * powers[1] - 3 * mean**4) / variance**2
    # The log of the standard deviation, beyond the range that shrinking explains.
    spread = np.log(variance / np.clip(variance, max(1 - share, 0), 1)) / 2

    found = []
    if abs(spread) > max(_SPREAD, limit / np.sqrt(2 * rows)):
        cure = "a margin with a dispersion parameter" if len(margin.parameters) == 1 else "another margin"
        found.append(
            (
                f"are {'over' if spread > 0 else 'under'}dispersed (standard deviation {np.sqrt(variance):.2f}, not 1)",
                cure,
            )
        )
    if abs(skew) > _SKEW and abs(_skew_score(_beyond(skew, share), rows)) > limit:
        side = "right" if skew > 0 else "left"
        found.append((f"are skewed to the {side} ({skew:.2f})", f"a margin with a longer {side} tail"))
    if abs(kurtosis - 3) > _KURTOSIS and abs(_kurtosis_score(3 + _beyond(kurtosis - 3, 2 * share), rows)) > limit:
        tails = "heavy" if kurtosis > 3 else "light"
        found.append(
            (
                f"have {tails} tails (excess kurtosis {kurtosis - 3:.2f})",
                f"a margin with {'heavier' if kurtosis > 3 else 'lighter'} tails",
            )
        )
    if not found:
        return ""
    departures = " and ".join(departure for departure, _ in found)
    return (
        f"The {margin.name} margin does not fit {name}: its quantile residuals {departures}. Try {found[0][1]}, or "
        f"more terms, and see plot_residuals().{tied(estimate, position)}"
    )


def _beyond(departure: float, allowed: float) -> float:
    """A fitted location makes a margin's errors more nearly normal, which bends their quantile residuals this much."""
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


def _dependence(estimate: Estimate, place: Place, products: Array, chance: float) -> list[str]:
    """The correlations between the first two powers of the two Rosenblatt residuals."""

    def correlation(j: int, k: int) -> float:
        variances = (products[2 * j, 0] - products[j, 0] ** 2) * (products[0, 2 * k] - products[0, k] ** 2)
        return float((products[j, k] - products[j, 0] * products[0, k]) / np.sqrt(variances))

    found = {
        (j, k): value for j in (1, 2) for k in (1, 2) if abs(value := correlation(j, k)) > max(_CORRELATION, chance)
    }
    if not found:
        return []
    (j, k), value = max(found.items(), key=lambda item: abs(item[1]))
    first, second = (estimate.responses[k].name for k in in_order(estimate, place))
    if (j, k) == (1, 1):
        left, cure = (
            f"they are still correlated ({value:.2f})",
            "a copula that reaches this sign and strength of dependence",
        )
    elif (j, k) == (2, 2):
        left = f"their extremes come together {'more' if value > 0 else 'less'} often than it allows"
        cure = f"a copula with {'more' if value > 0 else 'less'} dependence in both tails"
    else:
        left = (
            f"the link between them is {'tighter' if value < 0 else 'looser'} at high {first}, and the reverse at "
            "low, than it allows"
            if k == 2
            else f"{second} still bends with {first}"
        )
        cure = "a copula with its dependence in the other tail, or another rotation"
    between = f"{first} and {second}" + "".join(
        f"{',' if k else ' given'} {estimate.responses[j].name}" for k, j in enumerate(sorted(place.given))
    )
    for edge in [edge for edge in estimate.family.edges if edge.place == place]:
        return [
            f"The {edge.copula.name} copula leaves dependence between {between}: {left}. "
            f"Try {cure}, or terms in its parameters. select() ranks copulae, and plot_dependence() shows this."
        ]
    return [f"The vine leaves out the dependence between {between}, but {left}. Add the edge {place.label()!r}."]
