"""Ranking margins and copulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck

MARGINS = ("gumbel_max", "lognormal")
FORMULAS = ["y1 ~ x", "y2 ~ 1"]


@pytest.fixture(scope="module")
def data():
    x = np.linspace(-1, 1, 500)
    return ck.simulate({"mu1": x, "mu2": 0, "sigma1": 1, "sigma2": 0.7, "theta": 2}, MARGINS, "C90", rng=0).assign(x=x)


@pytest.fixture(scope="module")
def table(data):
    margins = (["normal", "gumbel_max", "gamma"], ["weibull", "lognormal"])
    return ck.select(FORMULAS, data, margins, ["gaussian", "clayton", "C90", "C270", "frank"])


def test_the_true_families_come_first(table):
    best = table["fit"].iloc[0]
    assert (best.margins, best.copula) == (MARGINS, "clayton_90")
    assert list(table.response) == ["y1 + y2"] * 5 + ["y1"] * 3 + ["y2"] * 2
    for _, group in table[table.converged].groupby("response"):
        assert group.aic.is_monotonic_increasing
        assert_allclose(group.delta, group.aic - group.aic.min())


def test_each_fit_is_the_one_that_fit_gives(table, data):
    for row in table[table.converged].itertuples():
        direct = ck.fit(row.fit.formulas, data, row.fit.margins, row.fit.copula)
        assert_allclose([row.aic, row.bic, row.edf, row.loglik], [direct.aic, direct.bic, direct.edf, direct.loglik])
        assert_allclose(row.fit.predict(), direct.predict(), atol=1e-3)
        assert_allclose(row.fit.residuals(), direct.residuals(), atol=1e-3)


def test_smooth_fits_are_those_that_fit_gives_and_can_be_saved(data, tmp_path):
    formulas = ["y1 ~ s(x)", "y2 ~ 1", "sigma1 ~ s(x, k=5)", "theta ~ s(x)"]
    table = ck.select(formulas, data, (["normal", "gumbel_max"], "lognormal"), ["frank", "C90"], smoothing="reml")
    for fit in table["fit"]:
        assert fit.aic == pytest.approx(
            ck.fit(fit.formulas, data, fit.margins, fit.copula, smoothing="reml").aic, abs=0.05
        )
        fit.save(tmp_path / "model")
        assert_allclose(ck.load(tmp_path / "model").logpdf(data), fit.logpdf())


def test_a_failed_candidate_is_a_row_with_its_reason(table):
    row = table[table.margins == "gamma"].iloc[0]
    assert (row.fit, row.converged) == (None, False)
    assert "outside the support" in row.note
    assert np.isnan(row.aic)


def test_a_copula_of_the_wrong_sign_is_skipped_unless_all_are_asked_for(table, data):
    row = table[table.copula == "clayton"].iloc[0]
    assert row.fit is None
    assert "only positive dependence" in row.note
    assert ck.select(FORMULAS, data, MARGINS, ["clayton", "C90"], all_signs=True).converged.all()


def test_both_signs_are_tried_when_the_data_show_neither(data):
    unrelated = data.assign(y2=data.y2.sample(frac=1, random_state=0).to_numpy())
    assert ck.select(FORMULAS, unrelated, MARGINS, ["clayton", "C90"]).converged.all()


def test_the_sign_is_judged_by_the_rows_that_show_both_responses():
    # Their tau is 0.14, which is chance among 40 rows and would not be among 5,000.
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 2)), columns=["a", "b"])
    data.loc[40:, "b"] = np.nan
    ranked = ck.select(["a ~ 1", "observed(b) ~ 1"], data, ("normal", "normal"), ["clayton", "C90"])
    assert ranked.converged.all()


def test_the_sign_is_that_of_the_dependence_left_after_the_covariates(data):
    confounded = data.assign(y1=data.y1 + 5 * data.x, y2=data.y2 * np.exp(5 * data.x))
    assert confounded.y1.corr(confounded.y2, method="kendall") > 0.5
    assert ck.select(["y1 ~ x", "y2 ~ x"], confounded, MARGINS, ["clayton", "C90"]).copula[0] == "clayton_90"


def test_the_default_candidates_put_the_truth_among_the_best(data):
    table = ck.select(FORMULAS, data, criterion="bic")
    # The inverse Gaussian and joe_270 are so like the truth that either may come just ahead of it.
    for response, column, truth in [
        ("y1", "margins", MARGINS[0]),
        ("y2", "margins", MARGINS[1]),
        ("y1 + y2", "copula", "clayton_90"),
    ]:
        assert table.delta[(table.response == response) & (table[column] == truth)].item() < 2
    assert {"gaussian", "frank", "joe_270", "independence"} <= set(table.copula)
    assert not table.note.str.startswith("failed").any()
    assert table.delta[1] == pytest.approx(table.bic[1] - table.bic[0])


def test_one_response_ranks_its_margins(data):
    table = ck.select(["y2 ~ x", "sigma ~ x"], data, ["exponential", "lognormal", "gamma"])
    assert list(table.margins) == ["lognormal", "gamma", "exponential"]
    assert list(table.edf) == [4, 4, 2]
    assert table.copula.isna().all()


def test_discrete_candidates_are_ranked(mixed_data):
    table = ck.select(["n ~ x", "t ~ 1"], mixed_data, (["P", "NBI"], "weibull"), ["clayton", "gumbel", "C90"])
    assert (table.margins[0], table.copula[0]) == ("negative_binomial_1 + weibull", "clayton")
    assert table.note[2].startswith("skipped")


def test_a_response_of_labels_gets_a_binary_margin_by_default(mixed_data):
    data = mixed_data.assign(some=np.where(mixed_data.n > 1, "yes", "no"))
    assert (
        ck.select(["some ~ x", "t ~ 1"], data, (None, "weibull"), ["frank"]).margins[0] == "bernoulli (logit) + weibull"
    )


def test_binary_links_can_be_told_apart_in_the_table(mixed_data):
    table = ck.select("some ~ x", mixed_data.assign(some=mixed_data.n > 1), ["probit", "logit", "cloglog"])
    assert sorted(fit.links["mu"] for fit in table["fit"]) == ["cloglog", "logit", "probit"]
    assert table.margins.is_unique


def test_censored_and_rounded_responses_can_be_selected_for(data):
    data = data.assign(y1=data.y1.round(), high=data.y2 > 2, y2=data.y2.clip(upper=2))
    formulas = ["rounded(y1, 1) ~ x", "censored(y2, right=high) ~ 1"]
    best = ck.select(formulas, data, (["normal", "gumbel_max"], ["weibull", "lognormal"]), ["frank", "C90"])["fit"][0]
    assert (best.margins, best.copula) == (MARGINS, "clayton_90")
    assert best.aic == pytest.approx(ck.fit(formulas, data, MARGINS, "C90").aic)


def test_a_candidate_ignores_formulas_and_links_for_parameters_that_it_lacks(data):
    formulas, links = [*FORMULAS, "sigma2 ~ x", "delta ~ x"], {"sigma2": "identity", "delta": "log"}
    table = ck.select(
        formulas, data, ("gumbel_max", ["exponential", "lognormal"]), ["frank", "bb1_90", "I"], links=links
    )
    fits = dict(zip(table.copula.fillna(table.margins), table["fit"]))
    assert {name: len(fit.params) for name, fit in fits.items()} == {
        "independence": 6,
        "frank": 7,
        "bb1_90": 9,
        "exponential": 1,
        "lognormal": 3,
    }
    assert fits["lognormal"].links["sigma"] == fits["frank"].links["sigma2"] == "identity"
    assert fits["bb1_90"].links["delta"] == "log"


def test_a_link_that_one_candidate_cannot_use_fails_only_that_candidate(data):
    table = ck.select(FORMULAS, data, MARGINS, ["frank", "gumbel_90"], links={"theta": "atanh"}).set_index("copula")
    assert "link" in table.note["gumbel_90"]
    assert table["fit"]["frank"].links["theta"] == "atanh"


def test_progress_is_shown_on_request(data, capsys):
    ck.select(FORMULAS, data, MARGINS, ["frank"], progress=False)
    assert capsys.readouterr() == ("", "")
    ck.select(FORMULAS, data, MARGINS, ["frank"], progress=True)
    assert "Selecting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "dic"}, "criterion"),
        ({"copulas": []}, "at least one"),
        ({"copulas": ["claytn"]}, "clayton"),
        ({"margins": (["gamma", "weibull"], "normal")}, "No candidate margin"),
        ({"links": {"rho": "log"}}, "rho"),
    ],
)
def test_a_search_that_cannot_be_made_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        ck.select(FORMULAS, data, **{"margins": MARGINS, "copulas": ["frank"]} | options)


def test_a_second_response_may_have_the_name_of_a_parameter():
    data = dict(zip(["y", "sigma", "x"], np.random.default_rng(0).normal(size=(3, 100))))
    assert ck.select(["y ~ x", "sigma ~ x"], data, "normal", ["gaussian"])["fit"].iloc[0].responses == ("y", "sigma")
    with pytest.warns(ck.DataWarning, match="'sigma' is taken for a parameter"):
        assert ck.select(["y ~ x", "sigma ~ x"], data, "normal")["fit"].iloc[0].responses == ("y",)


def test_the_ranking_shows_a_table_for_each_choice_and_is_still_a_dataframe(normal_data):
    table = ck.select(["a ~ x", "b ~ x"], normal_data, (["N", "LO"], "N"), ["gaussian", "clayton_90"])
    for shown in (repr(table), table._repr_html_()):
        assert all(
            text in shown for text in ("Copulas, with margins normal + normal", "Margins for a", "clayton_90: skipped")
        )
        assert f"{table.aic[0]:.2f}" in shown and "FittedModel" not in shown
    assert type(table[["aic"]]) is pd.DataFrame
    del table["note"]
    assert "FittedModel" in table._repr_html_()
