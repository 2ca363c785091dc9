"""How the responses depend on one another: not at all, or through the copula of a pair.

A *coordinate* is a response on the copula's scale: the log-odds of its cdf at a point, or a span of them.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Self, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.calculus.jets import Jet, log_between, take_each
from copulakit.calculus.roots import solve_increasing
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.measure import Coordinate, Span
from copulakit.special import softplus

#: Coordinates by the position of their response. Any response that is left out is integrated over.
Coordinates: TypeAlias = Mapping[int, Coordinate]


@attrs.frozen(eq=False)
class Edge:
    """The copula that joins two responses."""

    responses: tuple[int, int]
    copula: CompiledCopula
    #: The name of its Kendall's tau. A margin's own parameter of that name carries its response's number.
    tau_name: str = "tau"


@attrs.frozen(eq=False)
class Dependence(abc.ABC):
    """A copula of all the responses. Its methods take the parameters of every edge, in order."""

    edges: tuple[Edge, ...] = ()

    @property
    def name(self) -> str | None:
        return ", ".join(edge.copula.name for edge in self.edges) or None

    def joins(self, position: int) -> bool:
        return any(position in edge.responses for edge in self.edges)

    def with_copulas(self, replace: Callable[[Edge], CompiledCopula]) -> Self:
        """The same structure, with another copula on each edge."""
        return attrs.evolve(self, edges=tuple(attrs.evolve(edge, copula=replace(edge)) for edge in self.edges))

    @abc.abstractmethod
    def log_cell(self, coordinates: Coordinates, parameters: Sequence[Jet]) -> Jet:
        """Its term of the log-likelihood: the log-density in the points, integrated over the spans."""

    @abc.abstractmethod
    def quantile(self, position: int, level: Array, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        """One coordinate's quantile at `level`, given others. All are log-odds."""


class Independence(Dependence):
    """That of one response, or of several that are taken to be unrelated."""

    def log_cell(self, coordinates: Coordinates, parameters: Sequence[Jet]) -> Jet:
        return sum(map(_log_mass, coordinates.values()), Jet(0.0))

    def quantile(self, position: int, level: Array, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        return level


def _log_mass(coordinate: Coordinate) -> Jet:
    if isinstance(coordinate, Jet):
        return Jet(0 * coordinate.value)
    return log_between(coordinate.lower, coordinate.upper).fill(
        coordinate.lower.value >= coordinate.upper.value, -np.inf
    )


class Pair(Dependence):
    """Two responses and one copula (the paper's equation 1)."""

    @staticmethod
    def of(copula: CompiledCopula) -> "Pair":
        return Pair((Edge((0, 1), copula),))

    def log_cell(self, coordinates: Coordinates, parameters: Sequence[Jet]) -> Jet:
        if len(coordinates) < 2:
            return Independence().log_cell(coordinates, [])
        copula, pair = self.edges[0].copula, (coordinates[0], coordinates[1])
        if all(isinstance(coordinate, Jet) for coordinate in pair):
            return copula.log_cell(*pair, parameters)
        # With spans it takes many steps, so the chain rule to the predictors is left to the last.
        inputs: list[Jet] = []

        def local(jet: Jet) -> Jet:
            if not jet.gradient:
                return jet
            inputs.append(jet)
            return Jet.variable(jet.value, len(inputs) - 1)

        first, second = (local(c) if isinstance(c, Jet) else Span(local(c.lower), local(c.upper)) for c in pair)
        return copula.log_cell(first, second, [local(parameter) for parameter in parameters]).through(inputs)

    def quantile(self, position: int, level: Array, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        if not given:
            return level
        if isinstance(other := given[1 - position], Jet):
            return self.edges[0].copula.conditional_quantile(
                1 - position, other.value, level, [p.value for p in parameters]
            )
        return Conditional(self, parameters, position, given).search_quantile(level)


@attrs.frozen(eq=False)
class Conditional:
    """The distribution of one response's coordinate on some rows, given those of others."""

    dependence: Dependence
    parameters: Sequence[Jet]
    position: int
    given: Coordinates
    #: A span that its own coordinate is known to lie in.
    window: Span | None = None

    def take(self, rows: Index) -> "Conditional":
        given = {position: coordinate.take(rows) for position, coordinate in self.given.items()}
        return Conditional(
            self.dependence,
            take_each(self.parameters, rows),
            self.position,
            given,
            self.window and self.window.take(rows),
        )

    def log_mass(self, own: Coordinate) -> Array:
        """The log-probability of a span, or the log-density at a point."""
        known = self.given if self.window is None else {self.position: self.window, **self.given}
        own = own.within(self.window) if self.window and isinstance(own, Span) else own
        both = self.dependence.log_cell({self.position: own, **self.given}, self.parameters)
        return both.value - self.dependence.log_cell(known, self.parameters).value

    def quantile(self, level: Array) -> Array:
        """The quantile at `level`. Both are log-odds."""
        if self.window is not None:
            # The window's own ends, as levels of the distribution without it.
            whole = attrs.evolve(self, window=None)
            ends = [
                whole.log_mass(Span.below(end)) - whole.log_mass(-Span.below(-end))
                for end in (self.window.lower, self.window.upper)
            ]
            level = Span(Jet(ends[0]), Jet(ends[1])).quantile(level)
        return self.dependence.quantile(self.position, level, self.given, self.parameters)

    def search_quantile(self, level: Array) -> Array:
        """`quantile`, from `log_mass` alone."""

        def excess(z: Array, rows: Index) -> Array:
            # Each half is matched by its own tail, which is the one that is known precisely.
            upper = level[rows] > 0
            tail = Span(Jet(np.where(upper, z, -np.inf)), Jet(np.where(upper, np.inf, z)))
            gap = self.take(rows).log_mass(tail) + softplus(np.abs(level[rows]))
            return np.where(upper, -gap, gap)

        known = ~np.isnan(self.log_mass(Span.below(Jet(level))))
        return np.where(known, solve_increasing(excess, len(level), reach=200.0), np.nan)


#: The distribution of a coordinate of which nothing else is known.
ALONE = Conditional(Independence(), [], 0, {})
