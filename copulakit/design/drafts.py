"""Build the terms of each predictor, from the description of the columns alone.

A smooth stays a draft until a pass over the rows has given the means that its constraint needs.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from copulakit import limits
from copulakit._types import Array
from copulakit.bases.basis import Basis, Block, Indicator, Tensor
from copulakit.bases.builder import BasisBuilder, keys_of
from copulakit.bases.penalised import Penalised
from copulakit.data.description import Description
from copulakit.data.regions import RegionsLike
from copulakit.design.linear import linear_terms
from copulakit.design.terms import Layout, Term
from copulakit.errors import InputError
from copulakit.formula.parsing import Predictor
from copulakit.formula.smooth_calls import SmoothCall
from copulakit.formula.syntax import Node, label, source


@attrs.frozen(eq=False)
class SmoothDraft:
    """A smooth term that still lacks its constraint and the scale of its penalties."""

    call: SmoothCall
    label: str
    block: Block
    #: Its basis with its penalty, or those of each margin of a tensor product.
    marginal_bases: tuple[Penalised, ...]
    #: The levels of its `by` factor that the rows have.
    seen: tuple[str, ...] = ()

    @property
    def averaged(self) -> list[Basis]:
        """The bases whose means it needs: its own apart from any `by`, and each margin of a ti()."""
        return [self.block.basis] + [margin.basis for margin in self.marginal_bases if self.call.function == "ti"]

    def without_main_effects(self, means: Mapping[Basis, Array]) -> "SmoothDraft":
        """A ti() with each margin centred, so that it holds the interaction alone. Any other is itself."""
        if self.call.function != "ti":
            return self
        return attrs.evolve(
            self,
            marginal_bases=tuple(
                m if m.rotation is None else m.constrained(means[m.basis]) for m in self.marginal_bases
            ),
        )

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
        return Term(self.label, block, transform, names, penalties, fixed=fixed, levels=levels)

    def _names(self, transform: Array) -> tuple[str, ...]:
        basis = self.block.basis
        if isinstance(basis, Indicator) and basis.factors and transform.ndim == 1:
            return tuple(f"{self.label}[{':'.join(cell)}]" for cell in itertools.product(*basis.levels))
        return tuple(f"{self.label}.{k + 1}" for k in range(transform.shape[-1]))

    def _levels(self) -> dict[str, tuple[str, ...]]:
        """The variables that new data must keep to known levels of: a `by` factor, and regions."""
        fields = [margin.basis for spec, margin in zip(self.call.specs, self.marginal_bases) if spec.basis == "mrf"]
        levels = {self.block.by: self.seen} if self.block.by and self.block.by_levels else {}
        return levels | {field.factors[0]: field.levels[0] for field in fields if isinstance(field, Indicator)}


def _tensor_penalties(margins: Sequence[Penalised], norm: float) -> Array:
    """Each margin's penalty, repeated over the functions of the others."""
    ones: list[Array] = [np.ones(len(margin.penalty)) for margin in margins]
    scaled = [[*ones[:k], m.penalty * norm**2 / m.norm, *ones[k + 1 :]] for k, m in enumerate(margins)]
    return np.array([functools.reduce(np.kron, factors) for factors in scaled])


@attrs.frozen(eq=False)
class EquationDraft:
    """The terms of one parameter's predictor, before their constraints."""

    name: str
    linear: Sequence[Term]
    smooths: Sequence[SmoothDraft]
    offsets: tuple[str, ...]

    @property
    def layout(self) -> Layout:
        return Layout((*[term.block for term in self.linear], *[draft.block for draft in self.smooths]), self.offsets)


def build_terms(
    named: Sequence[tuple[str, Predictor]], description: Description, regions: Mapping[str, RegionsLike]
) -> list[EquationDraft]:
    """The terms of each (parameter, predictor). Terms that are alike share one basis, and so their columns."""
    builder = BasisBuilder(description, regions)
    _check_size(named, description, builder)
    shared: dict[object, Basis] = {}
    return [
        EquationDraft(
            name,
            list(linear_terms(predictor, description, shared)),
            [draft for call in predictor.smooths for draft in _smooths(call, builder, description, shared)],
            _offset_keys(predictor, description),
        )
        for name, predictor in named
    ]


def _check_size(named: Sequence[tuple[str, Predictor]], description: Description, builder: BasisBuilder) -> None:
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
        sizes += [(math.prod(map(levels, term)), ":".join(map(label, term)), name) for term in predictor.linear]
        for call in predictor.smooths:
            sizes.append(
                (levels(call.by) * math.prod(builder.size(s, call.label) for s in call.specs), call.label, name)
            )
    if (total := sum(size for size, _, _ in sizes)) > limits.COEFFICIENTS:
        size, term, name = max(sizes)
        raise InputError(
            f"The model would have {total:,} coefficients, and the limit is {limits.COEFFICIENTS:,}. Its largest term "
            f"is {term} in {name}, with {size:,}: lower k, merge levels, or leave it out."
        )


def _offset_keys(predictor: Predictor, description: Description) -> tuple[str, ...]:
    for node in predictor.offsets:
        if description.is_factor(source(node)):
            raise InputError(f"offset({source(node)}) needs numbers, not labels.")
    return tuple(map(source, predictor.offsets))


def _smooths(
    call: SmoothCall, builder: BasisBuilder, description: Description, shared: dict[object, Basis]
) -> Iterator[SmoothDraft]:
    """The term that a call stands for, or one for each level of its `by` factor."""
    margins = tuple(builder.build(spec, call.label, call.function != "s") for spec in call.specs)
    if call.is_factor_smooth:
        if not Block(margins[1].basis).factors:
            raise InputError(f'{call.label} needs its groups last, as labels or whole numbers: s(x, group, bs="fs").')
        points = description.sketches[keys_of(call.specs[0])].points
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
            yield SmoothDraft(
                call,
                f"{call.label}:{label(call.by)}{levels[k]}",
                Block(basis, by, levels, k),
                margins,
                description.labels[by].seen,
            )
