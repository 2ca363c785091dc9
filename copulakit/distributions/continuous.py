"""A margin with a density. What it does not declare comes by quadrature and root finding."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from copulakit._types import Array, Index, Mask, Values
from copulakit.distributions.dependence import ALONE, Conditional
from copulakit.distributions.margins import FAR_TAIL, CompiledMargin
from copulakit.distributions.measure import Interval
from copulakit.numerics.jets import Jet, take_each
from copulakit.numerics.quadrature import gauss_legendre, integrate_panels, log_integral_unit, tanh_sinh
from copulakit.numerics.roots import from_real, solve_increasing
from copulakit.special import softplus

_ROWS_AT_ONCE = 128
# Two tails that miss a total of 1 by this are integrated again from this level, which finds a distant mode.
_UNACCOUNTED, _THOROUGH = 1e-7, 7
# Integrals over y are in t, where y is sinh(t) scales from the median. Their first panels end here, out to 1e100
# scales.
_PANELS = np.array([1, 2, 4, 8, 16, 40, 100, 230.0])
# Beyond this log-odds a tail is nothing. A moment diverges if its integrand still has this share at a rule's end.
_NOTHING, _DIVERGES = 700.0, 1e-7
# Quantiles that part at this share of the rate at which the CRPS diverges have that rate, but for their rounding.
_AS_FAST = 0.999
# A density has a corner if its mean Hessian and its mean squared score fail to cancel by this share.
_UNCANCELLED = 0.3


class ContinuousMargin(CompiledMargin):
    discrete = False

    @functools.cached_property
    def nondifferentiable(self) -> bool:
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
        hessians = [
            (np.sum(weights * x**2), np.sum(weights * rows.hessian.get((k, k), 0))) for k, x in rows.gradient.items()
        ]
        return any(abs(squared + hessian) > _UNCANCELLED * squared for squared, hessian in hessians)

    def describe_support(self) -> str:
        return f"{self.support[0]:g} < y < {self.support[1]:g}" + "".join(f", or {atom:g}" for atom in self.atoms)

    def supports(self, y: Array) -> Mask:
        return (y > self.support[0]) & (y < self.support[1]) | self.is_atom(y)

    def nearest(self, y: Array) -> Array:
        return y

    def just_above(self, y: Array) -> Array:
        return np.where(self.is_atom(y), np.maximum(np.nextafter(y, np.inf), y + 1e-300), y)

    def outside(self, y: Array, bounds: tuple[Values, Values]) -> tuple[Mask, Mask]:
        return (y <= bounds[0]) & ~self.is_atom(y) if self.atoms else y <= bounds[0], y >= bounds[1]

    def logpdf(self, y: Array, parameters: Sequence[Jet]) -> Jet:
        outside = np.logical_or(*self.outside(y, self.bounds(parameters)))
        return self._call("logpdf", y, parameters).fill(outside, -np.inf)

    def narrow_mass(self, lower: Array, upper: Array, parameters: Sequence[Jet]) -> Jet:
        return self.logpdf((lower + upper) / 2, parameters) + Jet(np.log(np.where(lower == upper, 1, upper - lower)))

    def _odds_from_density(self, y: Array, parameters: Sequence[Jet], mend: Mask) -> Jet:
        z, rows = Jet(np.full(len(y), np.nan)), np.arange(len(y))
        for coarsest in (2, _THOROUGH):
            lower, upper = (self.log_tail(y[rows], take_each(parameters, rows), way, coarsest) for way in (-1, 1))
            z = z.replace(rows, lower - upper)
            # Far out, the tail that holds the mode is all but 1, however badly it was integrated.
            far = (np.minimum(lower.value, upper.value) < -3 * FAR_TAIL) & (np.abs(lower.value - upper.value) > 0)
            missed = ~(np.abs(np.logaddexp(lower.value, upper.value)) < _UNACCOUNTED)
            lost, rows = rows[missed & (far | (coarsest == _THOROUGH))], rows[missed & ~far]
            if lost.size:
                some = take_each(parameters, lost)
                z = z.replace(lost, self._odds_by_side(y[lost], some, self._is_falling(y[lost], some)))
            if not rows.size:
                break
        return z

    def _decay(self, y: Array, plain: Sequence[Jet], direction: int, gap: Array) -> Array:
        """About how far from y the density has fallen by a factor of e, by bisection on the logarithm."""
        near, far = np.log(1e-16 * np.abs(y) + 1e-300), np.log(np.minimum(gap, 1e300))
        floor = self.logpdf(y, plain).value - 1
        for _ in range(11):
            middle = (near + far) / 2
            above = self.logpdf(y + direction * np.exp(middle), plain).value > floor
            near, far = np.where(above, middle, near), np.where(above, far, middle)
        return np.exp(far)

    def log_tail(self, y: Array, parameters: Sequence[Jet], direction: int, coarsest: int = 2) -> Jet:
        plain = [Jet(p.value) for p in parameters]
        end = np.broadcast_to(self.bounds(plain)[direction > 0], y.shape)
        scale = self._decay(y, plain, direction, gap := np.abs(end - y))
        ratio = scale / gap

        def integrand(rows: Index, odds: Array, derivatives: bool) -> Jet:
            # t in (0, 1) goes to a distance of s t / (1 - t + r t), where r = s / gap is 0 for an open tail.
            t, rest = np.exp(-softplus(-odds)), np.exp(-softplus(odds))
            divisor = rest + ratio[rows] * t
            # Measured from the end where that is nearer, so that a node beside a pole keeps its digits.
            from_end = end[rows] - direction * gap[rows] * rest / divisor
            nodes = np.where(rest < divisor / 2, from_end, y[rows] + direction * scale[rows] * t / divisor)
            density = self.logpdf(nodes, take_each(parameters, rows, derivatives))
            return density + Jet(np.log(scale[rows]) - 2 * np.log(divisor))

        return log_integral_unit(integrand, len(y), np.zeros(len(y), dtype=bool), coarsest)

    def _search_quantile(self, z: Array, parameters: Sequence[Jet]) -> Array:
        lower, upper = (np.broadcast_to(end, z.shape) for end in self.bounds(parameters))

        def excess(x: Array, rows: Index) -> Array:
            return self.logit_cdf(from_real(x, lower[rows], upper[rows]), take_each(parameters, rows)).value - z[rows]

        return from_real(solve_increasing(excess, len(z)), lower, upper)

    def numerical_moments(self, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        return self._moments_from_tails(ALONE, parameters, size)

    def _tail_integrals(
        self,
        weigh: Callable[[Array, Array], Array],
        given: Conditional,
        parameters: Sequence[Jet],
        split: Array | None,
        size: int,
    ) -> tuple[Array, Array, Array]:
        """Integrate ``weigh(distance, tail)`` over y, for the tail on y's side of `split`, or else of the median.

        Returns the median, the integrals, and at both ends of the range the integrands, as they weigh in t.
        """
        low, median, high = (self.quantile(given.quantile(np.full(size, z)), parameters) for z in (-2.0, 0.0, 2.0))
        # A point mass can hold all three.
        scale = np.where(high > low, high - low, np.abs(median) + 1)
        split, bounds = median if split is None else split, self.bounds(parameters)

        def integrand(rows: Index, t: Array) -> Array:
            y = median[rows] + scale[rows] * np.sinh(t)
            z, above = self.logit_cdf(y, take_each(parameters, rows)).value, y > split[rows]
            tail = np.where(above, z < 0, z > 0).astype(float)
            some = np.flatnonzero(np.abs(z) < _NOTHING)
            beyond = Interval(Jet(np.where(above, z, -np.inf)[some]), Jet(np.where(above, np.inf, z)[some]))
            tail[some] = np.exp(given.take(rows[some]).log_mass(beyond))
            return weigh(y - split[rows], tail) * scale[rows] * np.cosh(t)

        marks = np.arcsinh((np.array(np.broadcast_arrays(*bounds, split, *self.atoms)) - median) / scale)
        lowest = np.minimum(marks[0], marks[2])
        first, last = np.clip([lowest, np.maximum(marks[1], marks[2])], -_PANELS[-1], _PANELS[-1])
        edges = np.column_stack([*marks, np.tile([*-_PANELS, 0, *_PANELS], (size, 1))])
        edges = np.sort(np.clip(edges, first[:, None], last[:, None]), axis=1)
        batches = np.array_split(np.arange(size), -(-size // _ROWS_AT_ONCE))
        totals = [integrate_panels(lambda rows, t, b=b: integrand(b[rows], t), edges[b]) for b in batches]  # type: ignore[misc]
        at_ends = [integrand(np.arange(size), np.full(size, t)) for t in (-_PANELS[-1], _PANELS[-1])]
        return median, np.hstack(totals) + 0 * median, np.array(at_ends)

    def _moments_from_tails(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        """Moments about the median, as integrals of the tails. Unlike the quantile, those are smooth between modes."""

        def weigh(distance: Array, tail: Array) -> Array:
            return np.array([tail * (distance < 0), tail * (distance > 0), 2 * np.abs(distance) * tail])

        median, totals, at_ends = self._tail_integrals(weigh, given, parameters, None, size)
        below, above, second = np.where(at_ends.sum(axis=0) > _DIVERGES * totals, np.inf, totals)
        shift = above - below
        return median + shift, np.where(np.isinf(shift), np.inf, second - shift**2)

    def _has_smooth_quantile(self, given: Conditional) -> bool:
        """Whether a fixed rule over the quantile function will do, which is quicker than one over the tails."""
        return "quantile" in self.kernels and given.truncation is None

    def moments_given(self, given: Conditional, parameters: Sequence[Jet], size: int) -> tuple[Array, Array]:
        if not self._has_smooth_quantile(given):
            return self._moments_from_tails(given, parameters, size)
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
            moments[:, rows] = _weighted_moments(y, weights / weights.sum(axis=1, keepdims=True))
        return moments[0] + 0 * centre, moments[1] + 0 * centre

    def crps(self, y: Array, given: Conditional, parameters: Sequence[Jet]) -> Array:
        if given.given or not self._has_smooth_quantile(given):
            _, totals, at_ends = self._tail_integrals(lambda _, tail: tail[None] ** 2, given, parameters, y, len(y))
            return np.where(at_ends.sum(axis=0) > _DIVERGES * totals, np.inf, totals)[0] + 0 * y
        # Twice the integral of the pinball loss over quantiles, for an observation at the median. Then what it gains as
        # that moves to y, which is twice the integral of y - Q(u) from a half to F(y).
        (tail, weights), (steps, widths) = _crps_rules()
        reach = np.arcsinh(np.clip(self.logit_cdf(y, parameters).value, -30, 30) / 2)[:, None]
        between = 2 * np.sinh(reach * steps)
        levels = np.hstack([np.broadcast_to(np.append(tail, -tail), (len(y), 2 * len(tail))), between])
        each = take_each(parameters, np.repeat(np.arange(len(y)), levels.shape[1]))
        values = self.quantile(levels.ravel(), each).reshape(levels.shape)
        below, above, passed = np.split(values, [len(tail), 2 * len(tail)], axis=1)
        jacobian = reach * widths * np.hypot(2, between) / (2 + 2 * np.cosh(between))
        # The first integral diverges if the outermost quantiles part as fast as 1 / u^2.
        gaps = above - below
        diverges = gaps[:, 0] > _AS_FAST * np.exp(2 * (tail[1] - tail[0])) * gaps[:, 1]
        return 2 * (np.where(diverges, np.inf, gaps @ weights) + np.sum((y[:, None] - passed) * jacobian, axis=1))


@functools.cache
def _crps_rules() -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Log-odds of u below a half, with weights for u du. Then Gauss and Legendre's rule on [0, 1]."""
    nodes, log_weights = tanh_sinh(2)
    u, (steps, widths) = expit(nodes) / 2, np.polynomial.legendre.leggauss(14)
    return (np.log(u / (1 - u)), u * np.exp(log_weights) / 2), ((1 + steps) / 2, widths / 2)


def _weighted_moments(y: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and variance along the last axis. A sum whose end terms still matter has diverged."""

    def total(terms: Array) -> Array:
        terms = np.where(weights > 0, terms, 0.0)
        size = np.abs(terms).sum(axis=-1)
        open_below, open_above = (
            ~(np.abs(terms[..., end]) <= _DIVERGES * size) | np.isinf(terms[..., end]) for end in (0, -1)
        )
        bounds = np.where(open_below, terms[..., 0] * np.inf, 0) + np.where(open_above, terms[..., -1] * np.inf, 0)
        return np.where(open_below | open_above, bounds, terms.sum(axis=-1))

    mean = total(weights * y)
    variance = total((np.sqrt(weights) * (y - mean[..., None])) ** 2)
    return mean, np.where(np.isinf(mean), np.inf, variance)
