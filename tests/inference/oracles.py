"""R's recorded inference, and textbook computations that share no code with the library."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, stats

import copulakit as ck

_REFERENCE = Path(__file__).parents[1] / "reference"

#: What tools/inference_fixtures.R recorded, and the table that it read.
RECORDED = json.loads((_REFERENCE / "inference.json").read_text())
TABLE = pd.read_csv(_REFERENCE / "terms.csv").query("part == 'train'")
TABLE = TABLE.assign(count=np.maximum(np.floor(TABLE["y"]), 0), grade=np.digitize(TABLE["y"], [1, 2, 3.5]))


def fit_with_unit_variance(terms, data=TABLE, smoothing="aic", **options):
    """A normal model of y with sigma fixed at 1, whose log-likelihood is exactly quadratic."""
    formulas = [f"y ~ {terms}", "sigma ~ 0 + offset(zero)"]
    return ck.fit(formulas, data.assign(zero=0.0), "normal", smoothing=smoothing, **options)


def columns_of(fit, term, parameter="mu"):
    """Which coefficients belong to a term."""
    return np.array([name == parameter and label.startswith(term) for name, label in fit.params.index])


def information(fit):
    return -fit.hessian().to_numpy()


def penalty(fit):
    """The diagonal penalty matrix S, from the condition that the score equals S beta at the penalised maximum."""
    diagonal = (fit.score_obs().sum() / fit.params).to_numpy()
    return np.diag(np.where(diagonal > 1e-4, diagonal, 0))


def model_matrix(fit, data=TABLE):
    """That of a model with unit variance, where a row's score is its covariates times its residual."""
    return fit.score_obs(data.assign(zero=0.0, y=fit.predict(data.assign(zero=0.0))["mu"] + 1)).to_numpy()


def weighted_chi_squared_tail(weights, x):
    """P(sum of weights times independent chi-squared(1) variables > x), by Imhof's (1961) integral."""

    def part(wave):
        return lambda u: wave(np.arctan(weights * u).sum() / 2) / (u * np.prod(1 + (weights * u) ** 2) ** 0.25)

    def whole(u):
        return part(np.sin)(u) * np.cos(x * u / 2) - part(np.cos)(u) * np.sin(x * u / 2)

    total = integrate.quad(whole, 0, 1, limit=200)[0]
    total += integrate.quad(part(np.sin), 1, np.inf, weight="cos", wvar=x / 2)[0]
    total -= integrate.quad(part(np.cos), 1, np.inf, weight="sin", wvar=x / 2)[0]
    return 0.5 + total / np.pi


def normal_interval(centre, std_error, level=0.95):
    """A column for each end."""
    return np.column_stack(stats.norm.interval(level, centre, std_error))


def one_way_layout(sizes, std_dev, seed=0):
    """Groups of these sizes, with normal random intercepts and standard normal errors."""
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    y = 1 + std_dev * rng.normal(size=len(sizes))[group] + rng.normal(size=len(group))
    return pd.DataFrame({"group": group, "y": y})
