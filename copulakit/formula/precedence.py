"""The order of responses: one comes first if it is a covariate of another, or decides whether that is observed."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence

import attrs

from copulakit.errors import InputError
from copulakit.formula.responses import Response
from copulakit.formula.syntax import Node, columns_in, walk


def reads(node: Node, response: Response) -> bool:
    """Whether an expression holds a response, or the one column that the response is made from."""
    columns = columns_in(response.value)
    return response.value in walk(node) or (len(columns) == 1 and columns[0] in columns_in(node))


@attrs.frozen
class RecursiveOrder:
    """By the position of each response: those that are its covariates, and those that decide whether it is observed."""

    treatments: Mapping[int, frozenset[int]]
    selectors: Mapping[int, frozenset[int]]

    @staticmethod
    def of(
        responses: Sequence[Response], equations: Iterable[tuple[Sequence[int], Iterable[Node]]]
    ) -> "RecursiveOrder":
        """From the responses of each equation's margin or copula, with its covariates. A cycle is refused."""
        treatments = dict.fromkeys(range(len(responses)), frozenset[int]())
        for owners, covariates in equations:
            found = {k for node in covariates for k, response in enumerate(responses) if reads(node, response)}
            for owner in owners:
                # A copula that varies with one of its two responses is part of the distribution of the other.
                treatments[owner] |= found - ({owner} if len(owners) > 1 else set())
        try:
            graphlib.TopologicalSorter(treatments).prepare()
        except graphlib.CycleError as error:
            path = " is a covariate of ".join(repr(responses[k].name) for k in error.args[1])
            message = f"The formulas form a cycle, and so describe no distribution: {path}. Remove one of those terms."
            raise InputError(message) from None
        selectors = {}
        for k, each in enumerate(responses):
            tested = set(columns_in(each.when)) if each.when else set()
            earlier = [(j, other) for j, other in enumerate(responses) if j < k or not other.optional]
            selectors[k] = frozenset(j for j, other in earlier if tested & set(columns_in(other.value)))
        return RecursiveOrder(treatments, selectors)

    def before(self, position: int) -> frozenset[int]:
        """The responses that one depends on in either way, directly or not."""
        found = frozenset({position})
        for _ in self.treatments:
            found = found.union(*[self.treatments[k] | self.selectors[k] for k in found])
        return found - {position}

    @property
    def order(self) -> list[int]:
        """The order of the formulas, but with each response after those that come before it."""
        order: list[int] = []
        for position in self.treatments:
            earlier = sorted(self.before(position), key=lambda k: (len(self.before(k)), k))
            order += [k for k in (*earlier, position) if k not in order]
        return order
