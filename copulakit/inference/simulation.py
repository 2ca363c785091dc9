"""Draw responses, from a fitted model or from given parameters."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit

from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.data.tables import TableLike
from copulakit.errors import InputError, listing, unknown
from copulakit.families.distributions import Seed, generator, numbers
from copulakit.inference.batches import Batch, Sheet
from copulakit.inference.estimate import Estimate
from copulakit.inference.laws import Law
from copulakit.inference.predictions import TAU
from copulakit.inference.residuals import seed_from
from copulakit.likelihood.joint import Joint


def draw(law: Law, uniforms: Array) -> list[Array]:
    """Responses from two uniform numbers a row, by the conditional method."""
    first, level = logit(uniforms).T
    leading = law.quantile(0, first)
    return [leading] if law.joint.copula is None else [leading, law.quantile(1, level, Jet(first))]


def _simulate(batch: Batch, seed: int) -> dict[str, Array]:
    values = draw(Law.of(batch.estimate.joint, batch.etas), batch.uniforms(seed, 2))
    return {response.name: y for response, y in zip(batch.estimate.responses, values)}


def simulate_fitted(estimate: Estimate, data: TableLike, rng: Seed) -> Any:
    """One draw of the responses for each row, before any censoring or rounding."""
    names = [response.name for response in estimate.responses]
    table = Sheet.of(estimate, data, "simulate").by_row(
        functools.partial(_simulate, seed=seed_from(rng, "simulate")), names
    )
    for response in estimate.responses:
        if response.levels == ("False", "True"):
            table[response.name] = table[response.name].astype("boolean")
        elif response.levels:
            coded = table[response.name].astype(pd.CategoricalDtype([0.0, 1.0]))
            table[response.name] = coded.cat.rename_categories(list(response.levels))
    return table


def simulate_given(joint: Joint, parameters: Mapping[str, ArrayLike], size: int | None, rng: Seed) -> pd.DataFrame:
    """One draw for each entry of the parameters, or `size` of them."""
    given = set(parameters.keys()) - ({TAU} if joint.copula is not None else set())
    for name in given - set(joint.names):
        raise unknown("parameter", name, joint.names)
    if missing := [name for name in joint.names if name not in given]:
        raise InputError(f"parameters also needs {listing(missing)}.")
    values = [numbers(name, parameters[name]) for name in joint.names]
    try:
        (rows,) = np.broadcast_shapes((1,) if size is None else size, *[value.shape for value in values])
    except (TypeError, ValueError):
        raise InputError(
            "Each parameter must be a number or a vector, and size a whole number, all of one length."
        ) from None
    for slot, value in zip(joint.slots, values):
        if (outside := ~slot.linked.parameter.contains(value)).any():
            raise InputError(
                f"{slot.name} must lie in {slot.linked.parameter.interval}, but holds {value[outside].flat[0]:g}."
            )
    values = [np.broadcast_to(value, rows) for value in values]
    with np.errstate(all="ignore"):
        margins = [
            margin.working([values[k] for k in joint.positions(owner)]) for owner, margin in enumerate(joint.margins)
        ]
        law = Law(joint, margins, [Jet(values[k]) for k in joint.positions(None)])
        drawn = draw(law, np.maximum(generator(rng).random((rows, 2)), 2.0**-54))
    index = parameters.index if isinstance(parameters, pd.DataFrame) and len(parameters) == rows else None
    return pd.DataFrame(dict(zip(["y1", "y2"] if joint.copula else ["y"], drawn)), index=index)
