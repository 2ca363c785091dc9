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

#: What is seen of some responses, by their positions.
Seen: TypeAlias = Mapping[int, ResponseColumn]


def log_likelihood(distribution: JointDistribution, observed: Sequence[ResponseColumn]) -> Jet:
    """Each row's log-likelihood, with whatever derivatives the parameters have.

    A response that is not seen is integrated out. Under truncation, the joint distribution is conditioned on
    every response being within its limits.
    """
    rows = _untruncated(distribution, observed)
    return rows - distribution.log_cell(limits) if (limits := truncation_intervals(distribution, observed)) else rows


def by_kind(
    distribution: JointDistribution, observed: Sequence[ResponseColumn], joined: Collection[int] = ()
) -> Iterator[tuple[Index | slice, JointDistribution, Seen]]:
    """The sets of rows on which each response is always exact, never exact, or not seen, with those that are seen."""
    family = distribution.family
    # A point mass is to a copula what an interval is, whether one of the family's or one yet to be `joined`.
    atoms = [
        margin.atoms if k in joined or family.dependence.joins(k) else () for k, margin in enumerate(family.margins)
    ]
    if not any(atoms) and all(own.upper is None and not own.optional for own in observed):
        yield slice(None), distribution, dict(enumerate(observed))
        return
    kinds = np.array(
        [own.observed * (1 + (np.equal(*own.bounds) & ~np.isin(own.lower, x))) for own, x in zip(observed, atoms)]
    )
    codes = 3 ** np.arange(len(observed)) @ kinds
    for code in (distinct := np.unique(codes)):
        rows = np.flatnonzero(codes == code) if len(distinct) > 1 else slice(None)
        taken = {k: (observed[k][rows], kind) for k, kind in enumerate(kinds[:, np.argmax(codes == code)]) if kind}
        seen = {k: attrs.evolve(own, upper=None if kind == 2 else own.bounds[1]) for k, (own, kind) in taken.items()}
        yield rows, distribution.take(rows), seen


def _untruncated(distribution: JointDistribution, observed: Sequence[ResponseColumn]) -> Jet:
    parts = [(rows, _one_kind(some, seen)) for rows, some, seen in by_kind(distribution, observed)]
    return parts[0][1] if len(parts) == 1 else assemble(len(observed[0].lower), parts)


def _one_kind(distribution: JointDistribution, observed: Seen) -> Jet:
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


def _log_cell(distribution: JointDistribution, observed: Seen, coordinates: Coordinates) -> Jet:
    """The dependence's term, in which a very narrow span, as one of many possible counts has, stands as a point."""

    def part(rows: Index | slice, thin: int | None = None) -> Jet:
        some, seen = distribution.take(rows), {k: intervals[rows] for k, intervals in observed.items()}
        taken = {position: coordinate.take(rows) for position, coordinate in coordinates.items()}
        if thin is None or not isinstance(span := taken[thin], Interval):
            return _log_cell(some, seen, taken)
        margin = some.family.margins[thin]
        mass = margin.narrow_mass(*Observation(margin, seen[thin]).bounds, some.margins[thin])
        return mass + _log_cell(some, seen, taken | {thin: (span.lower + span.upper).map(lambda entry: entry / 2)})

    for position, span in coordinates.items():
        margin, parameters = distribution.family.margins[position], distribution.margins[position]
        if (
            isinstance(span, Interval)
            and (narrow := margin.is_narrow(span, *Observation(margin, observed[position]).bounds, parameters)).any()
        ):
            return by_case(len(narrow), [(~narrow, part), (narrow, functools.partial(part, thin=position))], np.nan)
    return distribution.log_cell(coordinates)
