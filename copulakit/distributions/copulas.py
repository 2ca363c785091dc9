"""Copulas ready for use: generated, rotated, or switched by sign. Arguments are flat, valid arrays."""

import abc
import functools
import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Index, Values
from copulakit.distributions.kendall import expected_cdf_tau, grid_tau
from copulakit.distributions.links import LinkedParameter, Origin, clearance
from copulakit.distributions.measure import Coordinate, CopulaMeasure, Interval
from copulakit.numerics.interpolation import Table
from copulakit.numerics.jets import Jet, by_case
from copulakit.numerics.roots import from_real, solve_increasing
from copulakit.plugin.declarations import Rotation, dependence_position
from copulakit.special import softplus

# A formula for tau may hold a quadrature, with a row of nodes for each value, so it takes this many at a time.
_TAUS_AT_ONCE = 16_384
# A family holds dependence of a sign only if its tau passes this, since `approximate_tau` has just a digit or two.
_LEAST_TAU = 0.01
# Beyond this log-odds, and this close to 1, h may have lost the digits that its complement still has.
_FAR_ODDS, _NEARLY_ONE = 15.0, 1e-5
# On the scale of `from_real`, a parameter is at its limit for all purposes beyond the first. Tau is inverted as far as
# the second where it has a formula, and the third where it is a quadrature, which fails nearer the limit.
_AT_LIMIT, _FORMULA_REACH, _QUADRATURE_REACH = 16.0, 30.0, 8.0


@attrs.frozen(eq=False)
class CompiledCopula(abc.ABC):
    """What the rest of the core asks of any copula."""

    origin: Origin
    parameters: tuple[LinkedParameter, ...]

    @property
    def nondifferentiable(self) -> bool:
        """Whether the derivative in the parameter jumps at zero."""
        return False

    @property
    def parts(self) -> tuple["CompiledCopula", ...]:
        return ()

    @property
    def name(self) -> str:
        return self.origin.name

    @property
    def dependence_position(self) -> int:
        """The position of the parameter that Kendall's tau is inverted for."""
        return dependence_position(tuple(p.parameter for p in self.parameters))

    @abc.abstractmethod
    def log_cell(self, first: Coordinate, second: Coordinate, parameters: Sequence[Jet]) -> Jet:
        """The log-density in the coordinates that are points, integrated over those that are intervals."""

    def log_cell_given(self, given: int, target: Coordinate, other: Coordinate, parameters: Sequence[Jet]) -> Jet:
        return self.log_cell(other, target, parameters) if given else self.log_cell(target, other, parameters)

    @abc.abstractmethod
    def conditional_quantile(self, given: int, point: Array, z: Array, parameters: Sequence[Array]) -> Array:
        """The quantile at z of the other coordinate, given `point` in coordinate 0 or 1. All are log-odds."""

    @abc.abstractmethod
    def tau(self, parameters: Sequence[Array], size: int) -> Array:
        """Kendall's tau."""

    def approximate_tau(self, parameters: Sequence[Array], size: int) -> Array:
        """Kendall's tau to a digit or two, at scattered points for which tables would be wasted."""
        return self.tau(parameters, size)

    @abc.abstractmethod
    def tau_inverse(self, tau: Array, others: Sequence[Array]) -> Array:
        """The dependence parameter that gives `tau`. Out of reach, it is NaN or does not give `tau`."""

    @abc.abstractmethod
    def approximate(self) -> "CompiledCopula":
        """The copula without the quadrature that gives tiny probabilities their relative accuracy."""

    def origins(self) -> list[Origin]:
        return [self.origin]

    @functools.cached_property
    def tau_range(self) -> tuple[float, float]:
        """The least and greatest tau, from near the corners of the parameters' box."""
        with np.errstate(all="ignore"):
            bounds = [from_real(np.array([-15.0, 0.0, 15.0]), *p.parameter.bounds) for p in self.parameters]
            corners = np.array(list(itertools.product(*bounds)))
            taus = self.approximate_tau(list(corners.T), len(corners))
        return float(np.nanmin(taus)), float(np.nanmax(taus))

    @property
    def sign(self) -> int:
        """1 or -1 if the family holds dependence of only that sign, and otherwise 0."""
        lowest, highest = self.tau_range
        return int(highest > _LEAST_TAU) - int(lowest < -_LEAST_TAU)


@attrs.frozen(eq=False)
class GeneratedCopula(CompiledCopula):
    """A declared copula: its generated code, and the fallbacks that complete it."""

    measure: CopulaMeasure
    _taus: Table = attrs.Factory(Table)

    @property
    def nondifferentiable(self) -> bool:
        return any(part.nondifferentiable for part in self.parts)

    @property
    def parts(self) -> tuple[CompiledCopula, ...]:
        return self.measure.parts

    def approximate(self) -> CompiledCopula:
        return attrs.evolve(self, measure=self.measure.approximate())

    def log_cell(self, first: Coordinate, second: Coordinate, parameters: Sequence[Jet]) -> Jet:
        return self.measure.log_cell(first, second, parameters)

    def conditional_quantile(self, given: int, point: Array, z: Array, parameters: Sequence[Array]) -> Array:
        name = "h2_inverse" if given and not self.measure.exchangeable else "h1_inverse"
        if name in self.measure.kernels:
            return np.where(np.isinf(z), z, self.measure.kernels[name](z, point, *parameters))

        def log_mass(interval: Interval, rows: Index) -> Array:
            return self.log_cell_given(given, Jet(point[rows]), interval, [Jet(p[rows]) for p in parameters]).value

        def excess(x: Array, rows: Index) -> Array:
            if self.measure.has_h(given):
                log_h = self.measure.log_h(given, Jet(point[rows]), Jet(x), [Jet(p[rows]) for p in parameters]).value
            else:
                log_h = log_mass(Interval.below(Jet(x)), rows)
            # On this scale a tail at either end is roughly linear.
            result = np.log(softplus(-z[rows])) - np.log(np.maximum(-log_h, 1e-320))
            if self.measure.precise and (far := np.flatnonzero((z[rows] > _FAR_ODDS) & (log_h > -_NEARLY_ONE))).size:
                result[far] = -softplus(z[rows[far]]) - log_mass(-Interval.below(Jet(-x[far])), rows[far])
            return result

        roots = solve_increasing(excess, len(z), tolerance=1e-14 if self.measure.precise else 1e-10)
        return np.where(np.isinf(z), z, roots)

    def tau(self, parameters: Sequence[Array], size: int) -> Array:
        known = np.flatnonzero(~np.isnan(sum(parameters, np.zeros(size))))
        result = np.full(size, np.nan)
        if "tau" in self.measure.kernels:
            for start in range(0, len(known), _TAUS_AT_ONCE):
                rows = known[start : start + _TAUS_AT_ONCE]
                result[rows] = self.measure.kernels["tau"](*[p[rows] for p in parameters])
        elif not parameters:
            result[:] = self.integrate_tau([], 1)
        elif known.size:
            ranges = [p.parameter.bounds for p in self.parameters]

            def integrate(*unbounded: Array) -> Array:
                natural = [from_real(x, *bounds) for x, bounds in zip(unbounded, ranges)]
                return self.integrate_tau(natural, len(unbounded[0]))

            result[known] = self._taus.evaluate(integrate, [_to_real(p[known], *b) for p, b in zip(parameters, ranges)])
        return result

    def approximate_tau(self, parameters: Sequence[Array], size: int) -> Array:
        if "tau" in self.measure.kernels:
            return self.tau(parameters, size)
        if self.measure.has("logcdf"):
            return self.integrate_tau(parameters, size)
        return np.array([grid_tau(self.measure.kernels, [p[row] for p in parameters], 100) for row in range(size)])

    def integrate_tau(self, parameters: Sequence[Array], size: int, level: int = 2) -> Array:
        """Tau from the cdf or the density, whatever formula is declared for it."""
        if self.measure.has("logcdf"):
            measure = self.measure.approximate()
            return expected_cdf_tau(measure, self.approximate().conditional_quantile, parameters, size, level)
        points = [[p[row] for p in parameters] for row in range(size)]
        coarse, fine = np.array([[grid_tau(self.measure.kernels, x, count) for x in points] for count in (160, 320)])
        return (4 * fine - coarse) / 3

    def tau_inverse(self, tau: Array, others: Sequence[Array]) -> Array:
        if "tau_inverse" in self.measure.kernels:
            return self.measure.kernels["tau_inverse"](tau, *others) + np.zeros(len(tau))
        position = self.dependence_position
        bounds = self.parameters[position].parameter.bounds

        def tau_at(x: Array, rows: Index) -> Array:
            values = [other[rows] for other in others]
            values.insert(position, from_real(x, *bounds))
            return self.tau(values, len(x))

        every = np.arange(len(tau))
        direction = np.sign(tau_at(np.ones(len(tau)), every) - tau_at(-np.ones(len(tau)), every))
        reach = _FORMULA_REACH if "tau" in self.measure.kernels else _QUADRATURE_REACH
        root = solve_increasing(lambda x, rows: direction[rows] * (tau_at(x, rows) - tau[rows]), len(tau), reach)
        return from_real(root, *bounds)


def _to_real(x: Array, lower: float, upper: float) -> Array:
    """The inverse of `from_real`, stopping where a parameter is at its limit."""
    if np.isinf(lower) and np.isinf(upper):
        return np.arcsinh(np.clip(x, -1e6, 1e6))
    real = (np.log(x - lower) if np.isfinite(lower) else 0) - (np.log(upper - x) if np.isfinite(upper) else 0)
    return np.clip(real, -_AT_LIMIT, _AT_LIMIT)


@attrs.frozen(eq=False)
class RotatedCopula(CompiledCopula):
    """Any copula under a reflection, which on log-odds is a change of sign."""

    base: CompiledCopula
    rotation: Rotation
    rotation_origin: Origin

    @property
    def nondifferentiable(self) -> bool:
        return self.base.nondifferentiable

    @property
    def parts(self) -> tuple[CompiledCopula, ...]:
        return (self.base,)

    @property
    def _signs(self) -> tuple[int, int]:
        return 1 - 2 * self.rotation.flip_first, 1 - 2 * self.rotation.flip_second

    def log_cell(self, first: Coordinate, second: Coordinate, parameters: Sequence[Jet]) -> Jet:
        first = -first if self.rotation.flip_first else first
        second = -second if self.rotation.flip_second else second
        return self.base.log_cell_given(self.rotation.swap, first, second, parameters)

    def conditional_quantile(self, given: int, point: Array, z: Array, parameters: Sequence[Array]) -> Array:
        sign, other = self._signs[given], self._signs[1 - given]
        return other * self.base.conditional_quantile(given ^ self.rotation.swap, sign * point, other * z, parameters)

    def tau(self, parameters: Sequence[Array], size: int) -> Array:
        return self._signs[0] * self._signs[1] * self.base.tau(parameters, size)

    def approximate_tau(self, parameters: Sequence[Array], size: int) -> Array:
        return self._signs[0] * self._signs[1] * self.base.approximate_tau(parameters, size)

    def tau_inverse(self, tau: Array, others: Sequence[Array]) -> Array:
        return self.base.tau_inverse(self._signs[0] * self._signs[1] * tau, others)

    def approximate(self) -> CompiledCopula:
        return attrs.evolve(self, base=self.base.approximate())

    def origins(self) -> list[Origin]:
        return [*self.base.origins(), self.rotation_origin]


@attrs.frozen(eq=False)
class SwitchedCopula(CompiledCopula):
    """One copula where the parameter is positive, and another where it is negative."""

    positive: CompiledCopula
    negative: CompiledCopula

    @property
    def nondifferentiable(self) -> bool:
        return True

    @property
    def parts(self) -> tuple[CompiledCopula, ...]:
        return self.positive, self.negative

    def _sides(self, signed: Values, size: int) -> list[tuple[Values, CompiledCopula, int]]:
        below = np.broadcast_to(signed < 0, size)
        return [(~below, self.positive, 1), (below, self.negative, -1)]

    @staticmethod
    def _parameter_of(side: CompiledCopula, distance: Values) -> Values:
        """A side's own parameter, kept just off the end at which its formulas may be singular."""
        start = side.parameters[0].parameter.bounds[0]
        return start + np.maximum(distance, clearance(start))

    def log_cell(self, first: Coordinate, second: Coordinate, parameters: Sequence[Jet]) -> Jet:
        size = len((first if isinstance(first, Jet) else first.lower).value)

        def on_side(side: CompiledCopula, sign: int, rows: Index | slice) -> Jet:
            distance = parameters[0].take(rows) if sign > 0 else -parameters[0].take(rows)
            theta = attrs.evolve(distance, value=self._parameter_of(side, distance.value))
            return side.log_cell(first.take(rows), second.take(rows), [theta])

        sides = self._sides(parameters[0].value, size)
        return by_case(size, [(rows, functools.partial(on_side, side, sign)) for rows, side, sign in sides], np.nan)

    def conditional_quantile(self, given: int, point: Array, z: Array, parameters: Sequence[Array]) -> Array:
        result = np.empty(len(z))
        for rows, side, sign in self._sides(parameters[0], len(z)):
            theta = self._parameter_of(side, sign * parameters[0][rows])
            result[rows] = side.conditional_quantile(given, point[rows], z[rows], [theta])
        return result

    def tau(self, parameters: Sequence[Array], size: int) -> Array:
        result = np.empty(size)
        for rows, side, sign in self._sides(parameters[0], size):
            result[rows] = side.tau([self._parameter_of(side, sign * parameters[0][rows])], int(rows.sum()))
        return np.where(parameters[0] == 0, 0.0, result)

    def tau_inverse(self, tau: Array, others: Sequence[Array]) -> Array:
        result = np.empty(len(tau))
        for rows, side, sign in self._sides(tau * self.positive.sign, len(tau)):
            result[rows] = sign * (side.tau_inverse(tau[rows], []) - side.parameters[0].parameter.bounds[0])
        return np.where(tau == 0, 0.0, result)

    def approximate(self) -> CompiledCopula:
        return attrs.evolve(self, positive=self.positive.approximate(), negative=self.negative.approximate())

    def origins(self) -> list[Origin]:
        return [self.origin, *self.positive.origins(), *self.negative.origins()]


def unrotated(copula: CompiledCopula) -> tuple[CompiledCopula, list[Rotation]]:
    """A copula's family, and the rotations that were applied to it, in order."""
    if not isinstance(copula, RotatedCopula):
        return copula, []
    base, rotations = unrotated(copula.base)
    return base, [*rotations, copula.rotation]
