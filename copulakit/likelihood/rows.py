"""The log-likelihood of each row (the paper's section 3), where an observation is a point or an interval.

Two points give the copula's density, a point and an interval a difference of h-functions, and two
intervals a rectangle of the cdf.
"""

import functools
import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.calculus.jets import Jet, by_case, log_between
from copulakit.families.cells import Coordinate, Span
from copulakit.families.copulas import CompiledCopula
from copulakit.families.margins import CompiledMargin
from copulakit.likelihood.joint import Joint

# Below this width in log-odds, the density at the midpoint is nearer the truth than any difference.
_NARROW = 1e-5


@attrs.frozen(eq=False)
class Observed:
    """The least and the greatest value that one response may have on each row."""

    lower: Array
    #: None where every row is exact.
    upper: Array | None = None

    def take(self, rows: Index | slice) -> "Observed":
        """The given rows."""
        return Observed(self.lower[rows], None if self.upper is None else self.upper[rows])


def span(margin: CompiledMargin, observed: Observed, parameters: Sequence[Jet]) -> Span:
    """The interval of cdf values that an observation covers, as log-odds."""
    lower, upper = observed.lower, observed.lower if observed.upper is None else observed.upper
    if margin.discrete:
        lower = np.ceil(lower) - 1
    return Span(_odds(margin, lower, parameters), _odds(margin, upper, parameters))


def _odds(margin: CompiledMargin, y: Array, parameters: Sequence[Jet]) -> Jet:
    """The log-odds of the cdf, with no work spent on ends that are open."""
    below = y < margin.support[0] if margin.discrete else y <= margin.support[0]
    above = y >= margin.support[1]
    cases = [
        (~(below | above), lambda rows: margin.logit_cdf(y[rows], [p.take(rows) for p in parameters])),
        (above, lambda rows: Jet(np.full(len(y[rows]), np.inf))),
    ]
    return by_case(len(y), cases, -np.inf)


def log_likelihood(joint: Joint, observed: Sequence[Observed], etas: Sequence[Jet]) -> Jet:
    """Each row's log-likelihood, with whatever derivatives the predictors have."""
    if all(entry.upper is None for entry in observed):
        return _one_kind(joint, observed, etas)

    def part(exact: tuple[bool, ...], rows: Index | slice) -> Jet:
        taken = [Observed(entry.lower[rows]) if plain else entry.take(rows) for entry, plain in zip(observed, exact)]
        return _one_kind(joint, taken, [eta.take(rows) for eta in etas])

    size = len(observed[0].lower)
    exact = [np.ones(size, dtype=bool) if entry.upper is None else entry.lower == entry.upper for entry in observed]
    cases = [
        (np.all([mask == wanted for mask, wanted in zip(exact, kind)], axis=0), functools.partial(part, kind))
        for kind in itertools.product((True, False), repeat=len(observed))
    ]
    return by_case(size, cases, np.nan)


def _one_kind(joint: Joint, observed: Sequence[Observed], etas: Sequence[Jet]) -> Jet:
    """Rows on which each response is either always exact or never."""
    terms: list[Jet] = []
    coordinates: list[Coordinate] = []
    for owner, (margin, entry) in enumerate(zip(joint.margins, observed)):
        parameters = joint.margin_parameters(owner, etas)
        if entry.upper is None and joint.copula is None:
            terms.append(margin.logpdf(entry.lower, parameters))
        elif entry.upper is None and not margin.discrete:
            density, odds = margin.point(entry.lower, parameters)
            terms.append(density)
            coordinates.append(odds)
        else:
            covered = span(margin, entry, parameters)
            narrow = covered.upper.value - covered.lower.value < _NARROW
            if entry.upper is not None and not margin.discrete and narrow.any():
                middle = (entry.lower + entry.upper) / 2
                collapsed = Observed(np.where(narrow, middle, entry.lower), np.where(narrow, middle, entry.upper))
                widths = Jet(np.where(narrow, np.log(entry.upper - entry.lower), 0.0))
                return widths + log_likelihood(joint, [*observed[:owner], collapsed, *observed[owner + 1 :]], etas)
            if joint.copula is None:
                empty = covered.lower.value >= covered.upper.value
                terms.append(log_between(covered.lower, covered.upper).fill(empty, -np.inf))
            coordinates.append(covered)
    if joint.copula is not None:
        terms.append(_log_cell(joint.copula, coordinates, joint.copula_parameters(etas)))
    return sum(terms[1:], terms[0])


def _log_cell(copula: CompiledCopula, coordinates: Sequence[Coordinate], parameters: Sequence[Jet]) -> Jet:
    """The copula's term. With spans it takes many steps, so the chain rule to the predictors is left to the last."""
    if all(isinstance(coordinate, Jet) for coordinate in coordinates):
        return copula.log_cell(coordinates[0], coordinates[1], parameters)
    inputs: list[Jet] = []

    def local(jet: Jet) -> Jet:
        if not jet.gradient:
            return jet
        inputs.append(jet)
        return Jet.variable(jet.value, len(inputs) - 1)

    first, second = (local(c) if isinstance(c, Jet) else Span(local(c.lower), local(c.upper)) for c in coordinates)
    return copula.log_cell(first, second, [local(parameter) for parameter in parameters]).through(inputs)
