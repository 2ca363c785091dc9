"""A margin's generated code, with the fallbacks that complete it. Arguments are flat, valid arrays."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index, Mask, Values
from copulakit.calculus.jets import Jet, assemble, log_complement, log_total
from copulakit.calculus.quadrature import gauss_legendre, log_integral_unit, tanh_sinh
from copulakit.calculus.roots import first_integer, from_real, solve_increasing
from copulakit.families.declarations import is_probability
from copulakit.families.kernels import Kernels
from copulakit.families.links import LinkedParameter, Origin
from copulakit.special import softplus

# Beyond this log-odds, a tail that is one minus the other may have lost six digits.
_FAR_TAIL = 13.0
_TAIL_TERMS = 4096


@attrs.frozen(eq=False, slots=False)
class CompiledMargin:
    """A margin ready for use.

    Its methods take *working* parameters: the natural ones, but log-odds for any that is a probability.
    """

    origin: Origin
    parameters: tuple[LinkedParameter, ...]
    support: tuple[float, float]
    discrete: bool
    kernels: Kernels
    #: Whether the author wrote the lower and the upper log-tail, so that it is trusted far out.
    stable_tails: tuple[bool, bool]
    start: Callable[[Array], Mapping[str, float]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # `start` may be a lambda, and only the process that begins a fit calls it.
        return vars(self) | {"start": None}

    @property
    def name(self) -> str:
        """The registered name."""
        return self.origin.name

    @property
    def title(self) -> str:
        """The name, with a binary margin's link, which is all that tells such candidates apart."""
        return f"{self.name} ({self.parameters[0].link.name})" if self.binary else self.name

    @property
    def binary(self) -> bool:
        """Whether the response is 0 or 1."""
        return self.discrete and self.support == (0, 1)

    @functools.cached_property
    def cornered(self) -> bool:
        """Whether the density has a corner that moves with the parameters, as one of |y - mu| has.

        Its curvature then sits at one point that no row hits, so the mean Hessian falls short of the mean
        squared score. Only code that branches can have one.
        """
        branches = {"sign", "where", "finite_differences"} & set(self.kernels["logpdf_derivatives"].__code__.co_names)
        if self.discrete or "endpoints" in self.kernels or not branches:
            return False
        levels, log_weights = gauss_legendre(64)
        with np.errstate(all="ignore"):
            middle = [p.value for p in self.working([np.mean(linked.typical) for linked in self.parameters])]
            y = self.quantile(levels, list(map(Jet, middle)))
            rows = self.logpdf(y, [Jet.variable(x, k) for k, x in enumerate(middle)])
        weights = np.exp(log_weights)
        bends = [
            (np.sum(weights * x**2), np.sum(weights * rows.hessian.get((k, k), 0))) for k, x in rows.gradient.items()
        ]
        return any(abs(squared + bend) > 0.3 * squared for squared, bend in bends)

    def working(self, natural: Sequence[Values]) -> list[Jet]:
        """Working parameters from natural ones."""
        return [Jet(logit(x) if is_probability(p.parameter) else x) for p, x in zip(self.parameters, natural)]

    def from_predictors(self, etas: Sequence[Jet]) -> list[Jet]:
        """Working parameters from additive predictors."""
        return [p.jet(eta, is_probability(p.parameter)) for p, eta in zip(self.parameters, etas)]

    def supports(self, y: Array) -> Mask:
        """Which values are possible under some parameters."""
        lower, upper = self.support
        if self.discrete:
            return (y >= lower) & (y <= upper) & (y == np.floor(y)) & np.isfinite(y)
        return (y > lower) & (y < upper)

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

    def _outside(self, y: Array, parameters: Sequence[Jet]) -> tuple[Mask, Mask]:
        """The rows at which the cdf is 0, and those at which it is 1."""
        lower, upper = self.ends(parameters)
        return (y < lower if self.discrete else y <= lower), y >= upper

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        """The log-density or log-mass."""
        below, above = self._outside(y, parameters)
        if self.discrete:
            above = (y > self.ends(parameters)[1]) | ~self.supports(y) & ~np.isnan(y)
        return self._call("logpdf", y, parameters).fill(below | above, -np.inf)

    def logit_cdf(self, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True) -> Jet:
        """The log-odds of the cdf. On the rows to `mend`, a far tail is right even if its formula cancels."""
        y = np.floor(y) if self.discrete else y
        return self._finish_odds(self._call("logit_cdf", y, parameters), y, parameters, mend)

    def point(self, y: Array, parameters: Sequence[Jet]) -> tuple[Jet, Jet]:
        """`logpdf` and `logit_cdf` of values within the fixed support, sharing their work."""
        if "endpoints" in self.kernels or not any(p.gradient for p in parameters):
            return self.logpdf(y, parameters), self.logit_cdf(y, parameters)
        results = self.kernels["point_derivatives"](y, *[p.value for p in parameters])
        density, odds = (Jet.of(result).through(parameters) for result in results)
        return density, odds if all(self.stable_tails) else self._finish_odds(odds, y, parameters)

    def log_tails(self, y: Array, parameters: Sequence[Jet]) -> tuple[Array, Array]:
        """The log of the cdf and of its complement."""
        z = self.logit_cdf(y, parameters).value
        return -softplus(-z), -softplus(z)

    def _finish_odds(self, z: Jet, y: Array, parameters: Sequence[Jet], mend: Mask | bool = True) -> Jet:
        below, above = self._outside(y, parameters)
        if not all(self.stable_tails):
            z = self._mend_tails(z, y, parameters, mend & ~(below | above | np.isnan(y)))
        above |= (z.value == np.inf) & ~below
        return z.fill(below | (z.value == -np.inf), -np.inf).fill(above, np.inf)

    def _mend_tails(self, z: Jet, y: Array, parameters: Sequence[Jet], inside: Mask) -> Jet:
        """Integrate the density over a far tail, and use that where the formula disagrees with it."""
        rows = np.flatnonzero(inside & ~(np.abs(z.value) < _FAR_TAIL))
        if not rows.size:
            return z
        parameters, y, formula = [p.take(rows) for p in parameters], y[rows], z.take(rows)
        plain = [Jet(p.value) for p in parameters]
        # A formula that failed outright still tells which tail it is, as does the slope of the density.
        nudge = 1.0 if self.discrete else 1e-6 * np.abs(y) + 1e-300
        falling = self.logpdf(y + nudge, plain).value < self.logpdf(y, plain).value
        upper = np.where(np.isnan(formula.value), falling, formula.value > 0)
        for side, trusted, direction in zip((~upper, upper), self.stable_tails, (-1, 1)):
            if not trusted and (some := np.flatnonzero(side)).size:
                tail = self._log_tail(y[some], [p.take(some) for p in parameters], direction)
                odds = log_complement(tail) - tail if direction > 0 else tail - log_complement(tail)
                agrees = np.abs(odds.value - formula.value[some]) < 1e-9 * np.abs(odds.value)
                better = np.flatnonzero(odds.is_finite() & ~(agrees & formula.take(some).is_finite()))
                z = z.replace(rows[some[better]], odds.take(better))
        return z

    def _log_tail(self, y: Array, parameters: Sequence[Jet], direction: int) -> Jet:
        """The log-probability beyond y: above it if `direction` is 1, and up to it if -1."""
        size = len(y)
        if self.discrete:
            parts: list[tuple[Index | slice, Jet]] = []
            for start in range(0, size, 16):
                batch = np.arange(start, min(start + 16, size))
                rows = np.repeat(batch, _TAIL_TERMS)
                counts = y[rows] + direction * np.tile(np.arange(_TAIL_TERMS), len(batch)) + (direction > 0)
                terms = self.logpdf(counts, [p.take(rows) for p in parameters])
                total = log_total(terms, _TAIL_TERMS)
                unfinished = terms.value[_TAIL_TERMS - 1 :: _TAIL_TERMS] > total.value - 35
                parts.append((batch, total.fill(unfinished, np.nan)))
            return assemble(size, parts)

        plain = [Jet(p.value) for p in parameters]
        gap = np.abs(self.ends(plain)[direction > 0] - y)
        # The distance over which the density falls by a factor of e sets the scale of the nodes.
        nudge = np.minimum(1e-6 * np.abs(y) + 1e-12, gap / 2)
        fall = self.logpdf(y, plain).value - self.logpdf(y + direction * nudge, plain).value
        scale = np.where(fall > 0, nudge / fall, np.abs(y) + 1)
        ratio = np.minimum(scale / gap, 1.0)

        def integrand(rows: Index, odds: Array, derivatives: bool) -> Jet:
            # t in (0, 1) goes to a distance of s t / (1 - t + r t), where r = s / gap is 0 for an open tail.
            s = np.minimum(scale, gap)[rows]
            t, rest = np.exp(-softplus(-odds)), np.exp(-softplus(odds))
            divisor = rest + ratio[rows] * t
            density = self.logpdf(
                y[rows] + direction * s * t / divisor, [p.take(rows, derivatives) for p in parameters]
            )
            return density + Jet(np.log(s) - 2 * np.log(divisor))

        return log_integral_unit(integrand, size, np.zeros(size, dtype=bool))

    def quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        """The quantile at the probability whose log-odds is z."""
        lower, upper = (np.broadcast_to(end, z.shape) for end in self.ends(parameters))

        def odds_at(y: Array, rows: Index) -> Array:
            # A search probes far out, where summing a count's tail pays only if its target is far out too.
            mend = np.abs(z[rows]) > _FAR_TAIL if self.discrete else True
            return self.logit_cdf(y, [p.take(rows) for p in parameters], mend).value

        if "quantile" in self.kernels:
            y = _rows(self.kernels["quantile"](z, *[p.value for p in parameters]), z)
        elif self.discrete:
            # The slack returns k for a probability that is the cdf at k up to rounding.
            target = z - 1e-12 * np.maximum(1, np.abs(z))
            y = first_integer(lambda k, rows: ~(odds_at(k, rows) < target[rows]), len(z), *self.support)
        else:
            root = solve_increasing(lambda x, r: odds_at(from_real(x, lower[r], upper[r]), r) - z[r], len(z))
            y = from_real(root, lower, upper)
        y = np.where(z == -np.inf, lower, np.where(z == np.inf, upper, y))
        return np.where(np.isnan(sum([p.value for p in parameters if np.isnan(p.value).any()], z)), np.nan, y)

    def moment(self, name: str, parameters: Sequence[Jet], size: int) -> Array:
        """The "mean" or the "variance", which is not finite where it does not exist."""
        if name in self.kernels:
            return _rows(self.kernels[name](*[p.value for p in parameters]), np.empty(size))
        table = np.column_stack([np.broadcast_to(p.value, size) for p in parameters])
        distinct, index = np.unique(table, axis=0, return_inverse=True)
        step = 1 if self.discrete else 128
        batches = [self._moments(distinct[start : start + step]) for start in range(0, len(distinct), step)]
        return np.concatenate([np.empty(0)] + [batch[name == "variance"] for batch in batches])[index.ravel()]

    def _moments(self, table: Array) -> tuple[Array, Array]:
        if self.discrete:
            fixed = [Jet(x) for x in table[0]]
            first, last = self.quantile(np.array([-40.0, 40.0]), fixed)
            if not last - first < 1e7:
                return np.array([np.nan]), np.array([np.nan])
            y = np.arange(first, last + 1)
            return weighted_moments(y[None], np.exp(self.logpdf(y, fixed).value)[None], check_ends=False)
        odds, log_weights = tanh_sinh(4, reach=5.0)
        y = self.quantile(np.tile(odds, len(table)), [Jet(np.repeat(x, len(odds))) for x in table.T])
        return weighted_moments(y.reshape(len(table), -1), np.exp(log_weights)[None])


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
