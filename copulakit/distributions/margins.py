"""A margin's generated code, with the fallbacks that complete it. Arguments are flat, valid arrays."""

import abc
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index, Mask, Values
from copulakit.derivation.kernels import Kernels
from copulakit.distributions.dependence import Conditional
from copulakit.distributions.links import LinkedParameter, Origin
from copulakit.distributions.measure import Interval
from copulakit.numerics.jets import Jet, by_case, log_odds, take_each
from copulakit.numerics.roots import from_real
from copulakit.plugin.declarations import Parameter, is_probability

# Beyond this log-odds, a tail that is one minus the other may have lost six digits.
FAR_TAIL = 13.0


# At this width in log-odds, the density at the midpoint is off by its square, and so by about as much as rounding
# leaves in the Hessian of a difference. That holds if the log-density curves by less than the second figure.
_NARROW, _FLAT = 1e-4, 1e-6


@attrs.frozen(eq=False, kw_only=True, slots=False)
class CompiledMargin(abc.ABC):
    """A margin ready for use.

    Its methods take *working* parameters: the natural ones, but log-odds for any that is a probability, and after
    them any known constants.
    """

    discrete: ClassVar[bool]
    #: Whether the data decide its levels, and so its number of parameters.
    ordinal: ClassVar[bool] = False

    origin: Origin
    parameters: tuple[LinkedParameter, ...]
    support: tuple[float, float]
    kernels: Kernels
    #: Whether the author wrote the lower and the upper log-tail, so that it is trusted far out.
    stable_tails: tuple[bool, bool] = (True, True)
    start: Callable[[Array], Mapping[str, float]] | None = None
    known: tuple[Parameter, ...] = ()
    #: The values that have a probability of their own, beside a density or on top of a count's.
    masses: tuple[float, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        # `start` may be a lambda, and only the process that begins a fit calls it.
        return attrs.asdict(self, recurse=False) | {"start": None}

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
    def nondifferentiable(self) -> bool:
        """Whether the density has a non-differentiable point that moves with the parameters, as one of |y - mu| has."""
        return False

    @property
    def parts(self) -> tuple["CompiledMargin", ...]:
        return ()

    def with_levels(self, values: Sequence[float]) -> "CompiledMargin":
        """The margin for a response that has these distinct values. Only an ordinal one depends on them."""
        return self

    def parameter_name(self, linked: LinkedParameter, suffix: str) -> str:
        """What a model calls one of its parameters."""
        return linked.name + suffix

    def starting_values(self, sample: Array) -> Mapping[str, float]:
        """Values for some parameters, from a sample of the response."""
        return self.start(sample) if self.start else {}

    @property
    def typical_known(self) -> list[float]:
        middles = [(constant, float(np.mean(constant.typical or ()))) for constant in self.known]
        return [float(round(middle)) if constant.whole else middle for constant, middle in middles]

    def working(self, natural: Sequence[Values]) -> list[Jet]:
        values = [logit(x) if is_probability(p.parameter) else x for p, x in zip(self.parameters, natural)]
        return list(map(Jet, [*values, *natural[len(values) :]]))

    def from_predictors(self, etas: Sequence[Jet]) -> list[Jet]:
        linked = [p.jet(eta, is_probability(p.parameter)) for p, eta in zip(self.parameters, etas)]
        return [*linked, *etas[len(self.parameters) :]]

    @property
    def atoms(self) -> tuple[float, ...]:
        """The point masses of a margin that otherwise has a density."""
        return () if self.discrete else self.masses

    def without_masses(self, parameters: Sequence[Jet]) -> tuple["CompiledMargin", Sequence[Jet]]:
        """The margin that it follows away from any point masses, with its parameters."""
        return self, parameters

    def is_atom(self, y: Array) -> Mask:
        return np.isin(y, self.atoms)

    @abc.abstractmethod
    def supports(self, y: Array) -> Mask:
        """Which values are possible under some parameters."""

    @abc.abstractmethod
    def nearest(self, y: Array) -> Array:
        """The nearest values of the margin's kind."""

    @abc.abstractmethod
    def just_above(self, y: Array) -> Array:
        """The values from which on, inclusive, the margin has P(Y > y)."""

    @abc.abstractmethod
    def outside(self, y: Array, bounds: tuple[Values, Values]) -> tuple[Mask, Mask]:
        """The rows at which the cdf is 0, and those at which it is 1."""

    def bounds(self, parameters: Sequence[Jet]) -> tuple[Values, Values]:
        """The bounds of the support under these parameters."""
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

    def logit_cdf(self, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True, strict: bool = False) -> Jet:
        """The log-odds of P(Y <= y), or if `strict` of P(Y < y).

        On the rows to `mend`, a far tail is right even if its formula cancels.
        """
        below, above = self.outside(y, self.bounds(parameters))
        above = above & ~self.is_atom(y) if strict and self.atoms else above
        inside = ~(below | above | np.isnan(y))
        mend = inside & mend
        cases = [(inside, lambda rows: self._odds(y[rows], take_each(parameters, rows), mend[rows], strict))]
        z = by_case(len(y), cases, np.nan)
        return z.fill(below | (z.value == -np.inf), -np.inf).fill(~below & (above | (z.value == np.inf)), np.inf)

    def _odds(self, y: Array, parameters: Sequence[Jet], mend: Mask, strict: bool) -> Jet:
        if "logit_cdf" not in self.kernels:
            return self._odds_from_density(y, parameters, mend)
        return self._mend_tails(self._call("logit_cdf", y, parameters), y, parameters, mend)

    def point(self, y: Array, parameters: Sequence[Jet]) -> tuple[Jet, Jet]:
        """`logpdf` and `logit_cdf` of values within the fixed support, sharing their work."""
        shared = "point_derivatives" in self.kernels and "endpoints" not in self.kernels
        if not (shared and any(p.gradient for p in parameters)):
            return self.logpdf(y, parameters), self.logit_cdf(y, parameters)
        results = self.kernels["point_derivatives"](y, *[p.value for p in parameters])
        density, odds = (Jet.of(result).through(parameters) for result in results)
        return density, self._mend_tails(odds, y, parameters, True)

    def _mend_tails(self, z: Jet, y: Array, parameters: Sequence[Jet], mend: Mask | bool) -> Jet:
        """Integrate the density over a far tail, or where the formula fails, and use that if they disagree."""
        doubtful = not all(self.stable_tails) and mend & ~((np.abs(z.value) < FAR_TAIL) & z.is_finite())
        if not (rows := np.flatnonzero(doubtful)).size:
            return z
        parameters, y, formula = take_each(parameters, rows), y[rows], z.take(rows)
        # A formula that failed outright still tells which tail it is, as does the slope of the density.
        upper = np.where(np.isnan(formula.value), self._is_falling(y, parameters), formula.value > 0)
        for side, trusted, direction in zip((~upper, upper), self.stable_tails, (-1, 1)):
            if not trusted and (some := np.flatnonzero(side)).size:
                odds = self._odds_by_tail(y[some], take_each(parameters, some), direction)
                agrees = np.abs(odds.value - formula.value[some]) < 1e-9 * np.abs(odds.value)
                better = np.flatnonzero(odds.is_finite() & ~(agrees & formula.take(some).is_finite()))
                z = z.replace(rows[some[better]], odds.take(better))
        return z

    def _is_falling(self, y: Array, parameters: Sequence[Jet]) -> Mask:
        plain, nudge = [Jet(p.value) for p in parameters], 1.0 if self.discrete else 1e-6 * np.abs(y) + 1e-300
        here = self.logpdf(y, plain).value
        # Where even its logarithm overflows, y is near an end of the support.
        nearby = self.logpdf(y + nudge, plain)
        return np.where(np.isfinite(here), nearby.value < here, y > from_real(0.0, *self.support))

    def _odds_by_tail(self, y: Array, parameters: Sequence[Jet], direction: int) -> Jet:
        odds = log_odds(self.log_tail(y, parameters, direction))
        return -odds if direction > 0 else odds

    def _odds_by_side(self, y: Array, parameters: Sequence[Jet], upper: Mask) -> Jet:

        def by_tail(direction: int, rows: Index | slice) -> Jet:
            return self._odds_by_tail(y[rows], take_each(parameters, rows), direction)

        by_lower_tail = functools.partial(by_tail, -1)
        return by_case(len(y), [(upper, functools.partial(by_tail, 1)), (~upper, by_lower_tail)], np.nan)

    def _odds_from_density(self, y: Array, parameters: Sequence[Jet], mend: Mask) -> Jet:
        raise NotImplementedError

    def log_tail(self, y: Array, parameters: Sequence[Jet], direction: int) -> Jet:
        """From the density, the log-probability beyond y: above it if `direction` is 1, and up to it if -1."""
        raise NotImplementedError

    def interval(self, lower: Array, upper: Array, parameters: Sequence[Jet]) -> Interval:
        """The interval of the cdf, as log-odds, that lower <= y <= upper covers."""
        return Interval(self.logit_cdf(lower, parameters, strict=True), self.logit_cdf(upper, parameters))

    def is_narrow(self, interval: Interval, lower: Array, upper: Array, parameters: Sequence[Jet]) -> Mask:
        """The rows on which that interval is too narrow for differences across it, so that `narrow_mass` serves."""
        narrow = interval.upper.value - interval.lower.value < _NARROW
        if (rows := np.flatnonzero(narrow & (lower != upper))).size:
            plain, bounds = take_each(parameters, rows, False), (lower[rows], upper[rows])
            first, middle, last = (self.logpdf(self.nearest(y), plain).value for y in np.linspace(*bounds, 3))
            clear = ~np.any([(bounds[0] <= atom) & (atom <= bounds[1]) for atom in self.masses], axis=0)
            narrow[rows] = clear & (np.abs(first - 2 * middle + last) + (first - last) ** 2 < _FLAT)
        return narrow

    def narrow_mass(self, lower: Array, upper: Array, parameters: Sequence[Jet]) -> Jet:
        """The log-probability of a narrow interval, from the density at its midpoint."""
        raise NotImplementedError

    def quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        """The quantile at the probability whose log-odds is z."""
        if "quantile" in self.kernels:
            y = _rows(self.kernels["quantile"](z, *[p.value for p in parameters]), z)
        else:
            y = self._search_quantile(z, parameters)
        lower, upper = self.bounds(parameters)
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
        return self.numerical_moments(list(map(Jet, distinct.T)), len(distinct))[name == "variance"][index.ravel()]

    @abc.abstractmethod
    def numerical_moments(self, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        """The mean and variance, from the density or the cdf."""

    @abc.abstractmethod
    def moments_given(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        """The mean and variance, given other responses."""

    @abc.abstractmethod
    def crps(self, y: Array, given: Conditional, parameters: Sequence[Jet]) -> Array:
        """The continuous ranked probability score of each value (Gneiting & Raftery 2007)."""


def with_slack(z: Array) -> Array:
    """Log-odds a little lower, so that a discrete cdf which equals them up to rounding counts as reaching them."""
    return z - 1e-12 * np.maximum(1, np.abs(z))


def _rows(values: Values, like: Array) -> Array:
    return values if np.shape(values) == like.shape else np.broadcast_to(values, like.shape).astype(float)
