"""Markov random fields over regions (the paper's section 2.1)."""

import attrs
import numpy as np
import scipy.linalg

from copulakit.bases.basis import Indicator
from copulakit.bases.penalised import PenalisedBasis, signed
from copulakit.data.description import LabelSummary
from copulakit.data.labels import match_labels
from copulakit.errors import InputError, count, listing
from copulakit.io.regions import Regions


def markov_field(key: str, regions: Regions, observed: LabelSummary, rank: int | None) -> PenalisedBasis:
    """One effect for each region, with or without data, penalised by its differences from its neighbours'."""
    from scipy.sparse.csgraph import connected_components

    size, levels = len(regions.labels), observed.levels
    positions = match_labels(levels, regions.labels)
    if strangers := [level for level, position in zip(levels, positions) if position < 0]:
        raise InputError(
            f"{key} has {count(len(strangers), 'label')} that its regions lack: {listing(strangers, 5)}. "
            f"Their labels are like {listing(regions.labels, 3)}. Correct the labels, or drop those rows."
        )
    if not regions.edges:
        raise InputError(f'No two regions of {key} are neighbours. For unrelated regions use bs="re".')
    rows = np.bincount(positions, [observed.counts[level] for level in levels], size)
    adjacent = np.zeros((size, size))
    adjacent[tuple(np.transpose(regions.edges))] = 1
    adjacent += adjacent.T
    penalty = np.diag(adjacent.sum(axis=0)) - adjacent

    # The level of each group of connected regions is free. Where a group has no data, nothing would
    # determine it, so it is shrunk to zero like a random effect.
    groups, group = connected_components(adjacent, directed=False)
    members = group[:, None] == np.arange(groups)
    populated = rows @ members > 0
    empty = members[:, ~populated]
    penalty += (empty / empty.sum(axis=0)) @ empty.T
    null_space = np.column_stack([members[:, populated].sum(axis=1), members[:, populated][:, 1:]]).astype(float)
    field = PenalisedBasis.of(Indicator((key,), (regions.labels,)), penalty, null_space)
    return field if rank is None or rank == size else _truncated(field, np.maximum(rows, 1), rank, key)


def _truncated(field: PenalisedBasis, rows: np.ndarray, rank: int, key: str) -> PenalisedBasis:
    """The `rank` patterns that are smoothest for their weight in the data (Wood 2017, section 5.8.1)."""
    free = int(np.sum(field.penalty == 0))
    if not free < rank < len(rows):
        raise InputError(f"k for the regions of {key} must be from {free + 1} to their number, {len(rows)}.")
    penalty = (field.columns * field.penalty) @ field.columns.T
    values, vectors = scipy.linalg.eigh(penalty, np.diag(rows), subset_by_index=(free, rank - 1))
    rotation = np.hstack([field.columns[:, :free], signed(vectors)])
    rotation /= np.sqrt(rows @ rotation**2 / rows.sum())
    diagonal = np.append(np.zeros(free), values)
    return attrs.evolve(field, rotation=rotation, penalty=diagonal, norm=float(values[-1]), reference=rotation)
