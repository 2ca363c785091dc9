"""Fitting, selecting and predicting from vines. A Gaussian vine is a multivariate normal."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit import limits

AT = pd.DataFrame({"x": [0.3]})


@pytest.fixture(scope="module")
def normal_data():
    """Four jointly normal responses, whose means depend on x."""
    rng, n = np.random.default_rng(0), 400
    correlation = [[1, 0.6, 0.1, 0.3], [0.6, 1, -0.4, 0.1], [0.1, -0.4, 1, 0.5], [0.3, 0.1, 0.5, 1]]
    x = rng.uniform(-1, 1, n)
    y = rng.multivariate_normal(np.zeros(4), correlation, n) * [1, 2, 0.5, 3] + np.outer(x, [1, -1, 0, 2])
    return pd.DataFrame(y, columns=list("abcd")).assign(x=x)


@pytest.fixture(scope="module")
def normal_fit(normal_data):
    return ck.fit([f"{name} ~ x" for name in "abcd"], normal_data, ["normal"] * 4, "gaussian", smoothing="aic")


@pytest.fixture(scope="module")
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


@pytest.fixture(scope="module")
def mixed_fit(mixed):
    return ck.fit(**mixed)


@pytest.fixture(scope="module")
def normal(normal_data):
    """The mean at `AT` and the covariance, by least squares."""
    x, y = np.column_stack([np.ones(len(normal_data)), normal_data["x"]]), normal_data[list("abcd")].to_numpy()
    slopes = np.linalg.lstsq(x, y)[0]
    return np.array([1, 0.3]) @ slopes, np.cov((y - x @ slopes).T, ddof=0)


def given_values(normal, free, known, values):
    mean, cov = normal
    weights = np.linalg.solve(cov[np.ix_(known, known)], cov[known, free])
    sd = np.sqrt(cov[free, free] - weights @ cov[known, free])
    return stats.norm(mean[free] + weights @ (values - mean[known]), sd)


def test_a_gaussian_vine_is_the_multivariate_normal_fit(normal_fit, normal_data, normal):
    n, cov = len(normal_data), normal[1]
    assert normal_fit.converged
    assert normal_fit.loglik == pytest.approx(-n / 2 * (np.linalg.slogdet(2 * np.pi * cov)[1] + 4))
    precision, found = np.linalg.inv(cov), normal_fit.predict(AT).iloc[0]
    partial = -precision[0, 3] / np.sqrt(precision[0, 0] * precision[3, 3])
    assert (found["theta1_4"], found["tau1_4"]) == pytest.approx((partial, 2 / np.pi * np.arcsin(partial)), abs=1e-6)
    # Fisher's z has this error only if the margins' uncertainty is allowed for.
    errors = normal_fit.coefficients["std_error"]
    assert_allclose(errors[["theta1_2", "theta1_3", "theta1_4"]], n**-0.5, rtol=1e-4)


def test_any_structure_of_gaussian_copulas_is_the_same_model(normal_fit, normal_data):
    star = dict.fromkeys(["c,a", "b,c", "c,d", "a,b|c", "d,a|c", "b,d|a,c"], "N")
    other = ck.fit([f"{name} ~ x" for name in "abcd"], normal_data, ["N"] * 4, star, smoothing="aic")
    assert other.loglik == pytest.approx(normal_fit.loglik)
    assert_allclose(other.residuals(kind="quantile"), normal_fit.residuals(), atol=1e-5)


def test_an_edge_that_is_left_out_is_independence(normal_data):
    formulas = [f"{name} ~ x" for name in "abc"]
    pair, alone = ck.fit(formulas[:2], normal_data, ["N", "N"], "C90"), ck.fit(formulas[2], normal_data, "N")
    assert ck.fit(formulas, normal_data, ["N"] * 3, {"a,b": "C90"}).loglik == pytest.approx(pair.loglik + alone.loglik)
    none = ck.fit(formulas, normal_data, ["N"] * 3, {})
    assert none.loglik == pytest.approx(sum(ck.fit(formula, normal_data, "N").loglik for formula in formulas))
    assert any("between a and b" in line for line in none.check().advice)


def test_the_first_of_a_pair_is_its_copulas_first_argument(normal_data):
    formulas = ["b ~ x", "c ~ x"]
    turned = ck.fit(formulas, normal_data, ["N", "N"], {"c,b": "C90"})
    assert turned.loglik == pytest.approx(ck.fit(formulas, normal_data, ["N", "N"], "C270").loglik)
    assert {"theta", "tau"} <= set(turned.predict())


@pytest.mark.parametrize("names", ["ab", "ad", "abcd"])
def test_a_rectangle_has_the_normal_probability_within_its_stated_error(normal_fit, normal, names):
    index, (mean, cov) = ["abcd".index(name) for name in names], normal
    found = normal_fit.probability(dict.fromkeys(names, (-0.5, 1.0)), AT).iloc[0]
    distribution = stats.multivariate_normal(mean[index], cov[np.ix_(index, index)], seed=0)
    expected = distribution.cdf(np.ones(len(index)), lower_limit=np.full(len(index), -0.5))
    assert ("error" in found) == (names != "ab")
    assert found.get("error", 0) < 3e-4
    assert found["probability"] == pytest.approx(expected, abs=4 * found.get("error", 0) + 2e-5)


@pytest.mark.parametrize("known", [[1], [0, 1, 2], [0, 3]], ids=str)
def test_means_and_quantiles_given_other_responses_are_the_normals(normal_fit, normal, known):
    values = np.array([1.0, -2, 0.4, 3])[known]
    given = dict(zip(np.array(list("abcd"))[known], values))
    tables = [
        normal_fit.mean(AT, given=given),
        normal_fit.var(AT, given=given),
        normal_fit.quantile(0.9, AT, given=given),
    ]
    for free in sorted(set(range(4)) - set(known)):
        distribution, name = given_values(normal, free, known, values), "abcd"[free]
        for table, expected in zip(tables, [distribution.mean(), distribution.var(), distribution.ppf(0.9)]):
            error = table.iloc[0].get(f"{name}_error", 0)
            assert error < 0.02 * distribution.std() * max(1, distribution.std())
            assert table[name].item() == pytest.approx(expected, abs=5 * error + 1e-5)
        found = normal_fit.probability({name: (None, 0.2)}, AT, given=given).iloc[0]
        assert found["probability"] == pytest.approx(distribution.cdf(0.2), abs=5 * found.get("error", 0) + 1e-6)


def test_rosenblatt_residuals_are_the_whitened_errors(normal_fit, normal_data, normal):
    errors = normal_data[list("abcd")] - normal_fit.mean()
    whitened = np.linalg.solve(np.linalg.cholesky(normal[1]), errors.T).T
    assert_allclose(normal_fit.residuals(kind="rosenblatt"), whitened, atol=1e-4)


def test_a_vine_of_mixed_responses_finds_the_truth(mixed, mixed_fit):
    assert mixed_fit.converged
    assert mixed_fit.check().advice == ()
    found = mixed_fit.predict(AT, interval=0.99, rng=1).iloc[0]
    for name, truth in {"theta1_2": 1 + np.exp(0.3), "theta2_3": 1.5, "theta2_4": 4, "theta1_3": 0.4}.items():
        assert found[f"{name}_lower"] < truth < found[f"{name}_upper"]
    residuals = mixed_fit.residuals(kind="rosenblatt")
    assert np.abs(np.cov(residuals.T) - np.eye(4)).max() < 0.15
    assert mixed_fit.logpdf().sum() == pytest.approx(mixed_fit.loglik)
    assert mixed_fit.score(mixed["data"][~mixed["data"]["late"]][:9])["energy_score"].between(0.3, 4).all()
    assert "tau1_3" in str(mixed_fit.summary())


def test_probabilities_and_means_of_mixed_responses_are_those_of_draws(mixed_fit):
    drawn = mixed_fit.simulate(AT.loc[[0] * 40_000], rng=1)
    event = {"amount": (1, None), "flag": 1, "t": (None, 2)}
    share = ((drawn["amount"] > 1) & (drawn["flag"] == 1) & (drawn["t"] <= 2)).mean()
    assert mixed_fit.probability(event, AT)["probability"].item() == pytest.approx(share, abs=0.005)
    chosen = drawn[(drawn["flag"] == 1) & (drawn["t"] > 1.5)]
    found = mixed_fit.mean(AT, given={"flag": 1, "t": (1.5, None)})
    assert_allclose(found[["amount", "n"]].iloc[0], chosen[["amount", "n"]].mean(), rtol=0.03)


def test_check_names_an_edge_whose_family_does_not_suit(mixed):
    wrong = ck.fit(**mixed | {"copula": mixed["copula"] | {"1,2": "clayton"}})
    assert any("between amount and n" in line for line in wrong.check().advice)


def test_select_finds_the_structure_the_families_and_the_truncation():
    values = {f"{name}{k}": 1 for name in ("mu", "sigma") for k in range(1, 5)}
    copula = {"1,3": "clayton", "2,3": "gumbel_90", "3,4": "frank", "1,2|3": "gaussian"}
    values |= {"theta1_3": 3, "theta2_3": 2.5, "theta3_4": 7, "theta1_2": 0.3}
    data = ck.simulate(values, ["N"] * 4, copula, size=600, rng=2)
    table = ck.select([f"{name} ~ 1" for name in data], data, "N", ["N", "F", "C0", "G90"], criterion="bic")
    assert table["fit"][0].copula == copula
    assert [len(fit.copula) for fit in table["fit"]] == [4, 3]


def test_the_most_responses_fit_and_one_more_is_refused():
    size = limits.RESPONSES
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(150, size + 1)).cumsum(axis=1)).add_prefix("y")
    formulas, path = [f"{name} ~ 1" for name in data], {f"{k},{k + 1}": "N" for k in range(1, size)}
    found = ck.fit(formulas[:-1], data, ["N"] * size, path, smoothing="aic").predict().iloc[0]
    assert found["theta10_11"] == pytest.approx(data["y9"].corr(data["y10"]), abs=1e-6)
    with pytest.raises(ck.CopulakitError, match=f"from 1 to {size} margins"):
        ck.fit(formulas, data, ["N"] * (size + 1), "N")


def test_the_plots_and_the_report_show_every_edge(mixed_fit, tmp_path):
    texts = [text.get_text() for axes in mixed_fit.plot_trees().axes for text in axes.texts]
    tau = mixed_fit.predict()["tau2_3"].mean()
    assert f"clayton_90, tau2_3 {tau:.2f}" in texts
    grid = mixed_fit.plot_dependence().axes
    assert_allclose(grid[4].lines[0].get_xydata(), mixed_fit.residuals()[["amount", "n"]])
    assert mixed_fit.plot_density(responses=["amount", "n"]).get_ylabel() == "n"
    mixed_fit.report(tmp_path / "report.html")
    assert "tau1_3" in (tmp_path / "report.html").read_text(encoding="utf-8")
    pyplot.close("all")
