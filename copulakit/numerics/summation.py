"""Sums of a smooth function over long runs of whole numbers, from a few thousand of its values."""

import functools

import numpy as np

from copulakit._types import Array, Index

# This many terms at each end of a run are taken one by one. Beyond them a block is as wide as this share of its
# distance from the end, which holds the relative error for a distribution's mass or cdf near 1e-9.
_EXACT_TERMS, _WIDTH = 128, 1 / 16
# The positive nodes of the four-point Gauss-Legendre rule.
_OUTER, _INNER = 0.8611, 0.3400


@functools.cache
def _edges() -> Array:
    edges = list(range(_EXACT_TERMS + 1))
    while edges[-1] < 2**62:
        edges.append(edges[-1] + int(edges[-1] * _WIDTH))
    return np.array(edges, dtype=float)


def summation_rule(cuts: Array) -> tuple[Index, Array, Array]:
    """Rows, whole nodes and weights for summing from each row's first cut up to, but without, its last.

    The function may jump or bend sharply at any of a row's cuts. A row with a cut that is not finite gets no nodes.
    """
    cuts = np.sort(np.where(np.isfinite(cuts).all(axis=1, keepdims=True), cuts, 0), axis=1)
    # Each run is covered in two halves, from its ends inwards.
    lengths = np.diff(cuts, axis=1)
    halves = np.stack([np.ceil(lengths / 2), np.floor(lengths / 2)], axis=-1).ravel()
    origins = np.stack([cuts[:, :-1], cuts[:, 1:] - 1], axis=-1).ravel()
    blocks = np.searchsorted(_edges(), halves)
    half = np.repeat(np.arange(len(halves)), blocks)
    block = np.arange(len(half)) - np.repeat(np.cumsum(blocks) - blocks, blocks)
    near = _edges()[block]
    width = np.minimum(_edges()[block + 1], halves[half]) - near

    # Two pairs of whole nodes near Gauss's, weighted to give a block's own second moment.
    centre = (width - 1) / 2
    outer, inner = (centre - np.maximum(np.round(centre - node * width / 2), 0) for node in (_OUTER, _INNER))
    gap = outer**2 - inner**2
    share = np.where(gap > 0, ((width**2 - 1) / 12 - inner**2) / np.where(gap > 0, gap, 1), 1)
    weights = width[:, None] / 2 * np.column_stack([share, share, 1 - share, 1 - share])
    weights[width == 1] = 1, 0, 0, 0
    distances = (near + centre)[:, None] + np.column_stack([-outer, outer, -inner, inner])
    nodes, used = origins[half, None] + (1 - 2 * (half[:, None] % 2)) * distances, weights != 0
    return np.broadcast_to(half[:, None] // (2 * lengths.shape[1]), used.shape)[used], nodes[used], weights[used]
