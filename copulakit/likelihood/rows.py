"""The log-likelihood of each row (the paper's section 3), where an observation is a point or an interval.

Two points give the copula's density, a point and an interval a difference of h-functions (the
partial derivatives of its cdf), and two intervals a rectangle of the cdf.
"""

import functools
import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Index
from copulakit.calculus.jets import Jet, by_case
from copulakit.data.columns import Intervals
from copulakit.distributions.dependence import Coordinates
from copulakit.distributions.measure import Coordinate, Span
from copulakit.likelihood.joint import JointDistribution
from copulakit.likelihood.observation import Observation, windows


def log_likelihood(distribution: JointDistribution, observed: Sequence[Intervals]) -> Jet:
    """Each row's log-likelihood, with whatever derivatives the parameters have.

    Under truncation, the joint distribution is conditioned on every response being within its limits.
    """
    rows = _untruncated(distribution, observed)
    return rows - distribution.log_cell(limits) if (limits := windows(distribution, observed)) else rows


def _untruncated(distribution: JointDistribution, observed: Sequence[Intervals]) -> Jet:
    margins = distribution.family.margins
    # A point mass is to a copula what an interval is.
    atoms = [margin.atoms if distribution.family.dependence.joins(k) else () for k, margin in enumerate(margins)]
    if all(intervals.upper is None for intervals in observed) and not any(atoms):
        return _one_kind(distribution, observed)

    def part(exact: tuple[bool, ...], rows: Index | slice) -> Jet:
        taken = [own[rows] for own in observed]
        return _one_kind(
            distribution.take(rows),
            [attrs.evolve(own, upper=None if plain else own.ends[1]) for own, plain in zip(taken, exact)],
        )

    exact = [np.equal(*intervals.ends) & ~np.isin(intervals.lower, own) for intervals, own in zip(observed, atoms)]
    cases = [
        (np.all([mask == wanted for mask, wanted in zip(exact, kind)], axis=0), functools.partial(part, kind))
        for kind in itertools.product((True, False), repeat=len(observed))
    ]
    return by_case(len(exact[0]), cases, np.nan)


def _one_kind(distribution: JointDistribution, observed: Sequence[Intervals]) -> Jet:
    """Rows on which each response is either always exact or never."""
    family, densities = distribution.family, []
    coordinates: dict[int, Coordinate] = {}
    for position, (margin, parameters, intervals) in enumerate(zip(family.margins, distribution.margins, observed)):
        observation = Observation(margin, intervals)
        if intervals.upper is None and not family.dependence.joins(position):
            densities.append(margin.logpdf(intervals.lower, parameters))
        elif observation.is_point:
            density, coordinates[position] = margin.point(intervals.lower, parameters)
            densities.append(density)
        else:
            coordinates[position] = observation.span(parameters)
    terms = [*densities, _log_cell(distribution, observed, coordinates)] if coordinates else densities
    return sum(terms[1:], terms[0])


def _log_cell(distribution: JointDistribution, observed: Sequence[Intervals], coordinates: Coordinates) -> Jet:
    """The dependence's term, in which a very narrow span, as one of many possible counts has, stands as a point."""

    def part(rows: Index | slice, thin: int | None = None) -> Jet:
        some, seen = distribution.take(rows), [intervals[rows] for intervals in observed]
        taken = {position: coordinate.take(rows) for position, coordinate in coordinates.items()}
        if thin is None or not isinstance(span := taken[thin], Span):
            return _log_cell(some, seen, taken)
        margin = some.family.margins[thin]
        mass = margin.narrow_mass(*Observation(margin, seen[thin]).ends, some.margins[thin])
        return mass + _log_cell(some, seen, taken | {thin: (span.lower + span.upper).map(lambda entry: entry / 2)})

    for position, span in coordinates.items():
        margin, parameters = distribution.family.margins[position], distribution.margins[position]
        if (
            isinstance(span, Span)
            and (narrow := margin.is_narrow(span, *Observation(margin, observed[position]).ends, parameters)).any()
        ):
            return by_case(len(narrow), [(~narrow, part), (narrow, functools.partial(part, thin=position))], np.nan)
    return distribution.log_cell(coordinates)
