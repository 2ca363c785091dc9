"""Draw responses, from a fitted model or from given parameters."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulakit._arguments import Seed, generator, numbers, seed_from
from copulakit._types import Array
from copulakit.data.columns import Column, Factor
from copulakit.errors import InputError, listing, unknown
from copulakit.formula.precedence import reads
from copulakit.formula.responses import Response
from copulakit.formula.syntax import Constant, Name, source, substituted
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, as_table
from copulakit.likelihood.joint import JointDistribution, JointFamily
from copulakit.numerics.jets import Jet
from copulakit.prediction.fitted_rows import FittedRows, FittedTable
from copulakit.prediction.new_groups import drawn_predictors


def _simulate(rows: FittedRows, seed: int) -> dict[str, Array]:
    responses, precedence = rows.estimate.responses, rows.estimate.precedence
    uniforms, treatments = rows.uniforms(seed, max(2, len(responses))), _treatments(rows.estimate)
    values = _distribution(rows, seed).sample(uniforms, order=precedence.order)
    # With the same uniform numbers, each round leaves one more generation of responses as it will stay.
    for _ in treatments:
        drawn = {responses[k].value: _as_column(responses[k], values[k]) for k in treatments}
        changed, invalid = rows.changed(drawn)
        invalid.check()
        values = _distribution(changed, seed).sample(uniforms, order=precedence.order)
    return {response.name: y for response, y in zip(responses, values)}


def _distribution(rows: FittedRows, seed: int) -> JointDistribution:
    return rows.estimate.family.at([*drawn_predictors(rows, seed), *rows.known])


def _treatments(estimate: Estimate) -> frozenset[int]:
    return frozenset().union(*estimate.precedence.treatments.values())


def _as_column(response: Response, values: Array) -> Column:
    return Factor(np.nan_to_num(values, nan=-1).astype(np.int32), response.levels) if response.levels else values


def _with_treatments(estimate: Estimate, data: TableLike) -> TableLike:
    """A table with a stand-in for any treatment that it lacks. One that cannot be fed to its outcomes is refused."""
    table = None if data is None else as_table(data)
    for response in [estimate.responses[k] for k in _treatments(estimate)]:
        for node in estimate.design.variables:
            if reads(substituted(node, {response.value: Constant(0.0)}), response):
                raise InputError(
                    f"The covariate {source(node)} cannot be worked out from a draw of {source(response.value)}. "
                    "Write it in terms of that, or make both of them one column."
                )
        if table is not None and isinstance(response.value, Name) and response.value.name not in table.columns:
            table = table.assign(**{response.value.name: response.levels[0] if response.levels else 1.0})
    return table


def simulate_fitted(estimate: Estimate, data: TableLike, rng: Seed) -> Any:
    """One draw of the responses for each row, before any censoring, rounding, truncation or selection."""
    names = [response.name for response in estimate.responses]
    fitted = FittedTable.of(estimate, _with_treatments(estimate, data), "simulate", known=True)
    table = fitted.by_row(functools.partial(_simulate, seed=seed_from(rng, "simulate")), names)
    for response in estimate.responses:
        if response.levels == ("False", "True"):
            table[response.name] = table[response.name].astype("boolean")
        elif response.levels:
            categories = pd.CategoricalDtype(np.arange(float(len(response.levels))), len(response.levels) > 2)
            coded = table[response.name].astype(categories)
            table[response.name] = coded.cat.rename_categories(list(response.levels))
    return table


def simulate_given(
    family: JointFamily, parameters: Mapping[str, ArrayLike], size: int | None, rng: Seed
) -> pd.DataFrame:
    inputs = {parameter.name: parameter.linked.parameter for parameter in family.parameters}
    constants = [{c.name + family.suffix(k): c for c in margin.known} for k, margin in enumerate(family.margins)]
    inputs |= {name: constant for named in constants for name, constant in named.items()}
    given = set(parameters.keys()) - {edge.tau_name for edge in family.edges}
    for name in given - inputs.keys():
        raise unknown("parameter", name, inputs)
    if missing := [name for name in inputs if name not in given]:
        raise InputError(f"parameters also needs {listing(missing)}.")
    family.validate()
    values = [numbers(name, parameters[name]) for name in inputs]
    try:
        (rows,) = np.broadcast_shapes((1,) if size is None else size, *[value.shape for value in values])
    except (TypeError, ValueError):
        raise InputError(
            "Each parameter must be a number or a vector, and size a whole number, all of one length."
        ) from None
    for (name, parameter), value in zip(inputs.items(), values):
        if (outside := ~parameter.contains(value)).any():
            raise InputError(f"{name} must lie in {parameter.interval}, but holds {value[outside].flat[0]:g}.")
    values = [np.broadcast_to(value, rows) for value in values]
    with np.errstate(all="ignore"):
        slots = [(*family.positions(k), *map(list(inputs).index, named)) for k, named in enumerate(constants)]
        margins = [margin.working([values[k] for k in each]) for margin, each in zip(family.margins, slots)]
        distribution = JointDistribution(family, margins, [Jet(values[k]) for k in family.dependence_positions])
        drawn = distribution.sample(np.maximum(generator(rng).random((rows, max(2, len(margins)))), 2.0**-54))
    index = parameters.index if isinstance(parameters, pd.DataFrame) and len(parameters) == rows else None
    return pd.DataFrame({f"y{family.suffix(k)}": y for k, y in enumerate(drawn)}, index=index)
