import pandas as pd
import pytest

import copulakit as ck

pytestmark = pytest.mark.slow


def test_the_samples_have_the_average_dependence_that_the_paper_states(study):
    data = study("simulation").draw(20_000, 0)
    assert data["theta"].mean() == pytest.approx(7.9, abs=0.1)
    assert ck.copula("joe").tau(theta=data["theta"]).mean() == pytest.approx(0.76, abs=0.005)


def test_two_replicates_recover_the_truth_and_can_be_reported_again(run, tmp_path):
    tables = run("simulation", tmp_path, "--replicates", 2, "--sizes", 500)

    assert tables["Convergence"].to_dict("records") == [{"n": 500, "fits": 16, "converged": 16, "share": 1}]
    slopes, curves, selection = tables["Slopes"], tables["Curves"], tables["Selection"]
    assert len(slopes) == 5
    assert (slopes["bias"].abs() < 3 * slopes["mean std_error"]).all()
    assert list(curves["RMSE"] < [0.08, 0.2]) == [True, True]
    assert list(selection["J0"] + selection["C180"]) == [1, 1]
    assert {path.name for path in tmp_path.glob("*.png")} == {"simulation-curves.png", "simulation-slopes.png"}

    fits = pd.read_csv(tmp_path / "simulation-fits.csv")
    fits.assign(converged=fits["copula"] != "J0", note="stopped").to_csv(tmp_path / "simulation-fits.csv", index=False)
    again = run("simulation", tmp_path, "--reuse")
    assert again["Slopes"].equals(slopes)
    assert list(again["Failures"]["replicate"]) == [0, 1]
    assert list(again["Selection"]["C180"]) == [1, 1]


def test_coverage_counts_the_intervals_that_hold_the_truth(study):
    errors = [-1.97, -1.95, 0.0, 1.95, 2.5]
    slopes = pd.DataFrame({"parameter": "mu1", "term": "x", "n": 9, "truth": 0.0, "estimate": errors, "std_error": 1})
    row = study("simulation").slope_table(slopes).iloc[0]
    assert (row["bias"], row["coverage"]) == pytest.approx((0.106, 0.6))
