"""A margin's generated code, with the fallbacks that complete it. Arguments are flat, valid arrays."""

import abc
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Mask, Values
from copulakit.calculus.jets import Jet, log_complement, take_each
from copulakit.derivation.kernels import Kernels
from copulakit.distributions.dependence import Conditional
from copulakit.distributions.links import LinkedParameter, Origin
from copulakit.plugin.declarations import is_probability

# Beyond this log-odds, a tail that is one minus the other may have lost six digits.
FAR_TAIL = 13.0


@attrs.frozen(eq=False, slots=False)
class CompiledMargin(abc.ABC):
    """A margin ready for use.

    Its methods take *working* parameters: the natural ones, but log-odds for any that is a probability.
    """

    discrete: ClassVar[bool]

    origin: Origin
    parameters: tuple[LinkedParameter, ...]
    support: tuple[float, float]
    kernels: Kernels
    #: Whether the author wrote the lower and the upper log-tail, so that it is trusted far out.
    stable_tails: tuple[bool, bool]
    start: Callable[[Array], Mapping[str, float]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # `start` may be a lambda, and only the process that begins a fit calls it.
        return vars(self) | {"start": None}

    @property
    def name(self) -> str:
        return self.origin.name

    @property
    def title(self) -> str:
        """The name, with a binary margin's link, which is all that tells such candidates apart."""
        return f"{self.name} ({self.parameters[0].link.name})" if self.binary else self.name

    @property
    def binary(self) -> bool:
        return self.discrete and self.support == (0, 1)

    @abc.abstractmethod
    def describe_support(self) -> str:
        """The possible values, in words."""

    @property
    def cornered(self) -> bool:
        """Whether the density has a corner that moves with the parameters, as one of |y - mu| has."""
        return False

    def working(self, natural: Sequence[Values]) -> list[Jet]:
        return [Jet(logit(x) if is_probability(p.parameter) else x) for p, x in zip(self.parameters, natural)]

    def from_predictors(self, etas: Sequence[Jet]) -> list[Jet]:
        return [p.jet(eta, is_probability(p.parameter)) for p, eta in zip(self.parameters, etas)]

    @abc.abstractmethod
    def supports(self, y: Array) -> Mask:
        """Which values are possible under some parameters."""

    @abc.abstractmethod
    def nearest(self, y: Array) -> Array:
        """The nearest values of the margin's kind."""

    @abc.abstractmethod
    def just_below(self, y: Array) -> Array:
        """The values at which the cdf is P(Y < y)."""

    @abc.abstractmethod
    def outside(self, y: Array, ends: tuple[Values, Values]) -> tuple[Mask, Mask]:
        """The rows at which the cdf is 0, and those at which it is 1."""

    def ends(self, parameters: Sequence[Jet]) -> tuple[Values, Values]:
        """The ends of the support under these parameters."""
        if "endpoints" not in self.kernels:
            return self.support
        lower, upper = self.kernels["endpoints"](*[p.value for p in parameters])
        return np.maximum(lower, self.support[0]), np.minimum(upper, self.support[1])

    def _call(self, name: str, y: Array, parameters: Sequence[Jet]) -> Jet:
        values = [p.value for p in parameters]
        if any(p.gradient for p in parameters):
            return Jet.of(self.kernels[f"{name}_derivatives"](y, *values)).through(parameters)
        return Jet(_rows(self.kernels[name](y, *values), y))

    @abc.abstractmethod
    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        """The log-density or log-mass."""

    def logit_cdf(self, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True) -> Jet:
        """The log-odds of the cdf. On the rows to `mend`, a far tail is right even if its formula cancels."""
        return self._finish_odds(self._call("logit_cdf", y, parameters), y, parameters, mend)

    def point(self, y: Array, parameters: Sequence[Jet]) -> tuple[Jet, Jet]:
        """`logpdf` and `logit_cdf` of values within the fixed support, sharing their work."""
        if "endpoints" in self.kernels or not any(p.gradient for p in parameters):
            return self.logpdf(y, parameters), self.logit_cdf(y, parameters)
        results = self.kernels["point_derivatives"](y, *[p.value for p in parameters])
        density, odds = (Jet.of(result).through(parameters) for result in results)
        return density, odds if all(self.stable_tails) else self._finish_odds(odds, y, parameters)

    def _finish_odds(self, z: Jet, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True) -> Jet:
        below, above = self.outside(y, self.ends(parameters))
        if not all(self.stable_tails):
            z = self._mend_tails(z, y, parameters, mend & ~(below | above | np.isnan(y)))
        above |= (z.value == np.inf) & ~below
        return z.fill(below | (z.value == -np.inf), -np.inf).fill(above, np.inf)

    def _mend_tails(self, z: Jet, y: Array, parameters: Sequence[Jet], inside: Mask) -> Jet:
        """Integrate the density over a far tail, and use that where the formula disagrees with it."""
        rows = np.flatnonzero(inside & ~(np.abs(z.value) < FAR_TAIL))
        if not rows.size:
            return z
        parameters, y, formula = take_each(parameters, rows), y[rows], z.take(rows)
        plain = [Jet(p.value) for p in parameters]
        # A formula that failed outright still tells which tail it is, as does the slope of the density.
        nudge = 1.0 if self.discrete else 1e-6 * np.abs(y) + 1e-300
        falling = self.logpdf(y + nudge, plain).value < self.logpdf(y, plain).value
        upper = np.where(np.isnan(formula.value), falling, formula.value > 0)
        for side, trusted, direction in zip((~upper, upper), self.stable_tails, (-1, 1)):
            if not trusted and (some := np.flatnonzero(side)).size:
                tail = self._log_tail(y[some], take_each(parameters, some), direction)
                odds = log_complement(tail) - tail if direction > 0 else tail - log_complement(tail)
                agrees = np.abs(odds.value - formula.value[some]) < 1e-9 * np.abs(odds.value)
                better = np.flatnonzero(odds.is_finite() & ~(agrees & formula.take(some).is_finite()))
                z = z.replace(rows[some[better]], odds.take(better))
        return z

    @abc.abstractmethod
    def _log_tail(self, y: Array, parameters: Sequence[Jet], direction: int) -> Jet:
        """The log-probability beyond y: above it if `direction` is 1, and up to it if -1."""

    def quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        """The quantile at the probability whose log-odds is z."""
        if "quantile" in self.kernels:
            y = _rows(self.kernels["quantile"](z, *[p.value for p in parameters]), z)
        else:
            y = self._search_quantile(z, parameters)
        lower, upper = self.ends(parameters)
        y = np.where(z == -np.inf, lower, np.where(z == np.inf, upper, y))
        return np.where(np.isnan(sum([p.value for p in parameters if np.isnan(p.value).any()], z)), np.nan, y)

    @abc.abstractmethod
    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        """`quantile`, from the cdf alone."""

    def moment(self, name: str, parameters: Sequence[Jet], size: int) -> Array:
        """The "mean" or the "variance", which is not finite where it does not exist."""
        if name in self.kernels:
            return _rows(self.kernels[name](*[p.value for p in parameters]), np.empty(size))
        table = np.column_stack([np.broadcast_to(p.value, size) for p in parameters])
        distinct, index = np.unique(table, axis=0, return_inverse=True)
        return np.concatenate([[], *[pair[name == "variance"] for pair in self._moments(distinct)]])[index.ravel()]

    @abc.abstractmethod
    def _moments(self, table: Array) -> Iterator[tuple[Array, Array]]:
        """The mean and variance for each row of a table of parameters, a few rows at a time."""

    @abc.abstractmethod
    def moments_given(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        """The mean and variance, given other responses."""

    @abc.abstractmethod
    def crps(self, y: Array, parameters: Sequence[Jet]) -> Array:
        """The continuous ranked probability score of each value (Gneiting & Raftery 2007)."""


def weighted_moments(y: Array, weights: Array, check_ends: bool = True) -> tuple[Array, Array]:
    """The mean and variance along the last axis. A sum whose end terms still matter has diverged."""

    def total(terms: Array) -> Array:
        terms = np.where(weights > 0, terms, 0.0)
        size = np.abs(terms).sum(axis=-1)
        open_below, open_above = (
            ~(np.abs(terms[..., end]) <= 1e-7 * size) | np.isinf(terms[..., end]) for end in (0, -1)
        )
        ends = np.where(open_below, terms[..., 0] * np.inf, 0) + np.where(open_above, terms[..., -1] * np.inf, 0)
        return np.where(check_ends & (open_below | open_above), ends, terms.sum(axis=-1))

    mean = total(weights * y)
    variance = total((np.sqrt(weights) * (y - mean[..., None])) ** 2)
    return mean, np.where(np.isinf(mean), np.inf, variance)


def _rows(values: Values, like: Array) -> Array:
    """A formula's result with one entry per row, even if it is constant."""
    return values if np.shape(values) == like.shape else np.broadcast_to(values, like.shape).astype(float)
