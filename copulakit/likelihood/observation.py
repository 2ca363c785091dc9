"""How a response is observed: on each row, as a point that has a density or as a span that has a probability.

A count, a censored value and a rounded one are all spans, and nothing above this module tells them apart.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Mask
from copulakit.calculus.jets import Jet, by_case, take_each
from copulakit.data.columns import Columns, Faults, Intervals
from copulakit.design.model_frame import ModelFrame
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import Coordinate, Span
from copulakit.errors import InputError, listing
from copulakit.formula.responses import Response

# At this width in log-odds, the density at the midpoint is off by its square, and so by about as much as rounding
# leaves in the Hessian of a difference.
_NARROW = 1e-4


@attrs.frozen(eq=False)
class Observation:
    """What is seen of one response on some rows, under its margin."""

    margin: CompiledMargin
    intervals: Intervals

    @property
    def is_point(self) -> bool:
        """Whether every row has a density."""
        return self.intervals.upper is None and not self.margin.discrete

    def possible(self) -> Mask:
        """The rows whose value, or part of whose interval, is in the margin's support."""
        margin, (lower, upper) = self.margin, self.intervals.ends
        if self.intervals.upper is None:
            return margin.supports(lower)
        low, high = np.maximum(lower, margin.support[0]), np.minimum(upper, margin.support[1])
        overlaps = np.ceil(low) <= np.floor(high) if margin.discrete else low < high
        return np.where(lower == upper, margin.supports(lower), overlaps)

    def coordinate(self, parameters: Sequence[Jet]) -> Coordinate:
        """What the rows are to a copula."""
        return self.margin.logit_cdf(self.intervals.lower, parameters) if self.is_point else self.span(parameters)

    def span(self, parameters: Sequence[Jet]) -> Span:
        """The stretch of the cdf that each row covers, as log-odds."""
        lower, upper = self.intervals.ends
        return Span(self._log_odds(self.margin.just_below(lower), parameters), self._log_odds(upper, parameters))

    def _log_odds(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        """The log-odds of the cdf, with no work spent on ends that are open."""
        below, above = self.margin.outside(y, self.margin.support)
        cases = [
            (~(below | above), lambda rows: self.margin.logit_cdf(y[rows], take_each(parameters, rows))),
            (above, lambda rows: Jet(np.full(len(y[rows]), np.inf))),
        ]
        return by_case(len(y), cases, -np.inf)

    def narrow_mass(self, parameters: Sequence[Jet]) -> Jet:
        """The log-probability of narrow spans: the density in the middle, times the width or the number of counts."""
        margin, (lower, upper) = self.margin, self.intervals.ends
        if not margin.discrete:
            return margin.logpdf((lower + upper) / 2, parameters) + Jet(np.log(upper - lower))
        first, last = np.ceil(lower), np.floor(upper)
        below, above = (margin.logpdf(whole((first + last) / 2), parameters) for whole in (np.floor, np.ceil))
        return (below + above).map(lambda entry: entry / 2) + Jet(np.log(last - first + 1))


def is_narrow(span: Span) -> Mask:
    """The rows on which a span is too narrow for differences across it."""
    return span.upper.value - span.lower.value < _NARROW


def has_density(response: Response, margin: CompiledMargin) -> bool:
    """Whether a likelihood holds densities of a response, which cannot be ranked beside probabilities."""
    return not margin.discrete and response.width is None


def support_faults(columns: Columns, position: int, response: Response, margin: CompiledMargin) -> Faults:
    """The rows of one response that the margin cannot produce."""
    advice = "Choose a margin whose support holds them (`copulakit list` shows each), or correct or drop those rows."
    if not margin.discrete and np.isfinite(margin.support).any():
        advice += f" A value at a bound may be rounded({response.name}, width)."
    complaint = f"The response {response.name!r} is outside the support of the {margin.name} margin"
    complaint += f" ({margin.describe_support()})"
    intervals = columns.responses[position]
    return Faults.where(~Observation(margin, intervals).possible(), columns, intervals.typical, complaint, advice)


def check_support(frame: ModelFrame, position: int, margin: CompiledMargin) -> None:
    """Refuse a margin that cannot have produced a training response."""
    response = frame.responses[position]
    if response.levels and not margin.binary:
        raise InputError(
            f"The response {response.name!r} holds labels ({listing(response.levels)}), and the {margin.name} "
            "margin needs numbers. Choose a binary margin."
        )
    frame.parts.sum(support_faults, position, response, margin).check()
