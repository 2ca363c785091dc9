"""Simulated tables, and helpers for them, that several test files share."""

import numpy as np
import pandas as pd
from scipy import stats

import copulakit as ck

SMOOTH = ["y1 ~ s(x) + g", "y2 ~ s(z, bs='cr')", "sigma1 ~ x", "theta ~ s(x, k=5)"]
LINEAR = ["y1 ~ x + g", "y2 ~ z", "sigma1 ~ x", "theta ~ x"]
FAMILIES = {"margins": ("normal", "gamma"), "copula": "clayton"}


def sample(rows=500, seed=0, copula="clayton", theta=None):
    """A normal y1 and a gamma y2, with the covariates x, z, g and id."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=(2, rows))
    g, group = rng.choice(["a", "b", "c"], rows), rng.integers(8, size=rows)
    parameters = {
        "mu1": np.sin(5 * x) + 0.5 * (g == "b") + np.cos(3 * group) / 3,
        "mu2": np.exp(1 + np.cos(4 * z) / 2),
        "sigma1": np.exp(x / 2 - 0.5),
        "sigma2": 0.4,
        "theta": np.exp(np.sin(3 * x)) if theta is None else theta,
    }
    responses = ck.simulate(parameters, FAMILIES["margins"], copula, rng=rng)
    return pd.DataFrame({"x": x, "z": z, "g": g, "id": [f"i{k}" for k in group]}).join(responses)


def fitted(formulas, data, **options):
    """A fit under the families of `sample`, unless `options` names others."""
    return ck.fit(formulas, data, **FAMILIES | options)


def is_standard_normal(values):
    return stats.kstest(values, "norm").pvalue > 0.005
