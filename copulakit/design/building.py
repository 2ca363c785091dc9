"""The road from a model frame to a design: describe the columns, build the terms, build the matrices."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.bases.basis import Basis, Block
from copulakit.bases.builder import is_numeric
from copulakit.data.columns import Columns
from copulakit.data.description import Description, describe_columns
from copulakit.data.partitions import Accumulator, Partitions
from copulakit.design.aliasing import drop_aliased, is_clearly_identified, least_squares
from copulakit.design.ambiguities import warn_of_ambiguous_columns
from copulakit.design.chunks import CachePolicy, Chunk, make_chunks
from copulakit.design.drafts import EquationDraft, SmoothDraft, build_terms
from copulakit.design.linear import centring_of
from copulakit.design.matrices import ModelMatrix
from copulakit.design.model_frame import ModelFrame
from copulakit.design.priors import DiagonalPrior
from copulakit.design.terms import Design, Equation, Layout, Term
from copulakit.errors import InputError
from copulakit.formula.parsing import Predictor
from copulakit.io.regions import RegionsLike
from copulakit.io.tables import thinned
from copulakit.linalg.grouped import Arrowhead
from copulakit.linalg.operations import Matrix, dense_part, zeros


@attrs.frozen(eq=False)
class CrossProducts:
    """The cross-products of one equation's model matrix, which do not depend on the family."""

    #: The weighted X'X.
    gram: Matrix
    #: The coefficients that come nearest to making the predictor 1, and to making it its offset.
    constant: Array
    offset: Array
    #: The coefficients that were dropped as aliased.
    aliased: tuple[str, ...]
    #: The number of rows that it applies to.
    rows: int


@attrs.frozen(eq=False)
class TrainingDesign:
    """The model matrices of the training rows. It may hold the equations of several candidate models."""

    frame: ModelFrame
    design: Design
    chunks: Partitions[list[Chunk]]
    #: For each equation: its (parameter, predictor), and its cross-products.
    predictors: Sequence[tuple[str, Predictor]]
    products: Sequence[CrossProducts]
    #: The number of rows, and the sum of their prior weights.
    rows: int
    total_weight: float
    #: The least and greatest value of each numeric variable.
    ranges: Mapping[str, tuple[float, float]]
    regions: Mapping[str, RegionsLike]

    @property
    def weight_unit(self) -> float:
        """The mean weight of a row if that is below 1, for a row never counts as less than one observation."""
        return min(1.0, self.total_weight / self.rows)

    def observations(self, products: CrossProducts) -> float:
        """How many observations one equation has: more than its rows, if the weights count repeats."""
        return max(self.total_weight / self.rows, 1) * products.rows

    def thinned(self, stride: int) -> "TrainingDesign":
        policy = CachePolicy.of(self.design.layouts, self.rows // stride, self.frame, 1 / 3)
        chunks = make_chunks(thinned(self.frame.parts, stride), self.design.layouts, policy)
        products = [attrs.evolve(x, gram=x.gram * (1 / stride), rows=x.rows // stride) for x in self.products]
        rows, total_weight = self.rows // stride, self.total_weight / stride
        return attrs.evolve(self, chunks=chunks, products=products, rows=rows, total_weight=total_weight)


def build_design(
    frame: ModelFrame, predictors: Sequence[tuple[str, Predictor]], regions: Mapping[str, RegionsLike]
) -> TrainingDesign:
    """Build each distinct (parameter, predictor) once, from the rows that it applies to."""
    predictors = list(dict.fromkeys(predictors))
    built: dict[tuple[str, Predictor], tuple[Equation, CrossProducts]] = {}
    ranges: dict[str, tuple[float, float]] = {}
    grouping = None
    for scope in (scopes := dict.fromkeys(predictor.scope for _, predictor in predictors)):
        in_scope = [key for key in predictors if key[1].scope == scope]
        parts = frame.parts.map(Columns.within, scope) if scope else frame.parts
        description = _describe(parts, in_scope)
        if frame.whole is not None:
            description = description.within(_describe(frame.whole.parts.map(Columns.within, scope), in_scope))
        drafts, grouping = build_terms(in_scope, description, regions, grouping)
        warn_of_ambiguous_columns([predictor for _, predictor in in_scope], description)
        layouts = [draft.layout for draft in drafts]
        chunks = make_chunks(parts, layouts, CachePolicy.of(layouts, description.rows, frame))
        built |= zip(in_scope, _constrain(drafts, chunks, description.rows))
        for key in Design(tuple(built[each][0] for each in in_scope)).keys:
            if (numbers := description.numbers.get(key)) is not None:
                bounds = [float(numbers.lowest), float(numbers.highest), *ranges.get(key, ())]
                ranges[key] = min(bounds), max(bounds)
    equations, products = zip(*[built[key] for key in predictors])
    design, rows = Design(equations), frame.parts.sum(len)
    if any(scopes):
        chunks = make_chunks(frame.parts, design.layouts, CachePolicy.of(design.layouts, rows, frame))
    total_weight = frame.parts.sum(_total_weight)
    return TrainingDesign(frame, design, chunks, predictors, products, rows, total_weight, ranges, regions)


def _describe(parts: Partitions[Columns], predictors: Sequence[tuple[str, Predictor]]) -> Description:
    specs = [spec for _, predictor in predictors for spec in predictor.specs]
    numeric = [spec.keys for spec in specs if is_numeric(spec)]
    return describe_columns(parts, coded={spec.keys[0] for spec in specs if not is_numeric(spec)}, sketched=numeric)


def _total_weight(columns: Columns) -> float:
    return float(len(columns) if columns.weights is None else columns.weights.sum())


def _constrain(
    drafts: Sequence[EquationDraft], chunks: Partitions[list[Chunk]], rows: int, approximate: bool = True
) -> Iterator[tuple[Equation, CrossProducts]]:
    """Sum the model matrices' columns, then absorb the smooths' sum-to-zero constraints and drop aliased columns."""
    bases = list(dict.fromkeys(basis for draft in drafts for smooth in draft.smooths for basis in smooth.averaged))
    sums = chunks.sum(_column_sums, [draft.layout for draft in drafts], bases, approximate)
    means = {basis: sums["sum", k] / rows for k, basis in enumerate(bases)}

    def finished(smooth: SmoothDraft) -> Term:
        smooth, norms = smooth.without_main_effects(means), sums["norm", bases.index(smooth.block.basis)]
        if any(margin.reference is not None for margin in smooth.marginal_bases):
            norms = chunks.sum(_row_sums, [(margin.basis, margin.reference) for margin in smooth.marginal_bases])
        return smooth.finish(means[smooth.block.basis], max(norms))

    unreduced = [
        Equation(draft.name, (*draft.linear, *map(finished, draft.smooths)), draft.offsets) for draft in drafts
    ]
    if sums["approximate"] and not all(is_clearly_identified(eq, sums["gram", k]) for k, eq in enumerate(unreduced)):
        yield from _constrain(drafts, chunks, rows, approximate=False)
        return
    for k, (draft, whole) in enumerate(zip(drafts, unreduced)):
        equation, gram, aliased = _identified(whole, sums["gram", k], rows)
        shrunk = {smooth.label for smooth in draft.smooths if smooth.call.shrunk and 0 not in smooth.call.fixed}
        equation = _shrinking(equation, shrunk, gram.diagonal())
        constant, offset = _project(equation, gram, np.column_stack([sums["ones", k], sums["offset", k]])).T
        yield equation, CrossProducts(gram, constant, offset, aliased, rows)


def _shrinking(equation: Equation, labels: Collection[str], squares: Array) -> Equation:
    """Some smooths with a second penalty, on the mean square of what the first leaves free (Marra & Wood 2011)."""
    terms = []
    for _, term, index in Design((equation,)).term_slices():
        if term.label in labels and (free := term.unpenalised).size:
            penalty = np.zeros(term.size)
            penalty[free] = squares[index][free] / squares[index][free].mean()
            prior = term.prior
            assert isinstance(prior, DiagonalPrior)
            term = attrs.evolve(term, prior=DiagonalPrior(np.vstack([prior.penalties, penalty]), (*prior.fixed, None)))
        terms.append(term)
    return attrs.evolve(equation, terms=tuple(terms))


def _identified(equation: Equation, half_gram: Matrix, rows: int) -> tuple[Equation, Matrix, tuple[str, ...]]:
    """As `drop_aliased`, for an equation that the rows can determine. Any other is refused."""
    name, labels = equation.name, [term.label for term in equation.terms]
    for repeated in {text for text in labels if labels.count(text) > 1}:
        raise InputError(f"The formula for {name} has two terms called {repeated}. Keep one.")
    if not np.isfinite(half_gram.sum()):
        raise InputError(f"The terms of {name} overflow. Rescale their variables.")
    if isinstance(half_gram, Arrowhead):
        # Grouped terms are identified by their penalties.
        dense, _, aliased = _identified(Design((equation,)).dense.equations[0], half_gram.corner, rows)
        kept = iter(dense.terms)
        equation = attrs.evolve(dense, terms=tuple(t if t.block.grouped else next(kept) for t in equation.terms))
        return equation, Design((equation,)).constrain_hessian(half_gram), aliased
    unconstrained_gram = half_gram + half_gram.T
    equation, gram, aliased = drop_aliased(equation, unconstrained_gram, rows)
    if (free := sum(len(term.unpenalised) for term in equation.terms)) >= rows:
        raise InputError(f"{name} has {free:,} free coefficients for {rows:,} rows. Use fewer terms.")
    equation = attrs.evolve(equation, centring=centring_of(equation, unconstrained_gram, gram))
    if not Design((equation,)).can_uncentre:
        raise InputError(f"The terms of {name} are aliased, and it has no intercept. Add one, or remove a term.")
    return equation, gram, aliased


def _column_sums(
    chunks: list[Chunk], layouts: Sequence[Layout], bases: Sequence[Basis], approximate: bool
) -> Accumulator:
    """For each layout its X'X, X'1 and X' offset, and for each basis its column sums and infinity norms."""
    totals = Accumulator({("gram", k): zeros(layout.grouping) for k, layout in enumerate(layouts)})
    totals |= {(kind, k): np.zeros(layout.size) for k, layout in enumerate(layouts) for kind in ("ones", "offset")}
    totals |= {("sum", k): np.zeros(basis.size) for k, basis in enumerate(bases)}
    totals |= {("norm", k): [0.0] for k in range(len(bases))} | {"approximate": 0}
    placed = [
        (block, k, index) for k, layout in enumerate(layouts) for block, index in zip(layout.blocks, layout.slices)
    ]
    basis_positions = {block.basis: (k, index) for block, k, index in placed if block.by is None}
    for chunk in chunks:
        matrix = chunk.approximate_matrix if approximate else chunk.matrix
        totals["approximate"] += not matrix.is_exact
        weights = chunk.counts if chunk.columns.weights is None else chunk.columns.weights
        unweighted = [np.zeros(layout.size) for layout in layouts]
        for k, layout in enumerate(layouts):
            matrix.add_products(totals["gram", k], (k, 0), (k, 0), weights)
            matrix.add_totals(unweighted[k], k, chunk.counts)
            if weights is chunk.counts:
                totals["ones", k] += unweighted[k]
            else:
                matrix.add_totals(totals["ones", k], k, weights)
            for key in layout.offsets:
                matrix.add_totals(totals["offset", k], k, weights * chunk.columns[key])
        for k, basis in enumerate(bases):
            if basis in basis_positions:
                equation, index = basis_positions[basis]
                totals["sum", k] += unweighted[equation][index]
                totals["norm", k].append(matrix.greatest_row_sum(equation, index))
            else:
                alone = ModelMatrix([Layout((Block(basis),), ())], chunk.columns)
                alone.add_totals(totals["sum", k], 0, chunk.counts)
                totals["norm", k].append(alone.greatest_row_sum(0, slice(0, basis.size)))
    return totals


def _row_sums(chunks: list[Chunk], margins: Sequence[tuple[Basis, Array | None]]) -> list[float]:
    """For each chunk, the infinity norm of a tensor product of combinations of bases."""
    norms = []
    for chunk in chunks:
        matrices = [basis.matrix(chunk.columns) for basis, _ in margins]
        columns = [matrix if mix is None else mix.T @ matrix for matrix, (_, mix) in zip(matrices, margins)]
        norms.append(float(np.prod([np.abs(part).sum(axis=0) for part in columns], axis=0).max()))
    return norms


def _project(equation: Equation, gram: Matrix, sums: Array) -> Array:
    single = Design((equation,))
    free, result = single.unpenalised, np.zeros((equation.size, sums.shape[1]))
    places = single.grouping.dense_position(free)
    result[free] = least_squares(dense_part(gram)[np.ix_(places, places)], single.constrain(sums)[free])
    return result
