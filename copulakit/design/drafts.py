"""Set up the terms of each predictor, from the description of the columns alone.

A smooth is a *draft* until a pass over the rows has given the column means that its sum-to-zero constraint needs.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from copulakit import limits
from copulakit._types import Array
from copulakit.bases.basis import Basis, Block, Indicator, Tensor
from copulakit.bases.builder import BasisBuilder, basis_type
from copulakit.bases.builtin import group_indicator
from copulakit.bases.penalised import PenalisedBasis
from copulakit.data.description import Description
from copulakit.design.linear import linear_terms
from copulakit.design.priors import DiagonalPrior
from copulakit.design.terms import Layout, Term
from copulakit.errors import InputError
from copulakit.formula.parsing import Predictor
from copulakit.formula.smooth_calls import SmoothCall
from copulakit.formula.syntax import Node, label, source
from copulakit.io.regions import RegionsLike

#: The factors of a random effect, with their levels.
GroupLevels: TypeAlias = tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]
#: An `Arrowhead` beats a dense matrix from this many groups, if they outnumber the other coefficients this many times.
LEAST_GROUPS, _WORTH = 200, 2


@attrs.frozen(eq=False)
class SmoothDraft:
    """A smooth term before its identifiability constraint is absorbed and its penalties are scaled."""

    call: SmoothCall
    label: str
    block: Block
    #: Its basis with its penalty, or those of each margin of a tensor product.
    marginal_bases: tuple[PenalisedBasis, ...]
    #: The levels of its `by` factor that the rows have.
    observed: tuple[str, ...] = ()

    @property
    def averaged(self) -> list[Basis]:
        """The bases whose means it needs: its own apart from any `by`, and each margin of a ti()."""
        return [self.block.basis] + [margin.basis for margin in self.marginal_bases if self.call.function == "ti"]

    def without_main_effects(self, means: Mapping[Basis, Array]) -> "SmoothDraft":
        """A ti() with each margin centred, so that it holds the interaction alone. Any other is itself."""
        if self.call.function != "ti":
            return self
        centred = tuple(m if m.rotation is None else m.constrained(means[m.basis]) for m in self.marginal_bases)
        return attrs.evolve(self, marginal_bases=centred)

    def finish(self, means: Array, norm: float) -> Term:
        """The centred term (Wood 2017, section 5.4.1). As in mgcv, the `norm` of its columns scales its penalties."""
        block, (first, *others) = self.block, self.marginal_bases
        centred = (block.by is None or bool(block.by_levels)) and self.call.function != "ti"
        if centred and not others and first.rotation is not None and not first.has_constant:
            first = attrs.evolve(first.constrained(means), norm=first.norm)
        margins = [first, *others]
        penalties, transform = _tensor_penalties(margins, norm), np.arange(block.basis.size)
        if any(margin.rotation is not None for margin in margins):
            transform = functools.reduce(np.kron, [margin.columns for margin in margins])
        if centred and all(margin.has_constant for margin in margins):
            # Taking its mean from each function, with the unpenalised constant, leaves the penalties as they are.
            averages = means @ transform
            transform = transform[:, 1:] - np.outer(transform[:, 0], averages[1:] / averages[0])
            penalties = penalties[:, 1:]
        names, levels = self._names(transform), self._levels()
        fixed = self.call.fixed
        if self.call.is_factor_smooth:
            # Each unpenalised function of the curve is a random effect, with a variance of its own.
            free = np.kron(np.eye(len(first.penalty))[first.penalty == 0], others[0].penalty)
            penalties, fixed = np.vstack([penalties[0], free]), (*fixed, *[None] * len(free))
        return Term(self.label, block, transform, names, DiagonalPrior(penalties, fixed), levels)

    def _names(self, transform: Array) -> tuple[str, ...]:
        basis = self.block.basis
        if isinstance(basis, Indicator) and basis.factors and transform.ndim == 1:
            return tuple(f"{self.label}[{':'.join(cell)}]" for cell in itertools.product(*basis.levels))
        return tuple(f"{self.label}.{k + 1}" for k in range(transform.shape[-1]))

    def _levels(self) -> dict[str, tuple[str, ...]]:
        """The variables that new data must keep to known levels of: a `by` factor, and regions."""
        fields = [margin.basis for spec, margin in zip(self.call.specs, self.marginal_bases) if spec.regions]
        levels = {self.block.by: self.observed} if self.block.by and self.block.by_levels else {}
        return levels | {field.factors[0]: field.levels[0] for field in fields if isinstance(field, Indicator)}


def _tensor_penalties(margins: Sequence[PenalisedBasis], norm: float) -> Array:
    ones: list[Array] = [np.ones(len(margin.penalty)) for margin in margins]
    scaled = [[*ones[:k], m.penalty * norm**2 / m.norm, *ones[k + 1 :]] for k, m in enumerate(margins)]
    return np.array([functools.reduce(np.kron, factors) for factors in scaled])


@attrs.frozen(eq=False)
class EquationDraft:
    name: str
    linear: Sequence[Term]
    smooths: Sequence[SmoothDraft]
    offsets: tuple[str, ...]

    @property
    def layout(self) -> Layout:
        return Layout((*[term.block for term in self.linear], *[draft.block for draft in self.smooths]), self.offsets)


def build_terms(
    named: Sequence[tuple[str, Predictor]],
    description: Description,
    regions: Mapping[str, RegionsLike],
    existing: GroupLevels | None,
) -> tuple[list[EquationDraft], GroupLevels | None]:
    """The terms of each (parameter, predictor), and the model's grouping, which other equations may have `existing`.

    Terms that are alike share one basis, and so their columns.
    """
    builder, drafts = BasisBuilder(description, regions), []
    chosen = _largest_grouping(_sizes(named, description, builder), existing)
    shared: dict[object, Basis] = {}
    for name, predictor in named:
        linear, smooths = list(linear_terms(predictor, description, shared)), []
        for call in predictor.smooths:
            grouped = chosen is not None and _grouping(call, predictor, description) == chosen
            for draft in _smooths(call, builder, description, shared):
                smooths.append(attrs.evolve(draft, block=attrs.evolve(draft.block, grouped=grouped)))
        drafts.append(EquationDraft(name, linear, smooths, _offset_keys(predictor, description)))
    return drafts, chosen or existing


class _Size(NamedTuple):
    coefficients: int
    term: str
    parameter: str
    grouping: GroupLevels | None = None


def _sizes(named: Sequence[tuple[str, Predictor]], description: Description, builder: BasisBuilder) -> list[_Size]:

    def levels(node: Node | None) -> int:
        return len(description.labels[source(node)].counts) if node and description.is_factor(source(node)) else 1

    sizes, rows = [], description.rows
    for name, predictor in named:
        for node in itertools.chain(*predictor.linear):
            if levels(node) > max(0.9 * rows, min(20, rows - 1), 2):
                raise InputError(
                    f"The factor {source(node)} has {levels(node):,} levels in {rows:,} rows, and the limit is short "
                    "of a level for each row. Leave it out, or merge its levels."
                )
        sizes += [_Size(math.prod(map(levels, term)), ":".join(map(label, term)), name) for term in predictor.linear]
        for call in predictor.smooths:
            count = levels(call.by) * math.prod(builder.size(spec, call.label) for spec in call.specs)
            sizes.append(_Size(count, call.label, name, _grouping(call, predictor, description)))
    return sizes


def _grouping(call: SmoothCall, predictor: Predictor, description: Description) -> GroupLevels | None:
    """The groups of a random effect that could be held sparsely. REML's algebra allows that only in the locations."""
    is_random = call.function == "s" and basis_type(call.specs[-1]).is_random_effect and 0 not in call.fixed
    if not (is_random and predictor.is_location) or (call.is_factor_smooth and len(call.specs[0].variables) > 1):
        return None
    basis = group_indicator(call.specs[-1], description)
    return (basis.factors, basis.levels) if basis.size >= LEAST_GROUPS else None


def _largest_grouping(sizes: Sequence[_Size], existing: GroupLevels | None) -> GroupLevels | None:
    """The grouping factor that is worth holding sparsely, if any. A model that is too large even so is refused."""
    totals: Counter[GroupLevels | None] = Counter()
    for size in sizes:
        totals[size.grouping] += size.coefficients
    chosen = existing or max(filter(None, totals), key=totals.__getitem__, default=None)
    if (grouped := totals[chosen] if chosen else 0) > limits.GROUPED:
        largest = max((size for size in sizes if size.grouping == chosen), key=lambda size: size.coefficients)
        raise InputError(
            f"The groups of {largest.term} would have {grouped:,} coefficients, and the limit is {limits.GROUPED:,}. "
            "Merge levels. To cross factors that are nested, make one column of their combinations."
        )
    if grouped < _WORTH * (totals.total() - grouped) and totals.total() <= limits.COEFFICIENTS:
        return None
    if (dense := totals.total() - grouped) > (most := min(limits.COEFFICIENTS, limits.BORDER // max(grouped, 1))):
        largest = max(
            (size for size in sizes if not chosen or size.grouping != chosen), key=lambda size: size.coefficients
        )
        beside = f" beside the {grouped:,} of its largest grouping" if grouped else ""
        raise InputError(
            f"The model would have {dense:,} coefficients{beside}, and the limit is {most:,}. Its largest term is "
            f"{largest.term} in {largest.parameter}, with {largest.coefficients:,}: lower k, merge levels, or leave "
            "it out."
        )
    return chosen


def _offset_keys(predictor: Predictor, description: Description) -> tuple[str, ...]:
    for node in predictor.offsets:
        if description.is_factor(source(node)):
            raise InputError(f"offset({source(node)}) needs numbers, not labels.")
    return tuple(map(source, predictor.offsets))


def _smooths(
    call: SmoothCall, builder: BasisBuilder, description: Description, shared: dict[object, Basis]
) -> Iterator[SmoothDraft]:
    margins = tuple(builder.build(spec, call.label, call.function != "s") for spec in call.specs)
    if call.is_factor_smooth:
        if not Block(margins[1].basis).factors:
            raise InputError(f'{call.label} needs its groups last, as labels or whole numbers: s(x, group, bs="fs").')
        points = description.sketches[call.specs[0].keys].points
        margins = margins[0].separated(points), margins[1]
    bases = tuple(margin.basis for margin in margins)
    basis = bases[0] if len(bases) == 1 else shared.setdefault(bases, Tensor(bases))
    if call.by is None:
        yield SmoothDraft(call, call.label, Block(basis), margins)
    elif not description.is_factor(by := source(call.by)):
        yield SmoothDraft(call, f"{call.label}:{label(call.by)}", Block(basis, by), margins)
    else:
        levels = description.labels[by].levels
        # As in mgcv, an ordered factor gives differences from its first level.
        for k in range(description.labels[by].ordered, len(levels)):
            level_label = f"{call.label}:{label(call.by)}{levels[k]}"
            yield SmoothDraft(call, level_label, Block(basis, by, levels, k), margins, description.labels[by].observed)
