"""The cut points (thresholds) of an ordinal margin, with their standard errors."""

import itertools

import numpy as np
import pandas as pd

from copulakit.design.linear import INTERCEPT
from copulakit.distributions.ordinal import OrdinalMargin
from copulakit.inference.coefficients import coefficient_index, indexed, user_covariance
from copulakit.inference.estimate import Estimate
from copulakit.numerics.jets import Jet


def cut_table(estimate: Estimate) -> pd.DataFrame:
    """By (response, levels): each cut less the intercept of mu, as a model without one has them.

    A gap that has terms of its own is taken at its intercept. Standard errors are by the delta method.
    """
    family, keys = estimate.family, []
    cuts: list[Jet] = []
    ordinal = [(k, margin) for k, margin in enumerate(family.margins) if isinstance(margin, OrdinalMargin)]
    places = {key: place for place, key in enumerate(coefficient_index(estimate))} if ordinal else {}
    values = estimate.design.uncentred(estimate.coefficients)

    def at_intercept(position: int) -> Jet:
        parameter = family.parameters[position]
        place = places.get((parameter.name, INTERCEPT))
        return parameter.linked.jet(Jet(0.0) if place is None else Jet.variable(values[place], place))

    for k, margin in ordinal:
        positions, response = family.positions(k), estimate.responses[k]
        labels = response.levels or [f"{value:g}" for value in margin.values]
        keys += [(response.name, f"{below}|{above}") for below, above in itertools.pairwise(labels)]
        gaps = [at_intercept(positions[j]) for j in margin.gap_positions]
        cuts += itertools.accumulate(gaps, initial=-at_intercept(positions[0]))
    jacobian = np.zeros((len(cuts), len(values)))
    for row, cut in zip(jacobian, cuts):
        row[list(cut.gradient)] = list(cut.gradient.values())
    errors = np.sqrt(np.sum(jacobian @ user_covariance(estimate) * jacobian, axis=1)) if cuts else []
    estimates = [cut.value for cut in cuts]
    table = pd.DataFrame({"estimate": estimates, "std_error": errors}, index=indexed(keys), dtype=float)
    return table.rename_axis(["response", "levels"])
