"""The standard deviations of random effects, with their intervals."""

import itertools

import numpy as np

from copulakit.data.threads import blas_for
from copulakit.design.terms import Design, Term
from copulakit.inference.estimate import Estimate

COMPONENT_COLUMNS = ["std_dev", "lower", "upper"]


def random_effects(design: Design) -> list[tuple[str, Term, int]]:
    """Each term of independent effects whose variance is estimated, with its parameter and the position of its rho."""
    counts = itertools.accumulate((term.fixed.count(None) for term in design.terms), initial=0)
    return [
        (equation.name, term, k)
        for (equation, term, _), k in zip(design.placed(), counts)
        if term.fixed == (None,) and term.transform.ndim == 1 and term.size
    ]


def variance_components(estimate: Estimate) -> list[list[float]]:
    """A row of `COMPONENT_COLUMNS` for each random effect, on the scale of its predictor.

    The 95% interval is that of the profile marginal likelihood, so it reaches zero where the data allow.
    """
    rows = []
    for _, term, k in random_effects(estimate.design):
        with blas_for(estimate.design.size):
            lower, upper = (
                estimate.training.posterior.smoothing_interval(k, 0.95) if estimate.training else (np.nan, np.nan)
            )
        rows.append((np.exp(-np.array([estimate.rho[k], upper, lower]) / 2) / np.sqrt(term.penalties[0, 0])).tolist())
    return rows
