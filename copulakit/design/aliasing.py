"""Drop the coefficients that the data and the penalties together cannot determine."""

import itertools

import attrs
import numpy as np
import scipy.linalg

from copulakit._types import Array, Mask
from copulakit.design.terms import Design, Equation

# A column is aliased if the earlier ones leave less than this share of its sum of squares.
_LEAST_SHARE = 1e-12


def drop_aliased(equation: Equation, raw_gram: Array) -> tuple[Equation, Array, tuple[str, ...]]:
    """The equation without its aliased columns, its X'X, and the names of those columns.

    Only unpenalised columns can be aliased. Of several that are, the later ones go, so a smooth loses
    its straight line to a linear term, and an interaction of smooths loses what its main effects span.
    """
    design = Design((equation,))
    gram = design.from_raw(design.from_raw(raw_gram).T)
    free = design.unpenalised
    keep = np.ones(equation.size, dtype=bool)
    keep[free] = _independent(gram[np.ix_(free, free)])
    terms = tuple(term.keep(np.flatnonzero(keep[run])) for _, term, run in design.placed())
    names = [f"an unpenalised part of {t.label}" if t.smooth else name for t in equation.terms for name in t.names]
    dropped = itertools.compress(names, ~keep)
    return attrs.evolve(equation, terms=terms), gram[np.ix_(keep, keep)], tuple(dict.fromkeys(dropped))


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
