"""The studies of calibration and of the criteria, in miniature."""

import numpy as np
import pytest

pytestmark = pytest.mark.slow


def test_the_calibration_study_finds_intervals_that_cover_and_a_bias_that_reml_removes(run):
    cases = ["--designs", "n = 300", "--biases", "normal", "--vines", "n = 500"]
    tables = run("calibration", "--replicates", 10, *cases, "--processes", 1)
    levels, bias, vine = (
        table.set_index(["figure", "of"]).iloc[:, 0].str.split().str[0].astype(float) for table in tables.values()
    )
    assert levels["coverage"].mean() > 88 and levels["rejection"].mean() < 15
    assert bias["bias", "aic"] < -10 and abs(bias["bias", "reml"]) < 5
    assert vine["coverage", "tau1_3"] > 85 and vine["mean absolute error", "tau1_3"] < 7


def test_the_study_of_the_criteria_finds_aic_overfitting_fifty_states(study):
    folds = study("criteria").compare("carData", "Anscombe")
    assert all("reml" in fold["converged"] for fold in folds)
    assert np.median([fold["gain"] for fold in folds]) > 0
