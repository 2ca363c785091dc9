"""Find the ways in which a likelihood can be unbounded, so that a failure to converge is put down to its real cause."""

import math
import weakref

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.description import NumberSummary
from copulakit.data.partitions import Accumulator
from copulakit.design.chunks import Chunk
from copulakit.errors import count
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.search import Solution
from copulakit.likelihood.joint import JointDistribution
from copulakit.likelihood.sums import ChunkLikelihood, Likelihood

# A scale has collapsed below this share of its typical size.
_COLLAPSED = 2e-3
# A narrow distribution is real if it has more distinct responses in it than a few terms could pass through.
_FEW_VALUES = 5
# Below this share, one row weighs as much as ten thousand others, which is enough to defeat a search.
_TO_BLAME = 0.01
# A response is at the end of its support within this share of its scale, and dependence is perfect beyond this tau.
_AT_END, _PERFECT = 1e-4, 0.99
# No small mean makes the scale of the log this many times its typical size.
_PILED = 10.0
_QUARTILE = math.log(3)
# An estimate is judged more than once, and its predictors' ranges take a pass over the rows.
_RANGES: weakref.WeakKeyDictionary[Likelihood, dict[bytes, Accumulator]] = weakref.WeakKeyDictionary()


@attrs.frozen
class _NarrowRows:
    """The rows on which one response's interquartile range is a small share of its typical one."""

    rows: int = 0
    least: float = 1.0
    values: frozenset[float] = frozenset()

    def __add__(self, other: "_NarrowRows") -> "_NarrowRows":
        values = frozenset(sorted(self.values | other.values)[: _FEW_VALUES + 1])
        return _NarrowRows(self.rows + other.rows, min(self.least, other.least), values)


def _quartile_ranges(distribution: JointDistribution, position: int, size: int) -> tuple[Array, Array]:
    """The quartiles and their range. For a positive response that is of the log, which a small mean does not shrink."""
    margin, parameters = distribution.family.margins[position], distribution.margins[position]
    # Point masses can hold both quartiles, and it is the density beside them that may collapse.
    margin, parameters = margin.without_masses(parameters)
    quartiles = np.array([margin.quantile(np.full(size, z), parameters) for z in (-_QUARTILE, _QUARTILE)])
    lower, upper = margin.support
    logs = np.log(quartiles - lower) - (np.log(upper - quartiles) if np.isfinite(upper) else 0)
    return quartiles, np.ptp(logs if np.isfinite(lower) else quartiles, axis=0)


def _predictor_ranges(chunks: list[Chunk], likelihood: ChunkLikelihood, basis_beta: Array) -> Accumulator:
    tally = Accumulator()
    for chunk in chunks:
        counts = np.full(len(chunk.columns), chunk.counts)
        for k, eta in enumerate(likelihood.predictors(chunk.approximate_matrix, basis_beta)):
            observed = likelihood.observes(chunk, likelihood.family.parameters[k].involved)
            x, weights = (eta, counts) if observed.all() else (eta[observed], counts[observed])
            tally += Accumulator({k: NumberSummary(x.min(initial=np.inf), x.max(initial=-np.inf), weights @ x)})
    return tally


def _narrow_rows(
    chunks: list[Chunk],
    likelihood: ChunkLikelihood,
    basis_beta: Array,
    position: int,
    typical: tuple[float, float],
    below: float,
) -> _NarrowRows:
    """`typical` is the interquartile range of a typical row, of the response and as `_quartile_ranges` gives it."""
    found = _NarrowRows(least=np.inf)
    for chunk in chunks:
        distribution = likelihood.distribution(chunk, likelihood.predictors(chunk.approximate_matrix, basis_beta))
        (first, third), iqr = _quartile_ranges(distribution, position, len(chunk.columns))
        y, width = chunk.columns.responses[likelihood.responses[position]].typical, (third - first) / typical[0]
        # A huge scale of the log can pile a distribution on the end of its support, far from the observed value.
        piled = (width < _COLLAPSED) & (np.abs(y - third) > typical[0]) & (iqr > _PILED * typical[1])
        share = np.where(np.isnan(y), np.inf, np.where(piled, width, iqr / typical[1]))
        narrow = ~(share >= below)
        found += _NarrowRows(
            int(np.sum(narrow * chunk.counts)), np.nanmin(share, initial=np.inf), frozenset(y[narrow].tolist())
        )
    return found


def collapse(likelihood: Likelihood, coefficients: Array, has_failed: bool = False) -> Failure | None:
    """Whether a response's scale is tiny around a few values. Around many it is real, unless a search has failed."""
    share, most_values = (_TO_BLAME, math.inf) if has_failed else (_COLLAPSED, _FEW_VALUES)
    family, training, basis_beta = (likelihood.family, likelihood.training, likelihood.design.unconstrain(coefficients))
    others = likelihood.design.equations[len(family.margins) :]
    if not family.margins or all(equation.size <= 1 for equation in others):
        return None
    if (key := basis_beta.tobytes()) not in (known := _RANGES.setdefault(likelihood, {})):
        known[key] = training.chunks.sum(_predictor_ranges, likelihood.on_chunks, basis_beta)
    ranges = known[key]
    means = [np.array([ranges[k].total / products.rows]) for k, products in enumerate(likelihood.products)]
    typical = family.at(means + family.typical_known())
    for position, margin in enumerate(family.margins):
        widths = {k: ranges[k].highest - ranges[k].lowest for k in family.positions(position)[1:]}
        # Quantiles can be costly, and a scale under a log link shows by itself whether they are needed.
        varied = [
            k for k, width in widths.items() if width > -math.log(share) / 2 * family.parameters[k].linked.is_unitless
        ]
        if margin.discrete or not varied:
            continue
        quartiles, iqr = _quartile_ranges(typical, position, 1)
        reference = float(np.ptp(quartiles)), iqr.item()
        narrow = training.chunks.sum(_narrow_rows, likelihood.on_chunks, basis_beta, position, reference, share)
        if 0 < len(narrow.values) <= most_values:
            name = training.frame.responses[likelihood.responses[position]].name
            return Failure(
                Cause.COLLAPSE,
                f"{family.names[varied[0]]} has collapsed: on {count(narrow.rows, 'row')} the interquartile range of "
                f"{name} falls to {narrow.least:.1g} of its typical size, around the value {min(narrow.values):g}",
            )
    return None


def _extremes(chunks: list[Chunk], likelihood: ChunkLikelihood, basis_beta: Array) -> Accumulator:
    """The number of rows at the moving end of each response's support, and with perfect dependence on each edge."""
    tally, family = Accumulator(), likelihood.family
    for chunk in chunks:
        etas = likelihood.predictors(chunk.approximate_matrix, basis_beta)
        distribution = likelihood.distribution(chunk, etas)
        for k, (margin, parameters) in enumerate(zip(family.margins, distribution.margins)):
            y = chunk.columns.responses[likelihood.responses[k]].typical
            iqr = distribution.quantile(k, np.ones(len(etas[0]))) - distribution.quantile(k, -np.ones(len(etas[0])))
            pairs = () if margin.discrete else zip(margin.bounds(parameters), margin.support)
            bounds = [bound for bound, fixed in pairs if np.any(bound != fixed)]
            tally += Accumulator(
                {k: sum(int(np.sum((np.abs(y - bound) < _AT_END * iqr) * chunk.counts)) for bound in bounds)}
            )
        for edge in family.edges:
            perfect = (np.abs(family.tau(edge, etas)) > _PERFECT) & likelihood.observes(chunk, edge.place.node)
            tally += Accumulator({edge.responses: int(np.sum(perfect * chunk.counts))})
    return tally


def diagnose_failure(likelihood: Likelihood, solution: Solution) -> Failure | None:
    """Why a search has not found a usable maximum, in terms of the model. None if it has."""
    family, coefficients, failure = likelihood.family, solution.point.coefficients, solution.failure
    if failure and failure.cause is Cause.COLLAPSE:
        return failure
    if (collapsed := collapse(likelihood, coefficients, bool(failure))) or failure is None:
        return collapsed
    rows = likelihood.training.chunks.sum(_extremes, likelihood.on_chunks, likelihood.design.unconstrain(coefficients))
    for k, margin in enumerate(family.margins):
        if rows[k]:
            name = likelihood.training.frame.responses[likelihood.responses[k]].name
            event = f"the end of the {margin.name} margin's support has met {name} on {count(rows[k], 'row')}"
            return Failure(Cause.ENDPOINT, f"{event}, where its density has no bound")
    for edge in family.edges:
        if rows[edge.responses]:
            event = f"has reached perfect dependence on {count(rows[edge.responses], 'row')}"
            return Failure(Cause.SINGULAR, f"the {edge.copula.name} copula {event}, where its density has no bound")
    where = f", mostly in {family.names[solution.least_stable]}" if solution.history else ""
    return Failure(failure.cause, f"{failure}{where}")
