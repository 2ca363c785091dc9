import numpy as np
import pandas as pd
import pytest

import copulakit as ck


@pytest.fixture(scope="session")
def normal_data():
    """A bivariate normal whose means and correlation depend on x."""
    rng, n = np.random.default_rng(0), 500
    x, (first, second) = rng.uniform(-1, 1, n), rng.normal(size=(2, n))
    rho = np.tanh(0.7 + 0.5 * x)
    columns = {"a": 1 + 2 * x + 1.5 * first, "b": -x + 0.5 * (rho * first + np.sqrt(1 - rho**2) * second)}

    return pd.DataFrame(columns | {"x": x, "g": rng.choice(list("pqr"), n)}, index=np.arange(n) + 100)


@pytest.fixture(scope="session")
def normal_fit(normal_data):
    return ck.fit(["a ~ x", "b ~ x", "theta ~ x"], normal_data, ("normal", "normal"), "gaussian")


@pytest.fixture(scope="session")
def mixed_data():
    """A count and a skewed amount, with dependence in the lower tail."""
    x = np.linspace(-1, 1, 500)
    values = {"mu1": np.exp(1 + 0.5 * x), "sigma1": 0.3, "mu2": 2, "sigma2": 1.5, "theta": 2}
    return ck.simulate(values, ("NBI", "weibull"), "clayton", rng=0).set_axis(["n", "t"], axis=1).assign(x=x)


@pytest.fixture(scope="session")
def mixed_fit(mixed_data):
    return ck.fit(["n ~ x", "t ~ 1"], mixed_data, ("NBI", "weibull"), "clayton")
