"""The quantity that an answer is about: any function of a row's linear predictors.

Its values by row and their intervals are here, its group averages in `averages`, and its contrasts and slopes in
`contrasts`. Intervals are by simulation from the posterior of the coefficients (the paper's section 4).
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Index
from copulakit.data.columns import distinct_rows
from copulakit.errors import InputError
from copulakit.inference.estimate import DRAWS, Draws
from copulakit.prediction.fitted_rows import FittedRows

_VALUES_AT_ONCE = 2**16


@attrs.frozen(eq=False)
class EvaluationPoints:
    """The arguments of a quantity, with a point for each row, or for each row at each posterior draw."""

    #: The linear predictors, and the margins' known constants.
    etas: Sequence[Array]
    known: Sequence[Array]
    #: Where in the table each point's row is.
    positions: Index
    extras: Mapping[Hashable, Array]

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, some: Index | slice) -> "EvaluationPoints":
        extras = {key: values[some] for key, values in self.extras.items()}
        known = [x[some] for x in self.known]
        return EvaluationPoints([x[some] for x in self.etas], known, self.positions[some], extras)

    def repeated(self, etas: Sequence[Array]) -> "EvaluationPoints":
        """Each point once for each column of these predictors."""
        each = attrs.evolve(self, etas=()).take(np.repeat(np.arange(len(self)), etas[0].shape[1]))
        return attrs.evolve(each, etas=[eta.ravel() for eta in etas])


def _no_extras(_: FittedRows) -> dict[Hashable, Array]:
    return {}


@attrs.frozen
class Quantity:
    """Named functions of a row's predictors."""

    names: Sequence[str]
    function: Callable[[EvaluationPoints], Mapping[str, Array]]
    #: Whether it depends on nothing else, so that rows with the same covariates share their result.
    shared: bool = True
    #: A cheaper function that is accurate enough for the bounds of an interval.
    for_draws: Callable[[EvaluationPoints], Mapping[str, Array]] | None = None
    #: Whether its draws use the regularised covariance. The parameters themselves show all their uncertainty.
    regularised: bool = True
    #: Whether it is of the responses' distribution, which may need known constants, and not of the parameters alone.
    of_responses: bool = True
    #: Those of the names that are the numerical errors of others, and so have no interval.
    errors: Sequence[str] = ()
    #: Anything more that it needs to know of each row.
    extras: Callable[[FittedRows], Mapping[Hashable, Array]] = _no_extras

    def points(self, rows: FittedRows) -> EvaluationPoints:
        return EvaluationPoints(rows.etas, rows.known, np.asarray(rows.columns.positions), self.extras(rows))

    def at(self, rows: FittedRows) -> Mapping[str, Array]:
        return self.function(self.points(rows))

    def approximately(self, points: EvaluationPoints) -> Mapping[str, Array]:
        return (self.for_draws or self.function)(points)


def tail_levels(interval: float) -> tuple[float, float]:
    if not isinstance(interval, float | np.floating) or not 0 < interval < 1:
        raise InputError(f"interval must be a level between 0 and 1, such as 0.95, not {interval!r}.")
    return (1 - interval) / 2, (1 + interval) / 2


def distinct_cases(rows: FittedRows, quantity: Quantity) -> tuple[Index, Index]:
    """One row for each set that shares its result, and which of those each row is like."""
    if not quantity.shared:
        return np.arange(len(rows)), np.arange(len(rows))
    covariates = [rows.columns[key] for key in rows.estimate.design.keys]
    extras = quantity.extras(rows).values()
    return distinct_rows([*covariates, *rows.known, *rows.inapplicable.values(), *extras], len(rows))


def at_draws(
    rows: FittedRows, quantity: Quantity, examples: Index, draws: Draws
) -> Iterator[tuple[Index, list[Array], dict[str, Array]]]:
    """For a few of the `examples` at a time: their places among those, then predictors and values by row and draw."""
    step = max(1, _VALUES_AT_ONCE // DRAWS)
    for outer in range(0, len(examples), 8 * step):
        some = rows.take(examples[outer : outer + 8 * step])
        etas, points = some.predictors(draws), quantity.points(some)
        for batch in np.array_split(np.arange(len(some)), -(-len(some) // step)):
            predictors = [eta[batch] for eta in etas]
            values = quantity.approximately(points.take(batch).repeated(predictors))
            yield outer + batch, predictors, {name: x.reshape(len(batch), -1) for name, x in values.items()}


def draw_quantiles(values: Array, levels: tuple[float, float]) -> Array:
    """Quantiles along the last axis, over the draws that give valid parameters. Infinite values stay so."""
    ordered = np.sort(values, axis=-1)
    valid = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
    ranks = [np.floor(levels[0] * (valid - 1) + 0.5), np.ceil(levels[1] * (valid - 1) - 0.5)]
    return np.stack([np.take_along_axis(ordered, rank.astype(int), axis=-1)[..., 0] for rank in ranks])


def containing(estimate: Array, bounds: Array) -> Array:
    """Intervals widened to contain their estimates. Draws can all fall to one side of a value at its extreme."""
    return np.stack([np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate)])


def row_values(
    rows: FittedRows, quantity: Quantity, draws: Draws | None, levels: tuple[float, float]
) -> dict[str, Array]:
    """The quantity on each row, with `NAME_lower` and `NAME_upper` if there are draws."""
    examples, like = distinct_cases(rows, quantity)
    result = dict(quantity.function(quantity.points(rows).take(examples)))
    if draws is not None:
        bounds = {name: np.empty((2, len(examples))) for name in quantity.names}
        for batch, _, values in at_draws(rows, quantity, examples, draws):
            for name in quantity.names:
                bounds[name][:, batch] = draw_quantiles(values[name], levels)
        for name in quantity.names:
            result[f"{name}_lower"], result[f"{name}_upper"] = containing(result[name], bounds[name])
    return {name: values[like] for name, values in result.items()}


def summarised(values: Array, levels: tuple[float, float]) -> Array:
    """From values at the estimate and then at any draws, along the last axis: the first, and an interval's bounds."""
    if values.shape[-1] == 1:
        return values
    return np.stack([values[..., 0], *containing(values[..., 0], draw_quantiles(values[..., 1:], levels))], axis=-1)


def with_bounds(names: Sequence[str]) -> list[str]:
    return [name + suffix for name in names for suffix in ("", "_lower", "_upper")]
