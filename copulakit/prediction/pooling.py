"""Answers about a group as one population: the mixture of its rows' distributions."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.special import logit

from copulakit._arguments import Seed
from copulakit._types import Array, Index
from copulakit.inference.estimate import Draws
from copulakit.io.containers import TableLike
from copulakit.prediction.averages import by_group, counts, group_means, group_table, posterior_draws, read_by
from copulakit.prediction.estimand import Estimand, Part
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.mixtures import Mixture, mixture_quantile
from copulakit.prediction.quantity import holding, quantiles, summarised

#: Takes a part, a mixture, and a number from each row's group.
_Figure = Callable[[Part, Mixture, Array], Array]


def pooled(question: Estimand, data: TableLike, by: Any, interval: float | None, rng: Seed) -> pd.DataFrame:
    """A row for each group, or one for the whole table. Rows count by how likely they are to meet what is given."""
    table = FittedTable.of(question.estimate, data, "this", known=True, weighted=True, by=read_by(by) or ())
    draws, levels = posterior_draws(question.estimate, interval, rng, True)
    groups, figures = table.groups(list(table.total(counts))), []
    with np.errstate(all="ignore"):
        for part in question.parts:
            pool = _Pool(attrs.evolve(question, parts=[part]), table, groups)
            if isinstance(part.what, str):
                figures.append(summarised(pool.moment(draws), levels))
            else:
                figures.append(pool.quantile(part.what, draws, levels))
    return group_table(groups, np.stack(figures, axis=1), [part.name for part in question.parts])


@attrs.frozen(eq=False)
class _Pool:
    """The groups' mixtures, for a question of one part."""

    question: Estimand
    table: FittedTable
    groups: pd.Series

    def _mean(self, figure: _Figure, references: Any = 0.0, draws: Draws | None = None) -> Array:
        """By group: the mean of a figure at the estimate, and then at any draws."""
        quantity = self.question.quantity(["weight", "figure"], functools.partial(_weighted, figure))
        by_label = dict(zip(self.groups, np.broadcast_to(references, len(self.groups))))
        quantity = attrs.evolve(quantity, extras=functools.partial(_with_references, quantity.extras, by_label))
        _, means = group_means(self.table, quantity, draws)
        return means[:, 1] / means[:, 0]

    def moment(self, draws: Draws | None) -> Array:
        if self.question.parts[0].what == "mean":
            return self._mean(_own, draws=draws)
        means = self._mean(_mean, draws=draws)
        return self._mean(_square, np.nan_to_num(means[:, 0]), draws) - np.nan_to_num(means - means[:, :1]) ** 2

    def quantile(self, level: float, draws: Draws | None, tails: tuple[float, float]) -> Array:
        """The quantile, and Woodruff's (1952) interval: the quantiles at the ends of an interval for its level."""
        margin = self.question.family.margins[self.question.parts[0].position or 0]
        scale = self._mean(_distance, centre := self._mean(_own)[:, 0])[:, 0]

        def cdf(y: Array, some: Index) -> Array:
            return self._mean(_cdf, pd.Series(y, some).reindex(range(len(centre)), fill_value=0.0))[some, 0]

        # Rows that are all alike give no scale, but an interval needs one.
        scale = np.where(scale > 1e-6 * np.abs(centre), scale, np.abs(centre) + (centre == 0))
        found = mixture_quantile(cdf, logit(level) + 0 * centre, centre, scale, margin)
        if draws is None:
            return found[:, None]
        ends = []
        for side, y in enumerate([np.nextafter(found, -np.inf), found]):
            # At a step, it is the level just beneath that decides whether the quantile could be lower.
            odds = logit(np.clip(self._mean(_cdf, y, draws), 0, 1))
            shift = np.nan_to_num(quantiles(odds[:, 1:] - odds[:, :1], tails)[1 - side], posinf=30, neginf=-30)
            ends.append(mixture_quantile(cdf, logit(level) - shift, centre, scale, margin))
        return np.column_stack([found, *holding(found, np.array(ends))])


def _with_references(
    extras: Callable[[FittedRows], Mapping[Hashable, Array]], references: Mapping[str, float], rows: FittedRows
) -> dict[Hashable, Array]:
    return {**extras(rows), "reference": by_group(references, rows)}


def _weighted(figure: _Figure, part: Part, mixture: Mixture) -> dict[str, Array]:
    value, weight = figure(part, mixture, mixture.extra("reference")), mixture.evidence()
    # A row that lacks the response must lack both, to be left out.
    lacking = np.isnan(mixture.law.entries.etas[part.position or 0][:: len(mixture.prior)])
    return {"weight": np.where(lacking, np.nan, weight), "figure": np.where(weight + lacking > 0, weight * value, 0)}


def _own(part: Part, mixture: Mixture, _: Array) -> Array:
    return part.of(mixture)[0]


def _mean(part: Part, mixture: Mixture, _: Array) -> Array:
    return part._replace(what="mean").of(mixture)[0]


def _square(part: Part, mixture: Mixture, centre: Array) -> Array:
    return _own(part, mixture, centre) + (_mean(part, mixture, centre) - centre) ** 2


def _distance(part: Part, mixture: Mixture, centre: Array) -> Array:
    return np.abs(_own(part, mixture, centre) - centre)


def _cdf(part: Part, mixture: Mixture, y: Array) -> Array:
    return mixture.cdf(part.position or 0, y, np.arange(len(y)))
