"""Values that carry their gradient and Hessian, row by row.

The likelihood is a composition of generated functions (link, margin, copula). Passing jets through
them applies the chain rule of the paper's equation 6, to second order. A jet with no derivatives is
a plain value, so the same code also computes probabilities.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Derivatives, Index, Mask, Values
from copulakit.special import log1mexp, softplus


@attrs.frozen(eq=False)
class Jet:
    """A value with its non-zero derivatives, keyed by variable and by ordered pair of variables."""

    value: Values
    gradient: dict[int, Values] = attrs.Factory(dict)
    hessian: dict[tuple[int, int], Values] = attrs.Factory(dict)

    @staticmethod
    def variable(value: Values, index: int) -> "Jet":
        return Jet(value, {index: 1})

    @staticmethod
    def of(derivatives: Derivatives) -> "Jet":
        """The result of a generated function, as a jet in that function's own arguments."""
        value, gradient, hessian = derivatives
        pairs = itertools.combinations_with_replacement(range(len(gradient)), 2)
        second = {pair: entry for pair, entry in zip(pairs, hessian) if not _equals(entry, 0)}
        return Jet(value, {i: entry for i, entry in enumerate(gradient) if not _equals(entry, 0)}, second)

    def __add__(self, other: "Jet") -> "Jet":
        gradient, hessian = dict(self.gradient), dict(self.hessian)
        accumulate(gradient, other.gradient.items())
        accumulate(hessian, other.hessian.items())
        return Jet(self.value + other.value, gradient, hessian)

    def __neg__(self) -> "Jet":
        return self.map(lambda entry: -entry)

    def __sub__(self, other: "Jet") -> "Jet":
        return self + -other

    def __mul__(self, other: "Jet") -> "Jet":
        return Jet(self.value * other.value, {0: other.value, 1: self.value}, {(0, 1): 1}).through([self, other])

    def map(self, function: Callable[[Values], Values]) -> "Jet":
        """Apply a linear `function` to the value and to every derivative."""
        gradient = {key: function(entry) for key, entry in self.gradient.items()}
        return Jet(function(self.value), gradient, {key: function(entry) for key, entry in self.hessian.items()})

    def take(self, rows: Index | slice, derivatives: bool = True) -> "Jet":
        return (self if derivatives else Jet(self.value)).map(lambda entry: entry[rows] if np.ndim(entry) else entry)

    def fill(self, rows: Mask, value: Values) -> "Jet":
        if not rows.any():
            return self
        cleared = self.map(lambda entry: np.where(rows, 0.0, entry))
        return Jet(np.where(rows, value, self.value), cleared.gradient, cleared.hessian)

    def replace(self, rows: Index, other: "Jet") -> "Jet":
        """This jet with `other` in place of the given rows."""
        return assemble(len(self.value), [(slice(None), self), (rows, other)])

    def through(self, inputs: Sequence["Jet"]) -> "Jet":
        """The chain rule, for a jet whose variable number k is ``inputs[k]``."""
        gradient: dict[int, Values] = {}
        hessian: dict[tuple[int, int], Values] = {}
        for a, inner in enumerate(inputs):
            if a in self.gradient:
                accumulate(gradient, scaled(self.gradient[a], inner.gradient))
                accumulate(hessian, scaled(self.gradient[a], inner.hessian))
            if not inner.gradient:
                continue
            # The gradient of the partial derivative in argument a, as far as the upper triangle needs it.
            moving: dict[int, Values] = {}
            first = min(inner.gradient)
            for b, other in enumerate(inputs):
                if (second := self.hessian.get((min(a, b), max(a, b)))) is not None:
                    accumulate(moving, scaled(second, {j: x for j, x in other.gradient.items() if j >= first}))
            for i, inner_first in inner.gradient.items():
                accumulate(hessian, scaled(inner_first, {(i, j): x for j, x in moving.items() if j >= i}))
        return Jet(self.value, gradient, hessian)

    def with_outer_hessian(self) -> "Jet":
        """A log-likelihood with minus the outer product of its score for its Hessian, which has the same mean."""
        pairs = itertools.combinations_with_replacement(sorted(self.gradient), 2)
        return Jet(self.value, self.gradient, {(i, j): -self.gradient[i] * self.gradient[j] for i, j in pairs})

    def is_finite(self) -> Mask:
        return np.isfinite(sum([*self.gradient.values(), *self.hessian.values()], self.value))


def take_each(jets: Sequence[Jet], rows: Index | slice, derivatives: bool = True) -> list[Jet]:
    return [jet.take(rows, derivatives) for jet in jets]


def assemble(size: int, parts: Sequence[tuple[Index | slice, Jet]], fill: float = 0.0) -> Jet:
    """One jet from jets for some of its rows. Later parts win, and other rows are the constant `fill`."""

    def gather(entries: list[Values], default: float = 0.0) -> Array:
        result = np.full(size, default)
        for (rows, _), entry in zip(parts, entries):
            result[rows] = entry
        return result

    jets = [jet for _, jet in parts]
    keys = sorted({key for jet in jets for key in jet.gradient})
    pairs = sorted({key for jet in jets for key in jet.hessian})
    gradient = {key: gather([jet.gradient.get(key, 0.0) for jet in jets]) for key in keys}
    hessian = {key: gather([jet.hessian.get(key, 0.0) for jet in jets]) for key in pairs}
    return Jet(gather([jet.value for jet in jets], fill), gradient, hessian)


def by_case(size: int, cases: Iterable[tuple[Mask, Callable[[Index | slice], Jet]]], fill: float) -> Jet:
    """Evaluate each function on the rows that its mask marks. The masks do not overlap."""
    parts: list[tuple[Index | slice, Jet]] = []
    for mask, evaluate in cases:
        rows = np.flatnonzero(mask)
        if len(rows) == size:
            return evaluate(slice(None))
        if len(rows):
            parts.append((rows, evaluate(rows)))
    return assemble(size, parts, fill)


def log_expit(z: Jet) -> Jet:
    value = -softplus(-z.value)
    if not z.gradient:
        return Jet(value)
    first = -np.expm1(value)
    return Jet(value, {0: first}, {(0, 0): -first * np.exp(value)}).through([z])


def log(x: Jet) -> Jet:
    return Jet(np.log(x.value), {0: 1 / x.value}, {(0, 0): -1 / x.value**2}).through([x])


def log_odds(log_p: Jet) -> Jet:
    return log_p - log_complement(log_p)


def log_complement(x: Jet) -> Jet:
    """log(1 - exp(x))."""
    value = log1mexp(x.value)
    if not x.gradient:
        return Jet(value)
    first = -np.exp(x.value - value)
    return Jet(value, {0: first}, {(0, 0): first * (1 - first)}).through([x])


def log_between(lower: Jet, upper: Jet) -> Jet:
    """The log of the gap between two probabilities given as log-odds, exact in both tails."""
    return log_expit(upper) + log_expit(-lower) + log_complement(lower - upper)


def log_sum(terms: Sequence[Jet], signs: Sequence[int]) -> Jet:
    """The log of a signed sum of exponentials."""
    largest = np.max(np.broadcast_arrays(*[term.value for term in terms]), axis=0)
    largest = np.where(np.isfinite(largest), largest, 0.0)
    shares = [sign * np.exp(term.value - largest) for term, sign in zip(terms, signs)]
    total = sum(shares)
    moments = [_moments(term, share / total) for term, share in zip(terms, shares)]
    return _from_moments(largest + np.log(total), sum(moments[1:], moments[0]))


def log_of_sum(terms: Sequence[Jet]) -> Jet:
    """The log of a sum of probabilities, of which any may be zero."""
    terms = [term.fill(term.value == -np.inf, -np.inf) for term in terms]
    total = log_sum(terms, [1] * len(terms))
    return total.fill(total.value == -np.inf, -np.inf)


def log_total(terms: Jet, starts: Index) -> Jet:
    """The log of the sum of exponentials over each run of consecutive rows, given where the runs start."""
    values, lengths = np.where(np.isnan(terms.value), -np.inf, terms.value), np.diff(starts, append=len(terms.value))
    largest = np.maximum.reduceat(values, starts)
    shares = np.exp(values - np.repeat(np.where(np.isfinite(largest), largest, 0.0), lengths))
    total = np.add.reduceat(shares, starts)
    if not terms.gradient:
        return Jet(largest + np.log(total))
    weights = shares / np.repeat(total, lengths)
    # A negligible term may have derivatives that overflowed.
    moments = _moments(terms, weights).fill(weights < 1e-30, 0.0)
    return _from_moments(largest + np.log(total), moments.map(lambda entry: np.add.reduceat(entry, starts)))


def _moments(term: Jet, weight: Values) -> Jet:
    """`weight` times the derivatives of exp(term), relative to exp(term)."""
    gradient = {i: weight * first for i, first in term.gradient.items()}
    hessian = {pair: weight * second for pair, second in term.hessian.items()}
    pairs = itertools.combinations_with_replacement(sorted(gradient), 2)
    accumulate(hessian, (((i, j), gradient[i] * term.gradient[j]) for i, j in pairs))
    return Jet(weight, gradient, hessian)


def _from_moments(value: Values, moments: Jet) -> Jet:
    mean = moments.gradient
    pairs = itertools.combinations_with_replacement(sorted(mean), 2)
    return Jet(value, mean, {(i, j): moments.hessian.get((i, j), 0.0) - mean[i] * mean[j] for i, j in pairs})


def _equals(entry: Values, number: int) -> bool:
    return type(entry) is int and entry == number


def scaled(factor: Values, entries: dict[Any, Values]) -> Iterable[tuple[Any, Values]]:
    if _equals(factor, 1):
        return entries.items()
    return ((key, factor if _equals(entry, 1) else factor * entry) for key, entry in entries.items())


def accumulate(totals: dict[Any, Values], entries: Iterable[tuple[Any, Values]]) -> None:
    for key, entry in entries:
        totals[key] = totals[key] + entry if key in totals else entry
