"""From parsed formulas and surveyed data to a design, with its constraints and without aliased columns."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from copulakit import limits
from copulakit._types import Array
from copulakit.data.frames import Frame
from copulakit.data.partitions import Partitions, Tally
from copulakit.data.regions import RegionsLike
from copulakit.design.aliasing import drop_aliased, least_squares
from copulakit.design.bases import Basis, Block, Indicator, Tensor
from copulakit.design.chunks import CACHE_BYTES, Chunk, make_chunks
from copulakit.design.formulas import Predictor
from copulakit.design.inputs import WEIGHTS
from copulakit.design.linear import centring_of, linear_terms
from copulakit.design.matrices import ModelMatrix
from copulakit.design.penalised import Penalised
from copulakit.design.pieces import CONTINUOUS, Pieces, keys_of
from copulakit.design.smooth_calls import SmoothCall
from copulakit.design.survey import Survey
from copulakit.design.syntax import label, source
from copulakit.design.terms import Design, Equation, Layout, Term
from copulakit.errors import InputError


@attrs.frozen(eq=False)
class Built:
    """A design, its training rows, and what was learned from them."""

    design: Design
    values: Partitions[Frame]
    chunks: Partitions[list[Chunk]]
    rows: int
    #: The sum of the prior weights.
    weight: float
    #: Each equation's weighted X'X.
    grams: list[Array]
    #: Each equation's coefficients that were dropped as aliased.
    aliased: list[tuple[str, ...]]
    #: The coefficients that come nearest to making each predictor 1, and to making it its offset.
    constants: list[Array]
    offsets: list[Array]

    def thinned(self, stride: int) -> "Built":
        """The same design on every `stride`-th row."""
        return attrs.evolve(
            self,
            chunks=self.values.map(make_chunks, self.design.layouts, CACHE_BYTES / 3, stride),
            grams=[gram / stride for gram in self.grams],
            rows=self.rows // stride,
            weight=self.weight / stride,
        )


@attrs.frozen(eq=False)
class _Draft:
    """A smooth term that still lacks its constraint and the scale of its penalties."""

    call: SmoothCall
    label: str
    block: Block
    pieces: tuple[Penalised, ...]


def build_design(
    named: Sequence[tuple[str, Predictor]],
    survey: Survey,
    regions: Mapping[str, RegionsLike],
    also_sketch: Sequence[tuple[str, ...]] = (),
    everything_fits: bool = False,
) -> Built:
    """Build the bases, then pass once over the rows for the constraints and for aliasing."""
    pieces, predictors = Pieces(survey, regions), [predictor for _, predictor in named]
    calls = [call for predictor in predictors for call in predictor.smooths]
    _check_size(named, survey, pieces)
    wanted = [keys_of(piece) for call in calls for piece in call.pieces if piece.basis in CONTINUOUS]
    survey.prepare_sketches([*wanted, *also_sketch])

    shared: dict[object, Basis] = {}
    linear = [list(linear_terms(predictor, survey, shared)) for predictor in predictors]
    drafts = [
        [draft for call in predictor.smooths for draft in _drafts(call, pieces, survey, shared)]
        for predictor in predictors
    ]
    layouts = [
        Layout((*[term.block for term in terms], *[draft.block for draft in smooths]), _offset_keys(predictor, survey))
        for terms, smooths, predictor in zip(linear, drafts, predictors)
    ]
    chunks = survey.values.map(make_chunks, layouts, np.inf if everything_fits else CACHE_BYTES)

    # The constraints need each basis apart from any `by`, and each margin of a ti().
    plain = [draft.block.basis for draft in itertools.chain(*drafts)]
    plain += [
        piece.basis for draft in itertools.chain(*drafts) if draft.call.function == "ti" for piece in draft.pieces
    ]
    plain = list(dict.fromkeys(plain))
    sums = chunks.sum(_statistics, layouts, plain)
    means = {basis: sums["sum", k] / survey.rows for k, basis in enumerate(plain)}
    norms = {basis: max(sums["norm", k]) for k, basis in enumerate(plain)}

    equations, grams, aliased, constants, offsets = [], [], [], [], []
    for k, (name, _) in enumerate(named):
        terms = [*linear[k], *[_finish(draft, means, norms[draft.block.basis], chunks) for draft in drafts[k]]]
        labels = [term.label for term in terms]
        for repeated in {text for text in labels if labels.count(text) > 1}:
            raise InputError(f"The formula for {name} has two terms called {repeated}. Keep one.")
        raw_gram = sums["gram", k] + sums["gram", k].T
        if not np.isfinite(raw_gram).all():
            raise InputError(f"The terms of {name} overflow. Rescale their variables.")
        equation, gram, dropped = drop_aliased(Equation(name, tuple(terms), layouts[k].offsets), raw_gram)
        if (free := sum(len(term.unpenalised) for term in equation.terms)) >= survey.rows:
            raise InputError(f"{name} has {free:,} free coefficients for {survey.rows:,} rows. Use fewer terms.")
        equations.append(attrs.evolve(equation, centring=centring_of(equation, raw_gram, gram)))
        if not Design((equations[-1],)).can_uncentre:
            raise InputError(f"The terms of {name} are aliased, and it has no intercept. Add one, or remove a term.")
        grams.append(gram)
        aliased.append(dropped)
        constant, offset = _project(equation, gram, np.column_stack([sums["ones", k], sums["offset", k]])).T
        constants.append(constant)
        offsets.append(offset)
    weight = survey.numbers(WEIGHTS).total if WEIGHTS in survey.summaries else survey.rows
    return Built(
        Design(tuple(equations)), survey.values, chunks, survey.rows, float(weight), grams, aliased, constants, offsets
    )


def _check_size(named: Sequence[tuple[str, Predictor]], survey: Survey, pieces: Pieces) -> None:
    sizes = []
    for name, predictor in named:
        for variables in predictor.linear:
            factors = [key for key in map(source, variables) if survey.is_factor(key)]
            sizes.append(
                (
                    math.prod(len(survey.labels(key).counts) for key in factors),
                    ":".join(map(label, variables)),
                    name,
                )
            )
            for key in factors:
                if (levels := len(survey.labels(key).counts)) > max(0.9 * survey.rows, min(20, survey.rows - 1), 2):
                    raise InputError(
                        f"The factor {key} has {levels:,} levels in {survey.rows:,} rows, and the limit is short of a "
                        "level for each row. Leave it out, or merge its levels."
                    )
        for call in predictor.smooths:
            by = None if call.by is None else source(call.by)
            copies = len(survey.labels(by).counts) if by and survey.is_factor(by) else 1
            sizes.append(
                (
                    copies * math.prod(pieces.size(piece, call.label) for piece in call.pieces),
                    call.label,
                    name,
                )
            )
    if (total := sum(size for size, _, _ in sizes)) > limits.COEFFICIENTS:
        size, term, name = max(sizes)
        raise InputError(
            f"The model would have {total:,} coefficients, and the limit is {limits.COEFFICIENTS:,}. Its largest term "
            f"is {term} in {name}, with {size:,}: lower k, merge levels, or leave it out."
        )


def _offset_keys(predictor: Predictor, survey: Survey) -> tuple[str, ...]:
    for node in predictor.offsets:
        if survey.is_factor(source(node)):
            raise InputError(f"offset({source(node)}) needs numbers, not labels.")
    return tuple(map(source, predictor.offsets))


def _drafts(call: SmoothCall, pieces: Pieces, survey: Survey, shared: dict[object, Basis]) -> Iterator[_Draft]:
    built = tuple(pieces.build(piece, call.label, call.function != "s") for piece in call.pieces)
    margins = tuple(piece.basis for piece in built)
    basis = margins[0] if len(margins) == 1 else shared.setdefault(margins, Tensor(margins))
    if call.by is None:
        yield _Draft(call, call.label, Block(basis), built)
    elif not survey.is_factor(by := source(call.by)):
        yield _Draft(call, f"{call.label}:{label(call.by)}", Block(basis, by), built)
    else:
        levels = survey.labels(by).levels
        # As in mgcv, an ordered factor gives differences from its first level.
        for position in range(survey.labels(by).ordered, len(levels)):
            yield _Draft(
                call,
                f"{call.label}:{label(call.by)}{levels[position]}",
                Block(basis, by, levels, position),
                built,
            )


def _statistics(chunks: list[Chunk], layouts: Sequence[Layout], plain: Sequence[Basis]) -> Tally:
    tally = Tally({("gram", k): np.zeros((layout.size, layout.size)) for k, layout in enumerate(layouts)})
    tally |= {(kind, k): np.zeros(layout.size) for k, layout in enumerate(layouts) for kind in ("ones", "offset")}
    tally |= {("sum", k): np.zeros(basis.size) for k, basis in enumerate(plain)}
    tally |= {("norm", k): [0.0] for k in range(len(plain))}
    homes = {block: (k, run) for k, layout in enumerate(layouts) for block, run in zip(layout.blocks, layout.runs)}
    for chunk in chunks:
        matrix, weights = chunk.matrix, 1.0 if chunk.weights is None else chunk.weights
        unweighted = [np.zeros(layout.size) for layout in layouts]
        for k, layout in enumerate(layouts):
            matrix.add_products(tally["gram", k], k, k, weights)
            matrix.add_totals(unweighted[k], k, chunk.counts)
            matrix.add_totals(tally["ones", k], k, weights)
            for key in layout.offsets:
                matrix.add_totals(tally["offset", k], k, weights * chunk.frame[key])
        for k, basis in enumerate(plain):
            if Block(basis) in homes:
                equation, run = homes[Block(basis)]
                tally["sum", k] += unweighted[equation][run]
                tally["norm", k].append(matrix.greatest_row_sum(equation, run))
            else:
                alone = ModelMatrix([Layout((Block(basis),), ())], chunk.frame)
                alone.add_totals(tally["sum", k], 0, chunk.counts)
                tally["norm", k].append(alone.greatest_row_sum(0, slice(0, basis.size)))
    return tally


def _finish(draft: _Draft, means: Mapping[Basis, Array], norm: float, chunks: Partitions[list[Chunk]]) -> Term:
    """Centre a smooth, and scale its penalties as mgcv does."""
    call, block, pieces = draft.call, draft.block, list(draft.pieces)
    centred = block.by is None or bool(block.by_levels)
    if call.function == "ti":
        pieces = [piece if piece.rotation is None else piece.constrained(means[piece.basis]) for piece in pieces]
    if any(piece.reference is not None for piece in pieces):
        norm = max(chunks.sum(_row_sums, [(piece.basis, piece.reference) for piece in pieces]))
    if (
        centred
        and call.function != "ti"
        and len(pieces) == 1
        and pieces[0].rotation is not None
        and not pieces[0].has_constant
    ):
        pieces = [attrs.evolve(pieces[0].constrained(means[block.basis]), norm=pieces[0].norm)]

    ones: list[Array] = [np.ones(len(piece.penalty)) for piece in pieces]
    penalties = np.array(
        [
            functools.reduce(np.kron, [*ones[:k], piece.penalty * norm**2 / piece.norm, *ones[k + 1 :]])
            for k, piece in enumerate(pieces)
        ]
    )
    transform: Array
    if all(piece.rotation is None for piece in pieces):
        transform = np.arange(block.basis.size)
    else:
        transform = functools.reduce(np.kron, [piece.columns for piece in pieces])
    if centred and all(piece.has_constant for piece in pieces):
        # Taking its mean from each function, with the unpenalised constant, leaves the penalties as they are.
        averages = means[block.basis] @ transform
        transform = transform[:, 1:] - np.outer(transform[:, 0], averages[1:] / averages[0])
        penalties = penalties[:, 1:]

    levels = {block.by: block.by_levels} if block.by and block.by_levels else {}
    for asked, piece in zip(call.pieces, pieces):
        if asked.basis == "mrf" and isinstance(piece.basis, Indicator):
            levels[piece.basis.factors[0]] = piece.basis.levels[0]
    suffixes = [f".{k + 1}" for k in range(penalties.shape[1])]
    if isinstance(block.basis, Indicator) and block.basis.factors and transform.ndim == 1:
        suffixes = [f"[{':'.join(cell)}]" for cell in itertools.product(*block.basis.levels)]
    return Term(draft.label, block, transform, tuple(draft.label + s for s in suffixes), penalties, call.fixed, levels)


def _row_sums(chunks: list[Chunk], margins: Sequence[tuple[Basis, Array | None]]) -> list[float]:
    """For each chunk, the infinity norm of a tensor product of combinations of bases."""
    norms = []
    for chunk in chunks:
        columns = [
            basis.matrix(chunk.frame) if mix is None else mix.T @ basis.matrix(chunk.frame) for basis, mix in margins
        ]
        norms.append(float(np.prod([np.abs(part).sum(axis=0) for part in columns], axis=0).max()))
    return norms


def _project(equation: Equation, gram: Array, raw_sums: Array) -> Array:
    """Least squares on the unpenalised columns alone."""
    single = Design((equation,))
    free, result = single.unpenalised, np.zeros((equation.size, raw_sums.shape[1]))
    result[free] = least_squares(gram[np.ix_(free, free)], single.from_raw(raw_sums)[free])
    return result
