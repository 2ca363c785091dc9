"""Fit one edge of a vine, with the margins and the trees below it held as they are (Aas et al. 2009, section 5)."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.calculus.jets import Jet, assemble, take_each
from copulakit.data.partitions import Partitions
from copulakit.design.building import TrainingDesign
from copulakit.design.chunks import Chunk
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.dependence import Pair, log_mass
from copulakit.distributions.kendall import table_tau
from copulakit.distributions.measure import Coordinate
from copulakit.distributions.structure import Place
from copulakit.estimation.guesses import Guess, as_guess, constant_guess, solve
from copulakit.estimation.objective import Settings
from copulakit.estimation.starts import binned, copula_predictors, middle_of
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.observation import Observation
from copulakit.likelihood.rows import by_kind
from copulakit.likelihood.sums import ChunkLikelihood, Likelihood, RawSums

#: A chunk, and for each set of its rows that are of one kind, the two arguments of the edge's copula.
_Cells: TypeAlias = tuple[Chunk, list[tuple[Index | slice, list[Coordinate]]]]


def _cells(chunks: list[Chunk], lower: ChunkLikelihood, raw: Array, place: Place) -> list[_Cells]:
    found: list[_Cells] = []
    for chunk in chunks:
        distribution, family = lower.distribution(chunk, lower.predictors(chunk.matrix, raw)), lower.family
        found.append((chunk, []))
        for rows, some, seen in by_kind(
            distribution, [chunk.columns.responses[k] for k in lower.responses], place.node
        ):
            if place.node <= seen.keys():
                own = {k: Observation(family.margins[k], seen[k]).coordinate(some.margins[k]) for k in place.node}
                found[-1][1].append((rows, family.dependence.arguments(place, own, some.dependence)))
    return found


def _table(cells: list[_Cells]) -> Array:
    table = binned(np.empty((2, 0)), None)
    for chunk, kinds in cells:
        for rows, pair in kinds:
            weights = chunk.columns.weights
            table += binned(np.array(list(map(middle_of, pair))), None if weights is None else weights[rows])
    return table


def _sums(cells: list[_Cells], likelihood: ChunkLikelihood, raw: Array) -> RawSums:
    sums, copula = RawSums.zeros(likelihood.lanes), likelihood.family.edges[0].copula
    for chunk, kinds in cells:
        matrix, weights = chunk.matrix, chunk.columns.weights
        etas = [Jet.variable(eta, k) for k, eta in enumerate(likelihood.predictors(matrix, raw))]
        parameters = likelihood.family.at(etas).dependence
        parts = [
            (rows, copula.log_cell(first, second, take_each(parameters, rows)) - log_mass(first) - log_mass(second))
            for rows, (first, second) in kinds
        ]
        terms = assemble(len(chunk.columns), parts)
        likelihood.add(sums, matrix, terms if weights is None else terms.map(weights.__mul__))
    return sums


@attrs.frozen(eq=False)
class _EdgeLikelihood(Likelihood):
    """What one copula adds to the log-likelihood of independence."""

    cells: Partitions[list[_Cells]]

    def raw_sums(self, raw: Array, quickly: bool) -> RawSums:
        return self.cells.sum(_sums, self.on_chunks, raw)


@attrs.frozen(eq=False)
class EdgeFit:
    guess: Guess
    #: What it adds to the log-likelihood, and to the degrees of freedom.
    loglik: float = -math.inf
    edf: float = 0.0


@attrs.frozen(eq=False)
class EdgeRows:
    """The training rows as one place in a vine sees them."""

    training: TrainingDesign
    cells: Partitions[list[_Cells]]
    #: Kendall's tau between its two arguments, and the standard error of that were it zero.
    tau: float
    error: float

    @staticmethod
    def of(lower: Likelihood, guess: Guess, place: Place) -> "EdgeRows":
        """From the model of the margins and the lower trees, at some coefficients."""
        raw = lower.design.to_raw(np.concatenate(guess.coefficients))
        cells = lower.training.chunks.map(_cells, lower.on_chunks, raw, place)
        table = cells.sum(_table)
        rows = table.sum() / min(1.0, lower.training.weight / lower.training.rows)
        return EdgeRows(lower.training, cells, table_tau(table), 2 / (3 * math.sqrt(max(rows, 1))))

    def fit(self, copula: CompiledCopula, equations: Sequence[int], settings: Settings) -> EdgeFit:
        """Roughly fit a copula whose parameters have these of the training design's equations."""
        likelihood = _EdgeLikelihood(self.training, JointFamily((), Pair.of(copula)), equations, (), self.cells)
        guess = constant_guess(likelihood, range(len(equations)), copula_predictors(copula, self.tau))
        if not likelihood.design.size:
            return EdgeFit(guess, likelihood(np.empty(0)).value)
        if (solution := solve(likelihood, guess, attrs.evolve(settings.rough(), smoothing="aic"))) is None:
            return EdgeFit(guess)
        loglik = solution.point.evaluation.value
        edf = (
            (solution.criterion() + 2 * loglik) / (2 * settings.gamma) if solution.rho.size else likelihood.design.size
        )
        return EdgeFit(as_guess(likelihood.design, solution), loglik, edf)
