"""The standard error that comes with an answer by quasi-Monte Carlo, against its real error."""

import numpy as np
from scipy import stats

import copulakit as ck
from inference.oracles import TABLE


def test_the_stated_error_of_a_vines_probability_is_the_size_of_its_real_error():
    fit = ck.fit(["y ~ 1", "x ~ 1", "spread ~ 1"], TABLE, ["normal"] * 3, "gaussian", smoothing="aic")
    # The vine has no edge between these two alone, but they are bivariate normal.
    pair = TABLE[["y", "spread"]]
    rng = np.random.default_rng(0)
    lower = pair.mean().to_numpy() + rng.uniform(-4, 1, (40, 2))
    upper = lower + rng.uniform(1, 5, (40, 2))
    exact = stats.multivariate_normal(pair.mean(), pair.cov(ddof=0)).cdf(upper, lower_limit=lower)
    found = fit.probability({name: (lower[:, k], upper[:, k]) for k, name in enumerate(pair)}, TABLE[:40])
    # The rows share their points, and each error is estimated from 8 scramblings, so this can only be rough.
    assert 0.5 < np.sqrt(np.mean(((found["probability"] - exact) / found["error"]) ** 2)) < 2
