import numpy as np
import pandas as pd
import pytest

import copulakit as ck


@pytest.fixture(scope="session")
def normal_data():
    """Four jointly normal responses, whose means depend on x."""
    rng, n = np.random.default_rng(0), 400
    correlation = [[1, 0.6, 0.1, 0.3], [0.6, 1, -0.4, 0.1], [0.1, -0.4, 1, 0.5], [0.3, 0.1, 0.5, 1]]
    x = rng.uniform(-1, 1, n)
    y = rng.multivariate_normal(np.zeros(4), correlation, n) * [1, 2, 0.5, 3] + np.outer(x, [1, -1, 0, 2])
    return pd.DataFrame(y, columns=list("abcd")).assign(x=x)


@pytest.fixture(scope="session")
def normal_fit(normal_data):
    return ck.fit([f"{name} ~ x" for name in "abcd"], normal_data, ["normal"] * 4, "gaussian", smoothing="aic")


@pytest.fixture(scope="session")
def mixed():
    """The arguments of `fit` for an amount, a count, a flag and a censored time."""
    x, margins = np.linspace(-1, 1, 500), ("gamma", "poisson", "probit", "weibull")
    copula = {"1,2": "gumbel", "3,2": "clayton_90", "2,4": "frank", "1,3|2": "gaussian"}
    values = {"mu1": np.exp(x), "mu2": 3, "mu3": 0.4, "mu4": 2, "sigma1": 0.5, "sigma4": 1.5}
    values |= {"theta1_2": 1 + np.exp(x), "theta2_3": 1.5, "theta2_4": 4, "theta1_3": 0.4}
    data = ck.simulate(values, margins, copula, rng=0).set_axis(["amount", "n", "flag", "t"], axis=1)
    data = data.assign(x=x, late=data["t"] > 3, t=data["t"].clip(upper=3))
    formulas = ["amount ~ s(x, k=5)", "n ~ 1", "flag ~ 1", "censored(t, right=late) ~ 1", "theta1_2 ~ x"]
    return {"formulas": formulas, "data": data, "margins": margins, "copula": copula}


@pytest.fixture(scope="session")
def mixed_fit(mixed):
    return ck.fit(**mixed)
