"""When the default turns from the paper's criterion to REML."""

import attrs
import numpy as np
import pandas as pd
import pytest

import copulakit as ck
from copulakit.estimation.fitter import Fitter
from copulakit.model import fitting
from samples import SMOOTH, fitted, sample

THREE = "y ~ s(x) + s(z) + s(w)"


def wave(rows, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((rows, 3)), columns=["x", "z", "w"])
    return table.assign(y=np.sin(3 * table["x"]) + 0.3 * rng.normal(size=rows))


def test_where_the_papers_criterion_is_sound_its_estimates_are_kept_and_only_the_intervals_widen():
    data = sample()
    default, paper = fitted(SMOOTH, data), fitted(SMOOTH, data, smoothing="aic")
    assert default.smoothing == "aic"
    assert default.params.equals(paper.params)
    assert fitted(SMOOTH, data, unconditional=False).cov_params().equals(paper.cov_params())
    widened = np.diag(default.cov_params()) / np.diag(paper.cov_params())
    assert widened.min() >= 1 and np.median(widened) > 1.1


def test_thirty_rows_are_not_interpolated_and_the_summary_says_why():
    fits = [ck.fit(THREE, wave(30, seed), "normal") for seed in range(7)]
    assert np.median([fit.predict()["sigma"][0] for fit in fits]) == pytest.approx(0.3, rel=0.15)
    text = " ".join(str(fits[0].summary()).split())
    assert "REML" in text and "only 30 rows" in text


def test_a_location_that_uses_a_tenth_of_the_rows_turns_it():
    rng, ids = np.random.default_rng(0), np.arange(300) // 6
    table = {"id": ids, "y": rng.normal(size=50)[ids] + rng.normal(size=300)}
    assert ck.fit('y ~ s(id, bs="re")', table, "normal").smoothing == "reml"
    assert (
        "degrees of freedom of only 300 rows"
        in ck.fit('y ~ s(id, bs="re")', table, "normal", smoothing="aic").check().advice[0]
    )


def test_it_turns_where_aic_doubles_the_standard_deviation_of_a_random_effect():
    rng, ids = np.random.default_rng(3), np.arange(480) // 12
    table = {"id": ids, "x": rng.random(480)}
    table["y"] = rng.poisson(np.exp(0.5 * table["x"] + (effects := rng.normal(size=40))[ids]))
    formula = 'y ~ x + s(id, bs="re")'
    for fit in (ck.fit(formula, table, "poisson"), ck.select(formula, table, ["poisson"])["fit"][0]):
        assert fit.variance_components.std_dev.item() == pytest.approx(effects.std(), rel=0.05)
    assert ck.fit(formula, table, "poisson", smoothing="aic").variance_components.std_dev.item() > 2


def test_the_papers_criterion_advises_reml_and_not_a_larger_k_where_it_overfits():
    advice = " ".join(
        ck.fit(THREE, wave(60, 0).assign(y=lambda d: np.sin(12 * d.x) + d.y), "normal", smoothing="aic").check().advice
    )
    assert 'smoothing="reml"' in advice and "larger k" not in advice


def test_where_both_criteria_fail_stiffer_smooths_are_tried_and_the_summary_says_so(monkeypatch):
    def failing_unless_stiffer(training, settings):
        return Fitter(training, settings if settings.gamma > 1 else attrs.evolve(settings, max_iter=1))

    monkeypatch.setattr(fitting, "Fitter", failing_unless_stiffer)
    fit = ck.fit(THREE, wave(200, 0), "normal")
    assert fit.converged and "stiffer by gamma=4" in " ".join(str(fit.summary()).split())
    assert fit.aic == pytest.approx(ck.fit(THREE, wave(200, 0), "normal", smoothing="reml", gamma=4).aic, abs=0.01)


def test_the_candidates_of_one_ranking_share_their_criterion():
    ranking = ck.select(THREE, wave(40, 0), ["normal", "logistic", "gumbel_min"])
    assert {fit.smoothing for fit in ranking["fit"]} == {"reml"}


def test_counts_from_one_are_not_ranked_by_a_density():
    best = ck.select("y ~ 1", {"y": 1 + np.random.default_rng(0).poisson(0.8, 300)})["fit"].iloc[0]
    assert best.probability({"y": 1}, {"y": 1}).iloc[0, 0] > 0.2
