"""Fit one copula, with the margins and any lower trees of a vine held fixed (Aas et al. 2009, section 5).

This is the two-stage method of inference functions for margins. It gives starting values, and chooses a vine's edges.
"""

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
from copulakit.estimation.constant_fits import binned, copula_predictors, midpoint_of
from copulakit.estimation.criteria import Aic
from copulakit.estimation.penalty import JointPrior
from copulakit.estimation.settings import Settings
from copulakit.estimation.solve import StartingValues, solve
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.observation import Observation
from copulakit.likelihood.rows import by_kind
from copulakit.likelihood.sums import ChunkLikelihood, DerivativeSums, Likelihood
from copulakit.linalg.diagonal import Diagonal
from copulakit.numerics.jets import Jet, assemble, take_each

# Beyond this many standard errors from zero, the sign of tau is not in doubt.
_CLEAR_SIGN = 3.0
# With more rows than this, a binned likelihood says more of where to start than tau does.
_BINNED_FROM = 5000
# This much more than the initial rho keeps a regression of the rows' concordance from following its noise.
_SMOOTHER = 4.0

#: A chunk, and for each set of its rows that are of one kind, the two arguments of the edge's copula.
_ChunkArguments: TypeAlias = tuple[Chunk, list[tuple[Index | slice, list[Coordinate]]]]


def _arguments(chunks: list[Chunk], lower: ChunkLikelihood, basis_beta: Array, place: Place) -> list[_ChunkArguments]:
    found: list[_ChunkArguments] = []
    for chunk in chunks:
        distribution, family = lower.distribution(chunk, lower.predictors(chunk.matrix, basis_beta)), lower.family
        found.append((chunk, []))
        for rows, some, observed in by_kind(
            distribution, [chunk.columns.responses[k] for k in lower.responses], place.node
        ):
            if place.node <= observed.keys():
                coordinates = {
                    k: Observation(family.margins[k], observed[k]).coordinate(some.margins[k]) for k in place.node
                }
                found[-1][1].append((rows, family.dependence.arguments(place, coordinates, some.dependence)))
    return found


def _table(arguments: list[_ChunkArguments]) -> Array:
    table = binned(np.empty((2, 0)), None)
    for chunk, kinds in arguments:
        for rows, pair in kinds:
            weights = chunk.columns.weights
            table += binned(np.array(list(map(midpoint_of, pair))), None if weights is None else weights[rows])
    return table


def _concordance(arguments: list[_ChunkArguments], equation: int, size: int) -> Array:
    """One equation's columns, summed against a score whose mean is about tau (two thirds of Spearman's rho)."""
    sums = np.zeros(size)
    for chunk, kinds in arguments:
        scores, weights = np.zeros(len(chunk.columns)), chunk.columns.weights
        for rows, pair in kinds:
            scores[rows] = 8 * np.prod(expit(np.nan_to_num(list(map(midpoint_of, pair)))) - 0.5, axis=0)
        chunk.matrix.add_totals(sums, equation, scores if weights is None else scores * weights)
    return sums


def _sums(arguments: list[_ChunkArguments], likelihood: ChunkLikelihood, basis_beta: Array) -> DerivativeSums:
    sums, copula = DerivativeSums.zeros(likelihood.grouping), likelihood.family.edges[0].copula
    for chunk, kinds in arguments:
        matrix, weights = chunk.matrix, chunk.columns.weights
        etas = [Jet.variable(eta, k) for k, eta in enumerate(likelihood.predictors(matrix, basis_beta))]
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

    arguments: Partitions[list[_ChunkArguments]]

    def sums(self, on_chunks: ChunkLikelihood, basis_beta: Array, approximate: bool) -> DerivativeSums:
        return self.arguments.sum(_sums, on_chunks, basis_beta)


@attrs.frozen(eq=False)
class EdgeFit:
    values: StartingValues
    #: What it adds to the log-likelihood, and to the degrees of freedom.
    loglik: float = -math.inf
    edf: float = 0.0


@attrs.frozen(eq=False)
class PseudoObservations:
    """The two arguments of one copula on the training rows: the responses' probability integral transforms."""

    training: TrainingDesign
    arguments: Partitions[list[_ChunkArguments]]
    #: Its two arguments, `binned`.
    table: Array

    @staticmethod
    def of(lower: Likelihood, values: StartingValues, place: Place) -> "PseudoObservations":
        """From the model of the margins and the lower trees, at some coefficients."""
        basis_beta = lower.design.unconstrain(np.concatenate(values.coefficients))
        arguments = lower.training.chunks.map(_arguments, lower.on_chunks, basis_beta, place)
        return PseudoObservations(lower.training, arguments, arguments.sum(_table))

    @functools.cached_property
    def tau(self) -> float:
        """Kendall's tau between its two arguments."""
        return table_tau(self.table)

    @property
    def z(self) -> float:
        """Tau as a z statistic for independence."""
        return 1.5 * self.tau * math.sqrt(self.table.sum() / self.training.weight_unit)

    def contradict(self, copula: CompiledCopula) -> bool:
        """Whether they clearly have a sign of dependence that a copula cannot hold."""
        return copula.sign * self.z < -_CLEAR_SIGN

    def _likelihood(self, copula: CompiledCopula, equations: Sequence[int]) -> Likelihood:
        return _EdgeLikelihood(self.training, JointFamily((), Pair.of(copula)), equations, (), self.arguments)

    def start(self, copula: CompiledCopula, equations: Sequence[int]) -> StartingValues:
        """Where to start a copula whose parameters have these of the training design's equations."""
        etas = copula_predictors(copula, self.tau, self.table if self.training.rows > _BINNED_FROM else None)
        values = StartingValues.constant(self._likelihood(copula, equations), range(len(equations)), etas)
        if isinstance(unrotated(copula)[0], SwitchedCopula) and len(values.coefficients[0]):
            values.coefficients[0] = self._signed_start(copula, equations[0])
        return values

    def _signed_start(self, copula: CompiledCopula, equation: int) -> Array:
        """Coefficients that put each row on the right side of a sign switch, which the search might not cross.

        They are those of a regression of the rows' concordance on the copula's terms, scaled to its parameter.
        """
        design, gram = self.training.design.subset([equation]), self.training.products[equation].gram
        sums = design.constrain(self.arguments.sum(_concordance, equation, design.layouts[0].size))
        prior, scale = JointPrior.of(design), gram.diagonal() + 1e-9 * gram.diagonal().mean()
        penalty = prior.precision(prior.initial(scale) + _SMOOTHER * prior.is_log_lambda)
        taus = np.linalg.solve(gram + (penalty + Diagonal(1e-9 * scale)), sums)
        typical = max(float(np.sqrt(taus @ gram @ taus / self.training.total_weight)), 1e-9)
        return taus / typical * copula_predictors(copula, float(np.clip(typical, 0.05, 0.8)))[0]

    def fit(self, copula: CompiledCopula, equations: Sequence[int], settings: Settings) -> EdgeFit:
        """A preliminary fit from that start."""
        likelihood, values = self._likelihood(copula, equations), self.start(copula, equations)
        if not likelihood.design.size:
            return EdgeFit(values, likelihood(np.empty(0)).value)
        if (solution := solve(likelihood, values, attrs.evolve(settings.preliminary(), criterion=Aic))) is None:
            return EdgeFit(values)
        loglik = solution.point.evaluation.value
        penalty = solution.criterion_value() + 2 * loglik
        edf = penalty / (2 * settings.gamma) if solution.rho.size else likelihood.design.size
        return EdgeFit(StartingValues.at(likelihood.design, solution), loglik, edf)
