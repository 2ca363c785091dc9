"""The structure of a regular vine (Bedford & Cooke 2002), of which only some edges may be named.

A *node* is the set of responses that an edge involves. The nodes determine the vine, and the vine within any node is
the exact margin of those responses. So a question about a vine is one of whether some sets can all be nodes.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

Node: TypeAlias = frozenset[int]


class Place(NamedTuple):
    """Where an edge is: the two responses that it joins, and those that it is conditional on."""

    responses: tuple[int, int]
    given: Node = frozenset()

    @property
    def node(self) -> Node:
        """All the responses that it involves, which make a node of the vine's next tree."""
        return self.given.union(self.responses)

    def label(self, names: Sequence[str] = ()) -> str:
        """As users write it, by names or else by positions from 1."""
        parts = [
            ",".join(names[k] if names else str(k + 1) for k in part) for part in (self.responses, sorted(self.given))
        ]
        return "|".join(filter(None, parts))


def nodes_of(places: Iterable[Place]) -> frozenset[Node]:
    """The nodes that a vine with these edges must have."""
    return frozenset(node for place in places for node in (place.node, *[place.node - {k} for k in place.responses]))


def next_tree(nodes: Sequence[Node], lower: Sequence[Node], weight: Callable[[Place], float]) -> list[Place]:
    """The heaviest tree on some nodes (Kruskal 1956) that joins only those which share one of the `lower` nodes."""
    joins = [(a, b) for a, b in itertools.combinations(nodes, 2) if a & b in lower]
    places = {(a, b): Place((min(a ^ b), max(a ^ b)), a & b) for a, b in joins}
    groups, chosen = {node: {node} for node in nodes}, []
    for a, b in sorted(joins, key=lambda join: -weight(places[join])):
        if b not in groups[a]:
            groups |= dict.fromkeys(merged := groups[a] | groups[b], merged)
            chosen.append(places[a, b])
    return sorted(chosen, key=lambda place: place.responses)


@functools.lru_cache(maxsize=4096)
def complete(members: Node, required: frozenset[Node]) -> Mapping[Node, Place] | None:
    """The edges of a regular vine on `members` that has the required nodes, or None if there is none.

    A tree leaves each required set connected, if any can, when its edges lie within as many of them as possible
    (Bernstein & Goodman 1981), and that choice never blocks a later tree (Lehel 1985).
    """
    lower: list[Node] = [frozenset()]
    nodes = [frozenset({k}) for k in sorted(members)]
    places: dict[Node, Place] = {}
    while len(nodes) > 1:
        tree = next_tree(nodes, lower, lambda place: sum(place.node <= node for node in required))
        places |= {place.node: place for place in tree}
        lower, nodes = nodes, [place.node for place in tree]
    return places if all(len(node) < 2 or node in places for node in required) else None


@functools.lru_cache(maxsize=4096)
def completed(places: tuple[Place, ...], members: Node, last: int | None = None) -> Mapping[Node, Place] | None:
    """The vine of the edges within `members`. With `last`, one in which the others are a node without it."""
    required = nodes_of(place for place in places if place.node <= members)
    return complete(members, required | {members - {last}})


def removal_order(places: tuple[Place, ...], members: Node, candidates: Sequence[int]) -> list[int]:
    """Those of the candidates that can be integrated out exactly, one after another, the earliest possible first."""
    removed: list[int] = []
    while free := [k for k in candidates if k in members and completed(places, members, k) is not None]:
        removed.append(free[0])
        members -= {free[0]}
    return removed


def path_through(size: int, sets: Iterable[Node], start: tuple[int, ...] = ()) -> tuple[int, ...] | None:
    """An order of the responses in which each of the sets is unbroken, and so is a node of the D-vine."""
    sets = list(sets)
    begun = [each for each in sets if start and start[-1] in each and not each <= set(start)]
    for k in range(size):
        if k not in start and all(k in each for each in begun) and (path := path_through(size, sets, (*start, k))):
            return path
    return start if len(start) == size else None


def path_vine(order: Sequence[int]) -> list[Place]:
    """The edges of the D-vine in this order."""
    pairs = [(k, k + step) for step in range(1, len(order)) for k in range(len(order) - step)]
    return [Place((order[j], order[k]), frozenset(order[j + 1 : k])) for j, k in pairs]
