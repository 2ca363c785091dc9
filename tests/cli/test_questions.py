"""The commands that predict from a saved model match their Python calls, in the requested format."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from copulakit.cli.questions import read_conditions

ASK = "cars.model cars.csv"


def table_of(outcome):
    assert (outcome.status, outcome.err) == (0, "")
    return pd.read_csv(io.StringIO(outcome.out))


def test_predict_gives_means_quantiles_and_probabilities_side_by_side(run, model, cars):
    found = table_of(
        run(f"predict {ASK} --mean --variance --quantile 0.1,0.9 --probability 'mpg>20' --given 'power=90'")
    )
    given = {"given": {"power": 90}}
    parts = [model.mean(**given), model.var(**given), model.quantile([0.1, 0.9], **given)]
    assert list(found) == ["mean_mpg", "variance_mpg", "quantile_mpg_0.1", "quantile_mpg_0.9", "probability"]
    assert_allclose(found, pd.concat([*parts, model.probability({"mpg": (20, None)}, **given)], axis=1))


def test_predict_pools_the_groups_of_several_columns(run, model, cars):
    found = table_of(run(f"predict {ASK} --variance --pooled --by origin --by sold --interval 0.9"))
    expected = model.var(cars, by=["origin", "sold"], pooled=True, interval=0.9, rng=0).add_prefix("variance_")
    pd.testing.assert_frame_equal(found, expected.reset_index())


def test_contrast_and_slope(run, model, cars):
    found = table_of(run(f"contrast {ASK} --set origin north south --probability '80<power<=120' --by sold"))
    expected = model.contrast({"origin": ("north", "south")}, cars, of={"power": (80, 120)}, by="sold", rng=0)
    pd.testing.assert_frame_equal(found, expected.reset_index())
    expected = model.contrast({"weight": (1, 2.5)}, cars, rng=0)
    pd.testing.assert_frame_equal(table_of(run(f"contrast {ASK} --set weight 1 2.5")), expected.reset_index())
    expected = model.slope("weight", cars, of="mu1", rng=0)
    pd.testing.assert_frame_equal(table_of(run(f"slope {ASK} weight --parameter mu1")), expected.reset_index())


@pytest.mark.parametrize("text", ["n<2", "n<=2", "n>2", "n>=2", "n=2", "n==2", "1<n<3", "1 <= n <= 3", "2<=n"])
def test_a_condition_on_a_count_means_what_it_says(cars, text):
    fit = ck.fit("n ~ 1", {"n": cars.sold}, "poisson")
    n = pd.DataFrame({"n": np.arange(40)})
    expected = np.exp(fit.logpdf(n))[n.eval("n==2" if text == "n=2" else text)].sum()
    assert fit.probability(read_conditions([text], ["n"]), n[:1]).probability[0] == pytest.approx(expected)


@pytest.mark.parametrize("suffix", "csv TSV json xlsx parquet feather csv.gz json.xz csv.zip".split())  # noqa: SIM905
def test_the_output_has_the_format_of_its_name(run, folder, model, cars, suffix):
    cars.assign(note="=1+1").to_csv("cars.csv", index=False)
    assert run(f"predict {ASK} --mean --keep note -o out.{suffix}") == (0, "", "")
    kind = suffix.partition(".")[0].replace("xlsx", "excel").replace("TSV", "table")
    found = getattr(pd, f"read_{kind}")(f"out.{suffix}")
    assert_allclose(found[["mean_mpg", "mean_power"]], model.mean())
    assert set(found["note"]) == {"'=1+1" if kind in ("csv", "table") else "=1+1"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o out.dta", "cannot be written"),
        ("--probability 'speed>3'", "not a condition"),
        ("--probability mpg", "not a condition"),
        ("--probability '3<mpg>5'", "not a condition"),
        ("--probability 'mpg>3' --probability 'mpg<9'", "two conditions"),
        ("--given 'mpg=20'", "go with"),
        ("--mean --scale link", "for parameters"),
        ("--mean --predictive", "goes with"),
        ("--quantile 90", "between 0 and 1"),
    ],
)
def test_an_invalid_request_is_refused(run, options, message):
    status, out, err = run(f"predict {ASK} {options}")
    assert (status, out) == (2, "")
    assert message in err


def test_fit_prints_the_advice_and_check_repeats_it(run):
    x = np.linspace(0, 1, 300)
    pd.DataFrame({"x": x, "y": np.sin(20 * x) + np.random.default_rng(0).normal(0, 0.1, 300)}).to_csv("wave.csv")
    command = "fit wave.csv -f 'y ~ s(x)' --margins normal --save wave.model"
    assert "larger k" in run(command).out
    assert "larger k" in run(f"{command} --json").err
    assert run("check wave.model") == (0, f"{ck.load('wave.model').check()}\n", "")
    assert "Cannot read" in run("check absent.model").err


@pytest.mark.parametrize(
    ("options", "meant"),
    [("gaussian", "normal"), ("negbin", "negative_binomial_1"), ("N N --copula student", "student_t")],
)
def test_suggestions_know_the_usual_synonyms(run, options, meant):
    formulas = "-f 'mpg ~ 1' -f 'power ~ 1'" if "copula" in options else "-f 'mpg ~ 1'"
    assert f"Did you mean {meant!r}" in run(f"fit cars.csv {formulas} --margins {options}").err
