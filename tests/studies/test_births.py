import json

import numpy as np
import pandas as pd
import pytest

import copulakit as ck

pytestmark = pytest.mark.slow

TAU = 0.5


@pytest.fixture
def files(tmp_path):
    """Banded births, four square counties in a row, and the same births before banding."""
    rng, n = np.random.default_rng(1), 1000
    data = pd.DataFrame(rng.integers(2, size=(n, 3)), columns=["white", "multiple", "smoker"])
    data = data.assign(mage=rng.integers(18, 40, n), county=rng.choice(list("ABCD"), n))
    truth = {"mu1": 3300 - 600 * data["multiple"], "mu2": 39, "sigma1": 300, "sigma2": 2, "theta": 2 * TAU / (1 - TAU)}
    weight, weeks = ck.simulate(truth, ("logistic", "gumbel_min"), "clayton", rng=rng).to_numpy().T
    data["weeks"] = weeks.round()
    data.assign(weight=weight).to_csv(tmp_path / "unbanded.csv", index=False)
    data.assign(weight=np.minimum(weight // 500 * 500 + 250, 4750)).to_csv(tmp_path / "births.csv", index=False)
    features = [
        {
            "type": "Feature",
            "properties": {"NAME": name},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]]},
        }
        for x, name in enumerate("ABCD")
    ]
    (tmp_path / "counties.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return tmp_path / "births.csv", tmp_path / "counties.geojson", tmp_path / "unbanded.csv"


def test_the_study_shows_what_independence_and_midpoints_lose(run, files, tmp_path):
    births, counties, unbanded = files
    tables = run("births", births, counties, tmp_path / "out", "--unbanded", unbanded)

    assert all((table["converged"] == "True").all() for table in tables.values() if "converged" in table)
    assert tables["Models"].set_index("model")["AIC"].idxmin() == "Clayton"
    risk = tables["Small and early births, %"].set_index("model")["mean of counties"]
    assert risk["independence"] < risk["Clayton"] / 1.5
    assert risk["Clayton, intervals"] == pytest.approx(risk["observed"], abs=1.5)

    tau = tables["Kendall's tau"].set_index("responses")
    assert tau.loc["exact", "tau"] < tau.loc["both", "lower"] < TAU < tau.loc["both", "upper"]
    check = tables["Banding weights that are known"].set_index("weights")["tau"]
    missed = (check - check["as recorded"]).abs()
    assert missed["bands"] < missed["band midpoints"]
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"births-probability.png", "births-tau.png"}
