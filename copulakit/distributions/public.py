"""The distribution objects that users call. Their methods check their arguments and broadcast as SciPy's do."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from copulakit import limits
from copulakit._arguments import Seed, generator, numbers
from copulakit._types import Array, Values
from copulakit.codegen.docstrings import sharing
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import Interval
from copulakit.distributions.properties.vetting import validate_family
from copulakit.distributions.resolve import Family, resolve_copula, resolve_margin
from copulakit.errors import InputError, listing, unknown
from copulakit.numerics.jets import Jet, log_expit
from copulakit.plugin.combinators import Combination
from copulakit.plugin.declarations import Copula, Margin, Parameter, Rotation, SignSwitch

Size: TypeAlias = int | tuple[int, ...] | None

# The log-odds that stands for 0 or 1 where a copula's function has only a limit there.
_EDGE = 700.0
# A solution that misses its tau by more than this stopped at the end of the family's range.
_TAU_MISSED = 1e-6
_ROWS_AT_ONCE = 65_536

_SECTIONS = "Parameters\n----------\n{}$parameters\n\nReturns\n-------\nfloat or numpy.ndarray"
_shared = sharing(
    """
y
    Values of the response.
u, v
    The first and the second coordinate, in [0, 1].
p
    Probabilities, in [0, 1].
size
    The number or the shape of the draws. The default is one for each entry of the parameters.
rng
    A seed or a NumPy generator.
**parameters
    Each parameter, and any known constant, by name. All arrays broadcast together.
""",
    **{
        name: _SECTIONS.format(first)
        for name, first in [("at_y", "$y "), ("at_p", "$p "), ("at_uv", "$u "), ("of_parameters", "")]
    },
)


def _odds(name: str, probability: ArrayLike) -> Array:
    p = numbers(name, probability)
    if (outside := (p < 0) | (p > 1)).any():
        raise InputError(f"{name} must lie in [0, 1], but holds {p[outside].flat[0]:g}.")
    return logit(p)


class _Distribution(Generic[Family]):
    def __init__(self, compiled: Family) -> None:
        self._compiled: Family = compiled

    @property
    def name(self) -> str:
        """The registered name."""
        return self._compiled.name

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, each with its range and link."""
        return tuple(linked.parameter for linked in self._compiled.parameters)

    @property
    def _inputs(self) -> tuple[Parameter, ...]:
        return (*self.parameters, *getattr(self._compiled, "known", ()))

    def __repr__(self) -> str:
        listed = ", ".join(f"{p.name} in {p.interval}" for p in self.parameters)
        return f"<{self._compiled.origin.kind} {self.name}({listed})>"

    def _checked(self, given: Mapping[str, ArrayLike], wanted: Sequence[Parameter]) -> list[Array]:
        names = [parameter.name for parameter in wanted]
        for name in given.keys() - set(names):
            raise unknown("parameter", name, names, f"of {self.name!r}")
        if missing := [name for name in names if name not in given]:
            raise InputError(f"{self.name!r} also needs {listing(missing)}, by keyword.")
        values = [numbers(name, given[name]) for name in names]
        for parameter, value in zip(wanted, values):
            if (outside := ~(parameter.contains(value) | np.isnan(value))).any():
                raise InputError(
                    f"{parameter.name} of {self.name!r} must lie in {parameter.interval}, "
                    f"but holds {value[outside].flat[0]:g}."
                )
        return values

    def _apply(
        self,
        function: Callable[..., Array],
        points: Sequence[Array],
        given: Mapping[str, Any],
        as_written: bool = False,
    ) -> Values:
        """Call `function` on the rows that have no NaN: its points first, then a list of parameters.

        A density is given `as_written`, for its author to look at. All else needs formulas that agree.
        """
        if not as_written:
            validate_family(self._compiled)
        arrays = [*points, *self._checked(given, self._inputs)]
        return _by_rows(lambda *flat: function(*flat[: len(points)], list(flat[len(points) :])), arrays)

    def _shape(self, size: Size, given: Mapping[str, Any]) -> tuple[int, ...]:
        shapes = [value.shape for value in self._checked(given, self._inputs)]
        try:
            if size is None:
                return np.broadcast_shapes(*shapes)
            shape = np.empty(size, dtype=bool).shape
            if np.broadcast_shapes(shape, *shapes) == shape:
                return shape
        except (TypeError, ValueError):
            pass
        raise InputError(f"size={size!r} does not fit parameters of shapes {shapes}.")


def _by_rows(function: Callable[..., Array], arrays: Sequence[Array]) -> Values:
    try:
        shape = np.broadcast_shapes(*[array.shape for array in arrays])
    except ValueError:
        raise InputError(f"Arguments of shapes {[array.shape for array in arrays]} do not broadcast.") from None
    flat = [np.broadcast_to(array, shape).ravel() for array in arrays]
    result = np.full(shape, np.nan)
    known = np.flatnonzero(~np.any([np.isnan(array) for array in flat], axis=0))
    with np.errstate(all="ignore"):
        for start in range(0, len(known), _ROWS_AT_ONCE):
            rows = known[start : start + _ROWS_AT_ONCE]
            result.flat[rows] = function(*[array[rows] for array in flat])
    return result[()]


class MarginDistribution(_Distribution[CompiledMargin]):
    """A margin, from `copulakit.margin`. Every method takes the parameters, and any known constants, by keyword.

    Examples
    --------
    >>> poisson = ck.margin("poisson")
    >>> poisson.discrete, poisson.support
    (True, (0.0, inf))
    """

    @property
    def support(self) -> tuple[float, float]:
        """The widest range of values that any parameters allow."""
        return self._compiled.support

    @property
    def discrete(self) -> bool:
        """Whether the values are integers."""
        return self._compiled.discrete

    @property
    def masses(self) -> tuple[float, ...]:
        """The values that have a probability of their own. There `pdf` gives that, and not a density."""
        return self._compiled.masses

    def _at(
        self, method: Callable[[Array, list[Jet]], Array], at: Array, given: Mapping[str, Any], as_written: bool = False
    ) -> Values:
        return self._apply(lambda x, values: method(x, self._compiled.working(values)), [at], given, as_written)

    @_shared
    def logpdf(self, y: ArrayLike, **parameters: ArrayLike) -> Values:
        """The log of the density, or of the probability mass.

        $at_y

        Examples
        --------
        >>> ck.margin("normal").logpdf([0, 1], mu=0, sigma=1).round(3)
        array([-0.919, -1.419])
        """
        return self._at(lambda x, p: self._compiled.logpdf(x, p).value, numbers("y", y), parameters, True)

    @_shared
    def pdf(self, y: ArrayLike, **parameters: ArrayLike) -> Values:
        """The density, or the probability mass.

        $at_y

        Examples
        --------
        >>> ck.margin("poisson").pdf([0, 1, 2], mu=2).round(3)
        array([0.135, 0.271, 0.271])
        """
        return _exp(self.logpdf(y, **parameters))

    @_shared
    def logcdf(self, y: ArrayLike, **parameters: ArrayLike) -> Values:
        """log P(Y <= y), accurate in both tails.

        $at_y

        Examples
        --------
        >>> ck.margin("normal").logcdf([-40, -2], mu=0, sigma=1).round(2)
        array([-804.61,   -3.78])
        """
        return self._at(lambda x, p: log_expit(self._compiled.logit_cdf(x, p)).value, numbers("y", y), parameters)

    @_shared
    def logsf(self, y: ArrayLike, **parameters: ArrayLike) -> Values:
        """log P(Y > y), accurate in both tails.

        $at_y

        Examples
        --------
        >>> ck.margin("normal").logsf([2, 40], mu=0, sigma=1).round(2)
        array([  -3.78, -804.61])
        """
        return self._at(lambda x, p: log_expit(-self._compiled.logit_cdf(x, p)).value, numbers("y", y), parameters)

    @_shared
    def cdf(self, y: ArrayLike, **parameters: ArrayLike) -> Values:
        """P(Y <= y).

        $at_y

        Examples
        --------
        >>> ck.margin("normal").cdf(1.96, mu=0, sigma=[1, 2]).round(3)
        array([0.975, 0.836])
        """
        return _exp(self.logcdf(y, **parameters))

    @_shared
    def sf(self, y: ArrayLike, **parameters: ArrayLike) -> Values:
        """P(Y > y).

        $at_y

        Examples
        --------
        >>> ck.margin("poisson").sf([0, 1, 2], mu=2).round(3)
        array([0.865, 0.594, 0.323])
        """
        return _exp(self.logsf(y, **parameters))

    @_shared
    def ppf(self, p: ArrayLike, **parameters: ArrayLike) -> Values:
        """The least y with P(Y <= y) >= p.

        $at_p

        Examples
        --------
        >>> ck.margin("normal").ppf([0.025, 0.975], mu=0, sigma=1).round(2)
        array([-1.96,  1.96])
        """
        return self._at(self._compiled.quantile, _odds("p", p), parameters)

    @_shared
    def isf(self, p: ArrayLike, **parameters: ArrayLike) -> Values:
        """The least y with P(Y > y) <= p.

        $at_p

        Examples
        --------
        >>> ck.margin("poisson").isf([0.5, 0.01], mu=2)
        array([2., 6.])
        """
        return self._at(self._compiled.quantile, -_odds("p", p), parameters)

    @_shared
    def rvs(self, size: Size = None, *, rng: Seed = None, **parameters: ArrayLike) -> Values:
        """Random values.

        Parameters
        ----------
        $size $rng $parameters

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> ck.margin("poisson").rvs(5, mu=2, rng=1)
        array([2., 5., 1., 5., 1.])
        """
        odds = generator(rng).logistic(size=self._shape(size, parameters))
        return self._at(self._compiled.quantile, odds, parameters)

    @_shared
    def mean(self, **parameters: ArrayLike) -> Values:
        """The mean, which is not finite where it does not exist.

        $of_parameters

        Examples
        --------
        >>> ck.margin("lognormal").mean(mu=0, sigma=[0.5, 1]).round(3)
        array([1.133, 1.649])
        """
        return self._at(lambda x, p: self._compiled.moment("mean", p, len(x)), np.zeros(()), parameters)

    @_shared
    def var(self, **parameters: ArrayLike) -> Values:
        """The variance, which is not finite where it does not exist.

        $of_parameters

        Examples
        --------
        >>> ck.margin("normal").var(mu=0, sigma=[2, 3]).round(3)
        array([4., 9.])
        """
        return self._at(lambda x, p: self._compiled.moment("variance", p, len(x)), np.zeros(()), parameters)


class CopulaDistribution(_Distribution[CompiledCopula]):
    """A copula, from `copulakit.copula`. Every method takes the parameters by keyword.

    Examples
    --------
    >>> [parameter.name for parameter in ck.copula("clayton").parameters]
    ['theta']
    """

    def _log_cell(self, u: ArrayLike, v: ArrayLike, intervals: tuple[bool, bool], given: Mapping[str, Any]) -> Values:
        def evaluate(first: Array, second: Array, values: list[Array]) -> Array:
            points = [Jet(np.where(np.isinf(z), np.sign(z) * _EDGE, z)) for z in (first, second)]
            pair = [Interval.below(Jet(z)) if on else x for z, x, on in zip((first, second), points, intervals)]
            value = self._compiled.log_cell(pair[0], pair[1], list(map(Jet, values))).value
            return np.minimum(value, 0) if any(intervals) else value

        return self._apply(evaluate, [_odds("u", u), _odds("v", v)], given, not any(intervals))

    @_shared
    def logpdf(self, u: ArrayLike, v: ArrayLike, **parameters: ArrayLike) -> Values:
        """The log of the density.

        $at_uv

        Examples
        --------
        >>> ck.copula("clayton").logpdf(0.1, [0.1, 0.9], theta=2).round(3)
        array([ 1.681, -3.196])
        """
        return self._log_cell(u, v, (False, False), parameters)

    @_shared
    def pdf(self, u: ArrayLike, v: ArrayLike, **parameters: ArrayLike) -> Values:
        """The density.

        $at_uv

        Examples
        --------
        >>> ck.copula("clayton").pdf(0.1, [0.1, 0.9], theta=2).round(3)
        array([5.37 , 0.041])
        """
        return _exp(self.logpdf(u, v, **parameters))

    @_shared
    def cdf(self, u: ArrayLike, v: ArrayLike, **parameters: ArrayLike) -> Values:
        """P(U <= u, V <= v).

        $at_uv

        Examples
        --------
        >>> ck.copula("clayton").cdf(0.5, 0.5, theta=[1, 2]).round(3)
        array([0.333, 0.378])
        """
        return _exp(self._log_cell(u, v, (True, True), parameters))

    @_shared
    def hfunc1(self, u: ArrayLike, v: ArrayLike, **parameters: ArrayLike) -> Values:
        """P(V <= v | U = u).

        $at_uv

        Examples
        --------
        >>> ck.copula("clayton").hfunc1([0.1, 0.9], 0.5, theta=2).round(3)
        array([0.957, 0.157])
        """
        return _exp(self._log_cell(u, v, (False, True), parameters))

    @_shared
    def hfunc2(self, u: ArrayLike, v: ArrayLike, **parameters: ArrayLike) -> Values:
        """P(U <= u | V = v).

        $at_uv

        Examples
        --------
        >>> ck.copula("clayton").hfunc2(0.5, [0.1, 0.9], theta=2).round(3)
        array([0.957, 0.157])
        """
        return _exp(self._log_cell(u, v, (True, False), parameters))

    def _quantile(self, given: int, point: Array, level: Array, parameters: Mapping[str, Any]) -> Values:
        def evaluate(at: Array, z: Array, values: list[Array]) -> Array:
            return expit(self._compiled.conditional_quantile(given, np.clip(at, -_EDGE, _EDGE), z, values))

        return self._apply(evaluate, [point, level], parameters)

    @_shared
    def hinv1(self, u: ArrayLike, p: ArrayLike, **parameters: ArrayLike) -> Values:
        """The v at which ``hfunc1(u, v)`` is p.

        Parameters
        ----------
        u
            The first coordinate, in [0, 1].
        $p $parameters

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> ck.copula("clayton").hinv1([0.1, 0.9], 0.5, theta=2).round(3)
        array([0.129, 0.761])
        """
        return self._quantile(0, _odds("u", u), _odds("p", p), parameters)

    @_shared
    def hinv2(self, p: ArrayLike, v: ArrayLike, **parameters: ArrayLike) -> Values:
        """The u at which ``hfunc2(u, v)`` is p.

        Parameters
        ----------
        $p
        v
            The second coordinate, in [0, 1].
        $parameters

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> ck.copula("clayton").hinv2(0.5, [0.1, 0.9], theta=2).round(3)
        array([0.129, 0.761])
        """
        return self._quantile(1, _odds("v", v), _odds("p", p), parameters)

    @_shared
    def rvs(self, size: Size = None, *, rng: Seed = None, **parameters: ArrayLike) -> Array:
        """Random pairs.

        Parameters
        ----------
        $size $rng $parameters

        Returns
        -------
        numpy.ndarray
            The pairs lie along a new last axis.

        Examples
        --------
        >>> ck.copula("clayton").rvs(2, theta=2, rng=1).round(2)
        array([[0.51, 0.3 ],
               [0.95, 0.98]])
        """
        first, level = generator(rng).logistic(size=(2, *self._shape(size, parameters)))
        return np.stack([expit(first), self._quantile(0, np.asarray(first), np.asarray(level), parameters)], axis=-1)

    @_shared
    def tau(self, **parameters: ArrayLike) -> Values:
        """Kendall's tau.

        $of_parameters

        Examples
        --------
        >>> ck.copula("clayton").tau(theta=[2, 6]).round(3)
        array([0.5 , 0.75])
        """
        return self._apply(lambda x, values: self._compiled.tau(values, len(x)), [np.zeros(())], parameters)

    def tau_inverse(self, tau: ArrayLike, **others: ArrayLike) -> Values:
        """The ``theta``, or else the last parameter, that gives a Kendall's tau.

        Parameters
        ----------
        tau
            Values that the family can reach. Any other is an error.
        **others
            Any other parameters, by name.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> ck.copula("clayton").tau_inverse([0.5, 0.75]).round(3)
        array([2., 6.])
        """
        if not self.parameters:
            raise InputError(f"{self.name!r} has no parameter to solve for.")
        position = self._compiled.dependence_position
        solved = self.parameters[position]

        def solve(target: Array, *rest: Array) -> Array:
            found = np.clip(self._compiled.tau_inverse(target, rest), *solved.bounds)
            reached = self._compiled.tau([*rest[:position], found, *rest[position:]], len(found))
            if (missed := ~(np.abs(reached - target) < _TAU_MISSED)).any():
                lowest, highest = np.round(self._compiled.tau_range, 2) + 0.0
                raise InputError(
                    f"No {solved.name} gives {self.name!r} a tau of {target[missed][0]:g}"
                    f"{' with these other parameters' if rest else ''}. Its tau runs from {lowest:g} to {highest:g}."
                )
            return found

        rest = self._checked(others, [parameter for parameter in self.parameters if parameter is not solved])
        return _by_rows(solve, [numbers("tau", tau), *rest])


def _exp(logs: Values) -> Values:
    with np.errstate(all="ignore"):
        return np.exp(logs)


MarginLike: TypeAlias = str | Margin | Combination | MarginDistribution
CopulaLike: TypeAlias = str | Copula | SignSwitch | Combination | CopulaDistribution


def margin(name: MarginLike, *, levels: int | None = None) -> MarginDistribution:
    """A margin as a distribution, to evaluate and to draw from.

    Parameters
    ----------
    name
        A name, an alias or a declaration.
    levels
        The number of levels of an ordinal margin, coded from 0. The default is two.

    Returns
    -------
    MarginDistribution

    Examples
    --------
    >>> ck.margin("normal")
    <margin normal(mu in (-inf, inf), sigma in (0, inf))>
    """
    compiled = resolve_margin(name)
    if levels is not None and not (
        compiled.ordinal and isinstance(levels, int | np.integer) and 2 <= levels <= limits.LEVELS
    ):
        raise InputError(f"levels is for an ordinal margin, and is a whole number from 2 to {limits.LEVELS}.")
    return MarginDistribution(compiled if levels is None else compiled.with_levels(np.arange(float(levels)).tolist()))


def copula(name: CopulaLike, *, rotation: int | str | Rotation | None = None) -> CopulaDistribution:
    """A copula as a distribution, to evaluate and to draw from.

    Parameters
    ----------
    name
        A name, an alias or a declaration. A name may have a rotation as its suffix.
    rotation
        A rotation, such as 90, by its name or its declaration.

    Returns
    -------
    CopulaDistribution

    Examples
    --------
    >>> ck.copula("clayton", rotation=90).tau(theta=[2, 6]).round(3)
    array([-0.5 , -0.75])
    """
    return CopulaDistribution(resolve_copula(name, rotation))
