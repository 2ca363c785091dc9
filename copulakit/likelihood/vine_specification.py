"""Read `copula=`: one family for every edge, or a mapping from the edges of a vine to theirs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from copulakit.design.model_frame import ModelFrame
from copulakit.distributions.dependence import Dependence, Independence
from copulakit.distributions.resolve import resolve_copula
from copulakit.distributions.structure import Node, Place, complete, nodes_of, path_through, path_vine
from copulakit.distributions.vines import joined_by
from copulakit.errors import InputError, count, listing, unknown


def read_dependence(copula: Any, size: int, names: Sequence[str] = ()) -> Dependence:
    """The dependence of `size` responses. Edges may use their `names`."""
    if (copula is None) != (size == 1):
        raise InputError(
            f"{'Two' if size == 2 else size} margins need a copula= to join them."
            if copula is None
            else "A copula needs two margins."
        )
    if copula is None:
        return Independence()
    if not isinstance(copula, Mapping):
        return joined_by(dict.fromkeys(path_vine(range(size)), resolve_copula(copula)), size)
    places = {text: read_place(text, size, names) for text in copula}
    check_structure(places, size)
    return joined_by({place: resolve_copula(copula[text]) for text, place in places.items()}, size)


def read_place(text: Any, size: int, names: Sequence[str]) -> Place:
    def position(word: str) -> int:
        if word in names:
            return names.index(word)
        if not word.isdecimal():
            raise unknown("response", word, names or [str(k + 1) for k in range(size)], f"in the edge {text!r}")
        if not 1 <= int(word) <= size:
            raise InputError(f"The edge {text!r} has the position {word}, but they run from 1 to {size}.")
        return int(word) - 1

    sides = (
        [[word.strip() for word in side.split(",")] for side in re.split("[|;]", text)] if isinstance(text, str) else []
    )
    if not (1 <= len(sides) <= 2 and len(sides[0]) == 2 and all(map(all, sides))):
        message = f'Cannot read the edge {text!r}. Write two responses, then any conditions: "1,2" or "1,4|2,3".'
        raise InputError(message)
    first, second, *given = [position(word) for side in sides for word in side]
    if len({first, second, *given}) < 2 + len(given):
        raise InputError(f"The edge {text!r} has one response twice.")
    return Place((first, second), frozenset(given))


def check_structure(places: Mapping[str, Place], size: int) -> None:
    """Refuse the first edge, tree by tree, that no regular vine can have beside those before it."""
    everything = frozenset(range(size))

    def fit_together(texts: Sequence[str]) -> bool:
        return complete(everything, nodes_of(places[text] for text in texts)) is not None

    earlier: list[str] = []
    for text in sorted(places, key=lambda text: len(places[text].given)):
        for twin in [other for other in earlier if set(places[other].responses) == set(places[text].responses)]:
            raise InputError(f"The edge {text!r} joins the same responses as {twin!r}. A pair occurs once in a vine.")
        if not fit_together([*earlier, text]):
            for other in list(earlier):
                if not fit_together([*[each for each in earlier if each != other], text]):
                    earlier.remove(other)
            why = "they would close a loop" if not places[text].given else "they do not give its two arguments"
            raise InputError(
                f"No regular vine has the edge {text!r} together with "
                f"{listing(earlier)}: {why}. Each edge joins two of the tree before that differ in one response each."
            )
        earlier.append(text)


def check_patterns(frame: ModelFrame, dependence: Dependence) -> None:
    """Refuse a dependence that cannot drop the responses that some rows lack, or that has an edge with no rows."""
    if not any(response.optional for response in frame.responses):
        return
    names, patterns = [response.name for response in frame.responses], frame.patterns()
    for observed, rows in patterns.most_common():
        if stuck := sorted(dependence.closure(observed) - observed):
            raise InputError(
                f"This vine cannot drop {listing(names[k] for k in stuck)} exactly on the "
                f"{count(int(rows), 'row')} with only "
                f"{listing(names[k] for k in sorted(observed))}. {_structure_for(list(patterns), names)}"
            )
    for edge in dependence.edges:
        if not any(edge.place.node <= observed for observed in patterns):
            raise InputError(
                f"No row has all of {listing(names[k] for k in sorted(edge.place.node))}, so nothing estimates "
                f"the edge {edge.place.label(names)!r}. Give copula= as a mapping that leaves it out."
            )


def _structure_for(patterns: Sequence[Node], names: Sequence[str]) -> str:
    """Advice on a vine in which each set of responses that is observed together is a node."""
    if order := path_through(len(names), patterns):
        places, lead = path_vine(order), f"The D-vine in the order {listing((names[k] for k in order), len(names))} can"
    elif found := complete(frozenset(range(len(names))), frozenset(patterns)):
        places, lead = list(found.values()), "Another vine can"
    else:
        return "No full vine can drop all that these rows lack. Leave out edges, or drop the rows of a rare pattern."
    edges = [place.label(names) for place in places if any(place.node <= observed for observed in patterns)]
    return f"{lead}, with the edges {listing(edges, len(edges))}."
