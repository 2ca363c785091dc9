"""Any number of responses, joined by the pair copulas of a regular vine (Aas et al. 2009).

Each edge passes its h-functions on to the next tree as log-odds. For a response that is an interval, those are the
probabilities given that interval, as in the discrete construction of Panagiotelis, Czado & Joe (2012).
"""

import functools
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.dependence import Coordinates, Dependence, Edge, Pair, log_mass
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.distributions.structure import Node, Place, completed, removal_order
from copulakit.numerics.jets import Jet, by_case, log_odds, take_each
from copulakit.numerics.tape import Tape

# Above this log-probability, its complement has lost four digits and is found for itself.
_NEARLY_ONE = -1e-4


@attrs.frozen(eq=False, kw_only=True)
class Vine(Dependence):
    """Its edges are in the order of their trees. Any that it lacks is independence."""

    size: int

    @property
    def name(self) -> dict[str, str]:
        return {edge.place.label(): edge.copula.name for edge in self.edges}

    @property
    def places(self) -> tuple[Place, ...]:
        return tuple(edge.place for edge in self.edges)

    def every_place(self) -> list[Place]:
        named = {place.node: place for place in self.places}
        every = (completed(self.places, frozenset(range(self.size))) or {}).items()
        return [named.get(node, place) for node, place in every]

    def closure(self, positions: Collection[int]) -> Node:
        others = [k for k in reversed(range(self.size)) if k not in positions]
        everything = frozenset(range(self.size))
        return everything.difference(removal_order(self.places, everything, others))

    def order(self, preferred: Sequence[int]) -> list[int]:
        return removal_order(self.places, frozenset(preferred), preferred[::-1])[::-1]

    def log_cell(self, coordinates: Coordinates, parameters: Sequence[Jet]) -> Jet:
        walk = _Walk(self, coordinates, parameters)
        terms = [*map(log_mass, walk.margins.values()), *[walk.term(edge) for edge in walk.edges.values()]]
        total = walk.tape.resolve(sum(terms, Jet(0.0)))
        empty = [each.lower.value >= each.upper.value for each in coordinates.values() if isinstance(each, Interval)]
        return total.fill(np.any(empty, axis=0), -np.inf)

    def log_given(self, position: int, target: Coordinate, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        walk = _Walk(self, {**given, position: target}, parameters, position)
        if isinstance(target, Interval):
            return log_mass(walk.conditional(position, frozenset(given))).value
        return sum((walk.term(edge).value for edge in walk.chain(position)), 0 * target.value)

    def quantile(self, position: int, level: Array, given: Coordinates, parameters: Sequence[Jet]) -> Array:
        walk = _Walk(self, {**given, position: Jet(level)}, parameters, position)
        for edge in walk.chain(position):
            side = edge.responses.index(position)
            other = walk.conditional(edge.responses[1 - side], edge.given)
            level = Pair.of(edge.copula).quantile(side, level, {1 - side: other}, walk.parameters[edge])
        return level

    def arguments(self, place: Place, coordinates: Coordinates, parameters: Sequence[Jet]) -> list[Coordinate]:
        sides = {k: {j: coordinates[j] for j in place.given | {k}} for k in place.responses}
        return [_Walk(self, side, parameters, k).conditional(k, place.given) for k, side in sides.items()]


def _bounds(coordinate: Coordinate) -> list[Jet]:
    return [coordinate] if isinstance(coordinate, Jet) else [coordinate.lower, coordinate.upper]


class _Walk:
    """The vine of some responses on some rows, with each conditional coordinate found once."""

    def __init__(
        self, vine: Vine, coordinates: Coordinates, parameters: Sequence[Jet], last: int | None = None
    ) -> None:
        self._members = frozenset(coordinates)
        places = completed(vine.places, self._members, last)
        assert places is not None
        self._places = places
        self.edges = {edge.place.node: edge for edge in vine.edges if edge.place.node <= self._members}
        self.tape = Tape([*parameters, *itertools.chain(*map(_bounds, coordinates.values()))])
        each = iter(parameters)
        self.parameters = {edge: [next(each) for _ in edge.copula.parameters] for edge in vine.edges}
        self.margins = {position: self._recorded(_bounds(coordinate)) for position, coordinate in coordinates.items()}
        self._found: dict[tuple[int, Node], Coordinate] = {
            (k, frozenset()): coordinate for k, coordinate in self.margins.items()
        }

    def _recorded(self, bounds: Sequence[Jet]) -> Coordinate:
        return Interval(*map(self.tape.record, bounds)) if len(bounds) == 2 else self.tape.record(bounds[0])

    def chain(self, position: int) -> Iterator[Edge]:
        """The edges that join the last response to the others, from the highest tree down."""
        node = self._members
        while len(node) > 1:
            yield from [self.edges[node]] if node in self.edges else []
            node = self._places[node].given | {position}

    def term(self, edge: Edge) -> Jet:
        first, second = (self.conditional(k, edge.given) for k in edge.responses)
        cell = edge.copula.log_cell(first, second, self.parameters[edge])
        return sum((-log_mass(side) for side in (first, second) if isinstance(side, Interval)), cell)

    def conditional(self, position: int, given: Node) -> Coordinate:
        """One response's coordinate in its distribution given some others."""
        if (position, given) not in self._found:
            node = given | {position}
            coordinate = self.conditional(position, self._places[node].given)
            if edge := self.edges.get(node):
                side = 1 - edge.responses.index(position)
                other = self.conditional(edge.responses[side], edge.given)
                odds = [_odds_given(edge, side, other, end, self.parameters[edge]) for end in _bounds(coordinate)]
                coordinate = self._recorded(odds)
            self._found[position, given] = coordinate
        return self._found[position, given]


def _odds_given(edge: Edge, side: int, other: Coordinate, end: Jet, parameters: Sequence[Jet]) -> Jet:
    """The log-odds that one argument of an edge's copula is at most `end`, given the `other` on this `side`."""

    def tail(sign: int, rows: Index | slice) -> Jet:
        known, z = other.take(rows), end.take(rows)
        interval = Interval.below(z) if sign > 0 else -Interval.below(-z)
        cell = edge.copula.log_cell_given(side, known, interval, take_each(parameters, rows))
        return cell - log_mass(known) if isinstance(known, Interval) else cell

    inside = np.isfinite(end.value)
    below = by_case(len(inside), [(inside, functools.partial(tail, 1))], -1.0)
    odds = log_odds(below)
    if (rows := np.flatnonzero(below.value > _NEARLY_ONE)).size:
        odds = odds.replace(rows, below.take(rows) - tail(-1, rows))
    return odds.fill(~inside, end.value)


def joined_by(copulas: Mapping[Place, CompiledCopula], size: int) -> Dependence:
    """The dependence of `size` responses, with these copulas on the edges of a valid structure."""
    if list(copulas) == [Place((0, 1))] and size == 2:
        return Pair.of(copulas[Place((0, 1))])
    places = sorted(copulas, key=lambda place: (len(place.given), sorted(place.responses)))
    suffixes = [("_".join(str(k + 1) for k in sorted(place.responses)) if size > 2 else "") for place in places]
    return Vine(tuple(Edge(place, copulas[place], suffix) for place, suffix in zip(places, suffixes)), size=size)
