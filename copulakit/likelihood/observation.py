"""How a response is observed: on each row, as a point that has a density or as an interval that has a probability.

A count, a censored value and a rounded one are all intervals, and nothing above this module tells them apart.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from copulakit import limits
from copulakit._types import Array, Mask, Values
from copulakit.data.columns import Columns, InvalidRows, ResponseColumn
from copulakit.design.model_frame import ModelFrame
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.errors import InputError, listing, warn
from copulakit.formula.responses import Response
from copulakit.likelihood.joint import JointDistribution
from copulakit.numerics.jets import Jet


@attrs.frozen(eq=False)
class Observation:
    """What is observed of one response on some rows, under its margin."""

    margin: CompiledMargin
    intervals: ResponseColumn

    @property
    def is_point(self) -> bool:
        """Whether every row has a density."""
        margin, intervals = self.margin, self.intervals
        is_exact = intervals.upper is None
        return is_exact and not margin.discrete and not (margin.atoms and margin.is_atom(intervals.lower).any())

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest value that each row may have, within any limits of truncation."""
        (lower, upper), limits = self.intervals.bounds, self.intervals.truncation
        if limits is None or self.intervals.upper is None:
            return lower, upper
        return np.where(lower <= limits[0], self.margin.just_above(limits[0]), lower), np.minimum(upper, limits[1])

    @property
    def known(self) -> list[Array]:
        return [self.intervals.known[constant.name] for constant in self.margin.known]

    def possible(self) -> Mask:
        """The rows whose value, or part of whose interval, is in the margin's support."""
        margin, (lower, upper), (first, last) = self.margin, self.bounds, self._fixed_bounds()
        if self.intervals.upper is None:
            return margin.supports(lower) & (lower >= first) & (lower <= last)
        low, high = np.maximum(lower, first), np.minimum(upper, last)
        has_mass = margin.supports(low) & (margin.discrete | margin.is_atom(low)) | margin.is_atom(high)
        overlaps = (margin.just_above(low) <= high) & (low < high) | has_mass & (low <= high)
        return np.where(lower == upper, margin.supports(lower) & (low <= high), overlaps)

    def _fixed_bounds(self) -> tuple[Values, Values]:
        """The bounds of the support, as far as known constants fix them whatever the parameters."""
        margin = self.margin
        if not margin.known:
            return margin.support
        typicals = np.transpose([linked.typical for linked in margin.parameters])
        one, other = (margin.bounds(margin.working([*typical, *self.known])) for typical in typicals)
        lower = np.where(one[0] == other[0], one[0], margin.support[0])
        return lower, np.where(one[1] == other[1], one[1], margin.support[1])

    def coordinate(self, parameters: Sequence[Jet]) -> Coordinate:
        """The rows as an argument of the copula: the log-odds of the cdf, or an interval of them."""
        return self.margin.logit_cdf(self.intervals.lower, parameters) if self.is_point else self.interval(parameters)

    def interval(self, parameters: Sequence[Jet]) -> Interval:
        """The interval of the cdf that each row covers, as log-odds."""
        return self.margin.interval(*self.bounds, parameters)

    def truncation(self, parameters: Sequence[Jet]) -> Interval | None:
        """The interval that each row had to fall in to be observed at all, if it is truncated."""
        limits = self.intervals.truncation
        return limits and Interval(*[self.margin.logit_cdf(limit, parameters) for limit in limits])


def truncation_intervals(distribution: JointDistribution, observed: Sequence[ResponseColumn]) -> dict[int, Interval]:
    """The truncation intervals, by the position of each response that is truncated."""
    observations = map(Observation, distribution.family.margins, observed)
    found = [observation.truncation(parameters) for observation, parameters in zip(observations, distribution.margins)]
    return {position: limits for position, limits in enumerate(found) if limits is not None}


def has_density(response: Response, margin: CompiledMargin) -> bool:
    """Whether a likelihood holds densities of a response, which cannot be ranked beside probabilities."""
    return not margin.discrete and response.width is None


def invalid_constants(columns: Columns, response: Response, margin: CompiledMargin) -> InvalidRows:
    """The rows on which a known constant is outside its range."""
    invalid, values = InvalidRows(), response.known_values(columns)
    for constant in margin.known:
        value = values[constant.name]
        kind = "a whole number " if constant.whole else ""
        complaint = f"{constant.name} of {response.name!r} is not {kind}in {constant.interval}"
        invalid += InvalidRows.where(~(constant.contains(value) | np.isnan(value)), columns, value, complaint, "")
    return invalid


def outside_support(columns: Columns, position: int, response: Response, margin: CompiledMargin) -> InvalidRows:
    """The rows of one response that the margin cannot produce."""
    advice = "Choose a margin whose support holds them (`copulakit list` shows each), or correct or drop those rows."
    if margin.known:
        advice = (
            f"Its {listing(constant.name for constant in margin.known)} may rule them out. Correct or drop those rows."
        )
    elif not margin.discrete and np.isfinite(margin.support).any():
        advice += f" A value at a bound may be rounded({response.name}, width)."
    complaint = f"The response {response.name!r} is outside the support of the {margin.name} margin"
    complaint += f" ({margin.describe_support()})"
    columns = columns.within([position])
    intervals = columns.responses[position]
    return invalid_constants(columns, response, margin) + InvalidRows.where(
        ~Observation(margin, intervals).possible(), columns, intervals.typical, complaint, advice
    )


def with_observed_levels(frame: ModelFrame, position: int, margin: CompiledMargin) -> CompiledMargin:
    """A margin with the levels of a training response, if it takes them from the data."""
    response = frame.responses[position]
    if not margin.ordinal:
        return margin
    values = np.arange(float(len(response.levels))) if response.levels else frame.distinct(position)
    if len(values) > limits.LEVELS:
        raise InputError(
            f"The response {response.name!r} has {len(values):,} distinct values, and an ordinal margin takes at most "
            f"{limits.LEVELS} levels. Merge some, or choose another margin."
        )
    if response.sorted_levels:
        warn(
            f"The levels of {response.name!r} were put in alphabetical order: {listing(response.levels)}. "
            "To choose their order, make the column a pandas categorical, or give codes."
        )
    return margin.with_levels(values.tolist())


def check_support(frame: ModelFrame, position: int, margin: CompiledMargin) -> None:
    """Refuse a margin that cannot have produced a training response."""
    response = frame.responses[position]
    if response.levels and not (margin.ordinal or (margin.binary and len(response.levels) == 2)):
        held = "labels" if len(response.levels) == 2 else f"{len(response.levels):,} labels"
        raise InputError(
            f"The response {response.name!r} holds {held} ({listing(response.levels, 4)}), and the "
            f"{margin.name} margin "
            f"needs numbers{', or two labels' if margin.binary else ''}. Choose "
            f"{'a binary' if held == 'labels' else 'an ordinal'} margin."
        )
    if (given := set(dict(response.known))) != (wanted := {constant.name for constant in margin.known}):
        arguments = ", ".join(f"{name}=..." for name in sorted(wanted))
        usage = f"Write known({response.name}, {arguments})." if wanted else "Choose one that has."
        needs = (
            f"needs the constants {listing(sorted(wanted))}" if wanted else f"has no constant {listing(sorted(given))}"
        )
        raise InputError(f"The {margin.name} margin {needs}. {usage}")
    frame.parts.sum(outside_support, position, response, margin).check()
