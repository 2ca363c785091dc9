"""The log-likelihood of each row (the paper's section 3), where an observation is a point or an interval.

Two points give the copula's density, a point and an interval a difference of h-functions (the
partial derivatives of its cdf), and two intervals a rectangle of the cdf.
"""

import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from copulakit._types import Index
from copulakit.data.columns import ResponseColumn
from copulakit.distributions.dependence import Coordinates
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.likelihood.joint import JointDistribution
from copulakit.likelihood.observation import Observation, truncation_intervals
from copulakit.numerics.jets import Jet, assemble, by_case

#: What is observed of some responses, by their positions.
Observed: TypeAlias = Mapping[int, ResponseColumn]


def log_likelihood(distribution: JointDistribution, observed: Sequence[ResponseColumn]) -> Jet:
    """Each row's log-likelihood, with whatever derivatives the parameters have.

    A response that is not observed is integrated out. Under truncation, the joint distribution is conditioned on
    every response being within its limits.
    """
    rows = _untruncated(distribution, observed)
    return rows - distribution.log_cell(limits) if (limits := truncation_intervals(distribution, observed)) else rows


def by_kind(
    distribution: JointDistribution, observed: Sequence[ResponseColumn], joined: Collection[int] = ()
) -> Iterator[tuple[Index | slice, JointDistribution, Observed]]:
    """The sets of rows on which each response is always exact, never exact or unobserved, with the observed ones."""
    family = distribution.family
    # A point mass is to a copula what an interval is, whether one of the family's or one yet to be `joined`.
    atoms = [
        margin.atoms if k in joined or family.dependence.joins(k) else () for k, margin in enumerate(family.margins)
    ]
    if not any(atoms) and all(column.upper is None and not column.optional for column in observed):
        yield slice(None), distribution, dict(enumerate(observed))
        return
    is_point = [np.equal(*column.bounds) & ~np.isin(column.lower, x) for column, x in zip(observed, atoms)]
    kinds = np.array([column.observed * (1 + point) for column, point in zip(observed, is_point)])
    codes = 3 ** np.arange(len(observed)) @ kinds
    for code in (distinct := np.unique(codes)):
        rows = np.flatnonzero(codes == code) if len(distinct) > 1 else slice(None)
        taken = {k: (observed[k][rows], kind) for k, kind in enumerate(kinds[:, np.argmax(codes == code)]) if kind}
        present = {k: attrs.evolve(y, upper=None if kind == 2 else y.bounds[1]) for k, (y, kind) in taken.items()}
        yield rows, distribution.take(rows), present


def _untruncated(distribution: JointDistribution, observed: Sequence[ResponseColumn]) -> Jet:
    parts = [(rows, _one_kind(some, present)) for rows, some, present in by_kind(distribution, observed)]
    return parts[0][1] if len(parts) == 1 else assemble(len(observed[0].lower), parts)


def _one_kind(distribution: JointDistribution, observed: Observed) -> Jet:
    family, terms = distribution.family, []
    coordinates: dict[int, Coordinate] = {}
    for position, intervals in observed.items():
        margin, parameters = family.margins[position], distribution.margins[position]
        observation = Observation(margin, intervals)
        if intervals.upper is None and not family.dependence.joins(position):
            terms.append(margin.logpdf(intervals.lower, parameters))
        elif observation.is_point:
            density, coordinates[position] = margin.point(intervals.lower, parameters)
            terms.append(density)
        else:
            coordinates[position] = observation.interval(parameters)
    terms += [_log_cell(distribution, observed, coordinates)] if coordinates else []
    return sum(terms[1:], terms[0]) if terms else Jet(np.zeros(np.shape(distribution.margins[0][0].value)))


def _log_cell(distribution: JointDistribution, observed: Observed, coordinates: Coordinates) -> Jet:
    """The dependence's term, in which a very narrow interval, as one of many possible counts has, stands as a point."""

    def part(rows: Index | slice, thin: int | None = None) -> Jet:
        some, present = distribution.take(rows), {k: intervals[rows] for k, intervals in observed.items()}
        taken = {position: coordinate.take(rows) for position, coordinate in coordinates.items()}
        if thin is None or not isinstance(interval := taken[thin], Interval):
            return _log_cell(some, present, taken)
        margin = some.family.margins[thin]
        mass = margin.narrow_mass(*Observation(margin, present[thin]).bounds, some.margins[thin])
        midpoint = (interval.lower + interval.upper).map(lambda entry: entry / 2)
        return mass + _log_cell(some, present, taken | {thin: midpoint})

    for position, interval in coordinates.items():
        margin, parameters = distribution.family.margins[position], distribution.margins[position]
        if not isinstance(interval, Interval):
            continue
        if (narrow := margin.is_narrow(interval, *Observation(margin, observed[position]).bounds, parameters)).any():
            return by_case(len(narrow), [(~narrow, part), (narrow, functools.partial(part, thin=position))], np.nan)
    return distribution.log_cell(coordinates)
