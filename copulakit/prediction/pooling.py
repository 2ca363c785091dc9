"""A group of rows as one population, whose distribution is the mixture of its rows' distributions."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from copulakit._types import Array
from copulakit.inference.estimate import Draws
from copulakit.likelihood.joint import JointFamily
from copulakit.prediction.averages import by_group, group_means
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.mixtures import Mixture
from copulakit.prediction.quantity import Quantity

#: Gives named values for a functional, on each row of a mixture.
Reading: TypeAlias = Callable[[Any, Mixture], Mapping[str, Array]]
#: Gives a value for each row, from its distribution and a number that belongs to its group.
Integrand: TypeAlias = Callable[[Mixture, Array], Array]


@attrs.frozen(eq=False)
class Pool:
    """The groups of a table. A row counts by its weight, and by how likely it is to meet what is given."""

    family: JointFamily
    quantity_of: Callable[[Sequence[str], Reading], Quantity]
    table: FittedTable
    groups: pd.Series
    #: Any posterior draws, and the two levels of the interval to find from them.
    draws: Draws | None
    levels: tuple[float, float]

    def mean(self, integrand: Integrand, references: Any = 0.0, at_draws: bool = False) -> Array:
        """By group: the mean at the estimate, and then on request at any draws. Each group has one of `references`."""
        quantity = self.quantity_of(["weight", "product"], functools.partial(_weighted, integrand))
        by_label = dict(zip(self.groups, np.broadcast_to(references, len(self.groups))))
        quantity = attrs.evolve(quantity, extras=functools.partial(_with_references, quantity.extras, by_label))
        _, means = group_means(self.table, quantity, self.draws if at_draws else None)
        return means[:, 1] / means[:, 0]


def _with_references(
    extras: Callable[[FittedRows], Mapping[Hashable, Array]], references: Mapping[str, float], rows: FittedRows
) -> dict[Hashable, Array]:
    return {**extras(rows), "reference": by_group(references, rows)}


def _weighted(integrand: Integrand, functional: Any, mixture: Mixture) -> dict[str, Array]:
    points = mixture.components.points.take(slice(None, None, len(mixture.weights)))
    value, weight = integrand(mixture, points.extras["reference"]), mixture.evidence()
    # A row on which a response is not observed must lack both its weight and its product, to be left out.
    unobserved = np.isnan([points.etas[k] for k in functional.responses]).any(axis=0)
    product = np.where(weight + unobserved > 0, weight * value, 0)
    return {"weight": np.where(unobserved, np.nan, weight), "product": product}
