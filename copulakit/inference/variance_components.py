"""Variance components: the standard deviations of random effects, with their confidence intervals."""

import numpy as np

from copulakit.data.threads import blas_for
from copulakit.design.priors import DiagonalPrior
from copulakit.design.terms import Design, Term
from copulakit.inference.estimate import Estimate

COMPONENT_COLUMNS = ["std_dev", "lower", "upper"]


def random_effects(design: Design) -> list[tuple[str, Term, int]]:
    """Each term of independent effects whose variance is estimated, with its parameter and the position of its rho."""
    terms = [(eq.name, term, rho.start) for (eq, term, _), rho in zip(design.term_slices(), design.rho_slices)]
    single = [(name, t, k) for name, t, k in terms if isinstance(t.prior, DiagonalPrior) and t.prior.fixed == (None,)]
    return [(name, term, k) for name, term, k in single if term.transform.ndim == 1 and term.size]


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
        unit_precision = term.prior.precision(np.zeros(1)).diagonal()[0]
        rows.append((np.exp(-np.array([estimate.rho[k], upper, lower]) / 2) / np.sqrt(unit_precision)).tolist())
    return rows
