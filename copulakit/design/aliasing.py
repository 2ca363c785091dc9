"""Drop the coefficients that the data and the penalties together cannot determine."""

import itertools

import attrs
import numpy as np
import scipy.linalg

from copulakit._types import Array, Index, Mask
from copulakit.bases.basis import Indicator
from copulakit.design.terms import Design, Equation
from copulakit.linalg.operations import Matrix, dense_part

# A column is aliased if the earlier ones leave less than this share of its sum of squares.
_LEAST_SHARE = 1e-12
# Binning a spline's variable changes such a share by far less than this.
_CLEAR_SHARE = 2e-3
# Two smooths share a function if a canonical correlation is this near to 1. Directions with less than the second
# share of the variance are left out, since rounding would swamp their correlations.
_SAME_FUNCTION, _LEAST_VARIANCE = 1e-13, 1e-9


def drop_aliased(equation: Equation, unconstrained_gram: Array, rows: int) -> tuple[Equation, Array, tuple[str, ...]]:
    """The equation without its aliased columns, its X'X, and the names of those columns.

    Of several unpenalised columns that are aliased, the later ones go, so a smooth loses its straight line to a linear
    term. A smooth also loses, unreported, any penalised functions that simpler smooths of its variables span.
    """
    design = Design((equation,))
    gram = design.constrain(design.constrain(unconstrained_gram).T)
    free = design.unpenalised
    keep = np.ones(equation.size, dtype=bool)
    keep[free] = _independent(gram[np.ix_(free, free)])
    names = [f"an unpenalised part of {t.label}" if t.smooth else name for t in equation.terms for name in t.names]
    dropped = tuple(dict.fromkeys(itertools.compress(names, ~keep)))
    _constrain_sides(design, gram, keep, rows)
    terms = tuple(term.restricted_to(np.flatnonzero(keep[index])) for _, term, index in design.term_slices())
    return attrs.evolve(equation, terms=terms), gram[np.ix_(keep, keep)], dropped


def is_clearly_identified(equation: Equation, half: Matrix) -> bool:
    """Whether an approximate X'X, given as A for A + A', is enough to show that no column is aliased."""
    design = Design((equation,)).dense
    gram = design.constrain_hessian(dense_part(half))
    inputs = [(key, t.block.by, t.block.by_position) for t in design.terms if t.smooth for key in t.block.basis.inputs]
    free = gram[np.ix_(design.unpenalised, design.unpenalised)]
    norms = np.sqrt(np.diag(free))
    if len(set(inputs)) < len(inputs) or not (norms > 0).all() or not np.isfinite(gram).all():
        return False
    return bool(np.linalg.eigvalsh(free / norms / norms[:, None]).min(initial=1) > _CLEAR_SHARE)


def _constrain_sides(design: Design, gram: Array, keep: Mask, rows: int) -> None:
    """Take from `keep` what each smooth repeats of the simpler ones that share a variable with it.

    These are the side conditions of Wood (2017, section 5.6.3). Random effects are identified by their penalties.
    """
    terms = [(t, index) for _, t, index in design.term_slices() if t.smooth and not t.is_group_effect]
    smooths = [(t.block, i) for t, i in terms if t.transform.ndim == 2 or not isinstance(t.block.basis, Indicator)]
    smooths.sort(key=lambda smooth: len(smooth[0].basis.inputs))
    constant = [index for _, term, index in design.term_slices() if not term.block.inputs]

    def kept(slices: list[slice]) -> Index:
        return np.concatenate([index.start + np.flatnonzero(keep[index]) for index in slices])

    for k, (block, index) in enumerate(smooths):
        alike = [(b, i) for b, i in smooths[:k] if (b.by, b.by_position) == (block.by, block.by_position)]
        shared = [columns for other, columns in alike if set(other.basis.inputs) & set(block.basis.inputs)]
        # With more columns than rows, some would be alike on these rows by chance.
        if shared and len(earlier := kept(constant + shared)) + len(columns := kept([index])) <= rows:
            keep[columns[_repeated(gram, earlier, columns)]] = False


def _orthonormal(gram: Array, columns: Index) -> Array:
    """Combinations of some columns that are orthonormal over the rows, and span them."""
    block = gram[np.ix_(columns, columns)]
    norms = np.sqrt(np.maximum(np.diag(block), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(block / norms / norms[:, None])
    kept = values > _LEAST_VARIANCE * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]


def _repeated(gram: Array, earlier: Index, later: Index) -> Index:
    """Which of the `later` columns to drop, so that no function is left that the `earlier` ones also span."""
    first, second = _orthonormal(gram, earlier), _orthonormal(gram, later)
    _, correlations, directions = np.linalg.svd(first.T @ gram[np.ix_(earlier, later)] @ second, full_matrices=False)
    common = second @ directions[1 - correlations < _SAME_FUNCTION].T
    if not common.size:
        return np.empty(0, dtype=np.intp)
    # Pivoting drops the columns that those functions lean on most. The tilt settles ties, which rounding would
    # otherwise.
    shares = np.linalg.qr(common * np.sqrt(np.diag(gram)[later])[:, None]).Q.T * np.linspace(1.001, 1, len(later))
    return scipy.linalg.qr(shares, pivoting=True, mode="r")[1][: len(shares)]


def _independent(gram: Array) -> Mask:
    """Which columns are not combinations of earlier ones: a Cholesky factorisation that skips null pivots."""
    norms = np.sqrt(np.maximum(np.diag(gram), 0))
    keep = norms > 0
    scaled = gram / np.where(keep, norms, 1) / np.where(keep, norms, 1)[:, None]
    factor, failed = scipy.linalg.lapack.dpotrf(scaled) if len(gram) else (scaled, 0)
    if not failed and (np.diag(factor) ** 2 > 1e4 * _LEAST_SHARE).all():
        return keep
    lower = np.zeros_like(scaled)
    for column in np.flatnonzero(keep):
        rest = scaled[column:, column] - lower[column:, :column] @ lower[column, :column]
        keep[column] = rest[0] > _LEAST_SHARE * (1 + column / 10)
        if keep[column]:
            lower[column:, column] = rest / np.sqrt(rest[0])
    return keep


def least_squares(gram: Array, sums: Array) -> Array:
    """Solve the normal equations of columns that are independent, but may differ greatly in scale."""
    scale = np.sqrt(np.diag(gram))[:, None]
    return np.linalg.solve(gram / scale / scale.T, sums / scale) / scale
