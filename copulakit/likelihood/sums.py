"""The log-likelihood of a model with its gradient and information, as sums over chunks of rows."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.data.partitions import Partitions
from copulakit.design.chunks import Chunk
from copulakit.design.terms import Design
from copulakit.likelihood.joint import Joint
from copulakit.likelihood.observations import observed_in
from copulakit.likelihood.rows import log_likelihood


@attrs.frozen(eq=False)
class Sums:
    """A log-likelihood, its gradient, and minus its Hessian."""

    value: float
    gradient: Array
    information: Array

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.value + other.value, self.gradient + other.gradient, self.information + other.information)

    @property
    def finite(self) -> bool:
        """Whether it can be used."""
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


@attrs.frozen(eq=False)
class Rows:
    """Evaluates a distribution on chunks that may hold more equations and responses than it has."""

    joint: Joint
    #: Which of the chunks' equations and responses are this distribution's.
    equations: Sequence[int]
    responses: Sequence[int]
    #: Where each equation's raw coefficients are.
    runs: Sequence[slice]
    #: Whether the information is that of the scores, as for a density with a corner.
    outer: bool

    def predictors(self, chunk: Chunk, raw: Array) -> list[Array]:
        """Each additive predictor on the chunk's rows."""
        matrix = chunk.matrix
        return [matrix.predictor(equation, raw[run]) for equation, run in zip(self.equations, self.runs)]

    def sums(self, chunks: list[Chunk], raw: Array) -> Sums:
        """Sums in raw coefficients. The information is left as an A for which it is -(A + A')."""
        value, gradient, half = 0.0, np.zeros(len(raw)), np.zeros((len(raw), len(raw)))
        for chunk in chunks:
            matrix, weights = chunk.matrix, chunk.weights
            placed = list(zip(self.equations, self.runs))
            etas = [Jet.variable(matrix.predictor(eq, raw[run]), k) for k, (eq, run) in enumerate(placed)]
            rows = log_likelihood(self.joint, [observed_in(chunk.frame, owner) for owner in self.responses], etas)
            rows = rows.with_outer_hessian() if self.outer else rows
            if weights is not None:
                rows = rows.map(weights.__mul__)
            value += float(np.sum(rows.value))
            if not np.isfinite(value):
                break
            for k, slope in rows.gradient.items():
                matrix.add_totals(gradient[self.runs[k]], self.equations[k], slope)
            for j, k in itertools.combinations_with_replacement(range(len(placed)), 2):
                if (j, k) in rows.hessian:
                    target = half[self.runs[j], self.runs[k]]
                    matrix.add_products(target, self.equations[j], self.equations[k], rows.hessian[j, k])
        return Sums(value, gradient, half)


@attrs.frozen(eq=False)
class Likelihood:
    """The log-likelihood as a function of the coefficients."""

    design: Design
    chunks: Partitions[list[Chunk]]
    rows: Rows

    def __call__(self, coefficients: Array) -> Sums:
        raw = self.chunks.sum(_sums, self.rows, self.design.to_raw(coefficients))
        if not np.isfinite(raw.value):
            return Sums(-np.inf, np.empty(0), np.empty((0, 0)))
        return Sums(raw.value, self.design.from_raw(raw.gradient), -self.design.from_raw_products(raw.information))


def _sums(chunks: list[Chunk], rows: Rows, raw: Array) -> Sums:
    return rows.sums(chunks, raw)
