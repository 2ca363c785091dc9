"""Draw responses, from a fitted model or from given parameters."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulakit._arguments import Seed, generator, numbers
from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.data.containers import TableLike
from copulakit.errors import InputError, listing, unknown
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable
from copulakit.inference.residuals import seed_from
from copulakit.likelihood.joint import JointDistribution, JointFamily


def _simulate(rows: FittedRows, seed: int) -> dict[str, Array]:
    values = rows.distribution.sample(rows.uniforms(seed, 2))
    return {response.name: y for response, y in zip(rows.estimate.responses, values)}


def simulate_fitted(estimate: Estimate, data: TableLike, rng: Seed) -> Any:
    """One draw of the responses for each row, before any censoring, rounding or truncation."""
    names = [response.name for response in estimate.responses]
    table = FittedTable.of(estimate, data, "simulate", known=True).by_row(
        functools.partial(_simulate, seed=seed_from(rng, "simulate")), names
    )
    for response in estimate.responses:
        if response.levels == ("False", "True"):
            table[response.name] = table[response.name].astype("boolean")
        elif response.levels:
            coded = table[response.name].astype(
                pd.CategoricalDtype(np.arange(float(len(response.levels))), len(response.levels) > 2)
            )
            table[response.name] = coded.cat.rename_categories(list(response.levels))
    return table


def simulate_given(
    family: JointFamily, parameters: Mapping[str, ArrayLike], size: int | None, rng: Seed
) -> pd.DataFrame:
    """One draw for each entry of the parameters, or `size` of them."""
    inputs = {parameter.name: parameter.linked.parameter for parameter in family.parameters}
    constants = [
        {constant.name + family.suffix(k): constant for constant in margin.known}
        for k, margin in enumerate(family.margins)
    ]
    inputs |= {name: constant for own in constants for name, constant in own.items()}
    given = set(parameters.keys()) - {edge.tau_name for edge in family.edges}
    for name in given - inputs.keys():
        raise unknown("parameter", name, inputs)
    if missing := [name for name in inputs if name not in given]:
        raise InputError(f"parameters also needs {listing(missing)}.")
    family.vet()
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
        margins = [
            margin.working(
                [values[k] for k in (*family.positions(position), *map(list(inputs).index, constants[position]))]
            )
            for position, margin in enumerate(family.margins)
        ]
        distribution = JointDistribution(family, margins, [Jet(values[k]) for k in family.dependence_positions])
        drawn = distribution.sample(np.maximum(generator(rng).random((rows, 2)), 2.0**-54))
    index = parameters.index if isinstance(parameters, pd.DataFrame) and len(parameters) == rows else None
    return pd.DataFrame({f"y{family.suffix(k)}": y for k, y in enumerate(drawn)}, index=index)
