"""How the responses depend on one another: not at all, or through the copula of a pair. `vines` has more.

A *coordinate* is a response on the copula's scale: the log-odds of its cdf at a point, or an interval of them.
"""

import abc
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Self, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.distributions.structure import Node, Place
from copulakit.numerics.jets import Jet, log_between, take_each
from copulakit.numerics.roots import solve_increasing
from copulakit.special import softplus

#: Coordinates by the position of their response. Any response that is left out is integrated over.
Coordinates: TypeAlias = Mapping[int, Coordinate]

# In log-odds. Newton's error is about the square of its last step, and a long step may overshoot.
_NEWTON_STEPS, _LAST_STEP, _LONGEST_STEP = 10, 1e-7, 3.0


@attrs.frozen(eq=False)
class Edge:
    """The copula that joins two responses, perhaps given others."""

    place: Place
    copula: CompiledCopula
    #: What follows the names of its parameters.
    suffix: str = ""

    @property
    def responses(self) -> tuple[int, int]:
        return self.place.responses

    @property
    def given(self) -> Node:
        return self.place.given

    @property
    def tau_name(self) -> str:
        """The name of its Kendall's tau. A margin's own parameter of that name carries its response's number."""
        return f"tau{self.suffix}"


@attrs.frozen(eq=False)
class Dependence(abc.ABC):
    """A copula of all the responses. Its methods take the parameters of every edge, in order."""

    edges: tuple[Edge, ...] = ()

    @property
    def name(self) -> str | dict[str, str] | None:
        """What `fit` takes for it."""
        return self.edges[0].copula.name if self.edges else None

    def joins(self, position: int) -> bool:
        return any(position in edge.place.node for edge in self.edges)

    def every_place(self) -> list[Place]:
        return [edge.place for edge in self.edges]

    def closure(self, positions: Collection[int]) -> Node:
        """These responses, and any others that cannot be integrated out exactly. Other methods take such sets."""
        return frozenset(positions)

    def order(self, preferred: Sequence[int]) -> list[int]:
        """An order near to this one, in which each response has an exact distribution given those before it."""
        return list(preferred)

    def conditions(self, positions: Collection[int]) -> Node:
        """Those of some responses on which an edge between others of them is conditional."""
        return frozenset().union(*[edge.given for edge in self.edges if edge.place.node <= set(positions)])

    def can_condition(self, position: int, given: Collection[int]) -> bool:
        """Whether one response has an exact distribution given these."""
        members = [*given, position]
        return self.closure(members) == set(members) and self.order(members)[-1] == position

    def arguments(self, place: Place, coordinates: Coordinates, parameters: Sequence[Jet]) -> list[Coordinate]:
        """What a copula in this place would join: the coordinates of its two responses, given its conditions."""
        return [coordinates[k] for k in place.responses]

    def log_given(self, position: int, target: Coordinate, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        """The log-probability of one response's interval, or its log-density at a point, given others."""
        return self.log_cell({position: target, **given}, parameters).value - self.log_cell(given, parameters).value

    def with_copulas(self, replace: Callable[[Edge], CompiledCopula]) -> Self:
        """The same structure, with another copula on each edge."""
        return attrs.evolve(self, edges=tuple(attrs.evolve(edge, copula=replace(edge)) for edge in self.edges))

    @abc.abstractmethod
    def log_cell(self, coordinates: Coordinates, parameters: Sequence[Jet]) -> Jet:
        """Its term of the log-likelihood: the log-density in the points, integrated over the intervals."""

    @abc.abstractmethod
    def quantile(self, position: int, level: Array, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        """One coordinate's quantile at `level`, given others. All are log-odds."""


class Independence(Dependence):
    def log_cell(self, coordinates: Coordinates, parameters: Sequence[Jet]) -> Jet:
        return sum(map(log_mass, coordinates.values()), Jet(0.0))

    def quantile(self, position: int, level: Array, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        return level


def log_mass(coordinate: Coordinate) -> Jet:
    """The log-probability of an interval. A point has the log-density 0."""
    if isinstance(coordinate, Jet):
        return Jet(0 * coordinate.value)
    between = log_between(coordinate.lower, coordinate.upper)
    return between.fill(coordinate.lower.value >= coordinate.upper.value, -np.inf)


class Pair(Dependence):
    """Two responses and one copula (the paper's equation 1)."""

    @staticmethod
    def of(copula: CompiledCopula) -> "Pair":
        return Pair((Edge(Place((0, 1)), copula),))

    def log_cell(self, coordinates: Coordinates, parameters: Sequence[Jet]) -> Jet:
        if len(coordinates) < 2:
            return Independence().log_cell(coordinates, [])
        copula, pair = self.edges[0].copula, (coordinates[0], coordinates[1])
        if all(isinstance(coordinate, Jet) for coordinate in pair):
            return copula.log_cell(*pair, parameters)
        # With intervals it takes many steps, so the chain rule to the predictors is left to the last.
        inputs: list[Jet] = []

        def local(jet: Jet) -> Jet:
            if not jet.gradient:
                return jet
            inputs.append(jet)
            return Jet.variable(jet.value, len(inputs) - 1)

        first, second = (local(c) if isinstance(c, Jet) else Interval(local(c.lower), local(c.upper)) for c in pair)
        return copula.log_cell(first, second, [local(parameter) for parameter in parameters]).through(inputs)

    def quantile(self, position: int, level: Array, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        if not given:
            return level
        other = given[1 - position]
        point = other.value if isinstance(other, Jet) else other.quantile(np.zeros(len(level)))
        z = self.edges[0].copula.conditional_quantile(1 - position, point, level, [p.value for p in parameters])
        return z if isinstance(other, Jet) else Conditional(self, parameters, position, given).search_quantile(level, z)


@attrs.frozen(eq=False)
class Conditional:
    """The distribution of one response's coordinate on some rows, given those of others."""

    dependence: Dependence
    parameters: Sequence[Jet]
    position: int
    given: Coordinates
    #: An interval that its own coordinate is known to lie in.
    truncation: Interval | None = None

    def take(self, rows: Index) -> "Conditional":
        given = {position: coordinate.take(rows) for position, coordinate in self.given.items()}
        truncation = self.truncation and self.truncation.take(rows)
        return Conditional(self.dependence, take_each(self.parameters, rows), self.position, given, truncation)

    def log_mass(self, target: Coordinate) -> Array:
        of = functools.partial(self.dependence.log_given, self.position, given=self.given, parameters=self.parameters)
        if self.truncation is None:
            return of(target)
        return of(target.within(self.truncation) if isinstance(target, Interval) else target) - of(self.truncation)

    def quantile(self, level: Array) -> Array:
        if self.truncation is not None:
            # The limits of truncation, as levels of the distribution without it.
            whole = attrs.evolve(self, truncation=None)
            limits = self.truncation.lower, self.truncation.upper
            bounds = [whole.log_mass(Interval.below(z)) - whole.log_mass(-Interval.below(-z)) for z in limits]
            level = Interval(Jet(bounds[0]), Jet(bounds[1])).quantile(level)
        return self.dependence.quantile(self.position, level, self.given, self.parameters)

    def search_quantile(self, level: Array, start: Array) -> Array:
        """`quantile`, from `log_mass` alone: by Newton's method, and by bracketing on rows where that fails."""

        def log_tail(z: Array, rows: Index) -> Array:
            # Each half is matched by its own tail, which is the one that is known precisely.
            upper = level[rows] > 0
            return self.take(rows).log_mass(Interval(Jet(np.where(upper, z, -np.inf)), Jet(np.where(upper, np.inf, z))))

        sign, wanted = np.where(level > 0, -1, 1), -softplus(np.abs(level))
        z, rows = np.where(np.isinf(level), level, start), np.flatnonzero(np.isfinite(level))
        for _ in range(_NEWTON_STEPS):
            if rows.size:
                tail, at = log_tail(z[rows], rows), z[rows]
                derivative = np.exp(self.take(rows).log_mass(Jet(at)) - softplus(at) - softplus(-at) - tail)
                step = sign[rows] * (wanted[rows] - tail) / derivative
                z[rows] += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
                rows = rows[~(np.abs(step) < _LAST_STEP)]
        z[rows] = np.nan
        rows = rows[~np.isnan(log_tail(level[rows], rows))] if rows.size else rows
        z[rows] = solve_increasing(
            lambda at, some: sign[rows[some]] * (log_tail(at, rows[some]) - wanted[rows[some]]), len(rows), reach=200.0
        )
        return z


#: The distribution of a coordinate of which nothing else is known.
ALONE = Conditional(Independence(), [], 0, {})
