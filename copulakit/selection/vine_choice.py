"""Choose a vine tree by tree: its structure, each edge's family, and where it ends (Dissmann et al. 2013)."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs

from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.structure import Node, Place, next_tree
from copulakit.estimation.fitter import Fitter
from copulakit.estimation.solve import StartingValues
from copulakit.estimation.two_stage import PseudoObservations
from copulakit.likelihood.sums import Likelihood

# Within this many standard errors of zero, tau does not call for a copula. Without that test, the best of many families
# would often beat independence by chance.
_INDEPENDENT = 1.96

Copulas = Mapping[Place, CompiledCopula]


@attrs.frozen
class VineChoice:
    """`likelihood_of` gives the model of the chosen margins with some edges."""

    likelihood_of: Callable[[Copulas], Likelihood]
    fitter: Fitter
    candidates: Sequence[CompiledCopula]
    #: The log-likelihood that one degree of freedom must gain.
    price: float
    all_signs: bool

    def truncations(self) -> Iterator[Copulas]:
        """The vine up to each tree in turn, until one has no dependence. There is at least one, if only of no edges."""
        chosen: dict[Place, CompiledCopula] = {}
        fitted: dict[Place, StartingValues] = {}
        margins = self.fitter.separate_margins(self._on_start_rows({}))
        below: list[Node] = [frozenset()]
        nodes = [frozenset({k}) for k in range(len(margins))]
        while len(nodes) > 1:
            lower = self._on_start_rows(chosen)
            edges = [fitted[edge.place] for edge in lower.family.edges]
            values = StartingValues.joined(lower.family, [*margins, *edges])
            rows = functools.cache(functools.partial(PseudoObservations.of, lower, values))
            tree = next_tree(nodes, below, lambda place, rows=rows: abs(rows(place).tau))  # type: ignore[misc]
            found = {place: best for place in tree if (best := self._best(place, rows(place)))}
            for place, (copula, values) in found.items():
                chosen[place], fitted[place] = copula, values
            if found or not chosen:
                yield dict(chosen)
            if not found:
                return
            below, nodes = nodes, [place.node for place in tree]

    def _on_start_rows(self, copulas: Copulas) -> Likelihood:
        return attrs.evolve(self.likelihood_of(copulas), training=self.fitter.start_rows)

    def _best(self, place: Place, rows: PseudoObservations) -> tuple[CompiledCopula, StartingValues] | None:
        """The family that gains most over independence, if any does."""
        best, most = None, 0.0
        for copula in self.candidates:
            whole = self.likelihood_of({place: copula})
            equations = [whole.equations[k] for k in whole.family.dependence_positions]
            # Dependence that varies may be of either sign, and nothing on average.
            varies = any(whole.training.design.subset([k]).keys for k in equations)
            opposed = not self.all_signs and rows.contradict(copula)
            if varies or not (abs(rows.z) < _INDEPENDENT or opposed):
                fit = rows.fit(whole.family.edges[0].copula, equations, self.fitter.settings)
                if (gain := fit.loglik - self.price * fit.edf) > most:
                    best, most = (copula, fit.values), gain
        return best
