"""Student's t copula on stock returns, where GJRM 0.2-6.8 stops short of the optimum."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulakit as ck

# What GJRM reports for this model, and its smoothing parameters.
GJRM_LOGLIK = -4530.387191
SMOOTHS = [f"~ s(time, sp={sp})" for sp in (0.05050644, 0.11470261, 0.12288503)]


def loglik(data, etas):
    """The likelihood from SciPy's distributions alone."""
    mu, sigma, df, rho = etas[:, :2], np.exp(etas[:, 2:4]), 2 + np.exp(etas[:, 4]), np.tanh(etas[:, 5])
    margins, y = stats.logistic(mu, sigma), data[["dax", "cac"]].to_numpy()
    scores = stats.t.ppf(margins.cdf(y), df[:, None])
    distance = ((scores**2).sum(axis=1) - 2 * rho * scores.prod(axis=1)) / (1 - rho**2)
    joint = -np.log(2 * np.pi) - np.log1p(-(rho**2)) / 2 - (df + 2) / 2 * np.log1p(distance / df)
    return joint.sum() - stats.t.logpdf(scores, df[:, None]).sum() + margins.logpdf(y).sum()


def test_the_fit_is_stationary_and_better_than_gjrms_at_the_same_smoothing(real_data):
    data = pd.read_csv(real_data / "eu_stock_returns.csv")
    fit = ck.fit(["dax ~ 1", "cac ~ 1", *SMOOTHS[:2], "~ 1", SMOOTHS[2]], data, ("LO", "LO"), "T", smoothing="aic")
    etas = fit.predict(scale="link").to_numpy()
    assert fit.loglik == pytest.approx(loglik(data, etas), abs=1e-6)
    # No penalty reaches an intercept, so its score is zero at an optimum. At GJRM's estimate, sigma2's is -36.
    for step in 1e-5 * np.eye(6):
        assert (loglik(data, etas + step) - loglik(data, etas - step)) / 2e-5 == pytest.approx(0, abs=0.01)
    assert fit.loglik > GJRM_LOGLIK + 3
