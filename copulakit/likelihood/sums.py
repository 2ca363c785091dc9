"""The log-likelihood of a model with its gradient and information, as sums over chunks of rows."""

import functools
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Mask
from copulakit.design.building import CrossProducts, TrainingDesign
from copulakit.design.chunks import Chunk
from copulakit.design.matrices import ModelMatrix
from copulakit.design.terms import Design
from copulakit.distributions.dependence import Dependence
from copulakit.formula.parsing import Predictor
from copulakit.formula.precedence import RecursiveOrder
from copulakit.likelihood.joint import JointDistribution, JointFamily
from copulakit.likelihood.observation import Observation
from copulakit.likelihood.rows import log_likelihood
from copulakit.linalg import operations
from copulakit.linalg.grouped import GroupIndex
from copulakit.linalg.operations import Matrix
from copulakit.numerics.jets import Jet
from copulakit.optimize.objective import Evaluation


@attrs.define(eq=False)
class DerivativeSums:
    """A log-likelihood and its derivatives in the unconstrained coefficients, summed over some of the rows."""

    value: float
    gradient: Array
    #: A matrix A for which the Hessian is A + A'.
    half_hessian: Matrix
    approximate: bool = False

    @staticmethod
    def zeros(grouping: GroupIndex) -> "DerivativeSums":
        return DerivativeSums(0.0, np.zeros(grouping.size), operations.zeros(grouping))

    def __add__(self, other: "DerivativeSums") -> "DerivativeSums":
        gradient, half_hessian = self.gradient + other.gradient, self.half_hessian + other.half_hessian
        return DerivativeSums(self.value + other.value, gradient, half_hessian, self.approximate or other.approximate)


@attrs.frozen(eq=False)
class ChunkLikelihood:
    """The part of a `Likelihood` that is sent to the threads or Dask workers that hold the rows."""

    family: JointFamily
    #: For each parameter: which of the chunks' equations it has, and where its unconstrained coefficients are.
    equation_slices: Sequence[tuple[int, slice]]
    responses: Sequence[int]
    #: Whether the information is the outer product of the scores, as for a non-differentiable density.
    outer_product: bool
    grouping: GroupIndex
    #: Whether the information leaves out the blocks between parameters.
    block_diagonal: bool = False

    def predictors(self, matrix: ModelMatrix, basis_beta: Array) -> list[Array]:
        """Each additive predictor on a chunk's rows."""
        return [matrix.predictor(equation, basis_beta[index]) for equation, index in self.equation_slices]

    def observes(self, chunk: Chunk, positions: Iterable[int]) -> Mask:
        """The rows on which some of its responses are all observed."""
        return chunk.columns.observes(self.responses[k] for k in positions)

    def distribution(self, chunk: Chunk, etas: Sequence[Jet | Array]) -> JointDistribution:
        """The distribution of a chunk's rows at these predictors."""
        observations = map(Observation, self.family.margins, [chunk.columns.responses[k] for k in self.responses])
        return self.family.at([*etas, *[values for observation in observations for values in observation.known]])

    def rows(self, chunk: Chunk, etas: Sequence[Array]) -> Jet:
        """Each row's weighted log-likelihood, with its derivatives in the predictors."""
        distribution = self.distribution(chunk, [Jet.variable(eta, k) for k, eta in enumerate(etas)])
        rows = log_likelihood(distribution, [chunk.columns.responses[k] for k in self.responses])
        rows = rows.with_outer_hessian() if self.outer_product else rows
        return rows if chunk.columns.weights is None else rows.map(chunk.columns.weights.__mul__)

    def add(self, sums: DerivativeSums, matrix: ModelMatrix, rows: Jet) -> None:
        """The chain rule from predictors to coefficients: the last factor of the paper's equation 6."""
        sums.value += float(np.sum(rows.value))
        for k, gradient in rows.gradient.items():
            matrix.add_totals(sums.gradient[self.equation_slices[k][1]], self.equation_slices[k][0], gradient)
        for (j, k), hessian in rows.hessian.items():
            (first, above), (second, beside) = self.equation_slices[j], self.equation_slices[k]
            if j == k or not self.block_diagonal:
                matrix.add_products(sums.half_hessian, (first, above.start), (second, beside.start), hessian)


def _chunk_sums(
    chunks: list[Chunk], likelihood: ChunkLikelihood, basis_beta: Array, approximate: bool
) -> DerivativeSums:
    sums = DerivativeSums.zeros(likelihood.grouping)
    for chunk in chunks:
        matrix = chunk.approximate_matrix if approximate else chunk.matrix
        sums.approximate |= not matrix.is_exact
        likelihood.add(sums, matrix, likelihood.rows(chunk, likelihood.predictors(matrix, basis_beta)))
        if not np.isfinite(sums.value):
            break
    return sums


@attrs.frozen(eq=False)
class Likelihood:
    """A family's log-likelihood on the training rows, as a function of its coefficients."""

    training: TrainingDesign
    family: JointFamily
    #: Which of the training design's equations and responses are this family's. `select` shares one among many.
    equations: Sequence[int]
    responses: Sequence[int]

    @staticmethod
    def of(training: TrainingDesign, family: JointFamily, predictors: Sequence[Predictor]) -> "Likelihood":
        """The likelihood of a family whose parameters have these predictors."""
        family.validate()
        equations = [training.predictors.index(key) for key in zip(family.names, predictors)]
        return Likelihood(training, family, equations, range(len(family.margins)))

    @functools.cached_property
    def design(self) -> Design:
        return self.training.design.subset(self.equations)

    @functools.cached_property
    def location_design(self) -> Design:
        """The equations of the responses' own formulas, which come first."""
        return self.design.subset(range(len(self.responses)))

    @property
    def products(self) -> list[CrossProducts]:
        """The cross-products of each of its equations."""
        return [self.training.products[k] for k in self.equations]

    @functools.cached_property
    def on_chunks(self) -> ChunkLikelihood:
        placed = list(zip(self.equations, self.design.basis_slices))
        return ChunkLikelihood(
            self.family, placed, self.responses, self.family.has_nondifferentiable_margin, self.design.basis_grouping
        )

    @functools.cached_property
    def precedence(self) -> RecursiveOrder:
        return self.family.precedence([self.training.frame.responses[k] for k in self.responses], self.design)

    def observations(self, position: int) -> float:
        """How many observations the equation of one parameter has."""
        return self.training.observations(self.products[position])

    def with_dependence(self, dependence: Dependence) -> "Likelihood":
        """The likelihood of the same margins with only some of the edges."""
        family = JointFamily(self.family.margins, dependence)
        equations = [self.equations[self.family.names.index(name)] for name in family.names]
        return Likelihood(self.training, family, equations, self.responses)

    def margin(self, position: int) -> "Likelihood":
        """The likelihood of one response alone."""
        equations = [self.equations[k] for k in self.family.positions(position)]
        family = JointFamily((self.family.margins[position],))
        return Likelihood(self.training, family, equations, [self.responses[position]])

    def sums(self, on_chunks: ChunkLikelihood, basis_beta: Array, approximate: bool) -> DerivativeSums:
        return self.training.chunks.sum(_chunk_sums, on_chunks, basis_beta, approximate)

    def __call__(self, coefficients: Array, approximate: bool = False, block_diagonal: bool = False) -> Evaluation:
        """Its value and derivatives. On request the information is cheaper: from binned splines, or block diagonal."""
        design = self.design
        on_chunks = attrs.evolve(self.on_chunks, block_diagonal=block_diagonal)
        sums = self.sums(on_chunks, design.unconstrain(coefficients), approximate)
        if not np.isfinite(sums.value):
            return Evaluation(-np.inf, np.empty(0), np.empty((0, 0)))
        hessian = design.constrain_hessian(sums.half_hessian)
        return Evaluation(sums.value, design.constrain(sums.gradient), -hessian, sums.approximate)
