"""A margin with a density. What it does not declare comes by quadrature and root finding."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit

from copulakit._types import Array, Index, Mask, Values
from copulakit.calculus.jets import Jet, take_each
from copulakit.calculus.quadrature import gauss_legendre, log_integral_unit, tanh_sinh
from copulakit.calculus.roots import from_real, solve_increasing
from copulakit.distributions.dependence import Conditional
from copulakit.distributions.margins import CompiledMargin, weighted_moments
from copulakit.special import softplus

_ROWS_AT_ONCE = 128


class ContinuousMargin(CompiledMargin):
    """A margin on an open interval."""

    discrete = False

    @functools.cached_property
    def cornered(self) -> bool:
        # A corner's curvature sits at one point that no row hits, so the mean Hessian falls short of the mean
        # squared score.
        if "endpoints" in self.kernels or not self.kernels.is_piecewise("logpdf_derivatives"):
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

    def describe_support(self) -> str:
        return f"{self.support[0]:g} < y < {self.support[1]:g}"

    def supports(self, y: Array) -> Mask:
        return (y > self.support[0]) & (y < self.support[1])

    def nearest(self, y: Array) -> Array:
        return y

    just_below = nearest

    def outside(self, y: Array, ends: tuple[Values, Values]) -> tuple[Mask, Mask]:
        return y <= ends[0], y >= ends[1]

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        return self._call("logpdf", y, parameters).fill(np.logical_or(*self.outside(y, self.ends(parameters))), -np.inf)

    def _log_tail(self, y: Array, parameters: Sequence[Jet], direction: int) -> Jet:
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
            density = self.logpdf(y[rows] + direction * s * t / divisor, take_each(parameters, rows, derivatives))
            return density + Jet(np.log(s) - 2 * np.log(divisor))

        return log_integral_unit(integrand, len(y), np.zeros(len(y), dtype=bool))

    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        lower, upper = (np.broadcast_to(end, z.shape) for end in self.ends(parameters))

        def excess(x: Array, rows: Index) -> Array:
            return self.logit_cdf(from_real(x, lower[rows], upper[rows]), take_each(parameters, rows)).value - z[rows]

        return from_real(solve_increasing(excess, len(z)), lower, upper)

    def _moments(self, table: Array) -> Iterator[tuple[Array, Array]]:
        odds, log_weights = tanh_sinh(4, reach=5.0)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            some = table[start : start + _ROWS_AT_ONCE]
            y = self.quantile(np.tile(odds, len(some)), [Jet(np.repeat(x, len(odds))) for x in some.T])
            yield weighted_moments(y.reshape(len(some), -1), np.exp(log_weights)[None])

    def moments_given(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        # The trapezoid rule in log-odds, with nodes that crowd where the conditional density does.
        low, high = (given.quantile(np.full(size, level)) for level in (-1.0, 1.0))
        centre, width = (low + high) / 2, np.maximum((high - low) / 2, 1e-6)
        moments = np.empty((2, size))
        for rows in np.array_split(np.arange(size), -(-size // (2 * _ROWS_AT_ONCE))):
            t = np.arcsinh(230 / width[rows, None]) * np.linspace(-1, 1, 241)
            z, each = (centre[rows, None] + width[rows, None] * np.sinh(t)).ravel(), np.repeat(rows, t.shape[1])
            log_density = given.take(each).log_mass(Jet(z)) - softplus(z) - softplus(-z)
            weights = np.nan_to_num(np.exp(log_density)).reshape(t.shape) * np.cosh(t)
            y = self.quantile(z, take_each(parameters, each)).reshape(t.shape)
            moments[:, rows] = weighted_moments(y, weights / weights.sum(axis=1, keepdims=True))
        return moments[0] + 0 * centre, moments[1] + 0 * centre

    def crps(self, y: Array, parameters: Sequence[Jet]) -> Array:
        # Twice the integral of the pinball loss over quantiles, in two parts that meet at the observation.
        nodes, log_weights = tanh_sinh(3)
        z = np.clip(self.logit_cdf(y, parameters).value, -30, 30)[:, None]
        each, total = take_each(parameters, np.repeat(np.arange(len(y)), len(nodes))), np.zeros(len(y))
        for side in (1, -1):
            log_share = -softplus(-side * z)
            log_tail = log_share - softplus(-nodes)
            level = side * (log_tail - np.log(-np.expm1(log_tail)))
            gap = y[:, None] - self.quantile(level.ravel(), each).reshape(len(y), -1)
            loss = gap * np.where(gap > 0, expit(level), -expit(-level))
            total += 2 * (loss * np.exp(log_share + log_weights)).sum(axis=1)
        return total
