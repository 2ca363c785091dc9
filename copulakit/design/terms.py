"""A model's terms and equations: everything that prediction needs to know about the design.

Rows meet *raw* bases, which keeps factors and regions as plain indices. Each term's `transform` then
carries sums over rows to its own coefficients, which are constrained and have diagonal penalties.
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
    """One term of an additive predictor."""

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
        """The coefficients that no penalty reaches."""
        return self.prior.unpenalised

    def restricted_to(self, positions: Index) -> "Term":
        """The term with only these coefficients."""
        names = tuple(self.names[k] for k in positions)
        prior = self.prior if len(positions) == self.size else self.prior.restricted_to(positions)
        return attrs.evolve(self, transform=self.transform[..., positions], names=names, prior=prior)

    def unconstrain(self, coefficients: Array) -> Array:
        """Coefficients of the raw basis, along the first axis."""
        if self.transform.ndim == 2:
            return self.transform @ coefficients
        raw = np.zeros((self.block.basis.size, *coefficients.shape[1:]))
        raw[self.transform] = coefficients
        return raw

    def constrain(self, sums: Array) -> Array:
        """The transpose of `unconstrain`, for gradients and information."""
        return self.transform.T @ sums if self.transform.ndim == 2 else sums[self.transform]


@attrs.frozen(eq=False)
class Equation:
    """The additive predictor of one parameter."""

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
    def n_smoothing_parameters(self) -> int:
        return sum(term.prior.n_parameters for term in self.terms)

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms] + [f"offset({key})" for key in self.offsets]


def consecutive_slices(sizes: Sequence[int]) -> list[slice]:
    edges = list(itertools.accumulate(sizes, initial=0))
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _group_index(blocks: Sequence[Block], sizes: Sequence[int]) -> GroupIndex:
    runs = [(run, block.indicators[-1].size) for block, run in zip(blocks, consecutive_slices(sizes)) if block.grouped]
    starts = tuple(start for run, groups in runs for start in range(run.start, run.stop, groups))
    return GroupIndex(sum(sizes), starts, runs[0][1] if runs else 0)


@attrs.frozen
class Layout:
    """An equation's raw columns: all that a worker on rows needs to know of it."""

    blocks: tuple[Block, ...]
    offsets: tuple[str, ...]

    @property
    def size(self) -> int:
        return sum(block.basis.size for block in self.blocks)

    @property
    def slices(self) -> list[slice]:
        """Where each block's columns are."""
        return consecutive_slices([block.basis.size for block in self.blocks])

    @property
    def group_index(self) -> GroupIndex:
        return _group_index(self.blocks, [block.basis.size for block in self.blocks])


@attrs.frozen(eq=False)
class Design:
    """The equations of a model, whose coefficients follow one another in one vector."""

    equations: tuple[Equation, ...]

    @functools.cached_property
    def terms(self) -> list[Term]:
        return [term for equation in self.equations for term in equation.terms]

    @functools.cached_property
    def slices(self) -> list[slice]:
        """Where each equation's coefficients are."""
        return consecutive_slices([equation.size for equation in self.equations])

    @functools.cached_property
    def rho_slices(self) -> list[slice]:
        """Where each term's estimated smoothing parameters are in rho."""
        return consecutive_slices([term.prior.n_parameters for term in self.terms])

    @property
    def n_smoothing_parameters(self) -> int:
        return sum(equation.n_smoothing_parameters for equation in self.equations)

    @functools.cached_property
    def layouts(self) -> tuple[Layout, ...]:
        return tuple(Layout(tuple(term.block for term in eq.terms), eq.offsets) for eq in self.equations)

    @functools.cached_property
    def unconstrained_slices(self) -> list[slice]:
        """Where each equation's raw coefficients are."""
        return consecutive_slices([layout.size for layout in self.layouts])

    @functools.cached_property
    def size(self) -> int:
        return sum(equation.size for equation in self.equations)

    @functools.cached_property
    def group_index(self) -> GroupIndex:
        return _group_index([term.block for term in self.terms], [term.size for term in self.terms])

    @functools.cached_property
    def unconstrained_groups(self) -> GroupIndex:
        return Layout(tuple(term.block for term in self.terms), ()).group_index

    @functools.cached_property
    def _placements(self) -> list[tuple[Term, slice, slice, int]]:
        """Each term, with where its coefficients and its raw ones are, and the position of its equation."""
        owners = [k for k, equation in enumerate(self.equations) for _ in equation.terms]
        runs = (
            consecutive_slices([term.size for term in self.terms]),
            consecutive_slices([term.block.basis.size for term in self.terms]),
        )
        return list(zip(self.terms, *runs, owners))

    @functools.cached_property
    def dense(self) -> "Design":
        """The design without its grouped terms."""
        kept = [tuple(term for term in equation.terms if not term.block.grouped) for equation in self.equations]
        return Design(tuple(attrs.evolve(equation, terms=terms) for equation, terms in zip(self.equations, kept)))

    def term_slices(self) -> Iterator[tuple[Equation, Term, slice]]:
        """Each term, with its equation and the place of its coefficients."""
        return ((self.equations[k], term, run) for term, run, _, k in self._placements)

    def unconstrain(self, coefficients: Array) -> Array:
        """Raw coefficients, along the first axis."""
        parts = [term.unconstrain(coefficients[run]) for _, term, run in self.term_slices()]
        return np.concatenate([coefficients[:0], *parts])

    def constrain(self, sums: Array) -> Array:
        """The transpose of `unconstrain`."""
        return np.concatenate([sums[:0], *[term.constrain(sums[raw]) for term, _, raw, _ in self._placements]])

    def constrain_hessian(self, half: Matrix) -> Matrix:
        """The matrix T' (A + A') T, for an A of raw sums that is zero below its diagonal blocks."""
        if isinstance(half, Arrowhead):
            border = np.tensordot(half.border, self.dense.unconstrain(np.eye(self.dense.size)), 1)
            blocks = half.blocks + half.blocks.transpose(0, 2, 1)
            return Arrowhead(self.group_index, blocks, border, self.dense.constrain_hessian(half.corner))
        rows, result = np.zeros((self.size, len(half))), np.zeros((self.size, self.size))
        for term, run, own, k in self._placements:
            rows[run, self.unconstrained_slices[k].start :] = term.constrain(
                half[own, self.unconstrained_slices[k].start :]
            )
        for term, run, own, k in self._placements:
            above = rows[: self.slices[k].stop, own]
            result[: len(above), run] = above @ term.transform if term.transform.ndim == 2 else above[:, term.transform]
        return result + result.T

    def subset(self, positions: Sequence[int]) -> "Design":
        return Design(tuple(self.equations[k] for k in positions))

    @functools.cached_property
    def keys(self) -> list[str]:
        """The keys in `Columns` of every variable that the design reads."""
        inputs = [key for term in self.terms for key in term.block.inputs]
        return list(dict.fromkeys([*inputs, *[key for equation in self.equations for key in equation.offsets]]))

    @property
    def variables(self) -> tuple[Node, ...]:
        return tuple(map(parse, self.keys))

    @property
    def unpenalised(self) -> Index:
        """The coefficients that no penalty reaches."""
        return np.concatenate(
            [np.empty(0, dtype=np.intp), *[run.start + term.unpenalised for _, term, run in self.term_slices()]]
        )

    def _centrings(self) -> Iterator[tuple[Index, Array]]:
        """For each equation with centred terms: the coefficients involved, and the matrix that centres them."""
        for run, equation in zip(self.slices, self.equations):
            if len(equation.centring):
                places, local = np.unique(equation.centring[:, :2].astype(np.intp), return_inverse=True)
                matrix = np.eye(len(places))
                np.add.at(matrix, tuple(local.reshape(-1, 2).T), equation.centring[:, 2])
                yield run.start + places, matrix

    def centred(self, coefficients: Array) -> Array:
        """The model's own coefficients, from those of the variables as given, along the first axis."""
        result = coefficients.copy()
        for places, matrix in self._centrings():
            result[places] = matrix @ coefficients[places]
        return result

    def uncentred(self, coefficients: Array) -> Array:
        """The inverse of `centred`."""
        result = coefficients.copy()
        for places, matrix in self._centrings():
            result[places] = np.linalg.solve(matrix, coefficients[places])
        return result

    @property
    def can_uncentre(self) -> bool:
        """False if only their centring keeps some of the columns apart."""
        return all(np.linalg.slogdet(matrix).logabsdet > -20 for _, matrix in self._centrings())

    def unknown_levels(self, data: Columns) -> InvalidRows:
        """Rows with a level that a fixed factor, a `by` factor or a set of regions does not have."""
        faults = InvalidRows()
        for key, levels in {item for term in self.terms for item in term.levels.items()}:
            column = data.factor(key)
            complaint = f"{label(parse(key))!r} has a level that the model has not seen"
            advice = f"It knows {listing(levels)}. Correct or drop those rows, or leave the term out with exclude=."
            faults += InvalidRows.where(level_positions(data, key, levels) < 0, data, column, complaint, advice)
        return faults

    def undefined(self, data: Columns) -> Mask:
        """The rows that have such a level, or lack one of the variables."""
        masks = [level_positions(data, key, levels) < 0 for term in self.terms for key, levels in term.levels.items()]
        masks += [data.placeholders[key] for key in self.keys if key in data.placeholders]
        return np.any([np.zeros(len(data), dtype=bool), *masks], axis=0)
