"""One or two margins and a copula, as one distribution with named parameters."""

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.calculus.jets import Jet
from copulakit.errors import InputError, listing, unknown
from copulakit.families.copulas import CompiledCopula
from copulakit.families.declarations import Link
from copulakit.families.links import LinkedParameter, Origin
from copulakit.families.margins import CompiledMargin
from copulakit.families.resolve import with_links


@attrs.frozen
class Slot:
    """One parameter of the model."""

    name: str
    #: The margin that it belongs to (0 or 1), or None for the copula.
    owner: int | None
    linked: LinkedParameter


@attrs.frozen(eq=False)
class Joint:
    """The distribution of one response, or of two."""

    margins: tuple[CompiledMargin, ...]
    copula: CompiledCopula | None = None

    @functools.cached_property
    def slots(self) -> tuple[Slot, ...]:
        """The parameters in the paper's order: mu1, mu2, sigma1, sigma2 and so on, then the copula's."""
        paired = len(self.margins) > 1
        ranked = [
            (rank, Slot(f"{linked.name}{owner + 1}" if paired else linked.name, owner, linked))
            for owner, margin in enumerate(self.margins)
            for rank, linked in enumerate(margin.parameters)
        ]
        slots = [slot for _, slot in sorted(ranked, key=lambda entry: entry[0])]
        slots += [Slot(linked.name, None, linked) for linked in (self.copula.parameters if self.copula else ())]
        if len({slot.name for slot in slots}) < len(slots):
            raise InputError(f"These families give two parameters one name: {listing(s.name for s in slots)}.")
        return tuple(slots)

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return [slot.name for slot in self.slots]

    @property
    def cornered(self) -> bool:
        """Whether a margin's density has a corner, so that its Hessian misses part of the information."""
        return any(margin.cornered for margin in self.margins)

    def positions(self, owner: int | None) -> list[int]:
        """Where the parameters of one margin, or of the copula (None), are."""
        return [k for k, slot in enumerate(self.slots) if slot.owner == owner]

    def with_links(self, links: Mapping[str, str | Link]) -> "Joint":
        """The same families, with other links for the named parameters."""
        for name in links.keys() - set(self.names):
            raise unknown("parameter", name, self.names, "in links")

        def own(owner: int | None) -> dict[str, str | Link]:
            return {s.linked.name: links[s.name] for s in self.slots if s.owner == owner and s.name in links}

        margins = tuple(with_links(margin, own(k)) for k, margin in enumerate(self.margins))
        return Joint(margins, self.copula and with_links(self.copula, own(None)))

    def origins(self) -> list[Origin]:
        """Every plugin that it is made of."""
        families = [margin.origin for margin in self.margins] + (self.copula.origins() if self.copula else [])
        return list(dict.fromkeys([*families, *[slot.linked.link for slot in self.slots]]))

    def margin_parameters(self, owner: int, etas: Sequence[Jet]) -> list[Jet]:
        """One margin's working parameters, from all the predictors."""
        return self.margins[owner].from_predictors([etas[k] for k in self.positions(owner)])

    def copula_parameters(self, etas: Sequence[Jet]) -> list[Jet]:
        """The copula's parameters, from all the predictors."""
        return [self.slots[k].linked.jet(etas[k]) for k in self.positions(None)]

    def tau(self, etas: Sequence[Values]) -> Array:
        """Kendall's tau, in the shape of the predictors."""
        assert self.copula is not None
        shape = np.broadcast_shapes(*[np.shape(eta) for eta in etas])
        values = [np.broadcast_to(self.slots[k].linked.value(etas[k]), shape).ravel() for k in self.positions(None)]
        return self.copula.tau(values, int(np.prod(shape))).reshape(shape)
