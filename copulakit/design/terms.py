"""A model's terms and equations: everything that prediction needs to know about the design.

Model matrices hold *unconstrained* bases, which keeps factors and regions as plain indices. Identifiability constraints
are absorbed after summing over the rows, by each term's matrix Z. Coefficients of those bases are called `basis_beta`.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array, Index, Mask
from copulakit.bases.basis import Block, level_positions
from copulakit.data.columns import Columns, InvalidRows
from copulakit.design.priors import DiagonalPrior, Prior
from copulakit.errors import listing
from copulakit.formula.syntax import Node, label, parse
from copulakit.linalg.grouped import Arrowhead, GroupIndex
from copulakit.linalg.operations import Matrix


@attrs.frozen(eq=False)
class Term:
    label: str
    block: Block
    #: The matrix Z that absorbs its constraints (Wood 2017, section 5.4.1), or the positions of the functions it keeps.
    transform: Any
    #: The name of each coefficient.
    names: tuple[str, ...]
    prior: Prior
    #: The variables whose values must be among known levels.
    levels: Mapping[str, tuple[str, ...]] = attrs.Factory(dict)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def smooth(self) -> bool:
        return not (isinstance(self.prior, DiagonalPrior) and not self.prior.fixed)

    @property
    def is_group_effect(self) -> bool:
        """Whether it is drawn anew for each group, as a random effect or a factor smooth is."""
        factors = self.block.factors
        return bool(self.smooth and factors and not factors.keys() & self.levels.keys() and not len(self.unpenalised))

    @property
    def unpenalised(self) -> Index:
        return self.prior.unpenalised

    def restricted_to(self, positions: Index) -> "Term":
        names = tuple(self.names[k] for k in positions)
        prior = self.prior if len(positions) == self.size else self.prior.restricted_to(positions)
        return attrs.evolve(self, transform=self.transform[..., positions], names=names, prior=prior)

    def unconstrain(self, coefficients: Array) -> Array:
        """Z beta: the coefficients of the unconstrained basis, along the first axis."""
        if self.transform.ndim == 2:
            return self.transform @ coefficients
        basis_beta = np.zeros((self.block.basis.size, *coefficients.shape[1:]))
        basis_beta[self.transform] = coefficients
        return basis_beta

    def constrain(self, sums: Array) -> Array:
        """Z' times sums over the unconstrained basis, such as a gradient."""
        return self.transform.T @ sums if self.transform.ndim == 2 else sums[self.transform]


@attrs.frozen(eq=False)
class Equation:
    name: str
    terms: tuple[Term, ...]
    offsets: tuple[str, ...] = ()
    #: Linear terms are fitted with centred variables. Each row (i, j, c) says that coefficient i is then greater
    #: by c times what coefficient j is for the variables as given.
    centring: Array = attrs.Factory(lambda: np.empty((0, 3)))

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @property
    def n_rho(self) -> int:
        return sum(term.prior.n_parameters for term in self.terms)

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms] + [f"offset({key})" for key in self.offsets]


def consecutive_slices(sizes: Sequence[int]) -> list[slice]:
    edges = list(itertools.accumulate(sizes, initial=0))
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _grouping_of(blocks: Sequence[Block], sizes: Sequence[int]) -> GroupIndex:
    slices = [
        (index, block.indicators[-1].size) for block, index in zip(blocks, consecutive_slices(sizes)) if block.grouped
    ]
    starts = tuple(start for index, groups in slices for start in range(index.start, index.stop, groups))
    return GroupIndex(sum(sizes), starts, slices[0][1] if slices else 0)


@attrs.frozen
class Layout:
    """The blocks and offsets of an equation: all that is needed to build its unconstrained model matrix."""

    blocks: tuple[Block, ...]
    offsets: tuple[str, ...]

    @property
    def size(self) -> int:
        return sum(block.basis.size for block in self.blocks)

    @property
    def slices(self) -> list[slice]:
        return consecutive_slices([block.basis.size for block in self.blocks])

    @property
    def grouping(self) -> GroupIndex:
        return _grouping_of(self.blocks, [block.basis.size for block in self.blocks])


@attrs.frozen(eq=False)
class Design:
    """The additive predictors of a model, without any rows. Their coefficients follow one another in one vector."""

    equations: tuple[Equation, ...]

    @functools.cached_property
    def terms(self) -> list[Term]:
        return [term for equation in self.equations for term in equation.terms]

    @functools.cached_property
    def slices(self) -> list[slice]:
        return consecutive_slices([equation.size for equation in self.equations])

    @functools.cached_property
    def rho_slices(self) -> list[slice]:
        """Where each term's estimated smoothing parameters are in rho."""
        return consecutive_slices([term.prior.n_parameters for term in self.terms])

    @property
    def n_rho(self) -> int:
        return sum(equation.n_rho for equation in self.equations)

    @functools.cached_property
    def layouts(self) -> tuple[Layout, ...]:
        return tuple(Layout(tuple(term.block for term in eq.terms), eq.offsets) for eq in self.equations)

    @functools.cached_property
    def basis_slices(self) -> list[slice]:
        """Where each equation's unconstrained coefficients are."""
        return consecutive_slices([layout.size for layout in self.layouts])

    @functools.cached_property
    def size(self) -> int:
        return sum(equation.size for equation in self.equations)

    @functools.cached_property
    def grouping(self) -> GroupIndex:
        return _grouping_of([term.block for term in self.terms], [term.size for term in self.terms])

    @functools.cached_property
    def basis_grouping(self) -> GroupIndex:
        return Layout(tuple(term.block for term in self.terms), ()).grouping

    @functools.cached_property
    def _placements(self) -> list[tuple[Term, slice, slice, int]]:
        """Each term, with the slices of its coefficients and of its unconstrained ones, and its equation's position."""
        owners = [k for k, equation in enumerate(self.equations) for _ in equation.terms]
        basis_slices = consecutive_slices([term.block.basis.size for term in self.terms])
        slices = (consecutive_slices([term.size for term in self.terms]), basis_slices)
        return list(zip(self.terms, *slices, owners))

    @functools.cached_property
    def dense(self) -> "Design":
        kept = [tuple(term for term in equation.terms if not term.block.grouped) for equation in self.equations]
        return Design(tuple(attrs.evolve(equation, terms=terms) for equation, terms in zip(self.equations, kept)))

    def term_slices(self) -> Iterator[tuple[Equation, Term, slice]]:
        """Each term, with its equation and the slice of its coefficients."""
        return ((self.equations[k], term, index) for term, index, _, k in self._placements)

    def unconstrain(self, coefficients: Array) -> Array:
        """Z beta for all the terms, along the first axis."""
        parts = [term.unconstrain(coefficients[index]) for _, term, index in self.term_slices()]
        return np.concatenate([coefficients[:0], *parts])

    def constrain(self, sums: Array) -> Array:
        parts = [term.constrain(sums[basis_beta]) for term, _, basis_beta, _ in self._placements]
        return np.concatenate([sums[:0], *parts])

    def constrain_hessian(self, half: Matrix) -> Matrix:
        """Z' (A + A') Z, for an A over the unconstrained bases that is zero below its diagonal blocks."""
        if isinstance(half, Arrowhead):
            border = np.tensordot(half.border, self.dense.unconstrain(np.eye(self.dense.size)), 1)
            blocks = half.blocks + half.blocks.transpose(0, 2, 1)
            return Arrowhead(self.grouping, blocks, border, self.dense.constrain_hessian(half.corner))
        rows, result = np.zeros((self.size, len(half))), np.zeros((self.size, self.size))
        for term, index, basis_index, k in self._placements:
            rows[index, self.basis_slices[k].start :] = term.constrain(half[basis_index, self.basis_slices[k].start :])
        for term, index, basis_index, k in self._placements:
            above = rows[: self.slices[k].stop, basis_index]
            is_matrix = term.transform.ndim == 2
            result[: len(above), index] = above @ term.transform if is_matrix else above[:, term.transform]
        return result + result.T

    def subset(self, positions: Sequence[int]) -> "Design":
        return Design(tuple(self.equations[k] for k in positions))

    @functools.cached_property
    def keys(self) -> list[str]:
        inputs = [key for term in self.terms for key in term.block.inputs]
        return list(dict.fromkeys([*inputs, *[key for equation in self.equations for key in equation.offsets]]))

    @property
    def variables(self) -> tuple[Node, ...]:
        return tuple(map(parse, self.keys))

    @property
    def unpenalised(self) -> Index:
        positions = [index.start + term.unpenalised for _, term, index in self.term_slices()]
        return np.concatenate([np.empty(0, dtype=np.intp), *positions])

    def _centrings(self) -> Iterator[tuple[Index, Array]]:
        """For each equation with centred terms: the coefficients involved, and the matrix that centres them."""
        for index, equation in zip(self.slices, self.equations):
            if len(equation.centring):
                places, local = np.unique(equation.centring[:, :2].astype(np.intp), return_inverse=True)
                matrix = np.eye(len(places))
                np.add.at(matrix, tuple(local.reshape(-1, 2).T), equation.centring[:, 2])
                yield index.start + places, matrix

    def centred(self, coefficients: Array) -> Array:
        """The coefficients for centred covariates, from those for the covariates as given, along the first axis."""
        result = coefficients.copy()
        for places, matrix in self._centrings():
            result[places] = matrix @ coefficients[places]
        return result

    def uncentred(self, coefficients: Array) -> Array:
        result = coefficients.copy()
        for places, matrix in self._centrings():
            result[places] = np.linalg.solve(matrix, coefficients[places])
        return result

    @property
    def can_uncentre(self) -> bool:
        """False if only their centring keeps some of the columns apart."""
        return all(np.linalg.slogdet(matrix).logabsdet > -20 for _, matrix in self._centrings())

    def unknown_levels(self, columns: Columns) -> InvalidRows:
        """Rows with a level that a fixed factor, a `by` factor or a set of regions does not have."""
        invalid = InvalidRows()
        for key, levels in {item for term in self.terms for item in term.levels.items()}:
            column = columns.factor(key)
            complaint = f"{label(parse(key))!r} has a level that the model has not seen"
            advice = f"It knows {listing(levels)}. Correct or drop those rows, or leave the term out with exclude=."
            invalid += InvalidRows.where(level_positions(columns, key, levels) < 0, columns, column, complaint, advice)
        return invalid

    def undefined(self, columns: Columns) -> Mask:
        """The rows that have an unknown level, or lack one of the variables."""
        masks = [
            level_positions(columns, key, levels) < 0 for term in self.terms for key, levels in term.levels.items()
        ]
        masks += [columns.placeholders[key] for key in self.keys if key in columns.placeholders]
        return np.any([np.zeros(len(columns), dtype=bool), *masks], axis=0)
