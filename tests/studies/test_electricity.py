import numpy as np
import pandas as pd
import pytest

import copulakit as ck

pytestmark = pytest.mark.slow


def test_the_study_finds_the_copula_and_the_dependence_of_a_stand_in(run, tmp_path):
    rng, n = np.random.default_rng(1), 600
    data = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["Oil", "Gas", "Coal"]).assign(t=np.arange(n))
    truth = {"mu1": np.sin(6 * data["Oil"]), "mu2": data["Gas"], "sigma1": 0.5, "sigma2": 1, "theta": 0.7}
    data[["Price", "Demand"]] = ck.simulate(truth, ("normal", "gumbel_min"), "gaussian", rng=rng)
    data.to_csv(tmp_path / "energy.csv", index=False)

    tables = run("electricity", tmp_path / "energy.csv", tmp_path / "out", "--k", 4, "--copulas", "gaussian", "frank")

    free, held = tables["Copulas"].set_index("copula"), tables["With s(Oil) in mu1 held straight"].set_index("copula")
    assert (free["converged"] == "True").all()
    assert free["AIC"].idxmin() == "gaussian"
    assert (free["edf of s(Oil) in mu1"] > 3).all()
    assert (held["edf of s(Oil) in mu1"] == 1).all()
    theta = tables["Dependence"].set_index("average").loc["theta"]
    assert theta["lower"] < 0.7 < theta["upper"]
    assert (theta["days above 0"], theta["days below 0"]) == (1, 0)
    figures = {path.name for path in (tmp_path / "out").iterdir()}
    assert figures == {f"electricity-{name}.png" for name in ("residuals", "theta", "effects", "variance")}


def test_holding_oil_straight_gives_the_criteria_of_gjrm(study, real_data):
    script = study("electricity")
    fit = ck.fit(
        script.formulas(60, oil="s(Oil, sp=1e8)"), real_data / "energy.csv", script.MARGINS, "gaussian", smoothing="aic"
    )
    assert (fit.aic, fit.bic) == pytest.approx((19232.68, 21017.44), abs=0.1)
