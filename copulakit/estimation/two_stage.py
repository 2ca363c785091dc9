"""Fit one copula, with the margins and any trees of a vine below it held as they are (Aas et al. 2009, section 5)."""

import functools
import math
from collections.abc import Sequence
from typing import TypeAlias

import attrs
import numpy as np
from scipy.special import expit

from copulakit._types import Array, Index
from copulakit.data.partitions import Partitions
from copulakit.design.building import TrainingDesign
from copulakit.design.chunks import Chunk
from copulakit.distributions.copulas import CompiledCopula, SwitchedCopula, unrotated
from copulakit.distributions.dependence import Pair, log_mass
from copulakit.distributions.kendall import table_tau
from copulakit.distributions.measure import Coordinate
from copulakit.distributions.structure import Place
from copulakit.estimation.constant_fits import binned, copula_predictors, middle_of
from copulakit.estimation.objective import Penalties, Settings
from copulakit.estimation.smoothing_step import initial_rho
from copulakit.estimation.solve import StartingValues, as_guess, constant_guess, solve
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.observation import Observation
from copulakit.likelihood.rows import by_kind
from copulakit.likelihood.sums import ChunkLikelihood, DerivativeSums, Likelihood
from copulakit.numerics.jets import Jet, assemble, take_each

# Beyond this many standard errors from zero, the sign of tau is not in doubt.
_CLEAR_SIGN = 3.0
# With more rows than this, a binned likelihood says more of where to start than tau does.
_BINNED_FROM = 5000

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


def _concordance(cells: list[_Cells], equation: int, size: int) -> Array:
    """One equation's columns, summed against a score whose mean is about tau (two thirds of Spearman's rho)."""
    sums = np.zeros(size)
    for chunk, kinds in cells:
        scores, weights = np.zeros(len(chunk.columns)), chunk.columns.weights
        for rows, pair in kinds:
            scores[rows] = 8 * np.prod(expit(np.nan_to_num(list(map(middle_of, pair)))) - 0.5, axis=0)
        chunk.matrix.add_totals(sums, equation, scores if weights is None else scores * weights)
    return sums


def _sums(cells: list[_Cells], likelihood: ChunkLikelihood, raw: Array) -> DerivativeSums:
    sums, copula = DerivativeSums.zeros(likelihood.group_index), likelihood.family.edges[0].copula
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

    def raw_sums(self, on_chunks: ChunkLikelihood, raw: Array, quickly: bool) -> DerivativeSums:
        return self.cells.sum(_sums, on_chunks, raw)


@attrs.frozen(eq=False)
class EdgeFit:
    guess: StartingValues
    #: What it adds to the log-likelihood, and to the degrees of freedom.
    loglik: float = -math.inf
    edf: float = 0.0


@attrs.frozen(eq=False)
class EdgeRows:
    """The training rows as the copula in one place sees them."""

    training: TrainingDesign
    cells: Partitions[list[_Cells]]
    #: Its two arguments, `binned`.
    table: Array

    @staticmethod
    def of(lower: Likelihood, guess: StartingValues, place: Place) -> "EdgeRows":
        """From the model of the margins and the lower trees, at some coefficients."""
        raw = lower.design.unconstrain(np.concatenate(guess.coefficients))
        cells = lower.training.chunks.map(_cells, lower.on_chunks, raw, place)
        return EdgeRows(lower.training, cells, cells.sum(_table))

    @functools.cached_property
    def tau(self) -> float:
        """Kendall's tau between its two arguments."""
        return table_tau(self.table)

    @property
    def z(self) -> float:
        """That in units of its standard error were it zero."""
        return 1.5 * self.tau * math.sqrt(self.table.sum() / self.training.unit)

    def contradict(self, copula: CompiledCopula) -> bool:
        """Whether they clearly have a sign of dependence that a copula cannot hold."""
        return copula.sign * self.z < -_CLEAR_SIGN

    def _likelihood(self, copula: CompiledCopula, equations: Sequence[int]) -> Likelihood:
        return _EdgeLikelihood(self.training, JointFamily((), Pair.of(copula)), equations, (), self.cells)

    def start(self, copula: CompiledCopula, equations: Sequence[int]) -> StartingValues:
        """Where to start a copula whose parameters have these of the training design's equations."""
        etas = copula_predictors(copula, self.tau, self.table if self.training.rows > _BINNED_FROM else None)
        guess = constant_guess(self._likelihood(copula, equations), range(len(equations)), etas)
        if isinstance(unrotated(copula)[0], SwitchedCopula) and len(guess.coefficients[0]):
            guess.coefficients[0] = self._signed_start(copula, equations[0])
        return guess

    def _signed_start(self, copula: CompiledCopula, equation: int) -> Array:
        """Coefficients that put each row on its own side of a crease, which the search might not cross.

        They are those of a regression of the rows' concordance on the copula's terms, scaled to its parameter.
        """
        design, gram = self.training.design.subset([equation]), self.training.products[equation].gram
        sums = design.constrain(self.cells.sum(_concordance, equation, design.layouts[0].size))
        penalties, scale = Penalties.of(design), gram.diagonal() + 1e-9 * gram.diagonal().mean()
        taus = np.linalg.solve(gram + np.diag(penalties.total(initial_rho(penalties, scale) + 4) + 1e-9 * scale), sums)
        typical = max(float(np.sqrt(taus @ gram @ taus / self.training.weight)), 1e-9)
        return taus / typical * copula_predictors(copula, float(np.clip(typical, 0.05, 0.8)))[0]

    def fit(self, copula: CompiledCopula, equations: Sequence[int], settings: Settings) -> EdgeFit:
        """A rough fit from that start."""
        likelihood, guess = self._likelihood(copula, equations), self.start(copula, equations)
        if not likelihood.design.size:
            return EdgeFit(guess, likelihood(np.empty(0)).value)
        if (solution := solve(likelihood, guess, attrs.evolve(settings.rough(), smoothing="aic"))) is None:
            return EdgeFit(guess)
        loglik = solution.point.evaluation.value
        edf = (
            (solution.criterion() + 2 * loglik) / (2 * settings.gamma) if solution.rho.size else likelihood.design.size
        )
        return EdgeFit(as_guess(likelihood.design, solution), loglik, edf)
